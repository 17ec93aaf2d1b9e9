"""The long memory: what is usual for a sensor over weeks. docs/method.md explains it on one page."""
