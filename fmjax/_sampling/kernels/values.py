"""What the kernels share whose state is made of a measure's own values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._geometry.polytope import Polytope
from fmjax._numerics.arrays import Table, larger, rows_at, smaller, tables
from fmjax._spaces.conditions import padded_rows


@tables
class Embedding:
    """The map between measures and a state whose coordinates are values of the measure, less a shift."""

    subset_of: Table
    coordinate_of: Table
    copied: Table
    offset: Table

    def state(self, mu: jax.Array) -> jax.Array:
        return rows_at(mu - self.offset[:, None], self.subset_of)

    def measures(self, state: jax.Array) -> jax.Array:
        return self.offset[:, None] + jnp.where(self.copied[:, None], rows_at(state, self.coordinate_of), 0)

    def on_state(self, rows: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Rows on measures, as weights by coordinate and row, and constants."""
        weights = jax.ops.segment_sum(rows.T * self.copied[:, None], self.coordinate_of, len(self.subset_of))
        return weights, jnp.matmul(rows, self.offset, precision="highest")


def embedding_of(polytope: Polytope, permutation: np.ndarray, shift: np.ndarray) -> Embedding:
    """In NumPy, for the state `(x - shift)[permutation]`."""
    columns, weights = (table[:, 0] for table in padded_rows(polytope.basis))
    coordinate_of = np.argsort(permutation)[columns]
    return Embedding(polytope.free[permutation], coordinate_of, weights != 0, polytope.measure(shift))


def redraw_radius(state: jax.Array, gauge: jax.Array, fraction: jax.Array) -> jax.Array:
    """A Gibbs step along the ray from the centre, where `gauge` is 1 on the boundary.

    It frees a chain that starts in a corner, such as an additive measure among the supermodular ones.
    """
    return state * jnp.where(gauge > 1e-6, fraction ** (1 / len(state)) / gauge, 1)


class Overrelaxation(NamedTuple):
    """A sweep reflects every value in its range several times, and then redraws it.

    Reflections carry slow, collective motions along where redraws only jostle them, but left alone they swing back.
    Nudging each by a small share of the range damps that. For any given numbers, a nudged reflection keeps volume, so
    the state stays independent of them, and the nudges can come from the very numbers that the redraw then uses.
    """

    reflections: int
    damping: float

    @property
    def passes(self) -> int:
        return 1 + self.reflections

    def reflected(self, old: jax.Array, low: jax.Array, high: jax.Array, u: jax.Array, number: jax.Array) -> jax.Array:
        """A nudge swaps the points of all but one end of the range among themselves. Those at that end stay."""
        if not self.damping:
            return _within(low + (high - old), low, high)
        # Nudges in the same direction would cancel from one reflection to the next.
        size = (self.damping * (1 - 2 * (number % 2))).astype(u.dtype)
        new = low + (high - old) + (u * size - size / 2) * (high - low)
        return jnp.where(_within(new, low, high) == new, new, old)

    def moved(self, old: jax.Array, low: jax.Array, high: jax.Array, u: jax.Array, number: jax.Array) -> jax.Array:
        """The value after pass `number` of a sweep."""
        redrawn = _within(low + u * (high - low), low, high)
        return jnp.where(number == self.reflections, redrawn, self.reflected(old, low, high, u, number))


def _within(value: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
    return smaller(larger(value, low), high)
