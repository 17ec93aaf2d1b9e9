"""The state folder. docs/outages.md describes its format, and FORMAT in `folder` is its version."""
