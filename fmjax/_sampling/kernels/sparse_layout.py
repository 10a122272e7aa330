"""Lay a sparse polytope out for its kernel: colour the coordinates and pack the bounds into tiles."""

from collections.abc import Sequence
from typing import Literal

import jax
import numpy as np
from scipy import sparse

from fmjax._geometry.centre import Ellipsoid
from fmjax._geometry.maxima import Maxima, Terms, pack, tiles_needed
from fmjax._geometry.polytope import Polytope
from fmjax._sampling.kernels.slacks import slacks_of
from fmjax._sampling.kernels.sparse import Colours, SparseKernel
from fmjax._sampling.kernels.values import Overrelaxation, embedding_of

_LONGEST_SPARSE_ROW = 4
_POWER_STEPS = 8


def _stack(packs: Sequence[Maxima]) -> Maxima:
    """One set of tables with a leading axis, so that a scan runs them all with one compiled step."""

    def stacked(tables: Sequence[np.ndarray], mode: Literal["constant", "edge"] = "constant") -> np.ndarray:
        shape = np.max([table.shape for table in tables], axis=0)
        return np.stack([np.pad(table, np.outer(shape - table.shape, (0, 1)), mode) for table in tables])

    coordinates, weights, constants, tiles_of = zip(*map(jax.tree.leaves, packs), strict=True)
    return Maxima(stacked(coordinates), stacked(weights), stacked(constants), stacked(tiles_of, "edge"))


def _ends(rows: sparse.csr_array, slack: np.ndarray, moving: slice, width: int) -> Maxima:
    """Solve `slack + rows @ state >= 0` for each moving coordinate. No row holds two of them."""
    own = rows[:, moving].tocoo()
    scale = -1 / abs(own.data)
    others = sparse.diags_array(scale) @ rows[own.row]
    others.data[(others.indices >= moving.start) & (others.indices < moving.stop)] = 0
    others.eliminate_zeros()
    return pack(Terms(others, scale * slack[own.row], own.col + width * (own.data < 0)), 2 * width)


def _colour(polytope: Polytope) -> np.ndarray:
    """First-fit colouring, with the colours kept to like amounts of work."""
    rows = polytope.rows
    touches = (rows != 0).astype(np.float32)
    conflicts = (touches.T @ touches).tocsr()
    work = tiles_needed((rows > 0).sum(axis=0)) + tiles_needed((rows < 0).sum(axis=0))

    def first_fit(order: np.ndarray, capacity: float) -> np.ndarray:
        colour, load = np.full(len(work), len(work)), np.zeros(len(work) + 1)
        for coordinate in order:
            fits = load + work[coordinate] <= capacity
            fits[colour[conflicts.indices[slice(*conflicts.indptr[coordinate : coordinate + 2])]]] = False
            colour[coordinate] = fits.argmax()
            load[colour[coordinate]] += work[coordinate]
        return colour

    def padded_work(colour: np.ndarray) -> float:
        return (colour.max() + 1) * (np.bincount(colour, work).max() + 2 * np.bincount(colour).max() + 8)

    # Binary order finds the Hamming codes, which colour the faces of a cube best.
    orders = np.argsort(polytope.free), np.argsort(-work, kind="stable")
    capacities = sorted({max(work.max(), work.sum() / parts) for parts in (1, 16, 32, 64, 128, 256)})
    return min((first_fit(order, capacity) for capacity in capacities for order in orders), key=padded_work)


def long_rows(polytope: Polytope) -> np.ndarray:
    return np.diff(polytope.rows.indptr) > _LONGEST_SPARSE_ROW


def stiffness_of(polytope: Polytope, centre: np.ndarray) -> np.ndarray:
    """About one over the variance of each coordinate, given the others."""
    return polytope.rows.power(2).T @ polytope.slack(centre) ** -2


def _overrelaxation(polytope: Polytope, ellipsoid: Ellipsoid) -> Overrelaxation:
    """Found by trial to forget in the fewest passes. Only mixed second differences, of four terms, repay many."""
    if np.diff(polytope.rows.indptr).max() == _LONGEST_SPARSE_ROW:
        return Overrelaxation(polytope.n + 1, 0.0)
    # Where no joint motion goes much further than a single value can, reflections would only swing back.
    axes, motion = (
        np.sqrt(stiffness_of(polytope, ellipsoid.centre))[:, None] * ellipsoid.axes,
        np.ones(polytope.dimension),
    )
    for _ in range(_POWER_STEPS):
        motion = axes @ (motion / np.linalg.norm(motion) @ axes)
    # Rounded, so that families which differ by a statement can share a program.
    return Overrelaxation(3, min(round(0.5 / float(motion @ motion), 1), 0.2))


def sparse_kernel(whole: Polytope, long: np.ndarray, ellipsoid: Ellipsoid) -> SparseKernel:
    """The rows marked `long` are carried as slacks."""
    polytope, carried, centre = whole.with_rows(~long), whole.with_rows(long), ellipsoid.centre
    colour = _colour(polytope)
    by_colour = np.argsort(colour, kind="stable")
    rows, slack = polytope.rows[:, by_colour], polytope.slack(centre)
    counts = np.bincount(colour)
    firsts, width = np.cumsum(counts) - counts, int(counts.max())
    ends = [_ends(rows, slack, slice(first, first + count), width) for first, count in zip(firsts, counts, strict=True)]
    return SparseKernel(
        Colours(firsts, counts, _stack(ends)),
        tuple(counts.tolist()),
        slacks_of(carried.rows[:, by_colour].toarray(), carried.slack(centre)) if long.any() else None,
        pack(Terms(sparse.diags_array(-1 / slack) @ rows, 0 * slack, np.zeros(len(slack), int)), 1),
        embedding_of(polytope, by_colour, centre),
        _overrelaxation(polytope, ellipsoid),
    )
