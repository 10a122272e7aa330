"""Families in which criteria reinforce each other, and their opposites."""

from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
from scipy import sparse

from fmjax._families.description import Description
from fmjax._families.family import Family, Named
from fmjax._families.normal_form import MobiusPattern
from fmjax._families.structure import description_of
from fmjax._measures.space import Condition, stack, stencil
from fmjax._runtime.limits import MOST_COMPACT_CRITERIA
from fmjax._runtime.subsets import subsets_without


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
    r"""The measures in which a criterion adds at least as much to a superset: the convex games.

    $$\mu(A \cup B) + \mu(A \cap B) \ge \mu(A) + \mu(B)$$

    Use it when all criteria complement each other. The Choquet integral is then concave, and favours even scores. Its
    dual is `Submodular`.

    Args:
        n: The number of criteria, from 2 to 12. It may be up to 500 in an intersection with `Additive`,
            `KAdditive(n, 2)`, `Belief` or `Plausibility`.

    Examples:
        >>> import fmjax
        >>> fmjax.Supermodular(2).contains([[0, 0.25, 0.5, 1], [0, 0.75, 0.5, 1]]).tolist()
        [True, False]
    """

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
    r"""The measures in which a criterion adds at most as much to a superset.

    $$\mu(A \cup B) + \mu(A \cap B) \le \mu(A) + \mu(B)$$

    Use it when criteria overlap, so that returns diminish. The Choquet integral is then convex, and favours a few high
    scores. Its dual is `Supermodular`.

    Args:
        n: The number of criteria, from 2 to 12. It may be up to 500 in an intersection with `Additive`,
            `KAdditive(n, 2)`, `Belief` or `Plausibility`.

    Examples:
        >>> import fmjax
        >>> fmjax.Submodular(2).contains([[0, 0.25, 0.5, 1], [0, 0.75, 0.5, 1]]).tolist()
        [False, True]
    """

    _max_compact_n = MOST_COMPACT_CRITERIA

    def _pattern(self) -> MobiusPattern:
        return MobiusPattern(curvature=-1)

    def _describe(self) -> Description:
        return description_of(self.dual()).dual().named("submodularity")

    def dual(self) -> Family:
        return Supermodular(self.n)


@dataclass(frozen=True)
class Antibuoyant(Named):
    r"""The measures whose increments never fall along a chain of sets.

    For distinct criteria $i$ and $j$ outside $A$,

    $$\mu(A \cup \{i, j\}) - \mu(A \cup \{j\}) \ge \mu(A \cup \{j\}) - \mu(A).$$

    Use it for fairness: in the Choquet integral a lower score never has less weight than a higher one. Its members
    are supermodular, and its dual is `Buoyant`.

    Args:
        n: The number of criteria, from 2 to 11.

    Examples:
        >>> import fmjax
        >>> fmjax.Antibuoyant(2).contains([[0, 0.25, 0.5, 1], [0, 0.25, 0.75, 1]]).tolist()
        [True, False]
    """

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
    r"""The measures whose increments never rise along a chain of sets.

    For distinct criteria $i$ and $j$ outside $A$,

    $$\mu(A \cup \{i, j\}) - \mu(A \cup \{j\}) \le \mu(A \cup \{j\}) - \mu(A).$$

    Use it to reward excellence: in the Choquet integral a higher score never has less weight than a lower one. Its
    members are submodular, and its dual is `Antibuoyant`.

    Args:
        n: The number of criteria, from 2 to 11.

    Examples:
        >>> import fmjax
        >>> fmjax.Buoyant(2).contains([[0, 0.5, 0.75, 1], [0, 0.25, 0.75, 1]]).tolist()
        [True, False]
    """

    _max_n = Antibuoyant._max_n

    def _describe(self) -> Description:
        return description_of(self.dual()).dual().named("buoyancy")

    def dual(self) -> Family:
        return Antibuoyant(self.n)


@dataclass(frozen=True)
class Superadditive(Named):
    r"""The measures in which disjoint sets are together worth at least their sum.

    $$\mu(A \cup B) \ge \mu(A) + \mu(B) \text{ for } A \cap B = \emptyset$$

    Use it when joining forces never hurts, but `Supermodular`, which lies inside it, asks too much. Its dual is not
    `Subadditive`.

    Args:
        n: The number of criteria, from 2 to 11.

    Examples:
        >>> import fmjax
        >>> majority = [0, 0, 0, 1, 0, 1, 1, 1]
        >>> fmjax.Superadditive(3).contains(majority).item(), fmjax.Supermodular(3).contains(majority).item()
        (True, False)
    """

    _max_n = 11

    def _describe(self) -> Description:
        return _growing("superadditivity", self.n, [_gains_from_merging(self.n)])


@dataclass(frozen=True)
class Subadditive(Named):
    r"""The measures in which disjoint sets are together worth at most their sum.

    $$\mu(A \cup B) \le \mu(A) + \mu(B) \text{ for } A \cap B = \emptyset$$

    Use it when criteria overlap, but `Submodular`, which lies inside it, asks too much. Its dual is not
    `Superadditive`.

    Args:
        n: The number of criteria, from 2 to 11.

    Examples:
        >>> import fmjax
        >>> mu = [0, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 1]
        >>> fmjax.Subadditive(3).contains(mu).item(), fmjax.Submodular(3).contains(mu).item()
        (True, False)
    """

    _max_n = Superadditive._max_n

    def _describe(self) -> Description:
        return Description(self.n, (Condition("subadditivity", -_gains_from_merging(self.n)),))
