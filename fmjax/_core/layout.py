"""The compact layout: the sets of 1 to k criteria, by size and then lexicographically."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, chain, combinations

import numpy as np

MOST_COMPACT_CRITERIA = 500
MOST_COEFFICIENTS = 1 << 18


def coefficient_count(n: int, k: int) -> int:
    return sum(math.comb(n, size) for size in range(1, k + 1))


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
