"""A family of one member."""

import jax
import jax.numpy as jnp

from fmjax._numerics.arrays import Table, exactly_monotone, static, tables
from fmjax._sampling.kernels.base import ClosedForm, Cost
from fmjax._sampling.kernels.mixture import OfGames
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.games import Games


@tables
class Point(ClosedForm):
    member: Table

    @property
    def cost(self) -> Cost:
        return Cost(2 * len(self.member), len(self.member))

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        return space.from_values(exactly_monotone(jnp.zeros_like(keys[:1], state.dtype) + self.member[:, None]))


@tables
class OneMixture(OfGames, Point):
    """The same among mixtures of games. The member is its coefficients, before any dual is taken."""

    games: Games = static()

    def mixed(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        return jnp.zeros_like(keys[:1], state.dtype) + self.member[:, None]
