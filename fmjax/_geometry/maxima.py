"""Many maxima of affine terms at once, on blocks with a chain or a measure in each column."""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._numerics.arrays import Table, extreme_of_rows, larger, neighbour_table, rows_at, tables
from fmjax._numerics.fusion import computed_once
from fmjax._spaces.conditions import padded_rows

_TERMS_PER_TILE = 4


@tables
class Maxima:
    """Several maxima, each of affine terms in a few coordinates.

    The terms are packed into tiles of equal length, so maxima of unequal length need little padding.
    """

    coordinates: Table  # (terms per tile, coordinates per term, tiles)
    weights: Table
    constants: Table  # (terms per tile, tiles)
    tiles_of: Table  # (most tiles, maxima)

    def __call__(self, state: jax.Array, parts: int) -> list[jax.Array]:
        """The maxima, in equal parts."""
        tiles = computed_once(partial(self._tile_maxima, state))
        return [extreme_of_rows(larger, tiles, part) for part in jnp.split(self.tiles_of, parts, axis=1)]

    def _tile_maxima(self, state: jax.Array) -> jax.Array:
        def term(coordinates: jax.Array, weights: jax.Array, constant: jax.Array) -> jax.Array:
            products = (weight[:, None] * rows_at(state, at) for at, weight in zip(coordinates, weights, strict=True))
            return reduce(jnp.add, products, constant[:, None])

        return reduce(larger, map(term, self.coordinates, self.weights, self.constants))


class Terms(NamedTuple):
    """Affine terms `matrix @ state + constants`, each competing in the maximum `owners`."""

    matrix: sparse.csr_array
    constants: np.ndarray
    owners: np.ndarray


def tiles_needed(terms: np.ndarray) -> np.ndarray:
    return -(-terms // _TERMS_PER_TILE)


def pack(terms: Terms, maxima: int) -> Maxima:
    by_owner = np.argsort(terms.owners, kind="stable")
    counts = np.bincount(terms.owners, minlength=maxima)
    tile_counts = tiles_needed(counts)
    owner = np.repeat(np.arange(maxima), tile_counts)
    rank = np.arange(len(owner)) - (np.cumsum(tile_counts) - tile_counts)[owner]
    # A short tile repeats its last term, which leaves the maximum as it is.
    within = np.minimum(rank * _TERMS_PER_TILE + np.arange(_TERMS_PER_TILE)[:, None], counts[owner] - 1)
    chosen = by_owner[(np.cumsum(counts) - counts)[owner] + within]
    coordinates, weights = (table[chosen].transpose(0, 2, 1) for table in padded_rows(terms.matrix))
    return Maxima(
        coordinates, weights, terms.constants[chosen], neighbour_table(owner, np.arange(len(owner)), maxima, 0)
    )
