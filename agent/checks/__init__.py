"""What a stream is checked for. A check takes blocks and gives findings; `check` has the interface."""
