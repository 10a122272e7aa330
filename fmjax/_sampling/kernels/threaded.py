"""A whole chain on values, clipped or not, in one GPU kernel. It makes the moves of `advance`, on the same numbers."""

from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._families.membership import Maxima
from fmjax._runtime.arrays import Table, static, tables
from fmjax._runtime.bits import factor_count, factors_from, threefry
from fmjax._runtime.checks import ArrayLike
from fmjax._runtime.pallas import Ref, by_thread, carried, repeat, takes_one_kernel
from fmjax._sampling.kernels.values import (
    MOST_SLACKS_IN_REGISTERS,
    Bounds,
    Overrelaxation,
    Slacks,
    clipped,
    moved,
    shifted,
)

# So many values are read before any is written, which hides the wait for shared memory.
_VALUES_PER_TURN = 4
Slack = list[jax.Array]


class Value(NamedTuple):
    row: jax.Array
    # Its place in a pass, by which shares and slacks know it.
    number: jax.Array
    range: Callable[[], tuple[jax.Array, jax.Array]]


class Tour(Protocol):
    """The order in which a pass moves the values, and their ranges."""

    def visit(self, values: Ref, step: Callable[[list[Value], Slack], Slack], slack: Slack, most: int) -> Slack:
        """`step` on up to `most` values at a time, none of which bounds another. The last may be repeated."""


