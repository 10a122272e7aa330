"""Families defined by an index of the subsets being zero, or not negative."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from fmjax._families.description import Description
from fmjax._families.family import Family, Named, NamedWithK
from fmjax._families.normal_form import MobiusPattern
from fmjax._families.structure import description_of
from fmjax._measures.space import Condition, stencil
from fmjax._measures.transforms import split_weights
from fmjax._runtime.limits import MAX_CRITERIA, MOST_COMPACT_CRITERIA
from fmjax._runtime.subsets import membership, subset_label, subset_sizes


def _over_subsets(n: int, sign: int) -> sparse.csr_array:
    """Row B holds sign**(|B| - |S|) at each subset S of B."""
    factor = sparse.csr_array([[1.0, 0.0], [sign, 1.0]])
    return reduce(lambda left, right: sparse.kron(left, right, format="csr"), [factor] * n)


def _index_condition(name: str, index: str, matrix: sparse.csr_array, chosen: np.ndarray, equality: bool) -> Condition:
    subsets = np.flatnonzero(chosen)
    return Condition(name, matrix[subsets], equality, row_name=lambda i: f"the {index} of {subset_label(subsets[i])}")


@dataclass(frozen=True)
class Additive(Named):
    r"""The probability measures: a set is worth the sum of the weights of its criteria.

    $$\mu(A) = \sum_{i \in A} \mu(\{i\})$$

    Use it when criteria do not interact. The Choquet integral is then a weighted mean.

    Args:
        n: The number of criteria, from 2 to 20, or to 500 for compact measures.

    Examples:
        >>> import fmjax
        >>> fmjax.Additive(2).contains([[0, 0.25, 0.75, 1], [0, 0.25, 0.5, 1]]).tolist()
        [True, False]
    """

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


class _VanishingAboveK(NamedWithK):
    """Some index is zero on every set of more than k criteria. At k = 1 that leaves the additive measures."""

    _max_sampled_n = 11

    def _vanishing(self, name: str, index: str, matrix: sparse.csr_array) -> Description:
        """Row A of the matrix gives the index of A."""
        if self.k == 1:
            return description_of(Additive(self.n))
        above = subset_sizes(self.n) > self.k
        return Description(self.n, (_index_condition(f"{self.k}-{name}", index, matrix, above, equality=True),))

    def _pattern(self) -> MobiusPattern | None:
        return MobiusPattern(1) if self.k == 1 else None


@dataclass(frozen=True)
class KAdditive(_VanishingAboveK):
    r"""The measures whose Moebius coefficient is zero on every set of more than k criteria.

    $$m(A) = \sum_{B \subseteq A} (-1)^{|A| - |B|} \mu(B) = 0 \text{ for } |A| > k$$

    Use it to allow interaction among at most k criteria at a time. The usual choice is k = 2, which has a coefficient
    per criterion and per pair.

    Args:
        n: The number of criteria, from 2 to 12. For k up to 2 it may be up to 20, or to 500 for compact measures.
        k: From 1, which gives the additive measures, to n, which gives all fuzzy measures.

    Examples:
        >>> import fmjax
        >>> [fmjax.KAdditive(4, k).dimension for k in (1, 2, 3, 4)]
        [3, 9, 13, 14]
    """

    _max_compact_n = MOST_COMPACT_CRITERIA

    def _describe(self) -> Description:
        return self._vanishing("additivity", "Moebius coefficient", _over_subsets(self.n, -1))

    def _pattern(self) -> MobiusPattern:
        return MobiusPattern(self.k)

    def dual(self) -> Family:
        return self


@dataclass(frozen=True)
class KNonadditive(_VanishingAboveK):
    r"""The measures whose `nonadditivity` index is zero on every set of more than k criteria.

    $$\mu(A) = \frac{1}{2^{|A| - 1} - 1} \sum_{\emptyset \ne B \subsetneq A} \mu(B) \text{ for } |A| > k$$

    Use it when a large set should be worth the mean of its splits in two. It has as many parameters as `KAdditive`.

    Args:
        n: The number of criteria, from 2 to 12.
        k: From 1, which gives the additive measures, to n, which gives all fuzzy measures.

    Examples:
        >>> import fmjax
        >>> majority = [0, 0, 0, 1, 0, 1, 1, 1]
        >>> fmjax.KNonadditive(3, 2).contains(majority).item(), fmjax.KAdditive(3, 2).contains(majority).item()
        (True, False)
    """

    def _describe(self) -> Description:
        itself = sparse.eye_array(1 << self.n, format="csr")
        shares = np.take(split_weights(self.n), subset_sizes(self.n))
        matrix = itself - sparse.diags_array(shares) @ (_over_subsets(self.n, 1) - itself)
        return self._vanishing("nonadditivity", "nonadditivity index", matrix)


@dataclass(frozen=True)
class KNonmodular(_VanishingAboveK):
    r"""The measures whose `nonmodularity` index is zero on every set of more than k criteria.

    $$\mu(A) = \frac{1}{|A|} \sum_{i \in A} (\mu(\{i\}) + \mu(A \setminus \{i\})) \text{ for } |A| > k$$

    Use it when, on average, a criterion should add to a large set just what it is worth alone. It has as many
    parameters as `KAdditive`.

    Args:
        n: The number of criteria, from 2 to 12.
        k: From 1, which gives the additive measures, to n, which gives all fuzzy measures.

    Examples:
        >>> import fmjax
        >>> fmjax.KNonmodular(4, 2).dimension
        9
    """

    def _describe(self) -> Description:
        subsets = np.arange(1 << self.n)
        shares = -1.0 * membership(self.n) / np.maximum(1, subset_sizes(self.n))[:, None]
        terms = [(shares[:, i], part) for i in range(self.n) for part in (1 << i, subsets ^ 1 << i)]
        matrix = stencil(self.n, (1, subsets), *terms)
        return self._vanishing("nonmodularity", "nonmodularity index", matrix)


@dataclass(frozen=True)
class _WithOptionalK(NamedWithK):
    k: int = None  # type: ignore[assignment]  # None stands for n until __post_init__ has run.
    _max_sampled_n = 18
    _max_compact_n = MOST_COMPACT_CRITERIA

    def __post_init__(self) -> None:
        self._set(k=self.n if self.k is None else self.k)
        super().__post_init__()


@dataclass(frozen=True)
class Belief(_WithOptionalK):
    r"""The belief measures: no Moebius coefficient is negative.

    $$\mu(A) = \sum_{B \subseteq A} m(B), \qquad m(B) \ge 0$$

    Use it for evidence in the sense of Dempster and Shafer, or when groups of criteria only ever complement each other.
    Its members are supermodular, and its dual is `Plausibility`.

    Args:
        n: The number of criteria, from 2 to 500, so long as there are at most 262,144 sets of 1 to k of them. Past
            n = 20 the measures must be compact.
        k: The coefficients are zero on sets of more than k criteria. The default is n.

    Examples:
        >>> import fmjax
        >>> mu = fmjax.zeta([[0, 0.25, 0.5, 0.25], [0, 0.75, 0.5, -0.25]])
        >>> fmjax.Belief(2).contains(mu).tolist()
        [True, False]
    """

    def _describe(self) -> Description:
        sizes, mobius = subset_sizes(self.n), _over_subsets(self.n, -1)
        free = (sizes > 0) & (sizes <= self.k)
        masses = _index_condition("total monotonicity", "Moebius coefficient", mobius, free, equality=False)
        conditions = (masses, *description_of(KAdditive(self.n, self.k)).conditions)
        return Description(self.n, conditions, implies_monotone=True)

    def _pattern(self) -> MobiusPattern:
        return MobiusPattern(self.k, curvature=1, total=True)

    def dual(self) -> Family:
        return Plausibility(self.n, self.k)


@dataclass(frozen=True)
class Plausibility(_WithOptionalK):
    r"""The plausibility measures, which are the duals of belief measures.

    With $m$ the Moebius coefficients of the dual,

    $$\mu(A) = \sum_{B \cap A \ne \emptyset} m(B), \qquad m(B) \ge 0.$$

    Use it for the upper bounds of Dempster and Shafer, or when groups of criteria only ever stand in for each other.
    Its members are submodular, and its dual is `Belief`.

    Args:
        n: The number of criteria, from 2 to 500, so long as there are at most 262,144 sets of 1 to k of them. Past
            n = 20 the measures must be compact.
        k: The coefficients are zero on sets of more than k criteria. The default is n.

    Examples:
        >>> import fmjax
        >>> belief = fmjax.zeta([0, 0.25, 0.5, 0.25])
        >>> fmjax.Plausibility(2).contains(fmjax.dual(belief)).item()
        True
    """

    def _describe(self) -> Description:
        return description_of(self.dual()).dual()

    def _pattern(self) -> MobiusPattern:
        return MobiusPattern(self.k, curvature=-1, total=True)

    def dual(self) -> Family:
        return Belief(self.n, self.k)
