"""What `tune` works out from a recording: its rhythm, the settings that suit it, and the reasons."""
