"""Alerts on a phone, through Apprise. `child`, `services` and `chart` run outside the daemon."""
