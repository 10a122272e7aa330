"""The families. Each only describes itself; samplers, moves and learning work from the description."""
