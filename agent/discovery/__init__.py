"""`discover: true`: what devices announce of themselves becomes streams. No I/O but one file, and no NumPy."""
