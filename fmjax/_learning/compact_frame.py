"""Mixtures of games seen from their centre, for `from_unconstrained` on more criteria than values can be held for."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg, sparse

from fmjax._families.family import Family, normal_form
from fmjax._geometry.centre import inner_ellipsoid
from fmjax._numerics.arrays import Table, static, tables
from fmjax._spaces.conditions import stack
from fmjax._spaces.games import Games
from fmjax._spaces.mobius import dual_coefficients, sum_over_neighbours

_MOST_COEFFICIENTS = 2100
_SIGN_ROUNDS = 12


@tables
class CompactFrame:
    """As `Frame`, in Moebius coefficients."""

    centre: Table
    axes: Table
    walls: Table
    games: Games = static()

    def reach(self, departures: jax.Array) -> jax.Array:
        listed = jnp.matmul(self.walls, departures, precision="highest")
        return jnp.concatenate([listed, self._monotone_reach(departures)]) if self.games.signed_pairs else listed

    def _monotone_reach(self, departures: jax.Array) -> jax.Array:
        """Of each criterion's 2**(n - 1) walls, the one met first adds just the pairs that are negative there.

        Choosing those pairs at one trial reach gives a larger reach, and a few rounds of that arrive.
        """
        n, pairs_of = self.games.n, self.games.layout.supersets[0]
        own_centre, own = self.centre[n:][pairs_of][..., None], departures[n:][pairs_of]

        def with_pairs_negative_at(reach: jax.Array) -> jax.Array:
            chosen = jax.lax.stop_gradient(reach * own_centre + own) < 0
            slack = self.centre[:n, None] + jnp.where(chosen, own_centre, 0).sum(axis=0)
            return -(departures[:n] + jnp.where(chosen, own, 0).sum(axis=0)) / slack.clip(8 * np.finfo(own.dtype).eps)

        start = jnp.zeros_like(departures[:n])
        reach = jax.lax.fori_loop(
            0, _SIGN_ROUNDS, lambda _, r: jax.lax.stop_gradient(with_pairs_negative_at(r)).clip(0), start
        )
        return with_pairs_negative_at(reach)


def compact_frame(family: Family, games: Games, dtype: np.dtype) -> CompactFrame:
    if (count := games.layout.count) > _MOST_COEFFICIENTS:
        raise ValueError(
            f"Under statements, from_unconstrained takes up to {_MOST_COEFFICIENTS:,} Moebius coefficients, which is "
            f"n = 64 at k = 2, but this family has {count:,}. Without statements it takes any compact family."
        )
    polytope, space = normal_form(family).polytope, games.measure_space
    centre, axes = inner_ellipsoid(polytope) if polytope.dimension else (np.zeros(0), np.zeros((0, 0)))
    m, directions = games.lift @ polytope.measure(centre), games.lift @ polytope.basis
    # The weights may have more directions than the measures have, so some independent coefficients pick the axes.
    free = np.sort(linalg.qr(directions.toarray().T, mode="r", pivoting=True)[1][: family.dimension])
    turn, triangle = np.linalg.qr((directions[free] @ axes).T)
    rows = [condition.matrix for condition in normal_form(family).statement_conditions(space) if not condition.equality]
    if not games.signed_pairs:
        rows.append(space.duality if games.dual else sparse.eye_array(count, format="csr"))
    walls = stack(count, rows).toarray()
    slack = np.maximum(walls @ m, 8 * np.finfo(dtype).eps)
    return CompactFrame(m, directions @ axes @ (turn * np.sign(np.diag(triangle))), -walls / slack[:, None], games)


def plain_mixture(theta: jax.Array, games: Games) -> jax.Array:
    """With no statements: the weights of the games are exp(theta), and a pair's signed weight is theta itself."""
    count = games.n - 1 if games.signed_pairs else len(theta)
    exponents = jnp.pad(theta[:count], ((1, 0), (0, 0)))
    largest = jax.lax.stop_gradient(exponents.max(axis=0, keepdims=True))
    m = jnp.exp(exponents - largest)
    if games.signed_pairs:
        pairs = theta[count:] * jnp.exp(-largest)
        m = jnp.concatenate([m + sum_over_neighbours(jnp.maximum(-pairs, 0), games.layout.supersets[0]), pairs])
    m = m / m.sum(axis=0, keepdims=True)
    return dual_coefficients(games.layout, m) if games.dual else m
