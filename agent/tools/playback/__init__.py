"""Recordings played through the site that the daemon has. `play.Playback` is the way in."""
