"""Families defined by an index of the subsets being zero, or not negative."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from fmjax._core.lattice import MAX_CRITERIA, membership, subset_label, subset_sizes
from fmjax._core.layout import MOST_COMPACT_CRITERIA
from fmjax._families.family import Family
from fmjax._families.geometry import description_of
from fmjax._families.named import Named, OfOrder
from fmjax._families.patterns import MobiusPattern
from fmjax._geometry.description import Description
from fmjax._spaces.conditions import Condition, stencil


def _over_subsets(n: int, sign: int) -> sparse.csr_array:
    """Row B holds sign**(|B| - |S|) at each subset S of B."""
    factor = sparse.csr_array([[1.0, 0.0], [sign, 1.0]])
    return reduce(lambda left, right: sparse.kron(left, right, format="csr"), [factor] * n)


def _index_condition(name: str, index: str, matrix: sparse.csr_array, chosen: np.ndarray) -> Condition:
    subsets = np.flatnonzero(chosen)
    return Condition(name, matrix[subsets], row_name=lambda row: f"the {index} of {subset_label(subsets[row])}")


def _vanishing_above(family: OfOrder, name: str, index: str, matrix: sparse.csr_array) -> Description:
    if family.k == 1:
        return description_of(Additive(family.n))
    condition = _index_condition(f"{family.k}-{name}", index, matrix, subset_sizes(family.n) > family.k)
    return Description(family.n, (replace(condition, equality=True),))


@dataclass(frozen=True)
class Additive(Named):
    """Probability measures: mu(A) is the sum of the weights of A's criteria."""

    _max_n = MAX_CRITERIA
    _max_compact_n = MOST_COMPACT_CRITERIA

    def _describe(self) -> Description:
        n = self.n
        plural = np.flatnonzero(subset_sizes(n) > 1)
        lowest = plural & -plural
        conditions = (
            Condition("additivity", stencil(n, (1, plural), (-1, plural ^ lowest), (-1, lowest)), equality=True),
            Condition("monotonicity", stencil(n, (1, 1 << np.arange(n)))),
        )
        return Description(n, conditions, implies_monotone=True)

    def _pattern(self) -> MobiusPattern:
        return MobiusPattern(1)

    def dual(self) -> Family:
        return self


@dataclass(frozen=True)
class KAdditive(OfOrder):
    """The Moebius coefficient is zero on every set of more than k criteria."""

    _max_compact_n = MOST_COMPACT_CRITERIA

    def _describe(self) -> Description:
        return _vanishing_above(self, "additivity", "Moebius coefficient", _over_subsets(self.n, -1))

    def _pattern(self) -> MobiusPattern:
        return MobiusPattern(self.k)

    def dual(self) -> Family:
        return self


@dataclass(frozen=True)
class _AdditiveAtOrderOne(OfOrder):
    def _pattern(self) -> MobiusPattern | None:
        return MobiusPattern(1) if self.k == 1 else None


@dataclass(frozen=True)
class KNonadditive(_AdditiveAtOrderOne):
    """The nonadditivity index is zero on every set of more than k criteria."""

    def _describe(self) -> Description:
        itself = sparse.eye_array(1 << self.n, format="csr")
        splits = np.maximum(1, 2.0 ** (subset_sizes(self.n) - 1) - 1)
        matrix = itself - sparse.diags_array(1 / splits) @ (_over_subsets(self.n, 1) - itself)
        return _vanishing_above(self, "nonadditivity", "nonadditivity index", matrix)


@dataclass(frozen=True)
class KNonmodular(_AdditiveAtOrderOne):
    """The nonmodularity index is zero on every set of more than k criteria."""

    def _describe(self) -> Description:
        subsets = np.arange(1 << self.n)
        shares = -1.0 * membership(self.n) / np.maximum(1, subset_sizes(self.n))[:, None]
        terms = [(shares[:, i], part) for i in range(self.n) for part in (1 << i, subsets ^ 1 << i)]
        matrix = stencil(self.n, (1, subsets), *terms)
        return _vanishing_above(self, "nonmodularity", "nonmodularity index", matrix)


@dataclass(frozen=True)
class _OfOptionalOrder(OfOrder):
    k: int = None  # type: ignore[assignment]  # None stands for n until __post_init__ has run.
    _max_compact_n = MOST_COMPACT_CRITERIA

    def __post_init__(self) -> None:
        self._set(k=self.n if self.k is None else self.k)
        super().__post_init__()


@dataclass(frozen=True)
class Belief(_OfOptionalOrder):
    """No Moebius coefficient is negative. With k, they are also zero on sets of more than k criteria."""

    def _describe(self) -> Description:
        sizes = subset_sizes(self.n)
        masses = _index_condition(
            "total monotonicity", "Moebius coefficient", _over_subsets(self.n, -1), (sizes > 0) & (sizes <= self.k)
        )
        conditions = (masses, *description_of(KAdditive(self.n, self.k)).conditions)
        return Description(self.n, conditions, implies_monotone=True)

    def _pattern(self) -> MobiusPattern:
        return MobiusPattern(self.k, curvature=1, total=True)

    def dual(self) -> Family:
        return Plausibility(self.n, self.k)


@dataclass(frozen=True)
class Plausibility(_OfOptionalOrder):
    """The duals of belief measures, of order at most k if k is given."""

    def _describe(self) -> Description:
        return description_of(self.dual()).dual()

    def _pattern(self) -> MobiusPattern:
        return MobiusPattern(self.k, curvature=-1, total=True)

    def dual(self) -> Family:
        return Belief(self.n, self.k)
