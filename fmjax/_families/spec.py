"""Families by name, and as plain data for a manifest."""

from dataclasses import fields
from functools import reduce
from typing import Any

from fmjax._families import curved, indexed, ordered
from fmjax._families.base import Constrained, Dual, Family, Intersection
from fmjax._families.statements import STATEMENT_FUNCTIONS

# By the name that the command line uses.
FAMILIES: dict[str, Any] = {
    "monotone": ordered.Monotone,
    "additive": indexed.Additive,
    "balanced": ordered.Balanced,
    "supermodular": curved.Supermodular,
    "submodular": curved.Submodular,
    "superadditive": curved.Superadditive,
    "subadditive": curved.Subadditive,
    "antibuoyant": curved.Antibuoyant,
    "buoyant": curved.Buoyant,
    "k-tolerant": ordered.KTolerant,
    "k-intolerant": ordered.KIntolerant,
    "k-interactive": ordered.KInteractive,
    "k-maxitive": ordered.KMaxitive,
    "k-minitive": ordered.KMinitive,
    "k-additive": indexed.KAdditive,
    "k-nonadditive": indexed.KNonadditive,
    "k-nonmodular": indexed.KNonmodular,
    "belief": indexed.Belief,
    "plausibility": indexed.Plausibility,
    "p-symmetric": ordered.PSymmetric,
}


def parameters_of(kind: Any) -> list[str]:
    return [field.name for field in fields(kind)]


def to_spec(family: Family) -> dict[str, Any]:
    match family:
        case Dual(base):
            return {"name": "Dual", "base": to_spec(base)}
        case Intersection(parts):
            return {"name": "Intersection", "parts": [to_spec(part) for part in parts]}
        case Constrained(base, statements):
            listed = [[statement.kind, *statement.arguments] for statement in statements]
            return {"name": "Constrained", "base": to_spec(base), "statements": listed}
    return {"name": type(family).__name__, **{name: getattr(family, name) for name in parameters_of(family)}}


def from_spec(spec: dict[str, Any]) -> Family:
    match spec:
        case {"name": "Dual", "base": base}:
            return from_spec(base).dual()
        case {"name": "Intersection", "parts": parts}:
            return reduce(Family.__and__, map(from_spec, parts))
        case {"name": "Constrained", "base": base, "statements": statements}:
            return from_spec(base).where(*(STATEMENT_FUNCTIONS[kind](*arguments) for kind, *arguments in statements))
    for kind in FAMILIES.values():
        if kind.__name__ == spec["name"]:
            return kind(*(spec[name] for name in parameters_of(kind)))
    raise ValueError(f"This release has no family called {spec['name']!r}.")
