"""Gibbs sampling on the weights of games, under statements.

Left unscaled, the weights have the density exp(-total) on a cone, and their direction is a uniform measure. Given the
others, a weight is exponential on the interval that the slacks leave it, or for a pair on one interval each side of 0.

A sweep is two passes, each with its own coordinates and order of visits. `weights_layout` says why.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._measures.games import Games
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import Table, larger, module_of, pairwise_sum, rows_at, smaller, static, tables
from fmjax._runtime.bits import Step, fraction_of_word, threefry, uniforms
from fmjax._runtime.checks import ArrayLike, SameArray, Tree
from fmjax._runtime.fusion import by_backend, computed_once, natively, product
from fmjax._runtime.pallas import Ref, by_thread, carried, repeat, takes_one_kernel
from fmjax._sampling.kernels.base import Cost
from fmjax._sampling.kernels.closed_forms import OfGames, singleton_shares
from fmjax._sampling.kernels.values import (
    MOST_SLACKS_IN_REGISTERS,
    NO_LIMIT,
    fewest_chains,
    reach_table,
    row_at,
    scan_in_runs,
    shifted,
    tightest,
    with_row,
)

# The redraw of one weight from its exact law given the others, and a pass of such redraws.

_SMALL = 0.03
_FLATTEST_RATE = 1e-9
_MOST_SLACKS_READ_AGAIN = 24


class Side(NamedTuple):
    """What one coordinate does on one side of zero. The last axis is the row."""

    column: Table
    # For `tightest`, from the slacks with the coordinate at zero to the ends of its interval on this side.
    nearest: Table
    farthest: Table
    # How fast the total grows with the distance from zero. Never exactly zero.
    rate: Table
    open: Table


def packed_sides(columns: SameArray, rates: SameArray, is_open: SameArray) -> SameArray:
    """A `Side` for each coordinate and side, which are the first axes of the arguments and of the result.

    Its fields lie in one row, since every table that a step reads costs as much as a few rows of slack.
    """
    xp, rising = module_of(columns), columns > 1 / NO_LIMIT
    # A row that only the other side can satisfy shuts this side out for as long as it is short.
    level = (abs(columns) <= 1 / NO_LIMIT) & rising.any(axis=1, keepdims=True)
    nearest = xp.where(rising, -1 / xp.where(rising, columns, 1), -NO_LIMIT * level)
    farthest = reach_table(columns).reshape(*rates.shape, -1)
    rates = xp.where(abs(rates) < _FLATTEST_RATE, _FLATTEST_RATE, rates)
    return xp.concatenate([columns, nearest, farthest, rates[..., None], is_open[..., None]], axis=-1)


def unpacked(packed: jax.Array) -> Side:
    column, nearest, *farthest = jnp.split(packed[..., :-2], 4, axis=-1)
    return Side(column, [nearest], farthest, packed[..., -2], packed[..., -1])


def in_steps(packed: jax.Array) -> jax.Array:
    """Each step settles the change before its own, so its row also holds the columns of the coordinate before."""
    return jnp.concatenate([packed, jnp.roll(unpacked(packed).column, 1, axis=-3)], axis=-1)


class _Interval(NamedTuple):
    """An exponential law on an interval, seen from its denser end."""

    low: jax.Array
    high: jax.Array
    rate: jax.Array
    # expm1(-|rate| * width), which is 0 if the interval is empty
    fall: jax.Array

    @property
    def dense_end(self) -> jax.Array:
        return jnp.where(self.rate > 0, self.low, self.high)


# XLA's expm1 and log1p cost three times what exp and log do. These are good to a few parts in a million.
def _expm1(x: jax.Array) -> jax.Array:
    return jnp.where(x > -_SMALL, x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24)))), jnp.exp(x) - 1)


def _log1p(x: jax.Array) -> jax.Array:
    return jnp.where(x > -_SMALL, x * (1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4)))), jnp.log(1 + x))


def _in_own_loop(slack: jax.Array, compute: Callable[[], Tree]) -> Tree:
    """On a CPU one long loop would wait on its own results. But many slacks are better read just once."""
    return computed_once(compute) if len(slack) <= _MOST_SLACKS_READ_AGAIN else compute()


def _interval(side: Side, slack: jax.Array, window: list[jax.Array]) -> _Interval:
    def ends() -> tuple[jax.Array, jax.Array]:
        nearest, high = tightest(larger, slack, *side.nearest), side.open * tightest(smaller, slack, *side.farthest)
        low = larger(nearest, jnp.zeros_like(nearest))
        return (larger(low, window[0]), smaller(high, window[1])) if window else (low, high)

    low, high = _in_own_loop(slack, ends)
    fall = _in_own_loop(slack, lambda: _expm1(-abs(side.rate) * larger(high - low, jnp.zeros_like(low))))
    return _Interval(low, high, side.rate, fall)


def _redrawn(sides: list[Side], slack: jax.Array, old: jax.Array, u: jax.Array, window: list[jax.Array]) -> jax.Array:
    """One coordinate's new value. `sides` holds its own tables, and `slack` has it at zero."""
    windows = window, [-end for end in reversed(window)]
    intervals = [_interval(side, slack, own) for side, own in zip(sides, windows, strict=False)]
    chosen, sign, is_empty = intervals[0], jnp.ones_like(old), intervals[0].fall == 0
    if len(intervals) == 2:
        up, down = intervals
        log_odds = jnp.clip(up.rate * up.dense_end - down.rate * down.dense_end, -60, 60)
        odds = _in_own_loop(slack, lambda: jnp.exp(log_odds))
        up_mass, down_mass = -up.fall / abs(up.rate), -down.fall / abs(down.rate) * odds
        # The same number picks the side and then, stretched, the place on it.
        along = u * (up_mass + down_mass)
        rises, is_empty = along < up_mass, up_mass + down_mass == 0
        u = jnp.where(rises, along, along - up_mass) / jnp.where(rises, up_mass, down_mass).clip(1e-37)
        chosen = _Interval(*(jnp.where(rises, own, other) for own, other in zip(up, down, strict=True)))
        sign = jnp.where(rises, 1.0, -1.0).astype(old.dtype)
    share = larger(u * chosen.fall, jnp.asarray(np.finfo(old.dtype).eps / 2 - 1, old.dtype))
    new = smaller(larger(chosen.dense_end - _log1p(share) / chosen.rate, chosen.low), chosen.high)
    # Rounding can leave no room at all.
    return jnp.where(is_empty, old, sign * new)


