"""The neighbours that bound one layer of an order polytope."""

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._numerics.arrays import Pick, Table, extreme_of_rows, neighbour_table, static, tables

Layers = list[jax.Array]


@tables
class Bounds:
    """Where the values of one layer find their bound from below, or from above."""

    sources: tuple[int, ...] = static()
    # Rows of the sources laid end to end; one column serves a layer whose values all have the same.
    neighbours: Table
    # Some value has no neighbour, and reads one more row that bounds nothing.
    gaps: bool = static()
    # Fixed bounds, or None where the neighbours imply them.
    constants: Table

    def bound(self, pick: Pick, layers: Layers, loosest: float) -> jax.Array:
        if self.neighbours is None:
            return self.constants[:, None]
        rows = [layers[source] for source in self.sources]
        if self.gaps:
            rows.append(jnp.full_like(rows[0][:1], loosest))
        nearest = extreme_of_rows(pick, jnp.concatenate(rows), self.neighbours)
        return nearest if self.constants is None else pick(nearest, self.constants[:, None])


def bounds_of(layer: np.ndarray, number: int, own: np.ndarray, other: np.ndarray, constants: np.ndarray) -> Bounds:
    """One side of a layer. `own[e]` is bounded by `other[e]`, and `layer` is sorted."""
    members = np.flatnonzero(layer == number)
    here = layer[own] == number
    own, other = own[here] - members[0], other[here]
    constants = constants[members]
    if not len(own):
        return Bounds((), None, False, constants)
    sources = np.unique(layer[other])
    readable = np.isin(layer, sources)
    table = neighbour_table(own, (np.cumsum(readable) - 1)[other], len(members), int(readable.sum()))
    table.sort(axis=0)
    gaps = bool((table == readable.sum()).any())
    needless = np.isin(constants, (0, 1)).all()
    shared = (table == table[:, :1]).all()
    return Bounds(tuple(sources.tolist()), table[:, :1] if shared else table, gaps, None if needless else constants)
