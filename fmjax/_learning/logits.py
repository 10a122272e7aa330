"""Maps in which each facet has a parameter of its own, so that training can near many facets at once.

Users store theta, so they must never change.
"""

from itertools import accumulate

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.lattice import subset_sizes
from fmjax._geometry.order import Order
from fmjax._geometry.polytope import Polytope
from fmjax._numerics.arrays import Table, neighbour_table, rows_at, static, tables
from fmjax._sampling.kernels.values import Embedding, embedding_of
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.games import Games
from fmjax._spaces.mobius import sum_over_neighbours
from fmjax._spaces.values import Values


@tables
class Sigmoids:
    """Size by size, each free value goes a sigmoid of the way from the largest value below it to the most it can be."""

    space: MeasureSpace = static()
    # By size, the rows that bound each value, among a zero and the values of the smaller sizes.
    below: tuple[Table, ...]
    floor: Table
    greatest: Table
    embedding: Embedding

    def measures(self, theta: jax.Array) -> jax.Array:
        ends = list(accumulate(table.shape[1] for table in self.below))[:-1]
        parts = (jnp.split(array, ends) for array in (theta, self.floor[:, None], self.greatest[:, None]))
        values = jnp.zeros_like(theta[:1])
        for size, (table, logits, floor, greatest) in enumerate(zip(self.below, *parts, strict=True)):
            # Zero leaves equal steps for this size and those above it.
            share = jax.nn.sigmoid(2 * logits - np.log(len(self.below) - size).item())
            subsets = rows_at(values, table.ravel()).reshape(*table.shape, theta.shape[1])
            low = jnp.maximum(subsets.max(axis=0), floor)
            values = jnp.concatenate([values, low + share * (greatest - low)])
        return self.embedding.measures(values[1:])


def sigmoids(polytope: Polytope, order: Order) -> Sigmoids:
    sizes, below = subset_sizes(polytope.n)[polytope.free], []
    for size in np.unique(sizes):
        own, is_here = np.flatnonzero(sizes == size), sizes[order.upper] == size
        below.append(neighbour_table(order.upper[is_here] - own[0], order.lower[is_here] + 1, len(own), 0))
    embedding = embedding_of(polytope, np.arange(polytope.dimension), np.zeros(polytope.dimension))
    return Sigmoids(Values(polytope.n), tuple(below), order.floor, order.greatest, embedding)


def mixture(games: Games, of_sets: jax.Array, of_pairs: jax.Array) -> jax.Array:
    """Moebius coefficients from weights of any total. Where pairs have signed weights, `of_sets` is for the rest."""
    m = of_sets
    if games.signed_pairs:
        m = jnp.concatenate([m + sum_over_neighbours(jnp.maximum(-of_pairs, 0), games.layout.supersets[0]), of_pairs])
    return m / m.sum(axis=0, keepdims=True)


@tables
class CubedWeights:
    """Weights of games are softplus(theta) cubed. They fall as exp does; if they grew so, one would swamp the rest."""

    games: Games = static()
    space: MeasureSpace = static()

    def measures(self, theta: jax.Array) -> jax.Array:
        games = self.games
        of_sets, of_pairs = jnp.split(theta, [games.n - 1 if games.signed_pairs else len(theta)])
        # A reflection gives one more number, with a sum of zero. Were that one fixed, its game would be slow to train.
        total, root = of_sets.sum(axis=0, keepdims=True), (len(of_sets) + 1) ** 0.5
        centred = jnp.concatenate([-total / root, of_sets - total / (root * (root + 1))])
        roots = jax.nn.softplus(centred), jax.nn.softplus(of_pairs) / 2, jax.nn.softplus(-of_pairs) / 2
        largest = jax.lax.stop_gradient(jnp.concatenate(roots).max(axis=0, keepdims=True))
        m, both, either = ((own / largest) ** 3 for own in roots)
        return mixture(games, m, both - either)
