"""The billiard, in axes that follow the population. It crosses narrow and slanted regions as easily as round ones."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from fmjax._core.checks import ArrayLike
from fmjax._engine.bits import row_keys, split_row_number
from fmjax._geometry.polytope import Polytope
from fmjax._numerics.arrays import Table, tables
from fmjax._sampling.kernels.base import Cost
from fmjax._sampling.kernels.billiard import FLIGHT_TIME, Facets, facets_of, normal_velocities
from fmjax._sampling.population.mover import Likelihood, MetropolisKernel, Particles, per_chain, times
from fmjax._spaces.base import MeasureSpace

# The mean square, in variances of a velocity, past which a kick fades.
_STRONGEST_KICK = 2.0


def _fly(state: jax.Array, velocity: jax.Array, facets: Facets, time: ArrayLike) -> tuple[jax.Array, jax.Array]:
    position, velocity = facets.flown(state.T, velocity.T, time, times)
    return position.T, velocity.T


@tables
class AdaptiveBilliard(MetropolisKernel):
    """The family is the y with `1 + normals @ y >= 0`, whose measures are `centre + axes @ y`.

    The state z has `y = origin + scale @ z`. Only that map changes, so rounding does not wear the family away.
    """

    normals: Table
    centre: Table
    axes: Table
    inverse_axes: Table
    origin: Table
    scale: Table
    # What the next round will multiply `scale` by. A member that had a say in its own axes would drift inwards.
    next_root: Table
    # Those of the family and of the rows, in the terms of the state. `within` sets them.
    facets: Table = None

    @property
    def cost(self) -> Cost:
        return Cost(16 * len(self.normals if self.facets is None else self.facets.mirrors), 0)

    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        return times(self.inverse_axes, mu - self.centre[:, None])

    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        def sweep(step: jax.Array, state: jax.Array) -> jax.Array:
            return _fly(state, normal_velocities(keys, step, state.T).T, self.facets, FLIGHT_TIME)[0]

        return jax.lax.fori_loop(0, sweeps, sweep, state)

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        return self.centre[:, None] + times(self.axes, self.origin[:, None] + times(self.scale, state))

    def watched(self, state: jax.Array, measures: jax.Array) -> jax.Array:
        return state

    def adapted(self, state: jax.Array, distinct: jax.Array) -> tuple[Self, jax.Array]:
        (dimension, count), mean = state.shape, state.mean(axis=1)
        state = solve_triangular(self.next_root, state - mean[:, None], lower=True)
        # Few members in many dimensions say little, so the axes then keep more of what they were.
        kept = dimension / (dimension + 2 * distinct)
        covariance = (1 - kept) * times(state, state.T) / count + kept * jnp.eye(dimension, dtype=state.dtype)
        origin, scale = self.origin + times(self.scale, mean), times(self.scale, self.next_root)
        return replace(self, origin=origin, scale=scale, next_root=jnp.linalg.cholesky(covariance)), state

    def within(self, rows: jax.Array) -> Self:
        normals = jnp.vstack([self.normals, times(rows, self.axes)])
        slack = jnp.append(jnp.ones_like(self.normals[:, 0]), times(rows, self.centre)) + times(normals, self.origin)
        return replace(self, facets=facets_of(times(normals, self.scale) / slack.clip(1e-12)[:, None], times))

    def weighed(self, likelihood: Likelihood, state: jax.Array) -> Particles:
        if not likelihood.has_gradient:
            return super().weighed(likelihood, state)._replace(gradient=jnp.zeros_like(state))
        value, pull_back = jax.vjp(lambda state: likelihood.log(self.leave(state[:0], state, likelihood.space)), state)
        return Particles(state, value, jnp.nan_to_num(pull_back(jnp.ones_like(value))[0]))

    def proposed(
        self, words: jax.Array, old: Particles, likelihood: Likelihood, power: jax.Array, stride: jax.Array
    ) -> tuple[Particles, jax.Array]:
        """One leapfrog step: a kick along the gradient, a flight, and a kick. Any force would keep the law."""
        time = stride * FLIGHT_TIME

        def kick(particles: Particles) -> jax.Array:
            # Near a pole the gradient is huge, and so hard a kick is refused. Without one, the particle can leave.
            push = (time / 2 * power * particles.gradient).clip(-1e6, 1e6)
            return push / (1 + ((push**2).mean(axis=0) / _STRONGEST_KICK) ** 2)

        keys = row_keys(words, split_row_number(0), jnp.arange(len(old.value))).T
        before = normal_velocities(keys, 0, old.state.T).T
        velocity = stride * (before + kick(old))
        state, landing = per_chain(_fly, self.cost, None, old.state, velocity, facets=self.facets, time=FLIGHT_TIME)
        new = self.weighed(likelihood, state)
        after = landing / stride + kick(new)
        return new, power * (new.value - old.value) + (before**2 - after**2).sum(axis=0) / 2


def standing_still(member: np.ndarray) -> AdaptiveBilliard:
    """For a family of one member: flights along an axis that changes no value."""
    axes = np.zeros((len(member), 1))
    return AdaptiveBilliard(np.array([[1.0], [-1.0]]), member, axes, axes.T, np.zeros(1), np.eye(1), np.eye(1))


def flights(polytope: Polytope, space: MeasureSpace) -> AdaptiveBilliard:
    from fmjax._geometry.rounding import typical_ellipsoid  # Its imports are slow.

    centre, axes = typical_ellipsoid(polytope)
    vectors = np.column_stack([polytope.measure(centre), polytope.basis @ axes])
    measures = polytope.space.measure_space.convert(polytope.space.to_measure(vectors), space)
    member, directions = measures[:, 0], measures[:, 1:]
    normals = polytope.rows @ axes / polytope.slack(centre)[:, None]
    unit = np.eye(len(centre))
    return AdaptiveBilliard(normals, member, directions, np.linalg.pinv(directions), 0 * centre, unit, unit)
