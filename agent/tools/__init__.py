"""What the commands at a desk need. The daemon loads none of it."""
