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

_TERMS_PER_TILE, _TILES_PER_MERGE = 4, 8


@tables
class Maxima:
    """Several maxima, each of affine terms in a few coordinates.

    The terms are packed into tiles of equal length, so maxima of unequal length need little padding.
    """

    coordinates: Table  # (terms per tile, coordinates per term, tiles)
    weights: Table
    constants: Table  # (terms per tile, tiles)
    tiles_of: Table  # (most tiles, maxima)
    # (tiles per merge, merged tiles). Where some maxima have very many tiles, `tiles_of` lists these instead.
    merges: Table = None

    def __call__(self, state: jax.Array, parts: int) -> list[jax.Array]:
        """The maxima, in equal parts."""
        tiles = computed_once(partial(self._tile_maxima, state))
        if self.merges is not None:
            tiles = computed_once(partial(extreme_of_rows, larger, tiles, self.merges))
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


def _in_groups(owners: np.ndarray, maxima: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Items as a (size, groups) table in which each group has one owner, and those owners."""
    counts = np.bincount(owners, minlength=maxima)
    group_counts = -(-counts // size)
    owner = np.repeat(np.arange(maxima), group_counts)
    rank = np.arange(len(owner)) - (np.cumsum(group_counts) - group_counts)[owner]
    # A short group repeats its last item, which leaves the maximum as it is.
    within = np.minimum(rank * size + np.arange(size)[:, None], counts[owner] - 1)
    return np.argsort(owners, kind="stable")[(np.cumsum(counts) - counts)[owner] + within], owner


def pack(terms: Terms, maxima: int, *, may_merge: bool = False) -> Maxima:
    (chosen, owners), merges = _in_groups(terms.owners, maxima, _TERMS_PER_TILE), None
    if may_merge and np.bincount(owners).max() > 2 * _TILES_PER_MERGE:
        merges, owners = _in_groups(owners, maxima, _TILES_PER_MERGE)
    coordinates, weights = (table[chosen].transpose(0, 2, 1) for table in padded_rows(terms.matrix))
    tiles_of = neighbour_table(owners, np.arange(len(owners)), maxima, 0)
    return Maxima(coordinates, weights, terms.constants[chosen], tiles_of, merges)
