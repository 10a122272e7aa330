"""Gibbs sampling on a polytope whose inequalities each involve a few values."""

from dataclasses import replace
from functools import partial
from itertools import accumulate
from operator import itemgetter
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._core.checks import ArrayLike
from fmjax._engine.bits import Step, factor_count, factors, uniforms
from fmjax._engine.task import LANES
from fmjax._geometry.maxima import Maxima
from fmjax._numerics.arrays import Table, exactly_monotone, larger, static, tables
from fmjax._numerics.fusion import by_backend, computed_once, in_turn, natively_unless, steps_to_fuse
from fmjax._sampling.kernels.base import Cost, Kernel
from fmjax._sampling.kernels.slacks import Slacks, Visits, fewest_chains, with_more_rows
from fmjax._sampling.kernels.threaded import ColourTour, Threaded
from fmjax._sampling.kernels.values import Embedding, Overrelaxation, moved, redraw_radius
from fmjax._spaces.base import MeasureSpace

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
        self, number: jax.Array, colour: Colours, state: jax.Array, slack: Any, old: jax.Array, random: jax.Array
    ) -> tuple[Any, jax.Array]:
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

        def move(random: jax.Array, number: jax.Array, carry: Any, colour: Colours) -> tuple[Any, None]:
            state, slack = carry
            window = partial(lax.dynamic_slice_in_dim, start_index=colour.first, slice_size=width)
            # If the slacks' last update read the window from the state, the whole state would be copied to keep it.
            old = computed_once(partial(window, state)) if self.slacks else window(state)
            slack, new = self._moved(number, colour, state, slack, old, random)
            return (lax.dynamic_update_slice_in_dim(state, new, colour.first, 0), slack), None

        def sweep(step: jax.Array, state: jax.Array) -> jax.Array:
            random = factors(keys, step, factor_count(len(state) - width), state.dtype)

            def one_pass(number: jax.Array, carry: Any) -> Any:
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

            def one_pass(number: jax.Array, carry: Any) -> Any:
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
