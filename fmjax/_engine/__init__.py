"""Runs a pure function of a block over any batch. Nothing else knows about cores, devices or meshes."""
