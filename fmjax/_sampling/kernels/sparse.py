"""Gibbs sampling on a polytope whose inequalities each involve a few values, by the colours of its coordinates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from operator import itemgetter
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse

from fmjax._families.centre import Ellipsoid
from fmjax._families.membership import Maxima, Terms, pack, tiles_needed
from fmjax._families.polytope import Polytope
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import Table, exactly_monotone, larger, static, tables
from fmjax._runtime.bits import Step, factor_count, factors, uniforms
from fmjax._runtime.checks import ArrayLike
from fmjax._runtime.fusion import by_backend, computed_once, in_turn, natively_unless, steps_to_fuse
from fmjax._runtime.task import LANES
from fmjax._sampling.kernels.base import Cost, Kernel
from fmjax._sampling.kernels.threaded import ColourTour, Threaded
from fmjax._sampling.kernels.values import (
    Embedding,
    Overrelaxation,
    Slacks,
    Visits,
    embedding_of,
    fewest_chains,
    moved,
    redraw_radius,
    slacks_of,
    with_more_rows,
)

_MOST_COLOURS_WRITTEN_OUT = 16


@tables
class Colours:
    """Runs of coordinates that share no inequality, and so move together. The first axis is the colour."""

    first: Table
    count: Table
    # The lower ends of the coordinates' ranges, then the upper ends negated.
    ends: Maxima


@tables
class SparseKernel(Kernel):
    """The state is the free values less the polytope's centre, in the order of their colours.

    Every range is computed afresh from the state, so rounding does not build up.
    """

    colours: Colours
    counts: tuple[int, ...] = static()
    slacks: Slacks | None
    gauge: Maxima
    embedding: Embedding
    overrelaxation: Overrelaxation = static()

    @property
    def _has_long_loops(self) -> bool:
        """Rows of four terms make them so, unless slacks move the values one at a time."""
        return not self.slacks and self.colours.ends.weights.shape[-2] > 2

    @property
    def cost(self) -> Cost:
        dimension, ends, passes = len(self.embedding.subset_of), self.colours.ends, self.overrelaxation.passes
        clipping, fewest = (self.slacks.work * dimension, fewest_chains(4 * dimension)) if self.slacks else (0, LANES)
        # A native function is quickest on short blocks.
        footprint = (dimension + ends.constants.shape[-1]) * (1 if self._has_long_loops else 4)
        return Cost(footprint, (2 * ends.weights.size + clipping) * passes, fewest, passes)

    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        state = self.embedding.state(space.to_values(mu))
        gauge = self.gauge(state, 1)[0]
        if self.slacks:
            gauge = larger(gauge, (1 - self.slacks.at(state) / self.slacks.constants[:, None]).max(axis=0)[None])
        return redraw_radius(state, gauge, uniforms(keys, Step.ENTER, 1, state.dtype))

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        return space.from_values(exactly_monotone(self.embedding.measures(state)))

    def within(self, rows: jax.Array) -> Self:
        weights, constants = self.embedding.on_state(rows)
        return replace(self, slacks=with_more_rows(self.slacks, weights.T, constants))

    def _moved(
        self,
        number: jax.Array,
        colour: Colours,
        state: jax.Array,
        slack: Any,
        old: jax.Array,
        random: jax.Array,
    ) -> tuple[jax.Array | None, jax.Array]:
        """The slacks, and a window of values that starts with the colour's, after pass `number` has moved those."""
        low, negated_high = (side[: len(old)] for side in colour.ends(state, 2))
        moving = (jnp.arange(len(old)) < colour.count)[:, None]
        shares = self.overrelaxation.shares(random, colour.first + lax.iota(np.int32, len(old)), number)
        if not self.slacks:
            return None, jnp.where(moving, moved(old, low, -negated_high, shares), old)
        low, high = jnp.where(moving, low, old), jnp.where(moving, -negated_high, old)
        return self.slacks.move(slack, old, (low, high, shares), Visits(colour.first, colour.count))

    def _in_place(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        width = max(self.counts)
        colours_per_turn = steps_to_fuse(8) if self.slacks else 16

        def move(random: jax.Array, number: jax.Array, carry: tuple, colour: Colours) -> tuple[tuple, None]:
            state, slack = carry
            window = partial(lax.dynamic_slice_in_dim, start_index=colour.first, slice_size=width)
            # If the slacks' last update read the window from the state, the whole state would be copied to keep it.
            old = computed_once(partial(window, state)) if self.slacks else window(state)
            slack, new = self._moved(number, colour, state, slack, old, random)
            return (lax.dynamic_update_slice_in_dim(state, new, colour.first, 0), slack), None

        def sweep(step: jax.Array, state: jax.Array) -> jax.Array:
            random = factors(keys, step, factor_count(len(state) - width), state.dtype)

            def one_pass(number: jax.Array, carry: tuple) -> tuple:
                return in_turn(partial(move, random, number), carry, self.colours, colours_per_turn)

            slack = self.slacks.at(state[:-width]) if self.slacks else None
            return lax.fori_loop(0, self.overrelaxation.passes, one_pass, (state, slack))[0]

        # Every colour moves a window of the same width, and the last may reach past the coordinates.
        return lax.fori_loop(0, sweeps, sweep, jnp.pad(state, ((0, width), (0, 0))))[: len(state)]

    def _by_colour(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        """Each colour is an array of its own, so that a move writes no other and an accelerator copies nothing."""
        parted = partial(jnp.split, indices_or_sections=list(accumulate(self.counts[:-1])))

        def sweep(step: jax.Array, parts: list[jax.Array]) -> list[jax.Array]:
            random = factors(keys, step, factor_count(len(state)), state.dtype)

            def one_pass(number: jax.Array, carry: tuple) -> tuple:
                parts, slack = list(carry[0]), carry[1]
                for at in range(len(parts)):
                    colour = jax.tree.map(itemgetter(at), self.colours)
                    slack, parts[at] = self._moved(number, colour, jnp.concatenate(parts), slack, parts[at], random)
                return parts, slack

            slack = self.slacks.at(jnp.concatenate(parts)) if self.slacks else None
            return lax.fori_loop(0, self.overrelaxation.passes, one_pass, (parts, slack))[0]

        return jnp.concatenate(lax.fori_loop(0, sweeps, sweep, parted(state)))

    @natively_unless(lambda kernel: kernel._has_long_loops)
    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        tour = ColourTour(self.colours.first, self.colours.count, self.colours.ends)
        if (threaded := Threaded(tour, self.overrelaxation, self.slacks)).suits(state):
            return threaded.advance(keys, state, sweeps)
        if len(self.counts) > _MOST_COLOURS_WRITTEN_OUT:
            return self._in_place(keys, state, sweeps)
        return by_backend(keys, state, sweeps, cpu=self._in_place, accelerator=self._by_colour)


# Lay a sparse polytope out for its kernel: colour the coordinates and pack the bounds into tiles.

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
