"""What code may ask of the coordinates that a measure is held in, and the linear indices and conditions that it asks
about.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
import numpy as np
from scipy import sparse

from fmjax._runtime.arrays import without_rounding
from fmjax._runtime.cache import cached
from fmjax._runtime.checks import Array, ArrayLike, SameArray, Tree
from fmjax._runtime.subsets import Layout, subsets_without

Matrix: TypeAlias = np.ndarray | sparse.csr_array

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


_MOST_TERMS_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Condition:
    """`matrix @ mu >= 0` in every row, or `== 0` for an equality.

    Rows are homogeneous: a constant c is written as c * mu(N).
    """

    name: str
    matrix: sparse.csr_array
    equality: bool = False
    # With more than one, the rows come in runs of this length and one row of each run must hold.
    alternatives: int = 1
    # Names a row that is too long to spell out.
    row_name: Callable[[int], str] | None = None

    def named(self, name: str) -> "Condition":
        return replace(self, name=name)

    def spell(self, label: Callable[[int], str], row: int) -> str:
        """The left-hand side of one row, for an error message. `label` names a column."""
        start, stop = self.matrix.indptr[row : row + 2]
        if self.row_name is not None:
            return self.row_name(row)
        if stop - start > _MOST_TERMS_SHOWN:
            return "its scaled margin"
        terms = zip(self.matrix.data[start:stop], self.matrix.indices[start:stop], strict=True)
        text = " ".join(
            f"{'+' if weight > 0 else '-'} {'' if abs(weight) == 1 else f'{abs(weight):g} * '}{label(int(column))}"
            for weight, column in sorted(terms, key=lambda term: -term[0])
        )
        return text.removeprefix("+ ")


class Margins(NamedTuple):
    """Rows with a column per measure, which must all be at least `bound`, or equal to it."""

    name: str
    values: Any
    # A row in words.
    spell: Callable[[int], str]
    equality: bool = False
    # As in `Condition`.
    alternatives: int = 1
    bound: int = 0

    def shortfall(self) -> Array:
        """How far each constraint is from being met."""
        excess = self.values - self.bound if self.bound else self.values
        missing = abs(excess) if self.equality else -excess
        if self.alternatives == 1:
            return missing
        return missing.reshape(-1, self.alternatives, missing.shape[-1]).min(axis=1)

    def fault(self, atol: float) -> str | None:
        """The constraint that the first measure misses by most, in words, if it misses any."""
        shortfall, values = self.shortfall()[:, 0], self.values[:, 0]
        if shortfall.max(initial=0) <= atol:
            return None
        first = int(shortfall.argmax()) * self.alternatives
        row = first + int(values[first : first + self.alternatives].argmax())
        if not self.name:
            return f"{self.spell(row)} is {values[row]:.9g} and must be {self.bound}"
        demand = self.bound if self.equality else f"at least {self.bound}"
        return f"it breaks {self.name}: {self.spell(row)} is {values[row]:.6g} and must be {demand}"


def stencil(n: int, *terms: tuple[float | np.ndarray, int | np.ndarray | Sequence[int]]) -> sparse.csr_array:
    """One row per position in the subset arrays: the sum of weight * mu(subset) over the terms."""
    subsets = np.stack(np.broadcast_arrays(*(np.atleast_1d(term[1]) for term in terms)), axis=1)
    count, width = subsets.shape
    weights = np.stack([np.broadcast_to(term[0], count) for term in terms], axis=1).astype(float)
    starts = np.arange(0, count * width + 1, width, dtype=np.int32)
    matrix = sparse.csr_array((weights.ravel(), subsets.ravel().astype(np.int32), starts), (count, 1 << n))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def stack(width: int, matrices: Sequence[sparse.csr_array]) -> sparse.csr_array:
    return sparse.vstack(matrices, format="csr") if matrices else sparse.csr_array((0, width))


@cached
def monotonicity(n: int) -> Condition:
    smaller = [subsets_without(n, 1 << i) for i in range(n)]
    larger = [subsets | 1 << i for i, subsets in enumerate(smaller)]
    return Condition("monotonicity", stencil(n, (1, np.concatenate(larger)), (-1, np.concatenate(smaller))))


def padded_rows(matrix: sparse.csr_array, filler: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Columns and weights as two (rows, longest row) tables, filled out with `filler` at weight zero."""
    lengths = np.diff(matrix.indptr)
    used = np.arange(max(1, lengths.max(initial=0))) < lengths[:, None]
    columns, weights = np.full(used.shape, filler, np.int32), np.zeros(used.shape)
    columns[used], weights[used] = matrix.indices, matrix.data
    return columns, weights


