"""Gibbs sampling on the weights of games, under statements.

Left unscaled, the weights have the density exp(-total) on a cone, and their direction is a uniform measure. Given the
others, a weight is exponential on the interval that the slacks leave it, or for a pair on one interval each side of 0.

A sweep is two passes, each with its own coordinates and order of visits. `weights_layout` says why.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._core.checks import ArrayLike
from fmjax._engine.bits import Step, uniforms
from fmjax._numerics.arrays import Table, pairwise_sum, rows_at, static, tables
from fmjax._numerics.fusion import natively, product
from fmjax._sampling.kernels.base import Cost
from fmjax._sampling.kernels.mixture import OfGames, singleton_shares
from fmjax._sampling.kernels.slacks import (
    fewest_chains,
    row_at,
)
from fmjax._sampling.kernels.weight_moves import in_steps, parts_of, pass_counter, redrawn_in_turn
from fmjax._sampling.kernels.weights_threaded import advanced_by_thread, suits_threads
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.games import Games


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
