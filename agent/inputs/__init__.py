"""Serial ports, each read by a thread of its own, and the inbox in which all input waits."""
