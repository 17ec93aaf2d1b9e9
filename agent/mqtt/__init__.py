"""The connection to the broker, on a thread of its own. It brings samples and carries messages."""
