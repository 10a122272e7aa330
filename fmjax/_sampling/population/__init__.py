"""Draws under statements whose numbers are data, by a population that is cut down, resampled and moved."""
