"""The kernels that the source defines, found by looking, and a family that reaches each."""

import importlib
import inspect
import pkgutil

import family_table
import numpy as np

import fmjax as fm
from fmjax import _sampling
from fmjax._sampling.kernels.base import Kernel
from fmjax._sampling.plan import plan_of

KERNELS = family_table.KERNELS | {
    "one mixture": fm.Additive(4).where(*(fm.importance_between(i, 0.25, 0.25) for i in range(3))),
}


def _descendants(base):
    return {kind for child in base.__subclasses__() for kind in (child, *_descendants(child))}


def kernels_not_reached(families):
    """The names of the kernels that no plan for these families chooses."""
    for module in pkgutil.walk_packages(_sampling.__path__, f"{_sampling.__name__}."):
        importlib.import_module(module.name)
    defined = {kind for kind in _descendants(Kernel) if kind.__module__.startswith("fmjax.")}
    reached = {type(plan_of(family, np.dtype("float32")).chain.kernel) for family in families}
    return sorted(kind.__name__ for kind in defined - reached if not inspect.isabstract(kind))
