"""k-additive measures held as their Moebius coefficients, without the 2**n values."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from fmjax._core.checks import ArrayLike, Expandable, as_floats, as_integer, as_real_array
from fmjax._core.lattice import MAX_CRITERIA
from fmjax._core.layout import Layout, layout_of
from fmjax._core.phrases import option
from fmjax._engine.placement import device_of, is_split
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Task, bind
from fmjax._process.memory import format_bytes, require_device_memory
from fmjax._process.settings import array_function
from fmjax._spaces.mobius import expanded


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

    def tree_flatten(self) -> tuple[tuple[Any], tuple[int, int]]:
        return (self.coefficients,), (self.n, self.k)

    @classmethod
    def tree_unflatten(cls, sizes: tuple[int, int], leaves: tuple[Any]) -> "Compact":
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

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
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
