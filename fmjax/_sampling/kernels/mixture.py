"""Mixtures of games, exactly: the uniform law is a flat Dirichlet on their weights.

Before they are scaled, the weights are independent exponentials. In a 2-additive measure each pair has one Laplace
number instead: if positive it weighs the game "both are in A", and if negative "either is".
"""

from abc import abstractmethod

import jax
import jax.numpy as jnp

from fmjax._engine.bits import Step, uniforms
from fmjax._numerics.arrays import larger, pairwise_sum, static, tables
from fmjax._numerics.fusion import computed_once
from fmjax._sampling.kernels.base import Cost, Kernel, Proposal
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.games import Games
from fmjax._spaces.mobius import sum_over_neighbours


def singleton_shares(games: Games, of_pairs: jax.Array) -> jax.Array:
    """What the pairs add to their criteria's coefficients, in rows that match all the coefficients."""
    shares = sum_over_neighbours(of_pairs, games.layout.supersets[0])
    return jnp.pad(shares, ((0, len(of_pairs)), (0, 0)))


class OfGames(Kernel):
    """A kernel that makes Moebius coefficients, and values only if they are asked for."""

    games: Games

    @abstractmethod
    def mixed(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        """A positive multiple of the coefficients, before any dual is taken."""

    def _normalised(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        m = computed_once(lambda: self.mixed(keys, state))
        return m / computed_once(lambda: pairwise_sum(m))[None]

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        mu = space.tidied(space.from_coefficients(self.games.layout, self._normalised(keys, state)))
        return space.dual(mu) if self.games.dual else mu


@tables
class Mixture(OfGames, Proposal):
    games: Games = static()

    @property
    def cost(self) -> Cost:
        return Cost(4 * self.games.layout.count, 50 * self.games.layout.count)

    def _signed_weights(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        u = uniforms(keys, Step.LEAVE, self.games.layout.count, state.dtype)
        if not self.games.signed_pairs:
            return -jnp.log(u)
        is_pair = (self.games.layout.sizes == 2)[:, None]
        u = jnp.where(is_pair, 2 * u - 1, u)
        return computed_once(lambda: jnp.copysign(jnp.log(abs(u)), u))

    def mixed(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        t = self._signed_weights(keys, state)
        return t + singleton_shares(self.games, jnp.maximum(-t[self.games.n :], 0)) if self.games.signed_pairs else t

    def unscaled(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        """The weights, without their total, which no statement reads."""
        t = self._signed_weights(keys, state)
        if not self.games.signed_pairs:
            return t
        return larger(jnp.concatenate([t, -t[self.games.n :]]), jnp.zeros((), t.dtype))