def distinct_rows(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The first of each group of rows that agree to 11 decimals, and each row's group."""
    # The scale is odd so that whole weights keep all 64 bits of the fingerprint in play.
    rounded = np.rint(matrix.data * (10**11 + 3)).astype(np.int64).view(np.uint64)
    salts = np.random.PCG64(0).random_raw(matrix.shape[1])
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(rounded * salts[matrix.indices])])
    _, first, group = np.unique(np.diff(running[matrix.indptr]), return_index=True, return_inverse=True)
    by_position = np.argsort(first)
    return first[by_position], np.argsort(by_position)[group]


class Space(ABC):
    """A measure on n criteria as a vector. A linear function of the measure is float64 weights on that vector."""

    n: int

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of a vector."""

    @abstractmethod
    def choquet_weights(self, x: SameArray) -> SameArray:
        """For scores of shape (..., n). A `MeasureSpace` also takes traced ones, here and in `linear_weights`."""

    @abstractmethod
    def index_weights(self, index: LinearIndex, group: Sequence[int] = ()) -> np.ndarray: ...

    @abstractmethod
    def linear_weights(self, on_values: SameArray) -> SameArray:
        """For a sum that is given by its weights on the 2**n values, of shape (..., 2**n)."""

    @abstractmethod
    def total_weights(self) -> np.ndarray:
        """For the value of all criteria together."""

    def lead_weights(self, x: SameArray, y: SameArray) -> SameArray:
        """For choquet(mu, x) - choquet(mu, y), cleared of what is only rounding in the scores."""
        return without_rounding(self.choquet_weights(x) - self.choquet_weights(y), 4, x, y)

    def choquet_matrix(self, table: np.ndarray) -> Matrix:
        """`choquet_weights` of each row of a table, as a sparse matrix if it mostly holds zeros."""
        return self.choquet_weights(table)


class MeasureSpace(Space):
    """A space in which callers hold measures.

    `rows` has a measure on its last axis. `columns` has one in each column, and may be a NumPy or a JAX array.
    """

    # Every measure in the space is k-additive.
    k: int
    # A vector lists the value of every set.
    has_values: ClassVar[bool] = False

    @property
    @abstractmethod
    def footprint(self) -> int:
        """A `Task`'s footprint for an index, an integral or the dual."""

    @property
    @abstractmethod
    def footprint_per_input(self) -> int:
        """How many numbers the integral of one input keeps in use."""

    @abstractmethod
    def wrap(self, rows: Array) -> Any:
        """The measures as callers get them. `unwrap` is the inverse."""

    @abstractmethod
    def label(self, position: int) -> str:
        """One entry of a vector, in words."""

    @abstractmethod
    def convert(self, columns: SameArray, target: "MeasureSpace") -> SameArray:
        """The same measures in another space. Coefficients of sets larger than its k are dropped."""

    @abstractmethod
    def to_values(self, columns: SameArray) -> SameArray: ...

    @abstractmethod
    def from_values(self, columns: SameArray) -> SameArray: ...

    @abstractmethod
    def from_coefficients(self, layout: Layout, columns: SameArray) -> SameArray: ...

    def rounding_growth(self, k: int) -> float:
        """By how much rounding in a vector can be magnified in what is left when its k-additive part is taken away."""
        return 0

    @abstractmethod
    def largest_change(self, before: jax.Array, after: jax.Array) -> jax.Array:
        """By row, the most that a value can differ between two batches, on the scale of the first."""

    def tidied(self, columns: SameArray) -> SameArray:
        """Members, with what rounding did to monotonicity and normalisation undone as far as the space can."""
        return columns

    @abstractmethod
    def dual(self, columns: SameArray) -> SameArray: ...

    @abstractmethod
    def dual_weights(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Rows that give of a measure what those of `matrix` give of its dual."""

    @abstractmethod
    def relabelled(self, columns: jax.Array, images: jax.Array) -> jax.Array:
        """The measures A -> mu(images[A]), with a permutation of the criteria in each column of `images`."""

    @abstractmethod
    def swap(self, i: int, j: int) -> np.ndarray:
        """Where each entry of a vector goes when two criteria trade places."""

    @abstractmethod
    def evaluate(self, index: LinearIndex, rows: jax.Array, *, bit_exact: bool = False) -> jax.Array:
        """The index of each group, as (measures, groups). The groups run as `itertools.combinations` gives them."""

    @abstractmethod
    def choquet(self, rows: jax.Array, x: jax.Array) -> jax.Array:
        """The leading axes broadcast, here and in `sugeno`."""

    @abstractmethod
    def sugeno(self, rows: jax.Array, x: jax.Array) -> jax.Array: ...

    @abstractmethod
    def choquet_terms(self, table: ArrayLike) -> Tree:
        """What `choquet_of_table` needs to know of a table of scores."""

    @abstractmethod
    def choquet_of_table(self, columns: jax.Array, terms: Tree) -> jax.Array:
        """One table under every measure, as (inputs, measures). It reads whole rows, which `choquet` cannot."""
