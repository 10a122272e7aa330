"""Where a pickle finds its classes, whichever release wrote it.

A pickle names each class by its module. So the classes that users store give a module that never moves, and the private
modules that earlier releases gave are answered from here.
"""

import re
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)
# The classes in pickles that `fmjax` does not export, by the module that defines them now.
HOMES = {
    "_decision.smaa": "Acceptability",
    "_families.family": "Constrained Dual Intersection",
    "_families.statements": "StatementRows",
    "_io.dataset": "Dataset",
    "_learning.classifier": "ChoquetClassifier",
    "_learning.model": "Model Scaling",
    "_learning.problem": "Fit",
    "_learning.regressor": "ChoquetRegressor",
    "_measures.compact": "Coefficients",
    "_measures.integrals": "ChoquetLaw",
    "_measures.space": "LinearIndex",
    "_measures.values": "Values",
    "_runtime.subsets": "Layout",
    "_sampling.condition": "Conditioned",
    "_sampling.diagnosis": "Diagnosis",
    "_sampling.estimate": "Estimate",
}
# The modules and packages that 0.1 to 0.3 named, and that are gone.
_GONE = re.compile(
    r"fmjax\.((_analysis|_core|_estimators|_moves|_runs|_spaces|_sampling\.population)(\.\w+)?"
    r"|_families\.(base|combined|conflicts|self_dual)|_learning\.scaling|_decision\.(necessary|representative))"
)


def stored(kind: _Class) -> _Class:
    """Pickle the class under its public name, or else under this module's."""
    is_estimator = hasattr(kind, "get_params")
    is_exported = kind.__name__ in sys.modules["fmjax"].__all__
    kind.__module__ = "fmjax.sklearn" if is_estimator else "fmjax" if is_exported else __name__
    return kind


def __getattr__(name: str) -> Any:
    for module, names in HOMES.items():
        if name in names.split():
            return getattr(import_module(f"fmjax.{module}"), name)
    for public in map(import_module, ("fmjax", "fmjax.orders", "fmjax.strategies") if name[0] != "_" else ()):
        if name in public.__all__:
            return getattr(public, name)
    raise AttributeError(f"fmjax has no stored class or function called {name!r}.")


class GoneModules:
    """An entry of `sys.meta_path`, after all others."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if _GONE.fullmatch(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = __getattr__
