"""Long rows, such as statements, carried as one number each: their slack.

A kernel works out the ranges of many values at once from its own short rows. The values then move one at a time, each
within what the slacks leave of its range. No move is ever refused, so a statement far in the tail costs no more.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._numerics.arrays import Pick, Table, larger, module_of, padded_height, smaller, tables, with_idle_rows
from fmjax._numerics.fusion import by_backend, computed_once, product

NO_LIMIT = 1e20
_MOST_UNROLLED = 48
Rule = Callable[[jax.Array, jax.Array, jax.Array, jax.Array], jax.Array]


def fewest_chains(coordinates: int) -> int:
    """Moving one value at a time, a block must be wide for each step to outlast its overhead."""
    return 512 if coordinates <= 512 else 128 if coordinates <= 4096 else 32


class Visits(NamedTuple):
    """Which of a run of values move. Any after the first `count` must have a range of no width."""

    # The first value's coordinate.
    first: Any
    count: Any
    # Places within the run, or None to take them as they come.
    order: jax.Array | None = None


def row_at(array: jax.Array, index: jax.Array) -> jax.Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def with_row(array: jax.Array, row: jax.Array, index: jax.Array) -> jax.Array:
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def tightest(pick: Pick, slack: jax.Array, scales: jax.Array, *shifts: jax.Array) -> jax.Array:
    """The `larger` or `smaller` over the rows of `slack * scales`, plus any shifts.

    Unrolled, that is one pass. Many rows take two, which compile faster.
    """
    height = -(-len(slack) // _MOST_UNROLLED)

    def term(start: int) -> jax.Array:
        rows = slice(start, start + height)
        return sum((shift[rows, None] for shift in shifts), slack[rows] * scales[rows, None])

    # The last slice steps back, since a row that counts twice changes nothing.
    terms = reduce(pick, (term(min(start, len(slack) - height)) for start in range(0, len(slack), height)))
    return reduce(pick, computed_once(lambda: terms)) if height > 1 else terms[0]


def reach_table(weights: Any) -> Any:
    """For `tightest`, from weights by coordinate, side and row: how far it can move before a slack runs out."""
    xp, falling = module_of(weights), weights < -1 / NO_LIMIT
    scales = xp.where(falling, -1 / xp.where(falling, weights, 1), 0)
    return xp.stack([scales, xp.where(falling, 0, xp.full_like(weights, NO_LIMIT))], axis=2)


@tables
class Slacks:
    """The rows `state.T @ weights + constants >= 0`."""

    weights: Table  # (coordinates, rows)
    constants: Table
    # Downwards, then upwards.
    reach: tuple[Table, ...]

    @property
    def work(self) -> int:
        """For one update of one coordinate."""
        return 25 + 5 * len(self.constants)

    def at(self, state: jax.Array) -> jax.Array:
        return self.constants[:, None] + product(self.weights.T, state)

    def move(
        self, slack: jax.Array, values: jax.Array, ranges: tuple[jax.Array, ...], rule: Rule, visits: Visits
    ) -> tuple[jax.Array, jax.Array]:
        """The slacks and the values after `rule(old, low, high, u)` has moved each value in turn.

        `ranges` holds the lows, the highs and the u.
        """
        first, count, order = visits

        def visited(turn: jax.Array) -> jax.Array:
            return turn if order is None else row_at(order, turn)

        def settled(slack: jax.Array, moved: jax.Array, turn: jax.Array) -> jax.Array:
            row = visited(turn)
            return slack + row_at(self.weights, first + row)[:, None] * (row_at(moved, row) - row_at(values, row))[None]

        def move_one(turn: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            # Each step settles the change before its own, so that the slacks are written once and read once.
            slack, moved, row = settled(*carry, jnp.maximum(turn - 1, 0)), carry[1], visited(turn)
            old, low, high, u = (row_at(array, row) for array in (values, *ranges))
            down, up = (
                larger(tightest(smaller, slack, *row_at(side, first + row)), jnp.zeros_like(old)) for side in self.reach
            )
            return slack, with_row(moved, rule(old, larger(low, old - down), smaller(high, old + up), u), row)

        def move_first(turns: Any) -> tuple[jax.Array, jax.Array]:
            after, moved = lax.fori_loop(0, turns, move_one, (slack, values))
            return settled(after, moved, turns - 1), moved

        if isinstance(count, int):
            return move_first(count)
        # An accelerator waits on the host in a loop of unknown length. It goes on through the values that are held.
        return by_backend(cpu=lambda: move_first(count), accelerator=lambda: move_first(len(values)))


def _slacks(rows: Any, constants: Any) -> Slacks:
    both_ways = module_of(rows).stack([-rows.T, rows.T], axis=1)
    return Slacks(rows.T, constants, tuple(reach_table(both_ways).swapaxes(0, 1)))


def slacks_of(rows: np.ndarray, constants: np.ndarray) -> Slacks:
    rows = with_idle_rows(rows, padded_height(*rows.shape))
    return _slacks(rows, np.append(constants, np.ones(len(rows) - len(constants))))


def with_more_rows(slacks: Slacks | None, rows: jax.Array, constants: jax.Array) -> Slacks:
    if slacks is None:
        return _slacks(rows, constants)
    return _slacks(jnp.vstack([slacks.weights.T, rows]), jnp.append(slacks.constants, constants))
