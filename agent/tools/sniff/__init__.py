"""Finds out what a source sends: `source` names it, `listen` hears it, `survey` counts what came, `choice`
decides which fields to watch, and `report` and `proposal` put that into words and into a config."""
