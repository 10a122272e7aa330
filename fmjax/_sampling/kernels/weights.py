"""Gibbs sampling on the weights of games, under statements.

Left unscaled, the weights have the density exp(-total) on a cone, and their direction is a uniform measure. Given the
others, a weight is exponential on the interval that the slacks leave it, or for a pair on one interval each side of 0.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._analysis.coefficients import low_order_coefficients
from fmjax._core.checks import ArrayLike
from fmjax._engine.arrays import Table, larger, pairwise_sum, rows_at, smaller, static, tables
from fmjax._engine.bits import Step, uniforms
from fmjax._engine.fusion import computed_once, product
from fmjax._geometry.spaces import Games
from fmjax._sampling.kernels.mixture import OfGames, singleton_shares
from fmjax._sampling.kernels.slacks import FEWEST_CHAINS, row_at, tightest, with_row


@tables
class Sides:
    """Axes: coordinate, side of zero (one, or up and then down), and row."""

    columns: Table
    # For `tightest`, from the slacks with the coordinate at zero to the ends of its interval on that side.
    nearest: Table
    farthest: Table
    unlimited: Table
    # How fast the total grows with the distance from zero. Never exactly zero.
    rates: Table
    open: Table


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


def _redrawn(sides: Sides, slack: jax.Array, old: jax.Array, u: jax.Array) -> jax.Array:
    """One coordinate's new value. `sides` holds its own tables, and `slack` has it at zero."""
    intervals = []
    for side, rate in enumerate(sides.rates):
        low = larger(tightest(larger, slack, sides.nearest[side]), 0 * old)
        high = sides.open[side] * tightest(smaller, slack, sides.farthest[side], sides.unlimited[side])
        intervals.append(_Interval(low, high, rate, jnp.expm1(-abs(rate) * larger(high - low, 0 * old))))
    chosen, sign, is_empty = intervals[0], 1.0, intervals[0].fall == 0
    if len(intervals) == 2:
        up, down = intervals
        odds = jnp.exp(jnp.clip(up.rate * up.dense_end - down.rate * down.dense_end, -60, 60))
        up_mass, down_mass = -up.fall / abs(up.rate), -down.fall / abs(down.rate) * odds
        # The same number picks the side and then, stretched, the place on it.
        along = u * (up_mass + down_mass)
        rises, is_empty = along < up_mass, up_mass + down_mass == 0
        u = jnp.where(rises, along, along - up_mass) / jnp.where(rises, up_mass, down_mass).clip(1e-37)
        chosen = _Interval(*(jnp.where(rises, own, other) for own, other in zip(up, down, strict=True)))
        sign = jnp.where(rises, 1.0, -1.0).astype(old.dtype)
    share = larger(u * chosen.fall, jnp.asarray(np.finfo(old.dtype).eps / 2 - 1, old.dtype))
    new = smaller(larger(chosen.dense_end - jnp.log1p(share) / chosen.rate, chosen.low), chosen.high)
    # Rounding can leave no room at all.
    return jnp.where(is_empty, old, sign * new)


def parts_of(values: jax.Array, sides: int) -> list[jax.Array]:
    return [values] if sides == 1 else [larger(values, 0 * values), larger(-values, 0 * values)]


@tables
class Weights(OfGames):
    """The state is the weights, but for some that gave their place to the slack of a narrow row or to an equality."""

    games: Games = static()
    sides: Sides
    # From the state to a signed weight per set, and back.
    to_weights: Readout
    from_weights: Readout
    # Per pair, whether it is kept linear. Its criteria then each give up half of its coefficient, whatever its sign.
    straight: Table

    @property
    def footprint(self) -> int:
        return 3 * self.games.layout.count + 2 * self.sides.columns.shape[-1]

    @property
    def work(self) -> int:
        return 50 * self.sides.rates.size + 4 * self.sides.columns.size

    @property
    def fewest(self) -> int:
        return FEWEST_CHAINS // 2

    def _parts(self, values: jax.Array) -> jax.Array:
        return jnp.concatenate(parts_of(values, self.sides.rates.shape[1]))

    def _shares(self, of_pairs: jax.Array) -> jax.Array:
        return singleton_shares(self.games, jnp.where(self.straight[:, None], -of_pairs / 2, jnp.maximum(-of_pairs, 0)))

    def mixed(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        t = self.to_weights(state, self._parts(state))
        return t + self._shares(t[self.games.n :]) if self.games.either else jnp.maximum(t, 0)

    def enter(self, keys: jax.Array, mu: jax.Array) -> jax.Array:
        m = low_order_coefficients(self.games.layout, 1 - mu[::-1] if self.games.dual else mu)
        t = m - self._shares(m[self.games.n :]) if self.games.either else m
        # A measure gives the direction alone. The total is independent of it, with a gamma law.
        total = pairwise_sum(-jnp.log(uniforms(keys, Step.ENTER, len(self.sides.rates), mu.dtype)))
        return self.from_weights(t, self._parts(t)) * total[None]

    @jax.jit
    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        columns, count = self.sides.columns, self.sides.rates.shape[1]
        rows = columns.transpose(2, 1, 0).reshape(columns.shape[-1], -1)

        def effect(coordinate: jax.Array, value: jax.Array) -> jax.Array:
            terms = zip(row_at(columns, coordinate), parts_of(value, count), strict=True)
            return sum((column[:, None] * part[None] for column, part in terms), jnp.zeros((), value.dtype))

        def sweep(step: jax.Array, state: jax.Array) -> jax.Array:
            fractions = uniforms(keys, step, len(state), state.dtype)

            def redraw(coordinate: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
                slack, last, state = carry
                old, own = row_at(state, coordinate), jax.tree.map(lambda a: row_at(a, coordinate), self.sides)
                slack = slack + effect(jnp.maximum(coordinate - 1, 0), last) - effect(coordinate, old)
                new = computed_once(lambda: _redrawn(own, slack, old, row_at(fractions, coordinate)))
                return slack, new, with_row(state, new, coordinate)

            # The slacks start afresh, so rounding does not build up.
            start = product(rows, self._parts(state)), jnp.zeros_like(state[0]), state
            return lax.fori_loop(0, len(state), redraw, start)[2]

        return lax.fori_loop(0, sweeps, sweep, state)
