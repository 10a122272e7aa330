"""k-additive measures as their Moebius coefficients, without the 2**n values: the public class, and its space."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._measures.formulas import dual_coefficients, expanded, least_scores, low_order_coefficients, superset_sums
from fmjax._measures.space import LinearIndex, MeasureSpace, weights_on_coefficients
from fmjax._runtime.arrays import fold_over_subsets, module_of, picked, rows_at
from fmjax._runtime.checks import (
    Array,
    ArrayLike,
    DTypeLike,
    Expandable,
    SameArray,
    Tree,
    as_floats,
    as_integer,
    as_real_array,
)
from fmjax._runtime.limits import MAX_CRITERIA
from fmjax._runtime.memory import require_device_memory
from fmjax._runtime.messages import format_bytes, option
from fmjax._runtime.placement import device_of, is_split
from fmjax._runtime.run import run
from fmjax._runtime.settings import array_function
from fmjax._runtime.subsets import Layout, layout_of, over_subsets
from fmjax._runtime.task import LANES, Task, bind
from fmjax._stored import stored


@stored
@jax.tree_util.register_pytree_node_class
class Compact(Expandable):
    r"""A batch of k-additive measures, held as the Moebius coefficients of the sets of 1 to k criteria.

    $$\mu(A) = \sum_{B \subseteq A, \; 1 \le |B| \le k} m(B)$$

    Use it where $2^n$ values are too many: a 2-additive measure on 30 criteria has 465 coefficients. It goes wherever
    a measure goes, and `compact=True` asks `sample` and its like for one. It is a pytree with one leaf. Indexing, `len`
    and iteration act on the batch axes.

    The sets run by size and then lexicographically. At k = 2 that is `[m1, ..., mn, m12, m13, ..., m23, ...]`, as in
    pyfmtools and kappalab.

    Args:
        coefficients: Shape `(..., count)`, with one entry per set of 1 to k criteria and none for the empty set.
            Whether they make a fuzzy measure is not checked.
        n: The number of criteria, from 2 to 500.
        k: The size of the largest sets with a coefficient, from 1 to n. There may be up to 262,144 sets.

    Attributes:
        coefficients: An array of shape `shape + (len(subsets),)`.
        n: The number of criteria, which is static under `jit`.
        k: The order of additivity, which is static too.

    Examples:
        >>> import fmjax
        >>> mu = fmjax.Compact([0.25, 0.5, 0.25], n=2, k=2)
        >>> mu.subsets
        ((0,), (1,), (0, 1))
        >>> fmjax.shapley(mu).tolist()
        [0.375, 0.625]
    """

    def __init__(self, coefficients: ArrayLike, n: int, k: int) -> None:
        self.n = as_integer(n, "n", 2)
        self.k = as_integer(k, "k", 1, self.n)
        self.coefficients: Any = as_real_array(coefficients, "coefficients")
        if self.coefficients.shape[-1:] != (count := layout_of(self.n, self.k).count,):
            raise ValueError(
                f"coefficients must have {count} entries on its last axis, one for each set of 1 to {k} of the {n} "
                f"criteria and none for the empty set, but has shape {self.coefficients.shape}."
            )

    def tree_flatten(self) -> tuple[tuple[Array], tuple[int, int]]:
        return (self.coefficients,), (self.n, self.k)

    @classmethod
    def tree_unflatten(cls, sizes: tuple[int, int], leaves: tuple[Array]) -> "Compact":
        # JAX also puts shapes, axis numbers and shardings in a leaf's place, so nothing is checked.
        compact = object.__new__(cls)
        (compact.n, compact.k), (compact.coefficients,) = sizes, leaves
        return compact

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the batch, which is `()` for one measure."""
        return tuple(self.coefficients.shape[:-1])

    @property
    def subsets(self) -> tuple[tuple[int, ...], ...]:
        """The criteria of each coefficient's set, counting from 0."""
        layout = layout_of(self.n, self.k)
        return tuple(map(layout.subset, range(layout.count)))

    @array_function
    def dense(self) -> jax.Array:
        """The same measures as their values.

        Returns:
            Values in binary order, of shape `shape + (2**n,)`.

        Raises:
            ValueError: If n is above 20, or the values would not fit in memory.

        Examples:
            >>> import fmjax
            >>> fmjax.Compact([0.25, 0.75], n=2, k=1).dense().tolist()
            [0.0, 0.25, 0.75, 1.0]
        """
        require_expandable(self.n)
        coefficients = as_floats(self.coefficients, "coefficients")
        needed = math.prod(self.shape) * coefficients.dtype.itemsize * 2**self.n
        what, advice = "The dense form of these compact measures", "Take a slice of the batch at a time."
        require_device_memory(needed, what, advice, device_of(coefficients), split=is_split(coefficients))
        layout = layout_of(self.n, self.k)
        footprint = (2 << self.n) + 4 * layout.count
        return run(Task(bind(_expand_block, layout=layout), footprint=footprint, fewest_rows=LANES // 2), coefficients)

    def __array__(self, dtype: DTypeLike = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.dense(), dtype)

    def __getitem__(self, index: Any) -> "Compact":
        on_batch = index if isinstance(index, tuple) else (index,)
        with jax.transfer_guard("allow"):
            return Compact(self.coefficients[(*on_batch, slice(None))], self.n, self.k)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("One compact measure has no length; a batch has.")
        return self.shape[0]

    def __iter__(self) -> Iterator["Compact"]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        return f"Compact({self.coefficients!r}, n={self.n}, k={self.k})"


def require_expandable(n: int) -> None:
    if n > MAX_CRITERIA:
        raise ValueError(
            f"This needs all 2**{n} values of each measure, which is {format_bytes(4 << min(n, 100))}, and dense "
            f"measures go up to n = {MAX_CRITERIA}. With {option('compact')}, sample, the integrals, shapley, banzhaf, "
            "pair_interaction, orness, favor, veto, dual, contains, sweep, smaa and fit work without them."
        )


def _expand_block(rows: jax.Array, layout: Layout) -> jax.Array:
    return expanded(layout, rows.T).T


@stored
@dataclass(frozen=True)
class Coefficients(MeasureSpace):
    """Callers hold measures in it, as a `Compact`."""

    n: int
    k: int

    @property
    def layout(self) -> Layout:
        return layout_of(self.n, self.k)

    @property
    def size(self) -> int:
        return self.layout.count

    # Linear functions

    def _held(self, criteria: Sequence[int]) -> np.ndarray:
        """How many of the criteria each set holds."""
        layout = self.layout
        return (np.isin(layout.members, criteria) & (np.arange(self.k) < layout.sizes[:, None])).sum(axis=1)

    def choquet_weights(self, x: SameArray) -> SameArray:
        return least_scores(self.layout, x)

    def index_weights(self, index: LinearIndex, group: Sequence[int] = ()) -> np.ndarray:
        inside = self._held(group)
        return weights_on_coefficients(index, self.n, self.k).astype(float)[inside, self.layout.sizes - inside]

    def total_weights(self) -> np.ndarray:
        return np.ones(self.size)

    def linear_weights(self, on_values: SameArray) -> SameArray:
        # A coefficient counts in its supersets, whose complements are the subsets of its own.
        of_complements = on_values[..., ::-1]
        if isinstance(on_values, np.ndarray):
            sums: Any = over_subsets(of_complements, 1)
        else:
            sums = fold_over_subsets(jnp.add, of_complements.reshape(-1, 1 << self.n).T).T.reshape(on_values.shape)
        return sums[..., ::-1][..., self.layout.bitmasks]

    @cached_property
    def duality(self) -> sparse.csr_array:
        """The matrix that takes a measure's coefficients to its dual's."""
        layout, step = self.layout, sparse.csr_array((self.layout.count,) * 2)
        for size, table in enumerate(layout.supersets, 1):
            rows = np.tile(np.arange(table.shape[1]), len(table)) + layout.starts[size - 1]
            step += sparse.csr_array((np.ones(table.size), (rows, table.ravel() + layout.starts[size])), step.shape)
        power = total = sparse.eye_array(layout.count, format="csr")
        for added in range(1, self.k):
            power = power @ step / added
            total = total + power
        return sparse.csr_array(sparse.diags_array((-1.0) ** (layout.sizes + 1)) @ total)

    def dual_weights(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix @ self.duality

    # Holding measures

    @property
    def footprint(self) -> int:
        return 4 * self.size

    @property
    def footprint_per_input(self) -> int:
        return self.size

    def wrap(self, rows: Array) -> Compact:
        return Compact(rows, self.n, self.k)

    def label(self, position: int) -> str:
        return f"the coefficient of {self.layout.label(position)}"

    def convert(self, columns: SameArray, target: MeasureSpace) -> SameArray:
        return target.from_coefficients(self.layout, columns)

    def to_values(self, columns: SameArray) -> SameArray:
        return expanded(self.layout, columns)

    def from_values(self, columns: SameArray) -> SameArray:
        return low_order_coefficients(self.layout, columns)

    def from_coefficients(self, layout: Layout, columns: SameArray) -> SameArray:
        if layout.k >= self.k:
            return columns[: self.size]
        return module_of(columns).pad(columns, ((0, self.size - layout.count), (0, 0)))

    def largest_change(self, before: jax.Array, after: jax.Array) -> jax.Array:
        return abs(after - before).sum(axis=-1)

    def dual(self, columns: SameArray) -> SameArray:
        return dual_coefficients(self.layout, columns)

    def relabelled(self, columns: jax.Array, images: jax.Array) -> jax.Array:
        layout, places = self.layout, [images]
        if self.k > 2 and self.n <= MAX_CRITERIA:
            # A table by bitmask is quicker than sorting each large set.
            place_of = np.zeros(1 << self.n, np.int32)
            place_of[layout.bitmasks] = np.arange(layout.count)
            bitmasks = reduce(jnp.bitwise_or, (rows_at(1 << images, column) for column in layout.members.T))
            return picked(columns, jnp.asarray(place_of).at[bitmasks].get(mode="promise_in_bounds"))
        # The places are those of `Layout.place_in_size`, for criteria that do not come sorted.
        for size in range(2, self.k + 1):
            members = jnp.stack([rows_at(images, column) for column in layout.members[layout.of_size(size), :size].T])
            binomials = jnp.array([math.comb(a, b + 1) for b in range(size) for a in range(self.n)], np.int32)
            greater = (members[None] > members[:, None]).sum(axis=1, dtype=np.int32)
            later_sets = binomials.at[greater * self.n + self.n - 1 - members].get(mode="promise_in_bounds")
            places.append(layout.starts[size] - 1 - later_sets.sum(axis=0, dtype=np.int32))
        return picked(columns, jnp.concatenate(places))

    def swap(self, i: int, j: int) -> np.ndarray:
        layout, images = self.layout, np.arange(self.n)
        images[[i, j]] = j, i
        by_size = (np.sort(images[layout.members[layout.of_size(size), :size]]) for size in range(1, self.k + 1))
        return np.concatenate([layout.starts[sets.shape[1] - 1] + layout.place_in_size(sets) for sets in by_size])

    def evaluate(self, index: LinearIndex, rows: jax.Array, *, bit_exact: bool = False) -> jax.Array:
        """A coefficient's weight is split into a share for each part of the group that its set holds.

        So the index is a few sums over the supersets of those parts, and every sum has a fixed order.
        """
        weights, m = weights_on_coefficients(index, self.n, self.k), rows.T
        groups = np.array(list(combinations(range(self.n), index.group_size)), np.int32)
        total = jnp.zeros_like(m, shape=(len(groups), len(rows)))
        for size in range(min(index.group_size, self.k) + 1):
            # Finite differences in how many of the set's criteria are inside the group.
            shares = [
                float(sum((-1) ** (size - i) * math.comb(size, i) * weights[i, whole - i] for i in range(size + 1)))
                for whole in range(size, self.k + 1)
            ]
            if any(shares):
                sums = superset_sums(self.layout, m, size, shares)
                parts = (groups[:, list(chosen)] for chosen in combinations(range(index.group_size), size))
                total += reduce(jnp.add, (rows_at(sums, self.layout.place_in_size(part)) for part in parts))
        return total.T

    def choquet(self, rows: jax.Array, x: jax.Array) -> jax.Array:
        return jnp.einsum("...c,...c->...", rows, least_scores(self.layout, x), precision="highest")

    def sugeno(self, rows: jax.Array, x: jax.Array) -> jax.Array:
        least = least_scores(self.layout, x)

        def at_level(level: jax.Array) -> jax.Array:
            inside = (least >= level[..., None]).astype(rows.dtype)
            return jnp.minimum(level, jnp.einsum("...c,...c->...", rows, inside, precision="highest"))

        return jax.lax.map(at_level, jnp.moveaxis(x, -1, 0)).max(axis=0)

    def choquet_terms(self, table: ArrayLike) -> Tree:
        return least_scores(self.layout, table)

    def choquet_of_table(self, columns: jax.Array, terms: jax.Array) -> jax.Array:
        return jnp.matmul(terms.astype(columns.dtype), columns, precision="highest")
