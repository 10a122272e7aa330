"""What the kernels share whose state is made of a measure's own values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._core.checks import ArrayLike
from fmjax._geometry.polytope import Polytope
from fmjax._numerics.arrays import Table, larger, rows_at, smaller, tables
from fmjax._numerics.fusion import in_turn, steps_to_fuse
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


def moved(old: jax.Array, low: jax.Array, high: jax.Array, share: jax.Array) -> jax.Array:
    """Reflect a value in its range, and rotate it by a share of the range, as if the two ends were joined.

    This keeps volume for any share from 0 to 1, so the uniform law is kept exactly, whatever the random numbers are.
    """
    width = high - low
    along = (high - old) + share * width
    along = lax.select(along > width, along - width, along)
    return smaller(larger(low + along, low), high)


class Overrelaxation(NamedTuple):
    """A sweep reflects every value in its range several times, and then redraws it.

    Reflections carry slow, collective motions along where redraws only jostle them, but left alone they swing back.
    Nudging each by a small share of the range damps that. A redraw is the same move with a uniform share.
    """

    reflections: int
    damping: float

    @property
    def passes(self) -> int:
        return 1 + self.reflections

    def through_passes(self, one_pass: Callable[[jax.Array, Any], Any], state: Any) -> Any:
        numbers = jnp.arange(self.passes, dtype=np.int32)
        return in_turn(
            lambda state, number: (one_pass(number, state), None), state, numbers, steps_to_fuse(self.passes)
        )

    def in_pass(self, number: ArrayLike, dtype: np.dtype) -> Callable[[jax.Array, jax.Array], jax.Array]:
        """From the two `factors` of a value to its share in pass `number` of the sweep."""
        # Nudges in the same direction would cancel from one reflection to the next.
        nudge = self.damping * jnp.asarray(1 - 2 * (number & 1)).astype(dtype)
        size = jnp.where(number == self.reflections, 1, nudge) * 2.0 ** (-8 * dtype.itemsize)

        def share(factor: jax.Array, odd_factor: jax.Array) -> jax.Array:
            signed = (factor * odd_factor).astype(dtype) * size
            return lax.select(signed < 0, signed + 1, signed)

        return share

    def factor_rows(self, coordinates: jax.Array, number: ArrayLike, count: int) -> tuple[jax.Array, jax.Array]:
        """Which two of the `factors` serve each coordinate. A redraw takes the scrambled ones."""
        first_odd = jnp.where(number == self.reflections, np.int32(2 * count), np.int32(count))
        return lax.div(coordinates, np.int32(count)), first_odd + lax.rem(coordinates, np.int32(count))

    def shares(self, factors: jax.Array, coordinates: jax.Array, number: ArrayLike) -> jax.Array:
        """A row for each of some coordinates."""
        own, dtype = self.factor_rows(coordinates, number, len(factors) // 3), f"float{8 * factors.dtype.itemsize}"
        return self.in_pass(number, np.dtype(dtype))(*(rows_at(factors, rows) for rows in own))
