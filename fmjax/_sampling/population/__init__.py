"""Draws under statements whose numbers are data, by a population that is cut down, copied and moved."""
