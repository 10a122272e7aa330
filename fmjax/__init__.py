"""Uniform random fuzzy measures in bulk, as batched JAX arrays.

A measure is an array whose last axis has 2**n entries: the index is a bitmask, and bit i is criterion i.
"""

import sys as _sys

import lazy_loader as _lazy_loader

from fmjax import _stored

# The public names stand in __init__.pyi and load on first use, so that `fmjax --help` imports no JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
_sys.meta_path.append(_stored.GoneModules())
