"""Long rows, such as statements, carried as one number each: their slack.

A kernel works out the ranges of many values at once from its own short rows. The values then move one at a time, each
within what the slacks leave of its range. No move is ever refused, so a statement far in the tail costs no more.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._numerics.arrays import (
    Pick,
    Table,
    larger,
    module_of,
    padded_height,
    rows_at,
    smaller,
    tables,
    with_idle_rows,
)
from fmjax._numerics.fusion import by_backend, computed_once, product, steps_to_fuse
from fmjax._sampling.kernels.values import moved

NO_LIMIT = 1e20
# In one GPU kernel each slack takes a register, and lengthens the code of every move.
MOST_SLACKS_IN_REGISTERS = 32
_MOST_UNROLLED = 48
# Longer runs take long to compile.
_LONGEST_RUN, _ROWS_PER_RUN = 16, 96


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


def shifted(slack: Any, weights: Any, step: jax.Array) -> Any:
    """The slacks, as an array or as a list of its rows, after one coordinate has made a step."""
    if isinstance(slack, list):
        return [row + weight * step for row, weight in zip(slack, weights, strict=True)]
    return slack + weights[:, None] * step[None]


def scan_in_runs(step: Callable[[Any, Any], tuple[Any, jax.Array]], slack: jax.Array, items: Any) -> Any:
    """A scan for an accelerator, over coordinates that pass the slacks on.

    With the slacks as a list of rows, all of a step's arrays have one shape, and a run of steps fuses into a few
    launches.
    """

    def on_rows(slack: jax.Array, item: Any) -> tuple[jax.Array, jax.Array]:
        rows, result = step(list(slack), item)
        return jnp.stack(rows), result

    if 3 * len(slack) > _ROWS_PER_RUN:
        return lax.scan(step, slack, items)
    return lax.scan(on_rows, slack, items, unroll=steps_to_fuse(min(_LONGEST_RUN, _ROWS_PER_RUN // len(slack))))


def tightest(pick: Pick, slack: Any, scales: jax.Array, *shifts: jax.Array) -> jax.Array:
    """The `larger` or `smaller` over the rows of `slack * scales`, plus any shifts.

    Unrolled, that is one pass. Many rows take two, which compile faster.
    """
    if isinstance(slack, list):
        return reduce(pick, (sum(own, row * scale) for row, scale, *own in zip(slack, scales, *shifts, strict=True)))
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
        self, slack: jax.Array, values: jax.Array, ranges: tuple[jax.Array, ...], visits: Visits
    ) -> tuple[jax.Array, jax.Array]:
        """The slacks and the values after each value has moved in turn.

        `ranges` holds the lows, the highs and the shares.
        """
        ways = {"cpu": self._in_place, "accelerator": self._in_runs}
        return by_backend(**{name: partial(way, slack, values, ranges, visits) for name, way in ways.items()})

    def _in_place(
        self, slack: jax.Array, values: jax.Array, ranges: tuple[jax.Array, ...], visits: Visits
    ) -> tuple[jax.Array, jax.Array]:
        first, count, order = visits

        def visited(turn: jax.Array) -> jax.Array:
            return turn if order is None else row_at(order, turn)

        def settled(slack: jax.Array, after: jax.Array, turn: jax.Array) -> jax.Array:
            row = visited(turn)
            return slack + row_at(self.weights, first + row)[:, None] * (row_at(after, row) - row_at(values, row))[None]

        def move_one(turn: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            # Each step settles the change before its own, so that the slacks are written once and read once.
            slack, after, row = settled(*carry, jnp.maximum(turn - 1, 0)), carry[1], visited(turn)
            reach = [row_at(side, first + row) for side in self.reach]
            return slack, with_row(after, clipped(slack, reach, *(row_at(a, row) for a in (values, *ranges))), row)

        slack, after = lax.fori_loop(0, count, move_one, (slack, values))
        return settled(slack, after, count - 1), after

    def _in_runs(
        self, slack: jax.Array, values: jax.Array, ranges: tuple[jax.Array, ...], visits: Visits
    ) -> tuple[jax.Array, jax.Array]:
        """It goes on through the values that are held, since a loop of unknown length would wait on the host."""
        (first, _, order), count = visits, len(values)

        def own_rows(table: jax.Array) -> jax.Array:
            padded = jnp.pad(table, [(0, count)] + [(0, 0)] * (table.ndim - 1))
            return lax.dynamic_slice_in_dim(padded, first, count, allow_negative_indices=False)

        items = jax.tree.map(own_rows, (self.weights, self.reach)), (values, *ranges)
        items = items if order is None else jax.tree.map(lambda rows: rows[order], items)

        def move_one(slack: Any, own: tuple) -> tuple[Any, jax.Array]:
            (weights, reach), (old, *ends) = own
            new = clipped(slack, reach, old, *ends)
            return shifted(slack, weights, new - old), new

        slack, after = scan_in_runs(move_one, slack, items)
        return slack, after if order is None else rows_at(after, jnp.argsort(order))


def clipped(slack: Any, reach: Any, old: jax.Array, low: jax.Array, high: jax.Array, share: jax.Array) -> jax.Array:
    """A value after its move within what the slacks leave of its range."""
    down, up = (larger(tightest(smaller, slack, *side), jnp.zeros_like(old)) for side in reach)
    return moved(old, larger(low, old - down), smaller(high, old + up), share)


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
