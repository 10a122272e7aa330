"""Where a pickle finds its classes, whichever release wrote it.

A pickle names each class by its module. So the classes that users store give a module that never moves, and the private
modules that earlier releases gave are answered from here.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)
# The classes in pickles that `fmjax` does not export, by the module that defines them now.
HOMES = {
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
    "_sampling.estimate": "Estimate",
}
# The modules and packages that 0.1 to 0.3 named, and that are gone.
_GONE = (
    "_analysis _analysis.compact _analysis.law _core _core.layout _core.scaling _estimators _estimators.classifier "
    "_estimators.regressor _families.base _families.combined _families.conflicts _families.self_dual _learning.scaling "
    "_runs _runs.estimate _sampling.population _sampling.population.condition _spaces _spaces.coefficients "
    "_spaces.compact _spaces.linear_index _spaces.values"
)


def stored(kind: _Class) -> _Class:
    """Pickle the class under its public name, or else under this module's."""
    kind.__module__ = "fmjax" if kind.__name__ in sys.modules["fmjax"].__all__ else __name__
    return kind


def __getattr__(name: str) -> Any:
    for module, names in HOMES.items():
        if name in names.split():
            return getattr(import_module(f"fmjax.{module}"), name)
    if name not in sys.modules["fmjax"].__all__:
        raise AttributeError(f"fmjax has no stored class called {name!r}.")
    return getattr(sys.modules["fmjax"], name)


class GoneModules:
    """An entry of `sys.meta_path`, after all others."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        is_gone = name.startswith("fmjax.") and name.removeprefix("fmjax.") in _GONE.split()
        return ModuleSpec(name, self, is_package=True) if is_gone else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = __getattr__
