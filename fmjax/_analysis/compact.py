"""k-additive measures held as their Moebius coefficients, without the 2**n values."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np

from fmjax._analysis.coefficients import expanded, low_order_coefficients
from fmjax._core.checks import ArrayLike, Expandable, as_floats, as_integer, as_measure, as_real_array, is_traced
from fmjax._core.lattice import MAX_CRITERIA
from fmjax._core.layout import Layout, layout_of
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Task
from fmjax._process.memory import format_bytes, require_memory
from fmjax._process.settings import array_function

# How far a value may be from its k-additive part, as a share of the largest value, for rounding to explain it.
_ROUNDING = 1e-4


@jax.tree_util.register_pytree_node_class
class Compact(Expandable):
    """A batch of k-additive measures: the Moebius coefficients of the sets of 1 to k criteria.

    The sets run by size and then lexicographically. At k = 2 that is [m1 .. mn, m12, m13, .., m23, ..], as in
    pyfmtools and kappalab. It is a pytree with one leaf, and indexing and `len` act on the batch axes.

    Attributes:
        coefficients: an array of shape `shape + (len(subsets),)`.
        n, k: the number of criteria and the order; static under `jit`.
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
        """The shape of the batch."""
        return tuple(self.coefficients.shape[:-1])

    @property
    def subsets(self) -> tuple[tuple[int, ...], ...]:
        """The criteria of each coefficient's set, counting from 0."""
        layout = layout_of(self.n, self.k)
        return tuple(map(layout.subset, range(layout.count)))

    @array_function
    def dense(self) -> jax.Array:
        """The same measures as values, of shape `shape + (2**n,)`."""
        require_expandable(self.n)
        coefficients = as_floats(self.coefficients, "coefficients")
        needed = coefficients.size // coefficients.shape[-1] * coefficients.dtype.itemsize << self.n
        require_memory(needed, "The dense form of these compact measures", "Take a slice of the batch at a time.")
        return per_column(expanded, self, footprint=2 << self.n)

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
            f"measures go up to n = {MAX_CRITERIA}. With compact=True, sample, the integrals, shapley, banzhaf, "
            "pair_interaction, orness, dual, contains, smaa and fit work without them."
        )


def _on_columns(rows: jax.Array, formula: Callable[..., Any], layout: Layout, *settings: Hashable) -> jax.Array:
    return jax.numpy.moveaxis(formula(layout, rows.T, *settings), -1, 0)


def per_column(formula: Callable[..., Any], mu: Compact, *settings: Hashable, footprint: int = 0) -> jax.Array:
    """`formula(layout, columns, *settings)` for every measure of a compact batch."""
    layout = layout_of(mu.n, mu.k)
    task = Task(_on_columns, footprint + 4 * layout.count, (formula, layout, *settings), fewest=LANES // 2)
    return run(task, as_floats(mu.coefficients, "coefficients"))


@array_function
def to_compact(mu: ArrayLike, k: int) -> Compact:
    """k-additive measures in compact form.

    A measure of a higher order raises a ValueError. Inside a JAX transformation, where values cannot be seen, its
    higher coefficients are dropped.
    """
    if isinstance(mu, Compact):
        return _at_order(mu, as_integer(k, "k", 1, mu.n))
    mu, n = as_measure(mu)
    layout = layout_of(n, as_integer(k, "k", 1, n))
    task = Task(_on_columns, 2 << n, (low_order_coefficients, layout), fewest=LANES // 2)
    compact = Compact(run(task, mu), n, layout.k)
    if not is_traced(compact) and mu.size:
        _require_rounding(float(abs(compact.dense() - mu).max() / abs(mu).max().clip(1e-30)), layout.k)
    return compact


def _at_order(mu: Compact, k: int) -> Compact:
    count, m = layout_of(mu.n, k).count, as_floats(mu.coefficients, "coefficients")
    if k < mu.k and m.size and not is_traced(mu):
        _require_rounding(float(abs(m[..., count:]).sum(axis=-1).max()), k)
    return Compact(
        jax.numpy.pad(m[..., :count], [(0, 0)] * len(mu.shape) + [(0, max(0, count - m.shape[-1]))]), mu.n, k
    )


def _require_rounding(lost: float, k: int) -> None:
    if not lost <= _ROUNDING:
        raise ValueError(
            f"mu is not {k}-additive: without its larger Moebius coefficients a value would change by {lost:.2g}. "
            f"Use a larger k, or take the nearest such measure with project(KAdditive(n, {k}), mu)."
        )
