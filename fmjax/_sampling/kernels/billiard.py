"""The billiard walk on any polytope: fly in a random direction for a fixed time, bouncing off the facets.

Straight flight and mirror reflection keep volume and are reversible, so the walk keeps the uniform law. It
crosses a rounded polytope in about as many bounces as it has dimensions, where hit-and-run needs the square.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._families.polytope import Polytope
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import Table, exactly_monotone, larger, module_of, rows_at, tables
from fmjax._runtime.bits import Step, uniforms
from fmjax._runtime.checks import ArrayLike
from fmjax._runtime.fusion import computed_once, product, repeat_while
from fmjax._runtime.memory import format_bytes
from fmjax._runtime.settings import jit
from fmjax._runtime.task import LANES
from fmjax._sampling.kernels.base import Cost, Kernel, Unsuitable
from fmjax._sampling.kernels.values import redraw_radius

# Above this many facets, their table of products outgrows memory and each bounce computes its own row.
_MOST_TABULATED_FACETS = 12_000
_MOST_UNTABULATED_WORK = 2e9
_MOST_BOUNCES_PER_DIMENSION = 200
# In standard deviations. Much longer flights swing back.
FLIGHT_TIME = 2.5
_BOUNCES_PER_WAIT = 16
_MOST_SLICES = 16


class _Flight(NamedTuple):
    """Unlike elsewhere, chains are the first axis here and facets the last."""

    # A row per chain with the slacks it would end on if it met no more facets, then a row per chain with how
    # fast they fall. A bounce adds a multiple of one vector to both, so they are kept as one array.
    course: jax.Array
    time_left: jax.Array
    bounces: jax.Array


def _first_facet(flight: _Flight) -> jax.Array:
    """The facet that each chain meets first.

    argmax does not vectorise, so the facet's number rides in the last bits of an integer maximum. Facets
    that tie within those bits may swap, and the one passed over is then met after a flight of no length.
    """
    chains, facets = len(flight.time_left), flight.course.shape[1]
    integer = np.dtype(f"int{8 * flight.course.dtype.itemsize}")
    low_bits = (1 << (facets - 1).bit_length()) - 1

    def numbered(first: int, stop: int) -> jax.Array:
        final, approach = flight.course[:chains, first:stop], flight.course[chains:, first:stop]
        slack = larger(final + flight.time_left[:, None] * approach, jnp.asarray(1e-20, final.dtype))
        numbers = jnp.arange(first, stop, dtype=integer)[None]
        return lax.bitcast_convert_type(approach / slack, integer) & ~low_bits | numbers

    # Folding a few slices together first is faster than one long reduction.
    width = _slice_width(facets)
    folded = reduce(jnp.maximum, (numbered(first, first + width) for first in range(0, facets, width)))
    return (folded.max(axis=1) & low_bits).astype(np.int32)


def _slice_width(facets: int) -> int:
    return LANES * -(-facets // (LANES * _MOST_SLICES))


@tables
class Facets:
    """The polytope `1 + z @ normals >= 0`. Positions and velocities are rows."""

    normals: Table  # (dimension, facets)
    mirrors: Table  # (facets, dimension): twice each normal over its squared length
    rebounds: Table  # mirrors @ normals, or None
    locator: Table  # (facets, dimension): from slacks back to the position

    def flown(
        self, position: jax.Array, velocity: jax.Array, time: ArrayLike, times: Callable[..., jax.Array] = product
    ) -> tuple[jax.Array, jax.Array]:
        """Each chain's position and velocity after a flight. `times` multiplies matrices."""
        most_bounces = _MOST_BOUNCES_PER_DIMENSION * (position.shape[1] + 5)

        def flying(flight: _Flight) -> jax.Array:
            return (flight.time_left > 0).any() & (flight.bounces < most_bounces)

        final = 1 + times(position + time * velocity, self.normals)
        course = jnp.concatenate([final, -times(velocity, self.normals)])
        start = _Flight(course, jnp.zeros_like(final[:, 0]) + time, jnp.zeros((), np.int32))
        end = repeat_while(flying, self._bounce, start, _BOUNCES_PER_WAIT)
        final, approach = jnp.split(end.course, 2)
        # Giving up a flight that bounces too often is symmetric in time, so it keeps the law.
        gave_up = end.time_left[:, None] > 0
        return (
            jnp.where(gave_up, position, times(final - 1, self.locator)),
            -jnp.where(gave_up, velocity, times(approach, self.locator)),
        )

    def _bounce(self, flight: _Flight) -> _Flight:
        def contact() -> tuple[jax.Array, jax.Array, jax.Array]:
            facet = jnp.tile(_first_facet(flight), 2)
            at_facet = jnp.take_along_axis(flight.course, facet[:, None], 1, mode="promise_in_bounds")
            final, approach = jnp.split(at_facet[:, 0], 2)
            hits = (approach > 0) & (final < 0) & (flight.time_left > 0)
            time_left = jnp.where(hits, jnp.minimum(-final / approach, flight.time_left), 0)
            impact = jnp.where(hits, approach, 0)
            return facet, time_left, jnp.concatenate([time_left * impact, -impact])

        facet, time_left, multiples = computed_once(contact)
        if self.rebounds is None:
            once = product(rows_at(self.mirrors, facet[: len(time_left)]), self.normals)
            rebound = jnp.tile(once, (2, 1))
        else:
            rebound = rows_at(self.rebounds, facet)
        return _Flight(flight.course + multiples[:, None] * rebound, time_left, flight.bounces + 1)


