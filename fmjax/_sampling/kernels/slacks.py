"""Long rows, such as statements, carried as one number each: their slack.

A kernel works out the ranges of many values at once from its own short rows. The values then move one at a time, each
within what the slacks leave of its range. No move is ever refused, so a statement far in the tail costs no more.
"""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._engine.arrays import Pick, Table, larger, smaller, tables
from fmjax._engine.fusion import product
from fmjax._sampling.kernels.values import moved_within

NO_LIMIT = 1e20
# Moving one value at a time, a block must be wide for each step to outlast its overhead.
FEWEST_CHAINS = 128
_MOST_UNROLLED = 64


def row_at(array: jax.Array, index: jax.Array) -> jax.Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def with_row(array: jax.Array, row: jax.Array, index: jax.Array) -> jax.Array:
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def tightest(pick: Pick, slack: jax.Array, scales: jax.Array, shifts: Any = None) -> jax.Array:
    """The `larger` or `smaller` over the rows of `slack * scales + shifts`. Unrolled, it is one pass."""
    terms = slack * scales[:, None] if shifts is None else slack * scales[:, None] + shifts[:, None]
    while len(terms) > 1:
        height = -(-len(terms) // _MOST_UNROLLED)
        # The last slice steps back, since a row that counts twice changes nothing.
        starts = (min(start, len(terms) - height) for start in range(0, len(terms), height))
        terms = reduce(pick, (terms[start : start + height] for start in starts))
    return terms[0]


def reach_tables(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scales and shifts for `tightest`: how far a coordinate can rise before a slack runs out."""
    falling = weights < -1 / NO_LIMIT
    return np.where(falling, -1 / np.where(falling, weights, 1), 0), np.where(falling, 0, NO_LIMIT)


@tables
class Slacks:
    """The rows `state.T @ weights + constants >= 0`."""

    weights: Table  # (coordinates, rows)
    constants: Table
    scales: Table  # (coordinates, 2, rows): downwards, then upwards
    shifts: Table

    @property
    def work(self) -> int:
        """For one update of one coordinate."""
        return 20 + 3 * len(self.constants)

    def at(self, state: jax.Array) -> jax.Array:
        return self.constants[:, None] + product(self.weights.T, state)

    def move(
        self,
        slack: jax.Array,
        values: jax.Array,
        lows: jax.Array,
        highs: jax.Array,
        fractions: jax.Array,
        redraw: jax.Array,
        span: tuple[Any, Any],
    ) -> tuple[jax.Array, jax.Array]:
        """The slacks and the values after each value in turn has been redrawn, or else reflected.

        `span` is the first value's coordinate and the number of values to move.
        """
        first, count = span

        def move_one(row: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            # Each step settles the change before its own, so that the slacks are written once and read once.
            slack, change, values = carry
            slack = slack + row_at(self.weights, first + jnp.maximum(row - 1, 0))[:, None] * change[None]
            scales, shifts, old = (
                row_at(self.scales, first + row),
                row_at(self.shifts, first + row),
                row_at(values, row),
            )
            down, up = (larger(tightest(smaller, slack, scales[side], shifts[side]), 0.0 * old) for side in (0, 1))
            low, high = larger(row_at(lows, row), old - down), smaller(row_at(highs, row), old + up)
            new = moved_within(old, low, high, row_at(fractions, row), redraw)
            return slack, new - old, with_row(values, new, row)

        slack, change, values = lax.fori_loop(0, count, move_one, (slack, jnp.zeros_like(slack[0]), values))
        return slack + row_at(self.weights, first + count - 1)[:, None] * change[None], values


def slacks_of(rows: np.ndarray, constants: np.ndarray) -> Slacks | None:
    if not len(rows):
        return None
    scales, shifts = reach_tables(np.stack([-rows.T, rows.T], axis=1))
    return Slacks(rows.T, constants, scales, shifts)
