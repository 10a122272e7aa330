"""Uniform random fuzzy measures in bulk, as batched JAX arrays.

A measure is an array whose last axis has 2**n entries: the index is a bitmask, and bit i is criterion i.
"""

import lazy_loader as _lazy_loader

# The public names stand in __init__.pyi and load on first use, so that `fmjax --help` imports no JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
