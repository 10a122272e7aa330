"""An index that is linear in the measure, stated once, from which every space works out its own weights."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

# By name. A statement refers to its index by the name, so that it can be stored.
INDICES: dict[str, "LinearIndex"] = {}


@dataclass(frozen=True, eq=False)
class LinearIndex:
    """For a group S of criteria, the sum over all sets A of `weight(n, |A & S|, |A - S|) * mu(A)`."""

    name: str
    # 0 for one number, 1 for a number per criterion, and 2 for one per pair.
    group_size: int
    # Exact, so that what cancels in other coordinates is exactly zero there.
    weight: Callable[[int, int, int], Fraction | int]

    def __post_init__(self) -> None:
        INDICES[self.name] = self


def chain_share(others: int, size: int) -> Fraction:
    """The share of all orderings in which a group, taken as one, comes right after a given set of the others."""
    return Fraction(1, (others + 1) * math.comb(others, size))


@lru_cache(maxsize=32)
def weights_on_values(index: LinearIndex, n: int) -> np.ndarray:
    """The fractions at [inside, outside], by how many of a set's criteria are inside the group and outside it."""
    size = index.group_size
    return np.array([[index.weight(n, i, o) for o in range(n - size + 1)] for i in range(size + 1)], object)


@lru_cache(maxsize=32)
def weights_on_coefficients(index: LinearIndex, n: int, k: int) -> np.ndarray:
    """The same for the Moebius coefficients of up to k criteria. Each counts in the values of all its supersets."""

    def to_supersets(among: int, largest: int) -> np.ndarray:
        """At [a, b], in how many ways a of so many criteria can be made up to b."""
        ways = [[math.comb(among - a, b - a) if a <= b else 0 for b in range(among + 1)] for a in range(largest + 1)]
        return np.array(ways, object)

    size = index.group_size
    return to_supersets(size, size) @ weights_on_values(index, n) @ to_supersets(n - size, k).T
