"""Uniform sampling: a plan per family, and the JAX kernels that run it."""
