"""Subsets of n criteria: as bitmasks, and in the compact layout, which lists the sets of 1 to k by size and then
lexicographically.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import accumulate, chain, combinations

import numpy as np

from fmjax._runtime.limits import MOST_COEFFICIENTS, MOST_COMPACT_CRITERIA
from fmjax._stored import stored


def _read_only(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array


@cache
def subset_sizes(n: int) -> np.ndarray:
    """|A| for every subset, in binary order."""
    return _read_only(np.bitwise_count(np.arange(1 << n)).astype(np.int64))


@cache
def membership(n: int) -> np.ndarray:
    """A (2**n, n) table of whether each subset holds each criterion."""
    subsets = np.arange(1 << n)
    return _read_only(np.stack([(subsets >> i) & 1 == 1 for i in range(n)], axis=1))


def subsets_of_size(n: int, size: int) -> np.ndarray:
    return np.flatnonzero(subset_sizes(n) == size)


def subsets_without(n: int, mask: int) -> np.ndarray:
    """The subsets disjoint from `mask`."""
    return np.flatnonzero(np.arange(1 << n) & mask == 0)


@cache
def by_size(n: int) -> np.ndarray:
    """The bitmasks by size, and by value within a size: the order in which ties are broken."""
    return _read_only(np.argsort(subset_sizes(n), kind="stable"))


@cache
def cardinality_order(n: int) -> np.ndarray:
    """The bitmasks by size, and lexicographically within a size."""
    mirrored = membership(n) @ (1 << np.arange(n - 1, -1, -1))
    return _read_only(np.lexsort((-mirrored, subset_sizes(n))))


def orbits(classes: Sequence[int]) -> np.ndarray:
    """Number the subsets so that two share a number when they hold equally many criteria of each class."""
    labels = np.asarray(classes)
    subsets = np.arange(1 << len(labels))
    numbers = np.zeros_like(subsets)
    for label in np.unique(labels)[::-1]:
        block = np.flatnonzero(labels == label)
        numbers = numbers * (len(block) + 1) + np.bitwise_count(subsets & (1 << block).sum())
    return numbers


def members(subset: int) -> list[int]:
    return [i for i in range(int(subset).bit_length()) if subset >> i & 1]


def subset_label(subset: int) -> str:
    """The subset as people write it, counting criteria from 1: 0b101 is {1,3}."""
    return "{" + ",".join(str(i + 1) for i in members(subset)) + "}"


def over_subsets(values: np.ndarray, sign: int) -> np.ndarray:
    """The zeta transform for +1 and Moebius's for -1, in float64 whatever JAX is set to."""
    result = np.array(values, np.float64, order="C")
    for i in range(values.shape[-1].bit_length() - 1):
        halves = result.reshape(-1, 2, 1 << i)
        halves[:, 1] += sign * halves[:, 0]
    return result


def coefficient_count(n: int, k: int) -> int:
    return sum(math.comb(n, size) for size in range(1, k + 1))


@stored
@dataclass(frozen=True)
class Layout:
    n: int
    k: int

    @cached_property
    def starts(self) -> list[int]:
        """Where the sets of size 1, 2, ... begin, and where the last end."""
        return [0, *accumulate(math.comb(self.n, size) for size in range(1, self.k + 1))]

    @property
    def count(self) -> int:
        return self.starts[-1]

    def of_size(self, size: int) -> slice:
        return slice(self.starts[size - 1], self.starts[size])

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.repeat(np.arange(1, self.k + 1), np.diff(self.starts))

    @cached_property
    def members(self) -> np.ndarray:
        """A (count, k) table of each set's criteria. A smaller set repeats its last."""
        levels = (
            np.fromiter(chain.from_iterable(combinations(range(self.n), size)), np.int32).reshape(-1, size)
            for size in range(1, self.k + 1)
        )
        return np.vstack([np.pad(level, ((0, 0), (0, self.k - level.shape[1])), "edge") for level in levels])

    @cached_property
    def bitmasks(self) -> np.ndarray:
        """Each set's place in a dense measure."""
        return np.bitwise_or.reduce(1 << self.members.astype(np.int64), axis=1)

    def place_in_size(self, members: np.ndarray) -> np.ndarray:
        """The places of some sets, given as rows of rising criteria, among the sets of their size."""
        size = members.shape[-1]
        binomials = np.array([[math.comb(a, b) for b in range(size + 1)] for a in range(self.n)])
        return math.comb(self.n, size) - 1 - binomials[self.n - 1 - members, size - np.arange(size)].sum(axis=-1)

    @cached_property
    def supersets(self) -> list[np.ndarray]:
        """Entry s - 1 is an (n - s, sets of size s) table of the places of the sets with one more criterion."""
        tables = []
        for size in range(2, self.k + 1):
            sets = self.members[self.of_size(size), :size]
            faces = np.stack([self.place_in_size(np.delete(sets, gone, axis=1)) for gone in range(size)], axis=1)
            holders = np.argsort(faces.ravel(), kind="stable") // size
            tables.append(holders.reshape(-1, self.n - size + 1).T.astype(np.int32))
        return tables

    def subset(self, position: int) -> tuple[int, ...]:
        return tuple(self.members[position, : self.sizes[position]].tolist())

    def label(self, position: int) -> str:
        return "{" + ",".join(str(i + 1) for i in self.subset(position)) + "}"


@lru_cache(maxsize=8)
def layout_of(n: int, k: int) -> Layout:
    if n > MOST_COMPACT_CRITERIA:
        raise ValueError(f"Compact measures go up to n = {MOST_COMPACT_CRITERIA}, but got n = {n}.")
    if (count := coefficient_count(n, k)) > MOST_COEFFICIENTS:
        lower = max(size for size in range(1, k) if coefficient_count(n, size) <= MOST_COEFFICIENTS)
        raise ValueError(
            f"A measure of order {k} on {n} criteria has {count:.3g} Moebius coefficients, and compact measures go "
            f"up to {MOST_COEFFICIENTS:,}. With this n, k = {lower} would work."
        )
    return Layout(n, k)
