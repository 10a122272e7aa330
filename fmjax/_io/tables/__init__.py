"""What a person's table of scores means."""
