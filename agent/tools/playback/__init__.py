"""Recordings played through the streams that the daemon has. `play` is the way in."""
