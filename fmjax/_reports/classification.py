"""Which families do all measures of a batch belong to?"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations, takewhile

import numpy as np

from fmjax._families.family import Family, normal_form
from fmjax._families.indexed import KAdditive
from fmjax._families.members import membership_of
from fmjax._families.ordered import KInteractive
from fmjax._families.spec import FAMILIES, parameters_of
from fmjax._spaces.compact import Compact
from fmjax._spaces.measures import unwrap

_FIRST_LOOK = 16


def _holds(family: Family, mu: np.ndarray, atol: float) -> bool:
    membership = membership_of(normal_form(family), unwrap(mu)[0])
    # Most families fail at once, which spares the rest of a large batch.
    return all(membership.on_host(part, atol).all() for part in (mu[:_FIRST_LOOK], mu[_FIRST_LOOK:]))


def _by_rising_strength(name: str, n: int, first: np.ndarray) -> Iterator[Family]:
    """The families of one name, each inside the one before. Order n, which holds every measure, is left out."""
    kind = FAMILIES[name]
    if kind is KInteractive:
        for k in range(n - 2, 0, -1):
            yield KInteractive(n, k, min(max(float(first[(2 << k) - 1]), 0), 1))
    elif name.startswith("k-"):
        yield from (kind(n, k) for k in range(n - 1, 0, -1))
    elif "n" in parameters_of(kind):
        yield kind(n)


def _swapped(n: int, i: int, j: int) -> np.ndarray:
    subsets = np.arange(1 << n)
    return subsets ^ ((subsets >> i ^ subsets >> j) & 1) * (1 << i | 1 << j)


class Classification:
    """Narrows down, chunk by chunk, the families that hold every measure so far."""

    def __init__(self, n: int, atol: float) -> None:
        self.n, self.atol = n, atol
        self.unchecked = [
            name for name, kind in FAMILIES.items() if n > kind._max_n and name not in ("monotone", "p-symmetric")
        ]
        self._holding: dict[str, list[Family]] | None = None
        self._twins = list(combinations(range(n), 2))
        self._order: int | None = None

    def _add_compact(self, mu: Compact) -> None:
        n, rows = self.n, mu.coefficients
        if self._holding is None:
            judged = {
                name: FAMILIES[name](n) for name in ("additive", "supermodular", "submodular")[: 1 + 2 * (mu.k <= 2)]
            }
            self._holding = {name: [family] for name, family in judged.items()}
            self._holding |= {name: [FAMILIES[name](n, mu.k)] for name in ("belief", "plausibility")}
            self._holding["k-additive"] = [KAdditive(n, k) for k in (2, 1) if k <= mu.k]
            self.unchecked, self._twins = [name for name in FAMILIES if name not in (*self._holding, "monotone")], []
            self._order = mu.k

        def holds(family: Family) -> bool:
            return bool(membership_of(normal_form(family), unwrap(mu)[0]).on_host(rows, self.atol).all())

        self._holding = {name: list(takewhile(holds, families)) for name, families in self._holding.items()}

    def add(self, mu: np.ndarray | Compact) -> None:
        """The measures must be valid."""
        if isinstance(mu, Compact):
            self._add_compact(mu)
            return
        names = [name for name in FAMILIES if name not in (*self.unchecked, "monotone")]
        candidates: Mapping[str, Iterable[Family]]
        candidates = self._holding or {name: _by_rising_strength(name, self.n, mu[0]) for name in names}
        self._holding = {
            name: list(takewhile(lambda f: _holds(f, mu, self.atol), families)) for name, families in candidates.items()
        }
        self._twins = [pair for pair in self._twins if abs(mu - mu[:, _swapped(self.n, *pair)]).max() <= self.atol]

    def _blocks(self) -> list[list[int]]:
        leader = [min([j, *(i for i, other in self._twins if other == j)]) for j in range(self.n)]
        return [[j + 1 for j in range(self.n) if leader[j] == first] for first in sorted(set(leader))]

    def families(self) -> dict[str, dict[str, object]]:
        """By name, with the parameters of the smallest family of that name. Criteria count from 1."""
        found: dict[str, dict[str, object]] = {"monotone": {}}
        if self._order:
            found["k-additive"] = {"k": self._order}
        for name, families in (self._holding or {}).items():
            if families:
                found[name] = {
                    p: getattr(families[-1], p)
                    for p in parameters_of(families[-1])
                    if p != "n" and name.startswith("k-")
                }
        return found | ({"p-symmetric": {"blocks": self._blocks()}} if self._twins else {})
