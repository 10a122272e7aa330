"""The subsets of n criteria as bitmasks: sizes, members, orderings and labels."""

from collections.abc import Sequence
from functools import cache

import numpy as np

MAX_CRITERIA = 20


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
