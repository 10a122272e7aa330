"""Transforms, indices and integrals: batched, jit-compatible and differentiable."""