@tables
class LayerTour:
    """Through an order polytope. The two rows after the values hold 0 and 1."""

    widths: tuple[int, ...] = static()
    below: tuple[Bounds, ...]
    above: tuple[Bounds, ...]
    layers: tuple[int, ...] = static()

    def _bound(self, values: Ref, bounds: Bounds, is_upper: bool, place: jax.Array) -> jax.Array:
        limits = [] if bounds.constants is None else [bounds.constants[place]]
        if bounds.neighbours is None:
            return jnp.full(values.shape[1], limits[0])
        starts = list(accumulate((self.widths[source] for source in bounds.sources), initial=0))
        rows = [sum(self.widths[:source]) for source in bounds.sources] + [sum(self.widths) + is_upper] * bounds.gaps

        def value_of(neighbour: jax.Array) -> jax.Array:
            shift: Any = rows[0]
            for start, row in zip(starts[1:], rows[1:], strict=False):
                shift = jnp.where(neighbour >= start, np.int32(row - start), shift)
            return values[neighbour + shift]

        lines, columns = bounds.neighbours.shape
        neighbours = [value_of(bounds.neighbours[line, place if columns > 1 else 0]) for line in range(lines)]
        return reduce(jnp.minimum if is_upper else jnp.maximum, neighbours + limits)

    def _range(self, values: Ref, layer: int, place: jax.Array) -> tuple[jax.Array, jax.Array]:
        return self._bound(values, self.below[layer], False, place), self._bound(values, self.above[layer], True, place)

    def visit(self, values: Ref, step: Callable[[list[Value], Slack], Slack], slack: Slack, most: int) -> Slack:
        def some_of(layer: int, first: int, turn: jax.Array, slack: Slack) -> Slack:
            width, row = self.widths[layer], sum(self.widths[:layer])
            places = [jnp.minimum(turn * most + i, np.int32(width - 1)) for i in range(min(most, width))]
            return step([Value(row + at, first + at, partial(self._range, values, layer, at)) for at in places], slack)

        firsts = accumulate((self.widths[layer] for layer in self.layers), initial=0)
        for layer, first in zip(self.layers, firsts, strict=False):
            slack = carried(-(-self.widths[layer] // most), partial(some_of, layer, first), slack)
        return slack


@tables
class ColourTour:
    """Through a sparse polytope, with the tables of its `Colours`."""

    first: Table
    count: Table
    ends: Maxima

    def _range(self, values: Ref, colour: jax.Array, place: jax.Array) -> tuple[jax.Array, jax.Array]:
        ends = self.ends
        (_, terms, factors, _), (_, tiles, maxima) = ends.weights.shape, ends.tiles_of.shape

        def term(tile: jax.Array, line: int) -> jax.Array:
            places = [(colour, line, factor, tile) for factor in range(factors)]
            return sum(
                (ends.weights[at] * values[ends.coordinates[at]] for at in places), ends.constants[colour, line, tile]
            )

        def of_tile(number: ArrayLike, side: int) -> jax.Array:
            tile = ends.tiles_of[colour, number, place + side * (maxima // 2)]
            return reduce(jnp.maximum, (term(tile, line) for line in range(terms)))

        def with_tile(number: jax.Array, both: list[jax.Array]) -> list[jax.Array]:
            return [jnp.maximum(own, of_tile(number + 1, side)) for side, own in enumerate(both)]

        low, negated_high = carried(tiles - 1, with_tile, [of_tile(0, side) for side in (0, 1)])
        return low, -negated_high

    def visit(self, values: Ref, step: Callable[[list[Value], Slack], Slack], slack: Slack, most: int) -> Slack:
        def one_value(colour: jax.Array, place: jax.Array, slack: Slack) -> Slack:
            row = self.first[colour] + place
            return step([Value(row, row, partial(self._range, values, colour, place))], slack)

        def one_colour(colour: jax.Array, slack: Slack) -> Slack:
            return carried(self.count[colour], partial(one_value, colour), slack)

        return carried(self.first.shape[0], one_colour, slack)


@tables
class Threaded:
    """Inside the kernel its tables are references, and a chain's slacks are a list of registers."""

    tour: Tour
    overrelaxation: Overrelaxation = static()
    slacks: Slacks | None

    def suits(self, state: jax.Array) -> bool:
        is_light = not self.slacks or len(self.slacks.constants) <= MOST_SLACKS_IN_REGISTERS
        return is_light and takes_one_kernel(len(state) + 2 + 3 * factor_count(len(state)), state.dtype)

    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        def run(values: Ref, random: Ref, inputs: list[Ref], own: tuple[Threaded, Ref]) -> None:
            for row, loosest in enumerate((0, 1), len(state)):
                values[row] = jnp.full(values.shape[1], loosest, values.dtype)
            repeat(own[1][0], partial(own[0]._sweep, values, random, (inputs[0][0], inputs[0][1])))

        own = self, jnp.asarray(sweeps, np.int32)[None]
        return by_thread(run, state, [keys], own, spare_rows=2, integer_rows=3 * factor_count(len(state)))

    def _sweep(self, values: Ref, random: Ref, key: tuple[jax.Array, jax.Array], step: jax.Array) -> None:
        count = random.shape[0] // 3

        def draw(row: jax.Array) -> None:
            for kind, factor in enumerate(factors_from(*threefry(key, step, row))):
                random[kind * count + row] = factor

        repeat(count, draw)
        carried(self.overrelaxation.passes, partial(self._one_pass, values, random), self._fresh_slack(values))

    def _fresh_slack(self, values: Ref) -> Slack:
        if not (slacks := self.slacks):
            return []
        rows = range(slacks.constants.shape[0])

        def add(some: list[Value], slack: Slack) -> Slack:
            return shifted(slack, [slacks.weights[some[0].number, row] for row in rows], values[some[0].row])

        totals = self.tour.visit(values, add, [values[values.shape[0] - 2]] * len(rows), 1)
        return [slacks.constants[row] + totals[row] for row in rows]

    def _one_pass(self, values: Ref, random: Ref, number: jax.Array, slack: Slack) -> Slack:
        share_of, slacks = self.overrelaxation.in_pass(number, np.dtype(values.dtype)), self.slacks

        def ingredients(value: Value) -> tuple[jax.Array, ...]:
            rows = self.overrelaxation.factor_rows(value.number, number, random.shape[0] // 3)
            return values[value.row], *value.range(), share_of(*(random[row] for row in rows))

        def move(some: list[Value], slack: Slack) -> Slack:
            # A value that is repeated moves from the same old one to the same new one.
            for row, new in [(value.row, moved(*ingredients(value))) for value in some]:
                values[row] = new
            return slack

        def move_clipped(some: list[Value], slack: Slack) -> Slack:
            assert slacks
            (value,), rows = some, range(len(slack))
            reach = [[[side[value.number, part, row] for row in rows] for part in (0, 1)] for side in slacks.reach]
            old, *others = ingredients(value)
            values[value.row] = new = clipped(slack, reach, old, *others)
            return shifted(slack, [slacks.weights[value.number, row] for row in rows], new - old)

        return self.tour.visit(values, move_clipped if slacks else move, slack, 1 if slacks else _VALUES_PER_TURN)
