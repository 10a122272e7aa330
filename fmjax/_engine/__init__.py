"""Runs a pure function of a block over any batch, on the cores, devices or mesh where the batch lies."""
