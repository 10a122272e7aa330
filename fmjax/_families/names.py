"""Families by name: as the command line writes them, and as plain data for a manifest."""

import re
from dataclasses import fields
from functools import reduce
from typing import Any

from fmjax._families import curved, indexed, ordered
from fmjax._families.family import Constrained, Dual, Family, Intersection
from fmjax._families.statements import STATEMENT_FUNCTIONS
from fmjax._runtime.names import find_name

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
    "self-dual": (ordered.SelfDual, "a set and its complement add up to 1"),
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


# Families as the command line writes them: `supermodular`, `3-additive+submodular`, `upper-2-nonadditive`.

_PART = re.compile(r"(?P<dual>(?:dual|upper)-)?(?:(?P<k>\d+)-?)?(?P<name>.*)")
_FLAGS = {"n": "-n", "k": "-k", "K": "-K", "blocks": "--blocks"}
_BY_LETTERS = {name.replace("-", ""): name for name in FAMILIES}
_BY_LETTERS |= {"general": "monotone", "convex": "supermodular", "concave": "submodular"}


def _blocks(text: str, n: int | None) -> list[list[int]]:
    blocks = [re.findall(r"[^,\s{}]+", block) for block in re.split(r"[/;|]|(?<=\})[\s,]*(?=\{)", text)]
    members = sorted(int(i) if i.isdecimal() else 0 for block in blocks for i in block)
    if not all(blocks) or members != list(range(1, (n or len(members)) + 1)):
        raise ValueError(
            f"--blocks must hold each criterion from 1 to {n or 'n'} once, as in 1,4/2,3,5, but got {text!r}."
        )
    return [[int(i) - 1 for i in block] for block in blocks]


def _kind(name: str, has_k: bool) -> str:
    letters = re.sub("[-_]", "", name)
    known = _BY_LETTERS.get("k" + letters) if has_k else None
    try:
        return known or _BY_LETTERS.get(letters) or list(FAMILIES)[find_name(name, list(FAMILIES), "family")]
    except ValueError as error:
        raise ValueError(f"{error} `fmjax families` lists them.") from None


def _is_optional(name: str, parameter: str) -> bool:
    return parameter == "k" and not name.startswith("k-")


def flags_of(name: str) -> list[str]:
    return [f"[{_FLAGS[p]}]" if _is_optional(name, p) else _FLAGS[p] for p in parameters_of(FAMILIES[name])]


def parse_family(text: str, n: int | None, k: int | None, level: float | None, blocks: str | None) -> Family:
    partition = None if blocks is None else _blocks(blocks, n)
    given: dict[str, Any] = {"n": sum(map(len, partition)) if partition else n, "k": k, "K": level, "blocks": partition}
    unused, parts = {name for name in ("k", "K", "blocks") if given[name] is not None}, []
    for word in re.findall(r"[^\s+&,]+", text.lower()) or [""]:
        dual, own_k, name = _PART.findall(word)[0]
        name = _kind(name, bool(own_k))
        parameters, values = parameters_of(FAMILIES[name]), given | ({"k": int(own_k)} if own_k else {})
        if own_k and "k" not in parameters:
            raise ValueError(f"{name} has no order, but got {word!r}.")
        for parameter in parameters:
            if values[parameter] is None and not _is_optional(name, parameter):
                raise ValueError(f"{name} needs {_FLAGS[parameter]}.")
        unused -= set(parameters) - ({"k"} if own_k else set())
        family = FAMILIES[name](*(values[parameter] for parameter in parameters))
        parts.append(family.dual() if dual else family)
    if unused:
        raise ValueError(f"{text} has no use for {_FLAGS[min(unused)]}.")
    return reduce(Family.__and__, parts)
