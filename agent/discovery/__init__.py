"""`discover: true`: what devices announce of themselves becomes streams. Only `watch` loads NumPy."""
