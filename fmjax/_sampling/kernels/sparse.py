"""Gibbs sampling on a polytope whose inequalities each involve a few values."""

from functools import partial, reduce

import jax
import jax.numpy as jnp
from jax import lax

from fmjax._core.checks import ArrayLike
from fmjax._engine.arrays import Table, exactly_monotone, larger, rows_at, smaller, static, tables
from fmjax._engine.bits import Step, uniforms
from fmjax._engine.fusion import computed_once
from fmjax._sampling.kernels.base import Copies, Kernel, extreme_of_rows, redraw_radius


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
        tiles = computed_once(partial(self._tile_maxima, state), self.tiles_of)
        return [extreme_of_rows(larger, tiles, part) for part in jnp.split(self.tiles_of, parts, axis=1)]

    def _tile_maxima(self, state: jax.Array) -> jax.Array:
        def term(coordinates: jax.Array, weights: jax.Array, constant: jax.Array) -> jax.Array:
            products = (weight[:, None] * rows_at(state, at) for at, weight in zip(coordinates, weights, strict=True))
            return reduce(jnp.add, products, constant[:, None])

        return reduce(larger, map(term, self.coordinates, self.weights, self.constants))


@tables
class Colours:
    """Runs of coordinates that share no inequality, and so move together. The first axis is the colour."""

    first: Table
    moving: Table
    # The lower ends of the coordinates' ranges, then the upper ends negated.
    ends: Maxima


@tables
class SparseKernel(Kernel):
    """The state is the free values less the polytope's centre, in the order of their colours.

    Every range is computed afresh from the state, so rounding does not build up.
    """

    colours: Colours
    gauge: Maxima
    copies: Copies
    reflections: int = static()

    @property
    def footprint(self) -> int:
        return len(self.copies.subset_of) + self.colours.ends.constants.shape[-1]

    @property
    def work(self) -> int:
        return self.colours.ends.weights.size * self.passes

    @property
    def passes(self) -> int:
        return 1 + self.reflections

    def enter(self, keys: jax.Array, mu: jax.Array) -> jax.Array:
        state = self.copies.state(mu)
        return redraw_radius(state, self.gauge(state, 1)[0], uniforms(keys, Step.ENTER, 1, state.dtype))

    def leave(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        return exactly_monotone(self.copies.measures(state))

    @jax.jit
    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        width = self.colours.moving.shape[1]

        def move(fractions: jax.Array, redraw: jax.Array, state: jax.Array, colour: Colours) -> tuple[jax.Array, None]:
            low, negated_high = colour.ends(state, 2)
            high = -negated_high
            old, u = (lax.dynamic_slice_in_dim(rows, colour.first, width) for rows in (state, fractions))
            new = smaller(larger(low + jnp.where(redraw, u * (high - low), high - old), low), high)
            new = jnp.where(colour.moving[:, None], new, old)
            return lax.dynamic_update_slice_in_dim(state, new, colour.first, 0), None

        def sweep(step: jax.Array, state: jax.Array) -> jax.Array:
            fractions = uniforms(keys, step, len(state), state.dtype)

            def one_pass(number: jax.Array, state: jax.Array) -> jax.Array:
                return lax.scan(partial(move, fractions, number == 0), state, self.colours)[0]

            return lax.fori_loop(0, self.passes, one_pass, state)

        # Every colour moves a window of the same width, and the last may reach past the coordinates.
        return lax.fori_loop(0, sweeps, sweep, jnp.pad(state, ((0, width), (0, 0))))[: len(state)]
