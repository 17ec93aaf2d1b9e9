"""Where a change lies, what moved and how. Nothing here has a say in whether to alert."""
