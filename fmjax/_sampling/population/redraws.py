"""The weights kernel's redraws, for mixtures of games whose walls are too many to fly among."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._engine.bits import uniforms
from fmjax._geometry.cone import Cone
from fmjax._numerics.arrays import Table, rows_at, static, tables
from fmjax._sampling.kernels.weight_moves import in_steps, packed_sides, redrawn_in_turn, unpacked
from fmjax._sampling.kernels.weights import Weights
from fmjax._sampling.kernels.weights_layout import weights_kernel
from fmjax._sampling.population.mover import (
    KernelMover,
    Likelihood,
    Point,
    WeighingMover,
    fractions_from,
    per_chain,
    times,
)
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.mobius import sum_over_neighbours

# The window of a whole stride, in standard deviations of the population.
_WIDEST_WINDOW = 16


def _redraw(state: jax.Array, widths: jax.Array | None = None, *, steps: jax.Array, keys: jax.Array) -> jax.Array:
    fractions = uniforms(keys, 0, len(state), state.dtype)
    if widths is None:
        return redrawn_in_turn(steps, state, fractions)
    # A window that is placed at random around the old value is as likely to be placed so around the new one.
    least = state - widths * uniforms(keys, 1, len(state), state.dtype)
    return redrawn_in_turn(steps, state, fractions, (least, least + widths))


@tables
class Redraws(KernelMover, WeighingMover):
    """It keeps to the coordinates of the kernel's first pass, and visits them in a new order each time."""

    space: MeasureSpace = static()
    kernel: Weights
    # By coordinate and side of zero, what it adds to the Moebius coefficients.
    lift: Table

    def within(self, rows: jax.Array) -> jax.Array:
        own = unpacked(self.kernel.by_pass.sides[0])
        return packed_sides(jnp.concatenate([own.column, times(self.lift, rows.T)], axis=-1), own.rate, own.open)

    def _redrawn(self, tables: jax.Array, words: jax.Array, state: jax.Array, widths: jax.Array | None) -> jax.Array:
        # An order is as likely as its reverse, which makes the step reversible.
        order = jnp.argsort(fractions_from(~words, (len(state),), np.float32))
        shuffled = [rows_at(own, order) for own in (state, widths) if own is not None]
        moved = per_chain(_redraw, self.kernel.cost, words, *shuffled, steps=in_steps(tables[order]))
        return rows_at(moved, jnp.argsort(order))

    def swept(self, tables: jax.Array, words: jax.Array, state: jax.Array) -> jax.Array:
        return self._redrawn(tables, words, state, None)

    def proposed(
        self, tables: Any, words: jax.Array, old: Point, likelihood: Likelihood, power: jax.Array, stride: jax.Array
    ) -> tuple[Point, jax.Array]:
        """Each weight is redrawn within a window around its old value."""
        widths = stride * _WIDEST_WINDOW * old.state.std(axis=1, keepdims=True)
        new = self.weighed(likelihood, self._redrawn(tables, words, old.state, widths))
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


def redraws(cone: Cone) -> Redraws:
    kernel = weights_kernel(cone, 1)[0]
    return Redraws(cone.games.measure_space, kernel, _lift(kernel, cone))
