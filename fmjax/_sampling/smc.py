"""Sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006): from uniform draws, through ever tighter statements, to
ever higher powers of a likelihood.

Each round weighs the particles, resamples them, and moves them until their autocorrelation is low.
The product of the rounds' mean weights estimates the share of the volume, and then the evidence.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._measures.space import MeasureSpace
from fmjax._runtime.bits import threefry
from fmjax._runtime.checks import ArrayLike, Tree
from fmjax._runtime.fusion import by_backend
from fmjax._runtime.placement import varying_like
from fmjax._sampling.kernels.base import Kernel
from fmjax._sampling.kernels.metropolis import (
    Likelihood,
    MetropolisKernel,
    Particles,
    entered,
    fractions_from,
    swept,
    times,
)
from fmjax._sampling.mixing import Decorrelated, until_decorrelated
from fmjax._sampling.traced_rows import NormalizedConstraints

# Each cut by the statements keeps one particle in so many.
_CUT = 4
# Each rise of the likelihood's power keeps this share of the effective particles.
_KEPT_BY_POWER = 0.5
_FEWEST_DISTINCT = 32
_MOST_ROUNDS = 1000
# At the final law. Each leaves at most `MOST_AUTOCORRELATION` of the one before.
_LAST_ROUNDS = 3
_MOST_SWEEPS, _MOST_PROPOSALS = 500, 3000
_ACCEPTANCE_AIMED_AT = 0.55
# One length of step overshoots deep in a corner, so each particle draws its own, down to this share of the stride.
_SHORTEST_STRIDE = 0.3
# Particles that stay put hint at more mass, in places that are as hard to reach as to leave. Only this share of them
# may have been idle for half a round, and for so many steps.
_MOST_IDLE, _LONG_IDLE = 0.03, 10
# In few dimensions, some steps under the prior are a cheap search for narrow peaks.
_SCOUTING_STEPS, _MOST_SCOUTED_DIMENSIONS = 4, 8
# Particles linger where the likelihood is high, which no correlation shows in full. By so much that widens the error.
_LINGERING = 1.35


class Fault(IntEnum):
    NONE = 0
    BAD_NUMBER = 1
    EQUALITY = 2
    NO_ROOM = 3
    COLLAPSED = 4
    STUCK = 5
    BAD_LIKELIHOOD = 6
    LOST_PEAK = 7


class Population(NamedTuple):
    kernel: Any
    # A column per particle.
    state: jax.Array
    words: jax.Array
    log_share: jax.Array
    # Of `log_share`.
    variance: jax.Array
    # A round's error is repeated in the next as far as the particles remember their weights. This is what they
    # remember of all the rounds so far, in standard errors.
    echo: jax.Array
    fault: jax.Array

    def measures(self, space: MeasureSpace, state: jax.Array | None = None) -> jax.Array:
        state = self.state if state is None else state
        return self.kernel.leave(state[:0], state, space)

    def failed_if(self, happened: jax.Array, fault: Fault) -> "Population":
        """The first fault is the one that is kept."""
        return self._replace(fault=jnp.where(happened & (self.fault == 0), np.int32(fault), self.fault))

    def moved_to(self, state: jax.Array, moves: Decorrelated) -> "Population":
        moved = self._replace(state=state, echo=self.echo * moves.correlation.clip(0))
        return moved.failed_if(~moves.succeeded, Fault.STUCK)


def _stream(words: jax.Array, number: int | jax.Array) -> jax.Array:
    return jnp.stack(threefry(words, number, 0))


def first_population(
    kernel: Kernel, space: MeasureSpace, words: jax.Array, mu: jax.Array, constraints: NormalizedConstraints
) -> Population:
    zero = jnp.zeros_like(mu[0, 0])
    population = Population(
        kernel, entered(kernel, _stream(words, 0), mu, space), _stream(words, 1), zero, zero, zero, jnp.int32(0)
    )
    return (
        population.failed_if(constraints.has_bad_number, Fault.BAD_NUMBER)
        .failed_if(constraints.has_false_constant, Fault.NO_ROOM)
        .failed_if(constraints.has_equality, Fault.EQUALITY)
    )


def _effective(weights: jax.Array) -> jax.Array:
    return weights.sum() ** 2 / (weights**2).sum().clip(1e-30)


def _resampled(
    population: Population, weights: jax.Array, widening: ArrayLike = 1
) -> tuple[Population, jax.Array, jax.Array]:
    """Systematic resampling, which leaves copies side by side. Also gives their parents, and a stream for moves."""
    count, words, distinct = len(weights), population.words, _effective(weights)
    ends = jnp.cumsum(weights)
    marks = (jnp.arange(count) + fractions_from(_stream(words, 0), (), weights.dtype)) * (ends[-1] / count)
    search = partial(jnp.searchsorted, ends, marks, side="right")
    parents = by_backend(cpu=search, accelerator=partial(search, method="scan_unrolled")).clip(max=count - 1)
    # Rounding could pick a particle of no weight.
    parents = jnp.where(weights[parents] > 0, parents, weights.argmax())
    kernel, state = population.kernel.adapted(population.state[:, parents], distinct)
    log_share = population.log_share + jnp.log(weights.mean())
    error = widening * jnp.sqrt((1 / distinct - 1 / count).clip(0))
    variance = population.variance + error * (error + 2 * population.echo)
    resampled = Population(
        kernel, state, _stream(words, 1), log_share, variance, population.echo + error, population.fault
    )
    return resampled.failed_if(distinct < _FEWEST_DISTINCT, Fault.COLLAPSED), parents, _stream(words, 2)


def _in_rounds(
    one_round: Callable[..., tuple], population: Population, progress: Tree, last_rounds: ArrayLike
) -> tuple[Population, Tree]:
    """Repeat `one_round(population, progress, rounds_left)`, which also says whether it was at the final law."""

    def unfinished(carry: tuple) -> jax.Array:
        return (carry[0].fault == 0) & (carry[3] > 0)

    def counted(carry: tuple) -> tuple:
        population, progress, rounds_left, last_rounds = carry
        population, progress, is_final = one_round(population, progress, rounds_left)
        return population, progress, rounds_left - 1, last_rounds - is_final

    first = jax.tree.map(jnp.asarray, (population, progress, np.int32(_MOST_ROUNDS), last_rounds))
    return lax.while_loop(unfinished, counted, varying_like(first, first))[:2]


def under_statements(
    population: Population, space: MeasureSpace, constraints: NormalizedConstraints, is_last: bool
) -> Population:
    """All rows are relaxed by one amount, in units of each one's spread, which falls to zero."""
    total = space.total_weights().astype(constraints.rows.dtype)

    def shortfall(slack: jax.Array) -> jax.Array:
        return jnp.where(constraints.asks[:, None], -slack, -jnp.inf).max(axis=0)

    def one_round(population: Population, previous: jax.Array, rounds_left: jax.Array) -> tuple:
        slack = times(constraints.rows, population.measures(space))
        missed = shortfall(slack)
        relaxation = jnp.where(previous > 0, jnp.sort(missed)[len(missed) // _CUT].clip(0), 0)
        kept = jnp.where(relaxation > 0, missed < relaxation, (missed <= 0) | (previous == 0))
        # The log volume is concave in the relaxation (Brunn and Minkowski), so no later round gains more than this.
        gain = previous - relaxation
        is_cutting = slack.min(axis=1) <= -relaxation
        is_stalled = (is_cutting & (gain < constraints.resolution)).any() | (relaxation / 2 > gain * rounds_left)
        population = population.failed_if((relaxation > 0) & is_stalled, Fault.NO_ROOM)
        population, _, words = _resampled(population, kept.astype(missed.dtype))
        kernel = population.kernel.within(constraints.rows + relaxation * constraints.asks[:, None] * total)

        def watched(state: jax.Array) -> tuple[jax.Array, jax.Array]:
            mu = population.measures(space, state)
            slack = times(constraints.rows, mu)
            return kernel.watched(state, mu), jnp.vstack([slack, shortfall(slack)])

        def sweep(number: jax.Array, state: jax.Array) -> jax.Array:
            return swept(kernel, _stream(words, number), state)

        moves = until_decorrelated(sweep, watched, population.state, _MOST_SWEEPS)
        return population.moved_to(moves.end, moves), relaxation, relaxation == 0

    last_rounds = constraints.asks.any() * np.int32(_LAST_ROUNDS if is_last else 1)
    return _in_rounds(one_round, population, np.array(np.inf, total.dtype), last_rounds)[0]


def _rise_in_power(gaps: jax.Array, most: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The largest rise that keeps enough effective particles, and their weights. `gaps` are below the best value."""
    possible = gaps > -jnp.inf

    def weights(rise: jax.Array) -> jax.Array:
        return jnp.exp(rise * jnp.where(possible, gaps, 0)) * possible

    def keeps_enough(rise: jax.Array) -> jax.Array:
        return _effective(weights(rise)) >= _KEPT_BY_POWER * possible.sum()

    def halved(number: jax.Array, exponent: jax.Array) -> jax.Array:
        trial = exponent + 64 * 0.5 ** number.astype(gaps.dtype)
        return jnp.where((trial < 0) & keeps_enough(most * 2**trial), trial, exponent)

    rise = jnp.where(keeps_enough(most), most, most * 2 ** lax.fori_loop(0, 12, halved, jnp.zeros_like(gaps[0]) - 120))
    return rise, weights(rise)


class _Suspects(NamedTuple):
    """For each place in the population, the last point there at which the likelihood was NaN or +inf."""

    points: jax.Array
    are_set: jax.Array

    def updated(self, new: "_Suspects") -> "_Suspects":
        return _Suspects(jnp.where(new.are_set, new.points, self.points), self.are_set | new.are_set)

    def are_real(self, likelihood: Likelihood, centre: jax.Array) -> jax.Array:
        """Rounding can put a point on a facet or past it, where a logarithm fails. A nudge inwards undoes that."""
        eps = np.finfo(centre.dtype).eps
        nudged = self.points + min(eps**0.5, 64 * eps * len(centre)) * (centre - self.points)
        return (self.are_set & ~(likelihood.log(nudged) < jnp.inf)).any()


class _Walk(NamedTuple):
    particles: Particles
    stride: jax.Array
    # For how many steps each particle has stayed put.
    idle: jax.Array
    suspects: _Suspects
    highest: jax.Array


class _Peak(NamedTuple):
    """The highest log likelihood that was met, and the log evidence that this one point stood for."""

    value: jax.Array
    log_evidence: jax.Array


def _metropolis(
    kernel: MetropolisKernel,
    likelihood: Likelihood,
    words: jax.Array,
    power: jax.Array,
    number: int | jax.Array,
    walk: _Walk,
) -> _Walk:
    old, words = walk.particles, _stream(words, number)
    fractions, lengths = fractions_from(_stream(words, 1), (2, len(old.value)), old.value.dtype)
    strides = walk.stride * (1 - (1 - _SHORTEST_STRIDE) * lengths)
    new, log_odds = kernel.proposed(_stream(words, 0), old, likelihood, power, strides)
    accepted = jnp.isfinite(new.value) & (jnp.log1p(-fractions) < log_odds)
    particles = jax.tree.map(partial(jnp.where, accepted), new, old)
    return _Walk(
        particles,
        (walk.stride * jnp.exp(accepted.mean(dtype=log_odds.dtype) - _ACCEPTANCE_AIMED_AT)).clip(1e-6, 1),
        jnp.where(accepted, 0, walk.idle + 1),
        walk.suspects.updated(_Suspects(new.state, ~(new.value < jnp.inf))),
        jnp.maximum(walk.highest, particles.value.max()),
    )


def _finite(values: jax.Array) -> jax.Array:
    return jnp.where(values > -jnp.inf, values.clip(-1e9), values.max())


def _skew_factor(finite: jax.Array) -> jax.Array:
    """Weights with a long upper tail vary more than a sample of them shows."""
    scores = (finite - finite.mean()) / finite.std().clip(1e-6)
    return 1 + 0.3 * (scores**3).mean().clip(0, 3)


class _Tempering(NamedTuple):
    power: jax.Array
    # The particles' log likelihoods.
    values: jax.Array
    stride: jax.Array
    idle: jax.Array
    suspects: _Suspects
    steps: jax.Array
    peak: _Peak
    # The highest log likelihood of the last round, the highest ever weighed, and the spread of those last weighed.
    highest: jax.Array
    best_weighed: jax.Array
    spread: jax.Array

    def unaccounted(self, log_evidence: jax.Array) -> jax.Array:
        """Roughly the share of the evidence on peaks that died out, or that were met too late to be weighed."""
        lost = jnp.where(self.peak.value > self.highest + 0.5, jnp.exp(self.peak.log_evidence - log_evidence), 0)
        beyond = self.best_weighed + 3 * self.spread + 0.5
        hits = jnp.maximum((self.values > beyond).sum(), self.peak.value > beyond).astype(lost.dtype)
        odds = jnp.exp((self.peak.value - self.best_weighed).clip(max=60))
        return jnp.maximum(lost, 2 * hits * odds / (len(self.values) * self.steps.astype(lost.dtype)))


def under_likelihood(population: Population, rows: jax.Array, likelihood: Likelihood) -> Population:
    """The likelihood's power rises from 0 to 1, among the members with `rows @ mu >= 0`."""
    space, (dimension, count) = likelihood.space, population.state.shape

    def peak_at(population: Population, power: ArrayLike, value: jax.Array) -> _Peak:
        return _Peak(value, population.log_share + (1 - power) * value - math.log(count))

    def one_round(
        population: Population, old: _Tempering, rounds_left: jax.Array
    ) -> tuple[Population, _Tempering, jax.Array]:
        best, finite = old.values.max(), _finite(old.values)
        is_scouting = (rounds_left == _MOST_ROUNDS) & (dimension <= _MOST_SCOUTED_DIMENSIONS)
        rise, weights = _rise_in_power(old.values - best, jnp.where(is_scouting, 0, 1 - old.power))
        power = jnp.where(rise == 1 - old.power, 1, old.power + rise)
        population = population._replace(log_share=population.log_share + rise * best)
        population, parents, words = _resampled(population, weights, _LINGERING * _skew_factor(finite))
        kernel, state = population.kernel.within(rows), population.state

        def watched(walk: _Walk) -> tuple[jax.Array, jax.Array]:
            mu = population.measures(space, walk.particles.state)
            return kernel.watched(walk.particles.state, mu), jnp.vstack(
                [times(rows, mu), walk.particles.value.clip(-1e15)]
            )

        def lingering(walk: _Walk, steps: jax.Array) -> jax.Array:
            is_long_idle = walk.idle >= jnp.maximum(steps // 2, _LONG_IDLE)
            share = is_long_idle.mean(dtype=best.dtype) / _MOST_IDLE
            return jnp.where(is_scouting & (steps < _SCOUTING_STEPS), 2, share)

        # The values are kept, since new axes can round a particle to just past a facet, where it may have none.
        first = kernel.weighed(likelihood, state)._replace(value=old.values[parents])
        none = _Suspects(state, jnp.zeros_like(old.suspects.are_set))
        walk = _Walk(first, jnp.where(is_scouting, 1, old.stride), old.idle[parents], none, best)
        step = partial(_metropolis, kernel, likelihood, words, power)
        moves = until_decorrelated(step, watched, walk, _MOST_PROPOSALS, lingering)
        walk = moves.end
        peak = peak_at(population, power, walk.highest)
        new = _Tempering(
            power,
            walk.particles.value,
            jnp.where(is_scouting, old.stride, walk.stride),
            walk.idle,
            old.suspects.updated(walk.suspects._replace(points=population.measures(space, walk.suspects.points))),
            old.steps + moves.steps,
            jax.tree.map(partial(jnp.where, peak.value > old.peak.value), peak, old.peak),
            walk.highest,
            jnp.where(rise > 0, jnp.maximum(old.best_weighed, best), old.best_weighed),
            jnp.where(rise > 0, finite.std(), old.spread),
        )
        population = population.moved_to(walk.particles.state, moves).failed_if(rounds_left <= 0, Fault.COLLAPSED)
        return population, new, power == 1

    start = population.measures(space)
    values = likelihood.log(start)
    suspects, is_sound = _Suspects(start, ~(values < jnp.inf)), population.fault == 0
    values = jnp.where(suspects.are_set, -jnp.inf, values)
    population = population.failed_if((values > -jnp.inf).sum() < _FEWEST_DISTINCT, Fault.COLLAPSED)
    zero, idle, best = jnp.zeros_like(values[0]), jnp.zeros(count, np.int32), values.max()
    first = _Tempering(
        zero, values, zero + 0.3, idle, suspects, idle[0], peak_at(population, 0, best), best, zero - jnp.inf, zero
    )
    population, last = _in_rounds(one_round, population, first, np.int32(_LAST_ROUNDS))
    is_bad = is_sound & last.suspects.are_real(likelihood, start.mean(axis=1, keepdims=True))
    fault, unaccounted = (
        jnp.where(is_bad, np.int32(Fault.BAD_LIKELIHOOD), population.fault),
        last.unaccounted(population.log_share),
    )
    population = population._replace(fault=fault, variance=population.variance + unaccounted**2)
    return population.failed_if(unaccounted > 0.5, Fault.LOST_PEAK)
