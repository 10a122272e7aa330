"""The billiard walk on any polytope: fly in a random direction for a fixed time, bouncing off the facets.

Straight flight and mirror reflection keep volume and are reversible, so the walk keeps the uniform law. It
crosses a rounded polytope in about as many bounces as it has dimensions, where hit-and-run needs the square.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._families.polytope import Polytope
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import Table, exactly_monotone, larger, module_of, rows_at, tables
from fmjax._runtime.bits import Step, uniforms
from fmjax._runtime.checks import Array, ArrayLike
from fmjax._runtime.fusion import by_backend, computed_once, product, repeat_while
from fmjax._runtime.messages import format_bytes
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


# The facet that each chain meets first, with that facet's two numbers of the course.
Nearest = tuple[jax.Array, jax.Array, jax.Array]


class _Flight(NamedTuple):
    """Unlike elsewhere, chains are the first axis here and facets the last."""

    # A row per chain with the slacks it would end on if it met no more facets, then a row per chain with how fast they
    # fall. A bounce adds a multiple of one vector to both. A CPU keeps them as one array, and an accelerator as two.
    course: list[jax.Array]
    time_left: jax.Array
    bounces: jax.Array


def _ranks(final: jax.Array, approach: jax.Array, time_left: jax.Array, first: int, low_bits: int) -> jax.Array:
    """Integers of which a chain's largest is at the facet that it meets first. They are for facets from `first` on.

    argmax does not vectorise, so the facet's number rides in the last bits. Facets that tie within those bits may swap,
    and the one passed over is then met after a flight of no length.
    """
    integer = np.dtype(f"int{8 * final.dtype.itemsize}")
    slack = larger(final + time_left[:, None] * approach, jnp.asarray(1e-20, final.dtype))
    numbers = jnp.arange(first, first + final.shape[1], dtype=integer)[None]
    return lax.bitcast_convert_type(approach / slack, integer) & ~low_bits | numbers


def _nearest_by_slices(course: list[jax.Array], time_left: jax.Array, low_bits: int) -> Nearest:
    """On a CPU, folding a few slices together first is faster than one long reduction."""
    (both,), chains = course, len(time_left)
    width = _slice_width(both.shape[1])
    slices = (
        _ranks(both[:chains, first : first + width], both[chains:, first : first + width], time_left, first, low_bits)
        for first in range(0, both.shape[1], width)
    )
    facet = (reduce(jnp.maximum, slices).max(axis=1) & low_bits).astype(np.int32)
    at_facet = jnp.take_along_axis(both, jnp.tile(facet, 2)[:, None], 1, mode="promise_in_bounds")[:, 0]
    return facet, at_facet[:chains], at_facet[chains:]


def _nearest_at_once(course: list[jax.Array], time_left: jax.Array, low_bits: int) -> Nearest:
    """An accelerator fuses this one reduction with the bounce before it, and so reads the course only once."""
    final, approach = course
    ranks, zero = _ranks(final, approach, time_left, 0, low_bits), np.zeros((), final.dtype)

    def nearer(one: Nearest, other: Nearest) -> Nearest:
        return jax.tree.map(partial(lax.select, one[0] > other[0]), one, other)

    lowest = np.array(np.iinfo(ranks.dtype).min, ranks.dtype)
    rank, final, approach = lax.reduce((ranks, final, approach), (lowest, zero, zero), nearer, (1,))
    return (rank & low_bits).astype(np.int32), final, approach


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
        final, approach = 1 + times(position + time * velocity, self.normals), -times(velocity, self.normals)
        final, approach, time_left = by_backend(
            cpu=lambda: self._to_the_end([jnp.concatenate([final, approach])], time, _nearest_by_slices),
            accelerator=lambda: self._to_the_end([final, approach], time, _nearest_at_once),
        )
        # Giving up a flight that bounces too often is symmetric in time, so it keeps the law.
        gave_up = time_left[:, None] > 0
        return (
            jnp.where(gave_up, position, times(final - 1, self.locator)),
            -jnp.where(gave_up, velocity, times(approach, self.locator)),
        )

    def _to_the_end(
        self, course: list[jax.Array], time: ArrayLike, nearest: Callable[..., Nearest]
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The two halves of the course after the last bounce, and the time left to any chain that was given up."""
        (dimension, facets), joined = self.normals.shape, 2 // len(course)
        low_bits, most_bounces = (1 << (facets - 1).bit_length()) - 1, _MOST_BOUNCES_PER_DIMENSION * (dimension + 5)

        def contact(flight: _Flight) -> tuple[jax.Array, list[jax.Array], jax.Array]:
            """By row of each array, the facet and the multiple of its rebound. Then the time left after it."""
            facet, final, approach = nearest(flight.course, flight.time_left, low_bits)
            hits = (approach > 0) & (final < 0) & (flight.time_left > 0)
            time_left = jnp.where(hits, jnp.minimum(-final / approach, flight.time_left), 0)
            impact = jnp.where(hits, approach, 0)
            multiples = [time_left * impact, -impact]
            return jnp.tile(facet, joined), [jnp.concatenate(multiples)] if joined > 1 else multiples, time_left

        def bounce(flight: _Flight) -> _Flight:
            facet, multiples, time_left = computed_once(lambda: contact(flight))
            if self.rebounds is None:
                rebound = jnp.tile(product(rows_at(self.mirrors, facet[: len(time_left)]), self.normals), (joined, 1))
            else:
                rebound = rows_at(self.rebounds, facet)
            course = [own + size[:, None] * rebound for own, size in zip(flight.course, multiples, strict=True)]
            return _Flight(course, time_left, flight.bounces + 1)

        def flying(flight: _Flight) -> jax.Array:
            return (flight.time_left > 0).any() & (flight.bounces < most_bounces)

        whole_time = jnp.zeros_like(course[0][: len(course[0]) // joined, 0]) + time
        end = repeat_while(flying, bounce, _Flight(course, whole_time, jnp.zeros((), np.int32)), _BOUNCES_PER_WAIT)
        final, approach = (half for own in end.course for half in jnp.split(own, joined))
        return final, approach, end.time_left


def facets_of(normals: Array, times: Callable[..., Any] = np.matmul) -> Facets:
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
