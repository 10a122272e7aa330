"""Families by name, and as plain data for a manifest."""

from dataclasses import fields
from functools import reduce
from typing import Any

from fmjax._families import curved, indexed, ordered, self_dual
from fmjax._families.family import Constrained, Dual, Family, Intersection
from fmjax._families.statements import STATEMENT_FUNCTIONS

# By the name that the command line uses: the class, and its meaning in a few words.
_LISTED: dict[str, tuple[Any, str]] = {
    "monotone": (ordered.Monotone, "all fuzzy measures"),
    "additive": (indexed.Additive, "probability measures"),
    "balanced": (ordered.Balanced, "a larger set never has a smaller value"),
    "supermodular": (curved.Supermodular, "a criterion adds more to a superset"),
    "submodular": (curved.Submodular, "a criterion adds less to a superset"),
    "superadditive": (curved.Superadditive, "disjoint sets are worth at least their sum"),
    "subadditive": (curved.Subadditive, "disjoint sets are worth at most their sum"),
    "antibuoyant": (curved.Antibuoyant, "increments never fall along a chain"),
    "buoyant": (curved.Buoyant, "increments never rise along a chain"),
    "k-tolerant": (ordered.KTolerant, "1 on sets of k or more"),
    "k-intolerant": (ordered.KIntolerant, "0 on sets of n - k or fewer"),
    "k-interactive": (ordered.KInteractive, "above size k, even steps from K to 1"),
    "k-maxitive": (ordered.KMaxitive, "above size k, the value of the best subset"),
    "k-minitive": (ordered.KMinitive, "below size n - k, that of the worst superset"),
    "k-additive": (indexed.KAdditive, "Moebius coefficients vanish above size k"),
    "k-nonadditive": (indexed.KNonadditive, "nonadditivity indices vanish above size k"),
    "k-nonmodular": (indexed.KNonmodular, "nonmodularity indices vanish above size k"),
    "belief": (indexed.Belief, "no negative Moebius coefficient"),
    "plausibility": (indexed.Plausibility, "the dual of a belief measure"),
    "p-symmetric": (ordered.PSymmetric, "criteria in a block are interchangeable"),
    "self-dual": (self_dual.SelfDual, "a set and its complement add up to 1"),
}
FAMILIES = {name: kind for name, (kind, _) in _LISTED.items()}
MEANINGS = {name: meaning for name, (_, meaning) in _LISTED.items()}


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
