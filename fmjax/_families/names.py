"""Families as the command line writes them: `supermodular`, `3-additive+submodular`, `upper-2-nonadditive`."""

import re
from functools import reduce
from typing import Any

from fmjax._cells.names import find_name
from fmjax._families.family import Family
from fmjax._families.spec import FAMILIES, parameters_of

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
