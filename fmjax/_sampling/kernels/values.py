"""What the kernels share whose state is made of a measure's own values: the move, the neighbours that bound it, and
slacks.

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

from fmjax._families.polytope import Polytope
from fmjax._measures.space import padded_rows
from fmjax._runtime.arrays import (
    Pick,
    Table,
    extreme_of_rows,
    larger,
    module_of,
    neighbour_table,
    padded_height,
    rows_at,
    smaller,
    static,
    tables,
    with_idle_rows,
)
from fmjax._runtime.checks import Array, ArrayLike, SameArray, Tree
from fmjax._runtime.fusion import by_backend, computed_once, in_turn, product, steps_to_fuse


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

    def through_passes(self, one_pass: Callable[[jax.Array, Tree], Tree], state: Tree) -> Tree:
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


# The neighbours that bound one layer of an order polytope.

Layers = list[jax.Array]


@tables
class Bounds:
    """Where the values of one layer find their bound from below, or from above."""

    sources: tuple[int, ...] = static()
    # Rows of the sources laid end to end; one column serves a layer whose values all have the same.
    neighbours: Table
    # Some value has no neighbour, and reads one more row that bounds nothing.
    gaps: bool = static()
    # Fixed bounds, or None where the neighbours imply them.
    constants: Table

    def bound(self, pick: Pick, layers: Layers, loosest: float) -> jax.Array:
        if self.neighbours is None:
            return self.constants[:, None]
        rows = [layers[source] for source in self.sources]
        if self.gaps:
            rows.append(jnp.full_like(rows[0][:1], loosest))
        nearest = extreme_of_rows(pick, jnp.concatenate(rows), self.neighbours)
        return nearest if self.constants is None else pick(nearest, self.constants[:, None])


def bounds_of(layer: np.ndarray, number: int, own: np.ndarray, other: np.ndarray, constants: np.ndarray) -> Bounds:
    """One side of a layer. `own[e]` is bounded by `other[e]`, and `layer` is sorted."""
    members = np.flatnonzero(layer == number)
    here = layer[own] == number
    own, other = own[here] - members[0], other[here]
    constants = constants[members]
    if not len(own):
        return Bounds((), None, False, constants)
    sources = np.unique(layer[other])
    readable = np.isin(layer, sources)
    table = neighbour_table(own, (np.cumsum(readable) - 1)[other], len(members), int(readable.sum()))
    table.sort(axis=0)
    gaps = bool((table == readable.sum()).any())
    needless = np.isin(constants, (0, 1)).all()
    shared = (table == table[:, :1]).all()
    return Bounds(tuple(sources.tolist()), table[:, :1] if shared else table, gaps, None if needless else constants)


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
    first: int | jax.Array
    count: ArrayLike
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


def scan_in_runs(
    step: Callable[[Any, Any], tuple[Any, jax.Array]], slack: jax.Array, items: Tree
) -> tuple[jax.Array, jax.Array]:
    """A scan for an accelerator, over coordinates that pass the slacks on.

    With the slacks as a list of rows, all of a step's arrays have one shape, and a run of steps fuses into a few
    launches.
    """

    def on_rows(slack: jax.Array, item: Tree) -> tuple[jax.Array, jax.Array]:
        rows, result = step(list(slack), item)
        return jnp.stack(rows), result

    if 3 * len(slack) > _ROWS_PER_RUN:
        return lax.scan(step, slack, items)
    return lax.scan(on_rows, slack, items, unroll=steps_to_fuse(min(_LONGEST_RUN, _ROWS_PER_RUN // len(slack))))


def tightest(pick: Pick, slack: jax.Array | list[jax.Array], scales: jax.Array, *shifts: jax.Array) -> jax.Array:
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


def reach_table(weights: SameArray) -> SameArray:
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


def clipped(
    slack: jax.Array | list[jax.Array], reach: Any, old: jax.Array, low: jax.Array, high: jax.Array, share: jax.Array
) -> jax.Array:
    """A value after its move within what the slacks leave of its range."""
    down, up = (larger(tightest(smaller, slack, *side), jnp.zeros_like(old)) for side in reach)
    return moved(old, larger(low, old - down), smaller(high, old + up), share)


def _slacks(rows: Array, constants: Array) -> Slacks:
    both_ways = module_of(rows).stack([-rows.T, rows.T], axis=1)
    return Slacks(rows.T, constants, tuple(reach_table(both_ways).swapaxes(0, 1)))


def slacks_of(rows: np.ndarray, constants: np.ndarray) -> Slacks:
    rows = with_idle_rows(rows, padded_height(*rows.shape))
    return _slacks(rows, np.append(constants, np.ones(len(rows) - len(constants))))


def with_more_rows(slacks: Slacks | None, rows: jax.Array, constants: jax.Array) -> Slacks:
    if slacks is None:
        return _slacks(rows, constants)
    return _slacks(jnp.vstack([slacks.weights.T, rows]), jnp.append(slacks.constants, constants))