def pass_counter(sweep: jax.Array, number: jax.Array) -> jax.Array:
    """For `uniforms`. The top bit tells a sweep's two passes apart, so that neither meets a `Step`."""
    return sweep.astype(np.uint32) | number.astype(np.uint32) << np.uint32(31)


def parts_of(values: jax.Array, sides: int) -> list[jax.Array]:
    zeros = jnp.zeros_like(values)
    return [values] if sides == 1 else [larger(values, zeros), larger(-values, zeros)]


def with_parts(sides: list[Side], slack: Any, value: jax.Array, sign: int) -> Any:
    """The slacks with a coordinate's value added, or taken away."""
    for side, part in zip(sides, parts_of(value, len(sides)), strict=True):
        slack = shifted(slack, side.column, sign * part)
    return slack


def redrawn_among(
    sides: list[Side], slack: Any, old: jax.Array, u: jax.Array, window: Sequence[jax.Array] = ()
) -> tuple[Any, jax.Array]:
    """The slacks and the coordinate after its redraw."""
    slack = with_parts(sides, slack, old, -1)
    new = _redrawn(sides, slack, old, u, list(window))
    return with_parts(sides, slack, new, 1), new


def redrawn_in_turn(
    steps: jax.Array, before: jax.Array, fractions: jax.Array, window: tuple[jax.Array, ...] = ()
) -> jax.Array:
    """The state after one pass. `steps` is from `in_steps`.

    `window` may hold the least and the most that each can become.
    """
    dimension, count, width = steps.shape
    height = width // 5
    columns, steps = steps[..., :height], steps.reshape(dimension, -1)

    def effect(own: list[jax.Array], value: jax.Array) -> jax.Array:
        terms = (column[:, None] * part[None] for column, part in zip(own, parts_of(value, count), strict=True))
        return reduce(jnp.add, terms)

    def redraw(coordinate: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        (slack, last, after), old = carry, row_at(before, coordinate)
        by_side = jnp.split(row_at(steps, coordinate), count)
        sides = [unpacked(own[:-height]) for own in by_side]
        slack += effect([own[-height:] for own in by_side], last) - effect([side.column for side in sides], old)
        new = _redrawn(sides, slack, old, row_at(fractions, coordinate), [row_at(end, coordinate) for end in window])
        return slack, new, with_row(after, new, coordinate)

    def redraw_in_run(slack: Any, own: tuple) -> tuple[Any, jax.Array]:
        tables, old, u, ends = own
        return redrawn_among([unpacked(table[:-height]) for table in jnp.split(tables, count)], slack, old, u, ends)

    # The slacks start afresh, so rounding does not build up.
    slack = product(columns.transpose(2, 1, 0).reshape(height, -1), jnp.concatenate(parts_of(before, count)))
    return by_backend(
        cpu=lambda: lax.fori_loop(0, dimension, redraw, (slack, jnp.zeros_like(before[0]), before))[2],
        accelerator=lambda: scan_in_runs(redraw_in_run, slack, (steps, before, fractions, window))[1],
    )


# A whole chain on weights in one GPU kernel. It makes the moves of `Weights.advance`, on the same numbers.

# By pass: the packed sides, and the rows, places and factors of the handover.
Tables = tuple[Ref, Ref, Ref, Ref]


def _spare_rows(tables: Tables) -> int:
    """A pass's uniform numbers lie there until its new values take their place. The handover's rows and a 0 follow."""
    return tables[0].shape[1] + tables[1].shape[1] + 1


def suits_threads(tables: Tables, state: jax.Array) -> bool:
    is_light = tables[0].shape[-1] // 4 <= MOST_SLACKS_IN_REGISTERS
    return is_light and takes_one_kernel(len(state) + _spare_rows(tables) + 1, state.dtype)


def _one_pass(
    values: Ref, key: tuple[jax.Array, jax.Array], tables: Tables, sweep: jax.Array, number: jax.Array
) -> None:
    packed, rows, places, factors = tables
    _, dimension, count, width = packed.shape
    height, half, derived, last = width // 4, -(-dimension // 2), 2 * dimension, values.shape[0] - 1

    def sides_of(coordinate: jax.Array) -> list[Side]:
        def side(own: list[jax.Array]) -> Side:
            column, nearest, *farthest = (own[first : first + height] for first in range(0, 4 * height, height))
            return Side(column, [nearest], farthest, *own[-2:])

        return [side([packed[number, coordinate, which, at] for at in range(width)]) for which in range(count)]

    def draw(call: jax.Array) -> None:
        for row, word in zip((call, half + call), threefry(key, pass_counter(sweep, number), call), strict=True):
            values[dimension + row] = fraction_of_word(word)

    def redraw(coordinate: jax.Array, slack: list[jax.Array]) -> list[jax.Array]:
        slack, new = redrawn_among(sides_of(coordinate), slack, values[coordinate], values[dimension + coordinate])
        values[dimension + coordinate] = new
        return slack

    def derive(row: jax.Array) -> None:
        def add(coordinate: jax.Array, total: jax.Array) -> jax.Array:
            parts = enumerate(parts_of(values[dimension + coordinate], count))
            return sum((rows[number, row, side * dimension + coordinate] * part for side, part in parts), total)

        values[derived + row] = carried(dimension, add, values[last])

    def hand_over(coordinate: jax.Array) -> None:
        values[coordinate] = factors[number, coordinate] * values[dimension + places[number, coordinate]]

    repeat(half, draw)
    values[last] = jnp.zeros(values.shape[1], values.dtype)
    slack = carried(
        dimension, lambda at, slack: with_parts(sides_of(at), slack, values[at], 1), [values[last]] * height
    )
    carried(dimension, redraw, slack)
    if rows.shape[1]:
        repeat(rows.shape[1], derive)
    repeat(dimension, hand_over)


def advanced_by_thread(tables: Tables, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
    def run(values: Ref, _: Ref, inputs: list[Ref], own: tuple[Tables, Ref]) -> None:
        one_pass = partial(_one_pass, values, (inputs[0][0], inputs[0][1]), own[0])
        repeat(own[1][0], lambda sweep: repeat(tables[0].shape[0], partial(one_pass, sweep)))

    return by_thread(run, state, [keys], (tables, jnp.asarray(sweeps, np.int32)[None]), spare_rows=_spare_rows(tables))


@tables
class Readout:
    """Entry i of a vector is entry `place[i]` of [some coordinates, `rows` @ their parts, 0], times `factor[i]`."""

    rows: Table
    place: Table
    factor: Table

    def __call__(self, coordinates: jax.Array, parts: jax.Array) -> jax.Array:
        derived = [product(self.rows, parts)] if len(self.rows) else []
        sources = jnp.concatenate([coordinates, *derived, jnp.zeros_like(coordinates[:1])])
        return self.factor[:, None] * rows_at(sources, self.place)


@tables
class Passes:
    """The first axis of each table is the pass."""

    # By coordinate, in the order of visits, a packed `Side` upwards, and for 2-additive measures one downwards.
    sides: Table
    # From this pass's coordinates to those of the next.
    handover: Readout


@tables
class Weights(OfGames):
    """The state is the first pass's coordinates: weights, but for some that gave their place to a row's slack."""

    games: Games = static()
    by_pass: Passes
    # From the state to a signed weight per set, and back.
    to_weights: Readout
    from_weights: Readout
    # Per pair, whether it is linearised. Its criteria then each give up half of its coefficient, whatever its sign.
    linear: Table

    @property
    def cost(self) -> Cost:
        passes, dimension, sides, width = self.by_pass.sides.shape
        work = passes * dimension * sides * (50 + width)
        return Cost(3 * self.games.layout.count + width // 2, work, fewest_chains(dimension), passes)

    def _parts(self, values: jax.Array) -> jax.Array:
        return jnp.concatenate(parts_of(values, 1 + self.games.signed_pairs))

    def _shares(self, of_pairs: jax.Array) -> jax.Array:
        return singleton_shares(self.games, jnp.where(self.linear[:, None], -of_pairs / 2, jnp.maximum(-of_pairs, 0)))

    def mixed(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        t = self.to_weights(state, self._parts(state))
        return t + self._shares(t[self.games.n :]) if self.games.signed_pairs else jnp.maximum(t, 0)

    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        m = space.convert(space.dual(mu) if self.games.dual else mu, self.games.measure_space)
        t = m - self._shares(m[self.games.n :]) if self.games.signed_pairs else m
        # A measure gives the direction alone. The total is independent of it, with a gamma law.
        total = pairwise_sum(-jnp.log(uniforms(keys, Step.ENTER, len(self.from_weights.place), mu.dtype)))
        return self.from_weights(t, self._parts(t)) * total[None]

    @natively
    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        passes, dimension = self.by_pass.sides.shape[:2]
        handover = self.by_pass.handover
        if suits_threads(own := (self.by_pass.sides, handover.rows, handover.place, handover.factor), state):
            return advanced_by_thread(own, keys, state, sweeps)
        by_pass = in_steps(self.by_pass.sides), handover

        def one_pass(turn: jax.Array, before: jax.Array) -> jax.Array:
            sweep, number = jnp.divmod(turn, passes)
            fractions = uniforms(keys, pass_counter(sweep, number), dimension, before.dtype)
            steps, handover = jax.tree.map(lambda table: row_at(table, number.astype(np.int32)), by_pass)
            after = redrawn_in_turn(steps, before, fractions)
            return handover(after, self._parts(after))

        return lax.fori_loop(np.uint32(0), jnp.asarray(sweeps).astype(np.uint32) * passes, one_pass, state)