def facets_of(normals: Any, times: Callable[..., Any] = np.matmul) -> Facets:
    """From a row for each facet. A row of zeros is never met."""
    xp = module_of(normals)
    # Repeated facets fill the last slice and change nothing.
    normals = xp.pad(normals, ((0, -len(normals) % _slice_width(len(normals))), (0, 0)), "edge")
    mirrors = 2 * normals / (normals**2).sum(axis=1, keepdims=True).clip(1e-30)
    rebounds = times(mirrors, normals.T) if len(normals) <= _MOST_TABULATED_FACETS else None
    return Facets(normals.T, mirrors, rebounds, xp.linalg.solve(times(normals.T, normals), normals.T).T)


def normal_velocities(keys: jax.Array, step: ArrayLike, like: jax.Array) -> jax.Array:
    return lax.erf_inv(2 * uniforms(keys, step, like.shape[1], like.dtype) - 1).T * 2**0.5


@tables
class Billiard(Kernel):
    """The state z is rounded, and a member is `centre + axes @ z`."""

    facets: Facets
    centre: Table
    # What float32 leaves out of the centre. Sets of one size round alike there, and an index adds up hundreds of them.
    remainder: Table
    axes: Table
    free: Table
    inverse_axes: Table
    # `centre` beside `axes`, as the Moebius coefficients of a k-additive family. Taking them from float32 values
    # would magnify rounding.
    coefficients: Table

    @property
    def cost(self) -> Cost:
        dimension, facets = self.facets.normals.shape
        return Cost(4 * facets, flight_work(facets, dimension))

    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        state = product(self.inverse_axes, rows_at(space.to_values(mu) - self.centre[:, None], self.free))
        gauge = -product(self.facets.normals.T, state).min(axis=0, keepdims=True)
        return redraw_radius(state, gauge, uniforms(keys, Step.ENTER, 1, state.dtype))

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        # The only other space that is asked for is the family's own compact one.
        if not space.has_values:
            return self.coefficients[:, :1] + product(self.coefficients[:, 1:], state)
        axes = jnp.column_stack([self.axes, self.remainder])
        offset = product(axes, jnp.pad(state, ((0, 1), (0, 0)), constant_values=1))
        return exactly_monotone(self.centre[:, None] + offset)

    @jit
    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        def sweep(step: jax.Array, position: jax.Array) -> jax.Array:
            return self.facets.flown(position, normal_velocities(keys, step, position), FLIGHT_TIME)[0]

        return lax.fori_loop(0, sweeps, sweep, state.T).T


def flight_work(facets: int, dimension: int) -> int:
    # A bounce has some cost of its own, whatever the number of facets.
    return (facets + 100) * dimension * (12 if facets <= _MOST_TABULATED_FACETS else 12 + 2 * dimension)


def fits(facets: int, dimension: int) -> bool:
    return facets <= _MOST_TABULATED_FACETS or facets * dimension**2 <= _MOST_UNTABULATED_WORK


def require_fit(facets: int, dimension: int) -> None:
    if not fits(facets, dimension):
        raise Unsuitable(
            f"It has {facets:,} inequalities in {dimension:,} dimensions, and the billiard's table would need "
            f"{format_bytes(4 * facets**2)} of memory. The limit is {_MOST_TABULATED_FACETS:,} inequalities, or more "
            "in few dimensions.",
            "Lower n, widen any tie or narrow band, or intersect with KAdditive(n, 2).",
        )


def billiard(polytope: Polytope, centre: np.ndarray, axes: np.ndarray, compact: MeasureSpace | None) -> Billiard:
    """The walk in the coordinates z of `x = centre + axes @ z`."""
    member, directions = polytope.measure(centre), polytope.basis @ axes
    rounded = member.astype(np.float32).astype(np.float64)
    return Billiard(
        facets_of(polytope.rows @ axes / polytope.slack(centre)[:, None]),
        rounded,
        member - rounded,
        directions,
        polytope.free,
        np.linalg.inv(axes),
        compact.from_values(np.column_stack([member, directions])) if compact else None,
    )
