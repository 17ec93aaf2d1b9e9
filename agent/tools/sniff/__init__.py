"""Finds out what a source sends: `source` names it, `listen` hears it, `survey` counts what came, `choice`
and `pace` decide how to watch it, and `report` and `proposal` put that into words and into a config."""
