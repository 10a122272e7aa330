"""Kernels for a population under a likelihood: reflective Hamiltonian Monte Carlo (Afshar and Domke, 2015), and
Metropolis within Gibbs.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from fmjax._families.polytope import Polytope
from fmjax._measures.formulas import sum_over_neighbours
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import Table, rows_at, tables
from fmjax._runtime.bits import row_keys, split_row_number, uniforms
from fmjax._runtime.checks import ArrayLike, DTypeLike, Tree
from fmjax._runtime.run import run
from fmjax._runtime.task import Draws, Task, bind
from fmjax._sampling.kernels.base import Cost, Kernel
from fmjax._sampling.kernels.billiard import FLIGHT_TIME, Facets, facets_of, normal_velocities
from fmjax._sampling.kernels.weights import Weights, in_steps, packed_sides, redrawn_in_turn, unpacked
from fmjax._sampling.kernels.weights_layout import Cone, weights_kernel

# A kernel's steps on a whole population. States and measures are columns, and each gets a key from `words`.

# A population's rows depend on one another anyway, so its sums need no fixed order.
times = partial(jnp.matmul, precision="highest")


class Particles(NamedTuple):
    """States as columns, with their log likelihoods, and the gradients of those if the kernel can use them."""

    state: jax.Array
    value: jax.Array
    gradient: Any = None


class Likelihood(NamedTuple):
    # Of measures as columns in `space`.
    log: Callable[[jax.Array], jax.Array]
    space: MeasureSpace
    has_gradient: bool


class MetropolisKernel(Kernel):
    """One that can also make Metropolis-Hastings proposals, for a likelihood."""

    def weighed(self, likelihood: Likelihood, state: jax.Array) -> Particles:
        return Particles(state, likelihood.log(self.leave(state[:0], state, likelihood.space)))

    @abstractmethod
    def proposed(
        self, words: jax.Array, old: Particles, likelihood: Likelihood, power: jax.Array, stride: jax.Array
    ) -> tuple[Particles, jax.Array]:
        """A step of each column's `stride` times a sweep, and its log odds under a power of the likelihood."""


def fractions_from(words: jax.Array, shape: tuple[int, ...], dtype: DTypeLike) -> jax.Array:
    return jax.random.uniform(jax.random.wrap_key_data(words, impl="threefry2x32"), shape, dtype)


def _on_rows(*rows: jax.Array, on_columns: Callable[..., Tree], **named: Tree) -> Tree:
    return jax.tree.map(jnp.transpose, on_columns(*(own.T for own in rows), **named))


def per_chain(
    function: Callable[..., Tree], cost: Cost, words: jax.Array | None, *columns: jax.Array, **shared: Tree
) -> Tree:
    """`function(*columns, keys=..., **shared)` in the engine's blocks. Without words it gets no keys."""
    task = Task(bind(_on_rows, on_columns=function), footprint=cost.footprint, fewest_rows=cost.fewest_chains)
    draws = None if words is None else Draws(words, columns[0].shape[1:])
    return jax.tree.map(jnp.transpose, run(task, *(own.T for own in columns), shared=shared, draws=draws))


def _enter(mu: jax.Array, kernel: Kernel, keys: jax.Array, space: MeasureSpace) -> jax.Array:
    return kernel.enter(keys, mu, space)


