"""Families that only compare values with each other and with constants, or tie them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fmjax._families.description import Construction, Description
from fmjax._families.family import Family, Named, NamedWithK, Part
from fmjax._families.normal_form import MobiusPattern
from fmjax._families.sizes import supported_n
from fmjax._families.structure import description_of
from fmjax._measures.space import Condition, stack, stencil
from fmjax._runtime.checks import as_integer, as_real
from fmjax._runtime.subsets import membership, orbits, subset_sizes, subsets_of_size

_MAX_ORDERED_N = 16


def _pinned(name: str, n: int, subsets: np.ndarray, values: float | np.ndarray) -> Description:
    rows = stencil(n, (1, subsets), (-values, (1 << n) - 1))
    return Description(n, (Condition(name, rows, equality=True),))


@dataclass(frozen=True)
class Monotone(Named):
    r"""All fuzzy measures: no set is worth less than one of its subsets.

    $$\mu(\emptyset) = 0, \qquad \mu(N) = 1, \qquad \mu(A) \le \mu(B) \text{ for } A \subseteq B$$

    Use it when nothing is known about how the criteria interact. Its dimension is $2^n - 2$, and every other family
    lies inside it.

    Args:
        n: The number of criteria, from 2 to 18.

    Examples:
        >>> import fmjax
        >>> fmjax.Monotone(3).dimension
        6
    """

    _max_n = 18

    def _describe(self) -> Description:
        return Description(self.n)

    def _pattern(self) -> MobiusPattern:
        return MobiusPattern()

    @property
    def dimension(self) -> int:
        return (1 << self.n) - 2

    def dual(self) -> Family:
        return self


@dataclass(frozen=True)
class Balanced(Named):
    r"""The measures in which a larger set never has a smaller value.

    $$\mu(A) \le \mu(B) \text{ for } |A| < |B|$$

    Use it when how many criteria are met comes before which they are. This is not game theory's meaning of the word.

    Args:
        n: The number of criteria, from 2 to 12.

    Examples:
        >>> import fmjax
        >>> fmjax.Balanced(3).contains(fmjax.additive([[2, 3, 4], [1, 1, 4]])).tolist()
        [True, False]
    """

    def _describe(self) -> Description:
        n = self.n
        pairs = [np.meshgrid(subsets_of_size(n, size + 1), subsets_of_size(n, size)) for size in range(n)]
        rows = stack(1 << n, [stencil(n, (1, larger.ravel()), (-1, smaller.ravel())) for larger, smaller in pairs])
        construction = Construction("sorted_by_size", n)
        return Description(n, (Condition("balance", rows),), implies_monotone=True, construction=construction)

    def dual(self) -> Family:
        return self


class _OrderedWithK(NamedWithK):
    _max_n = _MAX_ORDERED_N


@dataclass(frozen=True)
class KTolerant(_OrderedWithK):
    r"""The measures in which every set of k or more criteria has the value 1.

    $$\mu(A) = 1 \text{ for } |A| \ge k$$

    Use it when any k good scores are enough: the Choquet integral is never below the k-th highest score. Its dual is
    `KIntolerant`.

    Args:
        n: The number of criteria, from 2 to 16.
        k: From 1, which leaves only the maximum, to n, which gives all fuzzy measures.

    Examples:
        >>> import fmjax
        >>> fmjax.KTolerant(3, 2).contains([0, 0.2, 0.5, 1, 0.4, 1, 1, 1]).item()
        True
    """

    def _describe(self) -> Description:
        return _pinned(f"{self.k}-tolerance", self.n, np.flatnonzero(subset_sizes(self.n) >= self.k), 1.0)

    def dual(self) -> Family:
        return KIntolerant(self.n, self.k)


@dataclass(frozen=True)
class KIntolerant(_OrderedWithK):
    r"""The measures in which every set of n - k or fewer criteria has the value 0.

    $$\mu(A) = 0 \text{ for } |A| \le n - k$$

    Use it when any k bad scores rule an alternative out: the Choquet integral is never above the k-th lowest score.
    Its dual is `KTolerant`.

    Args:
        n: The number of criteria, from 2 to 16.
        k: From 1, which leaves only the minimum, to n, which gives all fuzzy measures.

    Examples:
        >>> import fmjax
        >>> fmjax.KIntolerant(3, 2).contains([0, 0, 0, 0.6, 0, 0.5, 0.8, 1]).item()
        True
    """

    def _describe(self) -> Description:
        return description_of(self.dual()).dual().named(f"{self.k}-intolerance")

    def dual(self) -> Family:
        return KTolerant(self.n, self.k)


@dataclass(frozen=True)
class KInteractive(_OrderedWithK):
    r"""The measures in which sets of more than k criteria are fixed by their size, rising evenly from K to 1.

    $$\mu(A) = K + (1 - K) \, \frac{|A| - k - 1}{n - k - 1} \text{ for } |A| > k$$

    Use it to let small sets interact freely with few parameters: only the sets of up to k criteria have any.

    Args:
        n: The number of criteria, from 2 to 16.
        k: The size of the largest free sets, from 1 to n.
        K: The value of the sets of k + 1 criteria, from 0 to 1. It must be 1 if k is n - 1 or n.

    Examples:
        >>> import fmjax
        >>> fmjax.KInteractive(3, 1, 0.6).contains([0, 0.2, 0.5, 0.6, 0.4, 0.6, 0.6, 1]).item()
        True
    """

    K: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(K=as_real(self.K, "K", 0, 1))
        if self.k >= self.n - 1 and self.K != 1:
            raise ValueError(
                f"With k = {self.k} and n = {self.n} the only set left to fix is N, whose value is 1, "
                f"but got K = {self.K:g}. Use K = 1, or k <= n - 2."
            )

    def _describe(self) -> Description:
        sizes = subset_sizes(self.n)
        fixed = np.flatnonzero((sizes > self.k) & (sizes < self.n))
        return _pinned(f"{self.k}-interactivity", self.n, fixed, interactive_values(self, sizes[fixed]))


def interactive_values(family: KInteractive, sizes: np.ndarray) -> np.ndarray:
    return family.K + (1 - family.K) * (sizes - family.k - 1) / max(1, family.n - family.k - 1)


@dataclass(frozen=True)
class KMaxitive(_OrderedWithK):
    r"""The measures in which a set of more than k criteria is worth as much as its best subset of k.

    $$\mu(A) = \max_{B \subseteq A, \; |B| = k} \mu(B) \text{ for } |A| > k$$

    Use it with the `sugeno` integral, for which it does what `KAdditive` does for Choquet's. Its dual is `KMinitive`.
    For k < n it is a union of polytopes and not convex, so `&`, `where` and `fit` refuse it.

    Args:
        n: The number of criteria, from 2 to 16.
        k: From 1, which gives the possibility measures, to n, which gives all fuzzy measures.

    Examples:
        >>> import fmjax
        >>> fmjax.KMaxitive(2, 1).contains([[0, 0.5, 1, 1], [0, 0.5, 0.5, 1]]).tolist()
        [True, False]
    """

    def _describe(self) -> Description:
        if self.k == self.n:
            return Description(self.n)
        conditions = tuple(self._some_subset_is_as_good(size) for size in range(self.k + 1, self.n + 1))
        return Description(self.n, conditions, construction=Construction("maxitive", self.k))

    def _some_subset_is_as_good(self, size: int) -> Condition:
        subsets = subsets_of_size(self.n, size)
        whole = np.repeat(subsets, size)
        removed = 1 << np.nonzero(membership(self.n)[subsets])[1]
        rows = stencil(self.n, (1, whole ^ removed), (-1, whole))
        return Condition(f"{self.k}-maxitivity", rows, alternatives=size)

    @property
    def dimension(self) -> int:
        return int((subset_sizes(self.n) <= self.k).sum()) - 2

    def dual(self) -> Family:
        return KMinitive(self.n, self.k)


@dataclass(frozen=True)
class KMinitive(_OrderedWithK):
    r"""The measures in which a set of fewer than n - k criteria is worth as little as its worst superset of n - k.

    $$\mu(A) = \min_{B \supseteq A, \; |B| = n - k} \mu(B) \text{ for } |A| < n - k$$

    Use it as the demanding twin of `KMaxitive`, which is its dual. For k < n it is a union of polytopes and not convex,
    so `&`, `where` and `fit` refuse it.

    Args:
        n: The number of criteria, from 2 to 16.
        k: From 1, which gives the necessity measures, to n, which gives all fuzzy measures.

    Examples:
        >>> import fmjax
        >>> fmjax.KMinitive(2, 1).contains([[0, 0.5, 0, 1], [0, 0.5, 0.5, 1]]).tolist()
        [True, False]
    """

    def _describe(self) -> Description:
        return description_of(self.dual()).dual().named(f"{self.k}-minitivity")

    @property
    def dimension(self) -> int:
        return self.dual().dimension

    def dual(self) -> Family:
        return KMaxitive(self.n, self.k)


def maxitive_piece(n: int, k: int) -> Description:
    """One of the equal order polytopes that make up KMaxitive(n, k): the first k criteria together reach 1.

    Larger sets stand at 1 here. They follow from the k-sets afterwards.
    """
    at_one = np.append(np.flatnonzero(subset_sizes(n) > k), (1 << k) - 1)
    return _pinned("the piece", n, at_one, 1.0) & Description(n, labels=(0,) * k + (1,) * (n - k))


@dataclass(frozen=True, repr=False)
class PSymmetric(Part):
    r"""The measures in which the criteria of one block are interchangeable.

    $$\mu(A) = \mu(B) \text{ if } |A \cap P| = |B \cap P| \text{ for every block } P$$

    Use it when criteria come in kinds, such as judges of equal standing. With one block, the Choquet integral is an
    ordered weighted average. Members may have more symmetry than the blocks ask for.

    Args:
        blocks: Lists that hold each of the criteria 0 to n - 1 once, as in `[[0, 3], [1, 2, 4]]`. They set n, which
            may be from 2 to 16.

    Examples:
        >>> import fmjax
        >>> family = fmjax.PSymmetric([[0, 2], [1]])
        >>> family.n, family.dimension
        (3, 4)
    """

    blocks: Iterable[Iterable[int]]
    _max_n = _MAX_ORDERED_N

    def __post_init__(self) -> None:
        try:
            given = [list(block) for block in self.blocks]
        except TypeError:
            raise TypeError(
                f"blocks must be lists of criteria, such as [[0, 3], [1, 2]], but got {self.blocks!r}."
            ) from None
        blocks = sorted(tuple(sorted(as_integer(i, "Each criterion", 0) for i in block)) for block in given)
        criteria = sorted(i for block in blocks for i in block)
        if not all(blocks) or criteria != list(range(len(criteria))):
            raise ValueError(f"blocks must be non-empty and hold each of the criteria 0..n-1 once, but got {given}.")
        self._set(blocks=tuple(blocks), n=supported_n(len(criteria), "PSymmetric", self._max_n))

    def _describe(self) -> Description:
        block_of = {i: number for number, block in enumerate(self.blocks) for i in block}
        labels = tuple(block_of[i] for i in range(self.n))
        orbit = orbits(labels)
        # Each subset is tied to the first of its orbit.
        twin = np.unique(orbit, return_index=True)[1][orbit]
        others = np.flatnonzero(twin != np.arange(len(twin)))
        ties = Condition("symmetry", stencil(self.n, (1, others), (-1, twin[others])), equality=True)
        return Description(self.n, (ties,), labels=labels)

    def dual(self) -> Family:
        return self

    def __repr__(self) -> str:
        return f"PSymmetric({[list(block) for block in self.blocks]})"


# The family that ties each set to its complement.


@dataclass(frozen=True)
class SelfDual(Named):
    r"""The measures that equal their own duals: a set and its complement add up to 1.

    $$\mu(A) + \mu(N \setminus A) = 1$$

    Use it when turning the scale upside down should only turn the result upside down: the Choquet integral of $1 - x$
    is 1 less that of $x$. Every member has an orness of 1/2. Its dimension is $2^{n-1} - 1$.

    Args:
        n: The number of criteria, from 2 to 10.

    Examples:
        >>> import fmjax
        >>> fmjax.SelfDual(2).contains([[0, 0.25, 0.75, 1], [0, 0.25, 0.5, 1]]).tolist()
        [True, False]
    """

    # Only the billiard can sample it, and planning that takes tens of seconds here.
    _max_n = 10

    def _describe(self) -> Description:
        whole = (1 << self.n) - 1
        # One of each pair of complements: the one without the last criterion.
        subsets = np.arange(1, 1 << (self.n - 1))
        rows = stencil(self.n, (1, subsets), (1, whole - subsets), (-1, whole))
        return Description(self.n, (Condition("self-duality", rows, equality=True),))

    def dual(self) -> Family:
        return self
