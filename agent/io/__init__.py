"""All that touches the outside: serial ports and the broker, each on a thread of its own."""