def entered(kernel: Kernel, words: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
    return per_chain(bind(_enter, space=space), kernel.cost, words, mu, kernel=kernel)


def _sweep(state: jax.Array, kernel: Kernel, keys: jax.Array) -> jax.Array:
    return kernel.advance(keys, state, 1)


def swept(kernel: Kernel, words: jax.Array, state: jax.Array) -> jax.Array:
    return per_chain(_sweep, kernel.cost, words, state, kernel=kernel.shuffled(words))


# The billiard, in axes that follow the population. It crosses narrow and slanted regions as easily as round ones.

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
    from fmjax._families.rounding import typical_ellipsoid  # Its imports are slow.

    centre, axes = typical_ellipsoid(polytope)
    vectors = np.column_stack([polytope.measure(centre), polytope.basis @ axes])
    measures = polytope.space.measure_space.convert(polytope.space.to_measure(vectors), space)
    member, directions = measures[:, 0], measures[:, 1:]
    normals = polytope.rows @ axes / polytope.slack(centre)[:, None]
    unit = np.eye(len(centre))
    return AdaptiveBilliard(normals, member, directions, np.linalg.pinv(directions), 0 * centre, unit, unit)


# The weights kernel's redraws, for mixtures of games whose facets are too many to fly among.

# The window of a whole stride, in standard deviations of the population.
_WIDEST_WINDOW = 16


def _redraw(state: jax.Array, widths: jax.Array, steps: jax.Array, keys: jax.Array) -> jax.Array:
    # A window that is placed at random around the old value is as likely to be placed so around the new one.
    least = state - widths * uniforms(keys, 1, len(state), state.dtype)
    return redrawn_in_turn(steps, state, uniforms(keys, 0, len(state), state.dtype), (least, least + widths))


@tables
class ShuffledWeights(MetropolisKernel):
    """It keeps to the coordinates of the kernel's first pass, and visits them in a new order each time."""

    kernel: Weights
    # By coordinate and side of zero, what it adds to the Moebius coefficients.
    lift: Table
    # Those of the first pass, with the rows as further slacks. `within` sets them.
    sides: Table = None
    # The order of visits, and the sides in that order. `shuffled` sets them.
    order: Table = None
    steps: Table = None

    @property
    def cost(self) -> Cost:
        return self.kernel.cost

    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        return self.kernel.enter(keys, mu, space)

    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        def sweep(step: jax.Array, state: jax.Array) -> jax.Array:
            return redrawn_in_turn(self.steps, state, uniforms(keys, step, len(state), state.dtype))

        return rows_at(jax.lax.fori_loop(0, sweeps, sweep, rows_at(state, self.order)), jnp.argsort(self.order))

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        return self.kernel.leave(keys, state, space)

    def within(self, rows: jax.Array) -> Self:
        own = unpacked(self.kernel.by_pass.sides[0])
        columns = jnp.concatenate([own.column, times(self.lift, rows.T)], axis=-1)
        return replace(self, sides=packed_sides(columns, own.rate, own.open))

    def shuffled(self, words: jax.Array) -> Self:
        # An order is as likely as its reverse, which makes a pass reversible.
        order = jnp.argsort(fractions_from(~words, (len(self.sides),), np.float32))
        return replace(self, order=order, steps=in_steps(self.sides[order]))

    def proposed(
        self, words: jax.Array, old: Particles, likelihood: Likelihood, power: jax.Array, stride: jax.Array
    ) -> tuple[Particles, jax.Array]:
        """Each weight is redrawn within a window around its old value."""
        own = self.shuffled(words)
        widths = stride * _WIDEST_WINDOW * old.state.std(axis=1, keepdims=True)
        shuffled = (rows_at(rows, own.order) for rows in (old.state, widths))
        moved = per_chain(_redraw, self.cost, words, *shuffled, steps=own.steps)
        new = self.weighed(likelihood, rows_at(moved, jnp.argsort(own.order)))
        return new, power * (new.value - old.value)


def _lift(kernel: Weights, cone: Cone) -> np.ndarray:
    """`Weights.mixed`, which is linear in the parts of the coordinates wherever the state can be."""
    games, readout, is_open = kernel.games, kernel.to_weights, kernel.by_pass.sides[0, ..., -1]
    (dimension, sides), n = is_open.shape, games.n
    coordinates = np.hstack([np.eye(dimension), -np.eye(dimension)][:sides])
    sources = np.vstack([coordinates, readout.rows, np.zeros(sides * dimension)])
    m = readout.factor[:, None] * sources[readout.place]
    if games.signed_pairs:
        pairs, is_two_sided, is_negative = m[n:], cone.two_sided[n:, None], cone.signs[n:, None] < 0
        below_zero = np.where(is_two_sided, (-pairs).clip(0), -pairs * is_negative)
        m[:n] += sum_over_neighbours(
            np.where(kernel.linear[:, None], -pairs / 2, below_zero), games.layout.supersets[0]
        )
    m = games.measure_space.dual(m) if games.dual else m
    return m.reshape(-1, sides, dimension).T * is_open[..., None]


def redraws(cone: Cone) -> ShuffledWeights:
    kernel = weights_kernel(cone, 1)[0]
    return ShuffledWeights(kernel, _lift(kernel, cone))
