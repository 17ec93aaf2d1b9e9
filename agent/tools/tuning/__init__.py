"""What `tune` works out from a recording: `window` proposes, `trials` tests, and `advice` settles."""
