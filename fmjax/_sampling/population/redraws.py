"""The weights kernel's redraws, for mixtures of games whose facets are too many to fly among."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike
from fmjax._engine.bits import uniforms
from fmjax._geometry.cone import Cone
from fmjax._numerics.arrays import Table, rows_at, tables
from fmjax._sampling.kernels.base import Cost
from fmjax._sampling.kernels.weight_moves import in_steps, packed_sides, redrawn_in_turn, unpacked
from fmjax._sampling.kernels.weights import Weights
from fmjax._sampling.kernels.weights_layout import weights_kernel
from fmjax._sampling.population.mover import (
    Likelihood,
    MetropolisKernel,
    Particles,
    fractions_from,
    per_chain,
    times,
)
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.mobius import sum_over_neighbours

# The window of a whole stride, in standard deviations of the population.
_WIDEST_WINDOW = 16


def _redraw(state: jax.Array, widths: jax.Array, steps: jax.Array, keys: jax.Array) -> jax.Array:
    # A window that is placed at random around the old value is as likely to be placed so around the new one.
    least = state - widths * uniforms(keys, 1, len(state), state.dtype)
    return redrawn_in_turn(steps, state, uniforms(keys, 0, len(state), state.dtype), (least, least + widths))


def _random_order(words: jax.Array, count: int) -> jax.Array:
    """An order is as likely as its reverse, which makes a pass reversible."""
    return jnp.argsort(fractions_from(~words, (count,), np.float32))


@tables
class ShuffledWeights(MetropolisKernel):
    """It keeps to the coordinates of the kernel's first pass, and visits them in a new order each time."""

    kernel: Weights
    # By coordinate and side of zero, what it adds to the Moebius coefficients.
    lift: Table
    # Those of the first pass, with the rows as further slacks. `within` sets them.
    sides: Table = None

    @property
    def cost(self) -> Cost:
        return self.kernel.cost

    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        return self.kernel.enter(keys, mu, space)

    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        def sweep(step: jax.Array, state: jax.Array) -> jax.Array:
            order = _random_order(keys[:, 0] + step.astype(keys.dtype), len(state))
            fractions = uniforms(keys, step, len(state), state.dtype)
            moved = redrawn_in_turn(in_steps(self.sides[order]), rows_at(state, order), fractions)
            return rows_at(moved, jnp.argsort(order))

        return jax.lax.fori_loop(0, sweeps, sweep, state)

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        return self.kernel.leave(keys, state, space)

    def within(self, rows: jax.Array) -> Self:
        own = unpacked(self.kernel.by_pass.sides[0])
        columns = jnp.concatenate([own.column, times(self.lift, rows.T)], axis=-1)
        return replace(self, sides=packed_sides(columns, own.rate, own.open))

    def proposed(
        self, words: jax.Array, old: Particles, likelihood: Likelihood, power: jax.Array, stride: jax.Array
    ) -> tuple[Particles, jax.Array]:
        """Each weight is redrawn within a window around its old value."""
        order = _random_order(words, len(old.state))
        widths = stride * _WIDEST_WINDOW * old.state.std(axis=1, keepdims=True)
        shuffled = (rows_at(own, order) for own in (old.state, widths))
        moved = per_chain(_redraw, self.cost, words, *shuffled, steps=in_steps(self.sides[order]))
        new = self.weighed(likelihood, rows_at(moved, jnp.argsort(order)))
        return new, power * (new.value - old.value)


def _lift(kernel: Weights, cone: Cone) -> np.ndarray:
    """`Weights.mixed`, which is linear in the parts of the coordinates wherever the state can be."""
    games, readout, is_open = kernel.games, kernel.to_weights, kernel.by_pass.sides[0, ..., -1]
    (dimension, sides), n = is_open.shape, games.n
    coordinates = np.hstack([np.eye(dimension), -np.eye(dimension)][:sides])
    sources = np.vstack([coordinates, readout.rows, np.zeros(sides * dimension)])
    m = readout.factor[:, None] * sources[readout.place]
    if games.signed_pairs:
        pairs, is_two_sided, is_negative = m[n:], cone.two_sided[n:, None], cone.signs[n:, None] < 0
        below_zero = np.where(is_two_sided, (-pairs).clip(0), -pairs * is_negative)
        m[:n] += sum_over_neighbours(
            np.where(kernel.linear[:, None], -pairs / 2, below_zero), games.layout.supersets[0]
        )
    m = games.measure_space.dual(m) if games.dual else m
    return m.reshape(-1, sides, dimension).T * is_open[..., None]


def redraws(cone: Cone) -> ShuffledWeights:
    kernel = weights_kernel(cone, 1)[0]
    return ShuffledWeights(kernel, _lift(kernel, cone))
