"""Families in which criteria reinforce each other, and their opposites."""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
from scipy import sparse

from fmjax._core.lattice import subsets_without
from fmjax._core.layout import MOST_COMPACT_CRITERIA
from fmjax._families.family import Family
from fmjax._families.geometry import description_of
from fmjax._families.named import Named
from fmjax._families.patterns import MobiusPattern
from fmjax._geometry.description import Description
from fmjax._spaces.conditions import Condition, stack, stencil


def _growing(name: str, n: int, rows: list[sparse.csr_array]) -> Description:
    """Increments that never shrink are all non-negative once the first ones are."""
    singletons = stencil(n, (1, 1 << np.arange(n)))
    return Description(n, (Condition(name, stack(1 << n, [*rows, singletons])),), implies_monotone=True)


def _gains_from_merging(n: int) -> sparse.csr_array:
    """mu(S + T) - mu(S) - mu(T) for each pair of disjoint, non-empty sets."""
    first = second = np.zeros(1, int)
    for bit in 1 << np.arange(n):
        first, second = np.r_[first, first | bit, first], np.r_[second, second, second | bit]
    once = (first > 0) & (first < second)
    first, second = first[once], second[once]
    return stencil(n, (1, first | second), (-1, first), (-1, second))


@dataclass(frozen=True)
class Supermodular(Named):
    """mu(A | B) + mu(A & B) >= mu(A) + mu(B) for all sets: the convex games."""

    _max_compact_n = MOST_COMPACT_CRITERIA

    def _pattern(self) -> MobiusPattern:
        return MobiusPattern(curvature=1)

    def _describe(self) -> Description:
        rows = []
        for i, j in combinations(1 << np.arange(self.n), 2):
            rest = subsets_without(self.n, i | j)
            rows.append(stencil(self.n, (1, rest | i | j), (-1, rest | i), (-1, rest | j), (1, rest)))
        return _growing("supermodularity", self.n, rows)

    def dual(self) -> Family:
        return Submodular(self.n)


@dataclass(frozen=True)
class Submodular(Named):
    """mu(A | B) + mu(A & B) <= mu(A) + mu(B) for all sets."""

    _max_compact_n = MOST_COMPACT_CRITERIA

    def _pattern(self) -> MobiusPattern:
        return MobiusPattern(curvature=-1)

    def _describe(self) -> Description:
        return description_of(self.dual()).dual().named("submodularity")

    def dual(self) -> Family:
        return Supermodular(self.n)


@dataclass(frozen=True)
class Antibuoyant(Named):
    """Increments never fall along a chain: mu(S + i + j) - mu(S + j) >= mu(S + j) - mu(S)."""

    _max_n = 11

    def _describe(self) -> Description:
        rows = []
        for i, j in permutations(1 << np.arange(self.n), 2):
            rest = subsets_without(self.n, i | j)
            rows.append(stencil(self.n, (1, rest | i | j), (-2, rest | j), (1, rest)))
        return _growing("antibuoyancy", self.n, rows)

    def dual(self) -> Family:
        return Buoyant(self.n)


@dataclass(frozen=True)
class Buoyant(Named):
    """Increments never rise along a chain: mu(S + i + j) - mu(S + j) <= mu(S + j) - mu(S)."""

    _max_n = Antibuoyant._max_n

    def _describe(self) -> Description:
        return description_of(self.dual()).dual().named("buoyancy")

    def dual(self) -> Family:
        return Antibuoyant(self.n)


@dataclass(frozen=True)
class Superadditive(Named):
    """mu(A | B) >= mu(A) + mu(B) for disjoint sets. Its dual is not Subadditive."""

    _max_n = 11

    def _describe(self) -> Description:
        return _growing("superadditivity", self.n, [_gains_from_merging(self.n)])


@dataclass(frozen=True)
class Subadditive(Named):
    """mu(A | B) <= mu(A) + mu(B) for disjoint sets. Its dual is not Superadditive."""

    _max_n = Superadditive._max_n

    def _describe(self) -> Description:
        return Description(self.n, (Condition("subadditivity", -_gains_from_merging(self.n)),))
