"""Which families do all measures of a batch belong to?"""

from collections.abc import Iterator
from itertools import combinations, takewhile

import numpy as np

from fmjax._families.family import Family, normal_form
from fmjax._families.members import membership_of
from fmjax._families.ordered import KInteractive
from fmjax._families.spec import FAMILIES, parameters_of
from fmjax._spaces.base import MeasureSpace

_FIRST_LOOK = 16


def too_large_to_check(n: int) -> list[str]:
    return [name for name, kind in FAMILIES.items() if n > kind._max_n and name not in ("monotone", "p-symmetric")]


def _by_rising_strength(name: str, n: int, first: np.ndarray) -> Iterator[Family]:
    """The families of one name, each inside the one before. At k = n one holds every measure, and is left out."""
    kind = FAMILIES[name]
    if kind is KInteractive:
        for k in range(n - 2, 0, -1):
            yield KInteractive(n, k, min(max(float(first[(2 << k) - 1]), 0), 1))
    elif name.startswith("k-"):
        yield from (kind(n, k) for k in range(n - 1, 0, -1))
    elif "n" in parameters_of(kind):
        yield kind(n)


def _candidates(space: MeasureSpace, first: np.ndarray) -> dict[str, list[Family]]:
    """By name, the families whose members can be told in this space. `first` is a measure of the batch."""
    n, k = space.n, space.k
    if space.has_values:
        skipped = ("monotone", *too_large_to_check(n))
        return {name: list(_by_rising_strength(name, n, first)) for name in FAMILIES if name not in skipped}
    plain = ("additive", "supermodular", "submodular") if k <= 2 else ("additive",)
    return {
        "k-additive": [FAMILIES["k-additive"](n, lower) for lower in (2, 1) if lower < k],
        **{name: [FAMILIES[name](n)] for name in plain},
        **{name: [FAMILIES[name](n, k)] for name in ("belief", "plausibility")},
    }


def _swapped(n: int, i: int, j: int) -> np.ndarray:
    """Each subset, with criteria i and j in each other's place."""
    subsets = np.arange(1 << n)
    has_one = (subsets >> i ^ subsets >> j) & 1
    return subsets ^ has_one * (1 << i | 1 << j)


class Classification:
    """Narrows down, chunk by chunk, the families that hold every measure so far."""

    def __init__(self, space: MeasureSpace, first: np.ndarray, atol: float) -> None:
        self.space, self.atol = space, atol
        self._holding = _candidates(space, first)
        self.unchecked = [name for name in FAMILIES if name not in (*self._holding, "monotone")]
        self._interchangeable = list(combinations(range(space.n), 2)) if space.has_values else []

    def add(self, rows: np.ndarray) -> None:
        """The measures must be valid."""

        def holds(family: Family) -> bool:
            membership = membership_of(normal_form(family), self.space)
            # Most families fail at once, which spares the rest of a large batch.
            return all(membership.on_host(part, self.atol).all() for part in np.split(rows, [_FIRST_LOOK]))

        def is_symmetric(pair: tuple[int, int]) -> bool:
            return abs(rows - rows[:, _swapped(self.space.n, *pair)]).max() <= self.atol

        self._holding = {name: list(takewhile(holds, families)) for name, families in self._holding.items()}
        self._interchangeable = list(filter(is_symmetric, self._interchangeable))

    def _blocks(self) -> list[list[int]]:
        criteria = range(self.space.n)
        leader = [min((i for i, other in self._interchangeable if other == j), default=j) for j in criteria]
        return [[j + 1 for j in criteria if leader[j] == first] for first in sorted(set(leader))]

    def families(self) -> dict[str, dict[str, object]]:
        """By name, with the parameters of the smallest family of that name. Criteria count from 1."""
        found: dict[str, dict[str, object]] = {"monotone": {}}
        if not self.space.has_values:
            found["k-additive"] = {"k": self.space.k}
        for name, families in self._holding.items():
            if families:
                shown = parameters_of(families[-1]) if name.startswith("k-") else []
                found[name] = {parameter: getattr(families[-1], parameter) for parameter in shown if parameter != "n"}
        return found | ({"p-symmetric": {"blocks": self._blocks()}} if self._interchangeable else {})
