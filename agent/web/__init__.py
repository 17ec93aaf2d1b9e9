"""The page: a process of its own, which reads the history and asks the daemon."""
