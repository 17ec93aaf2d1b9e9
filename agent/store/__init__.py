"""What the agent keeps: alerts until the broker has them."""
