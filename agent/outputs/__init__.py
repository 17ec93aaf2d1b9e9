"""Where alerts go. An output knows only alerts, and keeps its own place in the outbox."""
