"""Measures as their 2**n values, in binary order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._measures.formulas import expanded, fold_along_sets, upper_sets
from fmjax._measures.space import (
    Condition,
    LinearIndex,
    Margins,
    Matrix,
    MeasureSpace,
    chain_share,
    monotonicity,
    stencil,
    weights_on_values,
)
from fmjax._runtime.arrays import exactly_monotone, module_of, picked, rows_at
from fmjax._runtime.checks import Array, ArrayLike, SameArray, Tree
from fmjax._runtime.fusion import product
from fmjax._runtime.subsets import Layout, by_size, membership, orbits, subset_label, subset_sizes, subsets_without
from fmjax._stored import stored

# One long sum would lose its small terms in float32, so runs of this length are added up first.
_VALUES_PER_RUN = 1 << 10


def _weights_of(table: Any, subsets: Any, groups: Any) -> Any:
    """An index's weights on some subsets, for some groups. Both are bitmasks, and they broadcast."""
    count = np.bitwise_count if isinstance(table, np.ndarray) else jax.lax.population_count
    return table[count(subsets & groups), count(subsets & ~groups)]


@stored
@dataclass(frozen=True)
class Values(MeasureSpace):
    """Callers hold measures in it, and families are planned in it."""

    n: int
    has_values: ClassVar[bool] = True

    @property
    def k(self) -> int:  # type: ignore[override]
        return self.n

    @property
    def size(self) -> int:
        return 1 << self.n

    # Linear functions

    def choquet_weights(self, x: SameArray) -> SameArray:
        sets, drops = (module_of(x).moveaxis(part, 0, -1) for part in upper_sets(x))
        if not isinstance(x, np.ndarray):
            return jnp.where(sets[..., None] == np.arange(self.size), drops[..., None], 0).sum(axis=-2)
        weights = np.zeros((*x.shape[:-1], self.size))
        np.put_along_axis(weights, sets, drops, axis=-1)
        return weights

    def choquet_matrix(self, table: np.ndarray) -> sparse.csr_array:
        sets, drops = upper_sets(table)
        return stencil(self.n, *zip(drops, sets, strict=True))

    def index_weights(self, index: LinearIndex, group: Sequence[int] = ()) -> np.ndarray:
        table = weights_on_values(index, self.n).astype(float)
        return self.linear_weights(_weights_of(table, np.arange(self.size), sum(1 << i for i in group)))

    def total_weights(self) -> np.ndarray:
        return np.eye(1, self.size, self.size - 1)[0]

    def linear_weights(self, on_values: SameArray) -> SameArray:
        # The empty set's value is 0, whatever its weight.
        return module_of(on_values).where(np.arange(self.size) > 0, on_values, 0.0)

    def dual_weights(self, matrix: sparse.csr_array) -> sparse.csr_array:
        totals = matrix.sum(axis=1)
        totals[abs(totals) < 1e-13] = 0
        of_complements = sparse.csr_array((-matrix.data, self.size - 1 - matrix.indices, matrix.indptr), matrix.shape)
        rows = stencil(self.n, (totals, np.full(len(totals), self.size - 1))) + of_complements
        return rows.sorted_indices()

    # Holding measures

    @property
    def footprint(self) -> int:
        return 0

    @property
    def footprint_per_input(self) -> int:
        return 4 * self.n

    def wrap(self, rows: Array) -> Any:
        return rows

    def label(self, position: int) -> str:
        return f"mu({subset_label(position)})"

    def convert(self, columns: SameArray, target: MeasureSpace) -> SameArray:
        return target.from_values(columns)

    def to_values(self, columns: SameArray) -> SameArray:
        return columns

    def from_values(self, columns: SameArray) -> SameArray:
        return columns

    def from_coefficients(self, layout: Layout, columns: SameArray) -> SameArray:
        return expanded(layout, columns)

    def rounding_growth(self, k: int) -> float:
        # The value of N is the furthest from those of the small sets, which fix the coefficients.
        n = self.n
        return math.sqrt(sum(math.comb(n, s) * math.comb(max(n - s - 1, 0), k - s) ** 2 for s in range(1, k + 1)))

    def largest_change(self, before: jax.Array, after: jax.Array) -> jax.Array:
        return abs(after - before).max(axis=-1) / abs(before).max(axis=-1).clip(1e-30)

    def tidied(self, columns: SameArray) -> SameArray:
        if not isinstance(columns, np.ndarray):
            return exactly_monotone(columns.at[-1].set(1))
        mu = np.array(columns.clip(0, 1), order="C")
        mu[0], mu[-1] = 0, 1
        for i in range(self.n):
            halves = mu.reshape(-1, 2, mu.shape[1] << i)
            np.maximum(halves[:, 0], halves[:, 1], out=halves[:, 1])
        return mu

    def dual(self, columns: SameArray) -> SameArray:
        return columns[-1:] - columns[::-1]

    def relabelled(self, columns: jax.Array, images: jax.Array) -> jax.Array:
        holds = membership(self.n)
        bits = (jnp.where(holds[:, i, None], 1 << image[None], 0) for i, image in enumerate(images))
        return picked(columns, reduce(jnp.add, bits))

    def swap(self, i: int, j: int) -> np.ndarray:
        subsets = np.arange(self.size)
        return subsets ^ ((subsets >> i ^ subsets >> j) & 1) * (1 << i | 1 << j)

    def evaluate(self, index: LinearIndex, rows: jax.Array, *, bit_exact: bool = False) -> jax.Array:
        table = jnp.asarray(weights_on_values(index, self.n).astype(rows.dtype))
        groups = np.array([sum(bits) for bits in combinations(1 << np.arange(self.n), index.group_size)], np.int32)
        subsets = jnp.arange(self.size, dtype=np.int32)
        if bit_exact:
            return product(_weights_of(table, subsets[None], groups[:, None]), rows.T).T
        if self.size <= _VALUES_PER_RUN:
            return jnp.matmul(rows, _weights_of(table, subsets[:, None], groups[None]), precision="highest")
        if not index.group_size:
            return (rows * _weights_of(table, subsets[None], 0)).sum(axis=1, keepdims=True)
        runs = rows.reshape(len(rows), self.size // _VALUES_PER_RUN, _VALUES_PER_RUN)

        # The weights of all pairs would fill 800 MB at n = 20. So they are made n at a time, and again for a gradient.
        @jax.checkpoint
        def of_group(group: jax.Array) -> jax.Array:
            weights = _weights_of(table, subsets.reshape(runs.shape[1:]), group)
            return jnp.einsum("mrs,rs->mr", runs, weights, precision="highest").sum(axis=1)

        return jax.lax.map(of_group, groups, batch_size=self.n).T

    def choquet(self, rows: jax.Array, x: jax.Array) -> jax.Array:
        return fold_along_sets(jnp.add, jnp.multiply, rows, *upper_sets(x))

    def sugeno(self, rows: jax.Array, x: jax.Array) -> jax.Array:
        return fold_along_sets(jnp.maximum, jnp.minimum, rows, upper_sets(x)[0], jnp.moveaxis(x, -1, 0))

    def choquet_terms(self, table: ArrayLike) -> Tree:
        return upper_sets(table)

    def choquet_of_table(self, columns: jax.Array, terms: Tree) -> jax.Array:
        sets, drops = terms
        products = (
            drop[:, None] * rows_at(columns, at) for at, drop in zip(sets, drops.astype(columns.dtype), strict=True)
        )
        return reduce(jnp.add, products)

    # Planning, with the same names as in `Games`

    @property
    def measure_space(self) -> MeasureSpace:
        """The space of what `to_measure` gives."""
        return self

    def to_measure(self, vectors: Matrix) -> Matrix:
        return vectors

    def on_vectors(self, on_values: np.ndarray) -> np.ndarray:
        return on_values

    def from_measure(self, mu: np.ndarray) -> np.ndarray:
        return mu

    @property
    def unknowns(self) -> np.ndarray:
        """The variables that range from 0 to 1, simplest first. The last variable is 1, and any other is 0."""
        return by_size(self.n)[1:-1]

    @property
    def even(self) -> np.ndarray:
        """A vector well inside the space's own conditions, which treats all criteria alike."""
        return subset_sizes(self.n) / self.n

    @property
    def own_conditions(self) -> tuple[Condition, ...]:
        """What makes a vector a fuzzy measure."""
        return (monotonicity(self.n),)

    def own_margins(self, columns: Array) -> list[Margins]:
        """What a member must meet beyond its linear conditions."""
        return [
            Margins("", columns[:1], self.label, equality=True),
            Margins("", columns[-1:], lambda _: self.label(self.size - 1), equality=True, bound=1),
        ]

    def facets_on_measures(self, inequalities: sparse.csr_array) -> sparse.csr_array:
        return inequalities

    def unlisted_reach(self, centre: jax.Array, departures: jax.Array) -> jax.Array:
        return departures[:0]

    def orbits(self, classes: Sequence[int]) -> np.ndarray:
        """Numbers that variables share if swapping criteria of one class swaps them."""
        return orbits(classes)

    def largest_sum(self, weights: np.ndarray) -> np.ndarray:
        """For each row of weights, a bound on the size of its product with a member."""
        return abs(weights).sum(axis=-1)

    def _mean_square(self, differences: int) -> sparse.csr_array:
        """The sum over groups of so many criteria of the mean, over all orderings, of their squared difference."""
        total, others = sparse.csr_array((self.size, self.size)), self.n - differences
        shares = np.array([chain_share(others, size) for size in range(others + 1)], float)
        for group in combinations(1 << np.arange(self.n), differences):
            rest = subsets_without(self.n, sum(group))
            corners = [(size, sum(part)) for size in range(differences + 1) for part in combinations(group, size)]
            rows = stencil(self.n, *(((-1) ** size, rest | corner) for size, corner in corners))
            total += rows.T @ sparse.diags_array(shares[subset_sizes(self.n)[rest]]) @ rows
        return sparse.csr_array(total)

    def squared_increments(self) -> sparse.csr_array:
        """The quadratic form that `variance` rises with."""
        return self._mean_square(1)

    def squared_interactions(self) -> sparse.csr_array:
        """A quadratic form that is zero just on the additive measures. At k = 2, the sum of the squared m_ij."""
        return self._mean_square(2)

    def departure_from_even(self) -> tuple[sparse.csr_array, np.ndarray]:
        """A matrix and a vector whose difference has a length of at most about 1, and 0 at |A| / n."""
        return sparse.eye_array(self.size, format="csr") / math.sqrt(self.size), self.even / math.sqrt(self.size)
