"""The redraw of one weight from its exact law given the others, and a pass of such redraws."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._numerics.arrays import Table, larger, module_of, smaller
from fmjax._numerics.fusion import by_backend, computed_once, product
from fmjax._sampling.kernels.slacks import (
    NO_LIMIT,
    reach_table,
    row_at,
    scan_in_runs,
    shifted,
    tightest,
    with_row,
)

_SMALL = 0.03
_FLATTEST_RATE = 1e-9


class Side(NamedTuple):
    """What one coordinate does on one side of zero. The last axis is the row."""

    column: Table
    # For `tightest`, from the slacks with the coordinate at zero to the ends of its interval on this side.
    nearest: Table
    farthest: Table
    # How fast the total grows with the distance from zero. Never exactly zero.
    rate: Table
    open: Table


def packed_sides(columns: Any, rates: Any, is_open: Any) -> Any:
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


def _interval(side: Side, slack: jax.Array, window: list[jax.Array]) -> _Interval:
    def ends() -> tuple[jax.Array, jax.Array]:
        nearest, high = tightest(larger, slack, *side.nearest), side.open * tightest(smaller, slack, *side.farthest)
        low = larger(nearest, jnp.zeros_like(nearest))
        return (larger(low, window[0]), smaller(high, window[1])) if window else (low, high)

    low, high = computed_once(ends)
    fall = computed_once(lambda: _expm1(-abs(side.rate) * larger(high - low, jnp.zeros_like(low))))
    return _Interval(low, high, side.rate, fall)


def _redrawn(sides: list[Side], slack: jax.Array, old: jax.Array, u: jax.Array, window: list[jax.Array]) -> jax.Array:
    """One coordinate's new value. `sides` holds its own tables, and `slack` has it at zero.

    On a CPU it is several short loops. One long one would wait on its own results.
    """
    windows = window, [-end for end in reversed(window)]
    intervals = [_interval(side, slack, own) for side, own in zip(sides, windows, strict=False)]
    chosen, sign, is_empty = intervals[0], jnp.ones_like(old), intervals[0].fall == 0
    if len(intervals) == 2:
        up, down = intervals
        odds = computed_once(lambda: jnp.exp(jnp.clip(up.rate * up.dense_end - down.rate * down.dense_end, -60, 60)))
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
    sides: list[Side], slack: Any, old: jax.Array, u: jax.Array, window: Any = ()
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
