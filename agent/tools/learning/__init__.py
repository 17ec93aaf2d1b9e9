"""What a recording teaches a stream's long memory."""
