"""What every other package builds on: argument checks, JAX's settings, caches, array operations, and the engine."""
