"""The state folder. docs/reliability.md describes its format, and FORMAT in `folder` is its version."""
