"""The laws other than the uniform one: corners, and their varied blends."""
