"""Past alerts and readings, in SQLite. `recorder` is the daemon's side, and `reader` everyone else's."""
