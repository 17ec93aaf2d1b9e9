"""Alerts on a phone, through Apprise. `child`, `services`, `exchange` and `chart` run outside the daemon."""
