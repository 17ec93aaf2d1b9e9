"""`discover: true`: what devices announce of themselves becomes the settings of streams. No NumPy."""
