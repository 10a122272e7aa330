"""Whether chains have mixed, for the pilot run and `diagnose` on the host, and for a population inside its program.

All three watch standard scores, along directions that the chains themselves show to be slow. A
direction is found on one half of the chains and tested on the other, so that noise cannot pass for slowness.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse

from fmjax._runtime.checks import Tree
from fmjax._runtime.messages import stage
from fmjax._runtime.placement import varying_like
from fmjax._runtime.settings import on_threads
from fmjax._runtime.task import power_of_two_within
from fmjax._sampling.kernels.base import STARTS, Chain
from fmjax._sampling.kernels.metropolis import (
    times,
)

# A chain damps every fast direction. So what is left of the gaps between far-off starts points along the slow ones, and
# so does whatever a state still has in common with an earlier one.
# Chain i began at start i % STARTS, and is in half (i // STARTS) % 2, so that any first part of the chains is balanced.

SNAPSHOTS = 20
MOST_CHAINS_WATCHED = 1024
_DIRECTIONS_OF_A_KIND = 6
_POWER_STEPS = 3
# In snapshots. Fast directions have faded by then, and one that could spoil a round has not.
_LAG = 2
_SAMPLED = 24
_NOISE_SAMPLES = 512
# The chance that groups which have met seem to be apart.
_FALSE_ALARMS = 1e-4


def first_states(chain: Chain, count: int, dtype: np.dtype) -> np.ndarray:
    return np.tile(chain.starts.astype(dtype), (count // STARTS, 1))


def in_halves(rows: np.ndarray) -> np.ndarray:
    """From a row per chain to the axes half, chain and column. Within a half, chain i began at start i % STARTS."""
    return rows.reshape(-1, 2, STARTS, rows.shape[-1]).swapaxes(0, 1).reshape(2, -1, rows.shape[-1])


def by_start(rows: np.ndarray) -> np.ndarray:
    """From a row per chain to the axes chain, start and column."""
    return rows.reshape(-1, STARTS, rows.shape[-1])


class Round(NamedTuple):
    states: np.ndarray
    # The chains' coordinates, less their half's mean, `origin`. The axes are half, time, chain and coordinate.
    history: np.ndarray
    origin: np.ndarray


def run_round(chain: Chain, states: np.ndarray, stride: int, seeds: np.ndarray) -> Round:
    """A snapshot after every `stride` sweeps. `seeds` has two words for each."""
    history = np.empty((2, SNAPSHOTS, len(states) // 2, chain.observables.totals.shape[1]), states.dtype)
    with stage("pilot", SNAPSHOTS * stride, "sweeps") as advance:
        for time, words in enumerate(seeds):
            states = chain.advanced(jax.device_put(words), states, stride)
            history[:, time] = in_halves(chain.observables.coordinates(states))
            advance(stride)
    # A mean over both halves would carry each one's noise into the directions that are found for it.
    origin = history.mean(axis=(1, 2), dtype=np.float64).astype(states.dtype)[:, None]
    history -= origin[:, None]
    return Round(states, history, origin)


def _some_rows(rows: sparse.csr_array, most: int) -> np.ndarray:
    return rows[np.unique(np.linspace(0, rows.shape[0] - 1, min(most, rows.shape[0])).astype(int))].toarray()


def known_directions(chain: Chain, dtype: np.dtype) -> np.ndarray:
    """The chain's own totals and a sample of its coordinates, with the axes half, coordinate and direction."""
    coordinates = sparse.eye_array(chain.observables.totals.shape[1], format="csr")
    rows = np.vstack([_some_rows(chain.observables.totals, 2 * _SAMPLED), _some_rows(coordinates, _SAMPLED)])
    return np.stack([rows.T.astype(dtype)] * 2)


def _leading_vectors(times_matrix: Callable[[np.ndarray], np.ndarray], guesses: np.ndarray) -> np.ndarray:
    """Columns near the leading eigenvectors of a symmetric matrix, by subspace iteration."""
    for _ in range(_POWER_STEPS):
        guesses = times_matrix(np.linalg.qr(guesses)[0])
    return np.linalg.svd(guesses, full_matrices=False)[0]


def _whitened(gaps: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The directions, as columns, along which some gaps stand out best from a sample of the noise, given as rows.

    That is Fisher's discriminant. The ridge is the size of the error in the sample's covariance.
    """
    gram = (noise @ noise.T).astype(np.float64) + noise.shape[1] * np.eye(len(noise))
    return gaps - noise.T @ np.linalg.solve(gram, noise @ gaps).astype(noise.dtype)


def _slow_in_one_half(history: np.ndarray) -> np.ndarray:
    """Directions as columns, from a history with the axes time, chain and coordinate."""
    last, means = history[-1], history.mean(axis=0)
    recent = by_start(history.reshape(-1, history.shape[-1])[-_NOISE_SAMPLES:])
    noise = (recent - recent.mean(axis=0)).reshape(-1, history.shape[-1])
    spread = noise.std(axis=0)
    # Coordinates count alike, whatever their units. One that is constant gives no direction.
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-9 * spread.max())[:, None]
    persistent = (means - means.mean(axis=0)) * scale.T
    earlier, later = (part.reshape(-1, len(scale)) for part in (history[:-_LAG], history[_LAG:]))

    def times_lagged_square(vectors: np.ndarray) -> np.ndarray:
        onward = scale * (later.T @ (earlier @ (scale * vectors))) / len(later)
        return scale * (earlier.T @ (later @ (scale * onward))) / len(later)

    gaps = [by_start(values).mean(axis=0) - values.mean(axis=0) for values in (means, last)]
    drift = last.mean(axis=0) - history[0].mean(axis=0)
    lasting = _leading_vectors(lambda v: persistent.T @ (persistent @ v), persistent[:_DIRECTIONS_OF_A_KIND].T)
    # A wave that travels through the coordinates leaves no trace in a mean over time, but it can be foretold.
    foretelling = _leading_vectors(times_lagged_square, lasting)
    slowest = np.argsort(-persistent.var(axis=0), kind="stable")[:_DIRECTIONS_OF_A_KIND]
    collective = scale * np.hstack(
        [_whitened(np.vstack([*gaps, drift]).T * scale, noise * scale.T), lasting, foretelling]
    )
    collective /= abs(collective).max(axis=0) + 1e-30
    return np.hstack([collective, np.arange(len(scale))[:, None] == slowest], dtype=history.dtype)


def with_slow_directions(directions: np.ndarray, history: np.ndarray) -> np.ndarray:
    """`directions`, and for each half those that the other half's history shows to be slow."""
    return np.concatenate([directions, list(on_threads(_slow_in_one_half, history[::-1], 2))], axis=2)


def standard_scores(values: np.ndarray) -> np.ndarray:
    """Each statistic and then each square, at mean 0 and variance 1 in either half. Squares show slow spreads.

    The first axis is the half, and the last two are the chain and the statistic. One that never varies becomes 0.
    """

    def standardised(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(2, -1, values.shape[-1])
        centred = flat - flat.mean(axis=1, keepdims=True, dtype=np.float64).astype(flat.dtype)
        spread = np.sqrt(np.einsum("hcs,hcs->hs", centred, centred) / flat.shape[1])
        return (centred / np.where(np.ptp(flat, axis=1) > 0, spread + 1e-30, np.inf)[:, None]).reshape(values.shape)

    # Among few chains, two rare outliers would look like a correlation of the squares.
    scores, largest_square = standardised(values), max(9, values.shape[-2] // 8)
    return np.concatenate([scores, standardised(np.minimum(scores**2, largest_square))], axis=-1)


def gap_between_starts(scores: np.ndarray) -> float:
    """The furthest that one start's chains lie from the mean of all, beyond noise. The axes are half, chain, statistic.

    Each half is judged alone. Tested along each other's gaps, the two would count the same noise twice.
    """
    from scipy.special import stdtrit  # Slow to import, and a stored plan needs no pilot.

    def widest(half: np.ndarray) -> float:
        groups = by_start(half)
        errors = np.sqrt(groups.var(axis=0, ddof=1).mean(axis=0) * (1 - 1 / STARTS) / len(groups))
        allowance = stdtrit(len(half) - STARTS, 1 - _FALSE_ALARMS / (4 * STARTS * half.shape[1]))
        return float((abs(groups.mean(axis=0) - half.mean(axis=0)) - allowance * errors).max())

    return max(0.0, *map(widest, scores))


def lag_below(scores: np.ndarray, level: float) -> float:
    """The lag from which every statistic's autocorrelation stays under `level`."""
    series = scores.transpose(3, 1, 0, 2).reshape(scores.shape[-1], SNAPSHOTS, -1)
    products = (series @ series.transpose(0, 2, 1)) / series.shape[2]
    worst = [abs(np.diagonal(products, lag, 1, 2).mean(axis=1)).max() for lag in range(SNAPSHOTS // 2)]
    last = max((lag for lag, correlation in enumerate(worst) if correlation > level), default=len(worst))
    if last + 1 >= len(worst):
        return math.inf
    return last + math.log(worst[last] / level) / math.log(worst[last] / worst[last + 1])


def have_met(scores: np.ndarray) -> bool:
    """Whether the starts leave no trace in the round's later part, or at its end."""
    late = np.concatenate([scores[:, SNAPSHOTS // 2 :].mean(axis=1), scores[:, -1]], axis=-1)
    return not gap_between_starts(late)


def affordable_chains(chain: Chain, work: float, fewest: int, most: int) -> int:
    """How many chains can make a sweep for so much work, as a power of two."""
    return min(max(power_of_two_within(work // chain.kernel.cost.work), fewest), most)


# The largest of some hundred statistics is this many standard errors out less than once in a thousand times.
_NOISE = 4.5
# The same for the correlations of every statistic with every other.
_NOISE_OF_PAIRS = 5.5


def beyond_noise(terms: np.ndarray) -> float:
    """The largest mean of a column of `terms`, in size, after an allowance for its standard error."""
    allowance = _NOISE * terms.std(axis=0) / math.sqrt(len(terms))
    return max(0.0, float((abs(terms.mean(axis=0)) - allowance).max()))


def cross_correlation(first: np.ndarray, last: np.ndarray) -> float:
    """The largest correlation, less noise, of any statistic at the start with any at the end. A slow wave travels."""
    # A pool's own noise is no correlation, so each side is centred on its own mean.
    first, last = first - first.mean(axis=0), last - last.mean(axis=0)
    variances = np.maximum((first**2).T @ last**2 / len(first), np.outer(first.var(axis=0), last.var(axis=0)))
    correlations = abs(first.T @ last) / len(first) - _NOISE_OF_PAIRS * np.sqrt(variances / len(first))
    return max(0.0, float(correlations.max()))


# A population has no history to look back on, so one direction is improved as it moves.

# A round ends when no statistic has more than this correlation with its start, beyond noise.
MOST_AUTOCORRELATION = 0.3
# A round that plainly will not get there is given up, but not before this share of its steps.
_SHARE_UNJUDGED = 1 / 16


class Decorrelated(NamedTuple):
    end: Tree
    succeeded: jax.Array
    # The correlation that is left in the last of the further statistics.
    correlation: jax.Array
    steps: jax.Array


def _standardised(rows: jax.Array) -> jax.Array:
    """A row that varies by rounding alone becomes zeros."""
    mean = rows.mean(axis=1, keepdims=True)
    spread = jnp.sqrt(((rows - mean) ** 2).mean(axis=1, keepdims=True))
    moves = spread > 16 * np.finfo(rows.dtype).eps * abs(mean) + 1e-18
    return (rows - mean) * (moves / jnp.where(moves, spread, 1))


def _scores(coordinates: jax.Array, others: jax.Array) -> jax.Array:
    """The statistics that are watched, as rows. The distance from the mean shows what no linear one can."""
    coordinates = _standardised(coordinates)
    radius = (coordinates**2).sum(axis=0, keepdims=True)
    return jnp.vstack([coordinates, _standardised(jnp.vstack([radius, others]))])


def _autocorrelation(before: jax.Array, after: jax.Array, direction: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The largest correlation beyond noise, and a better guess at the slowest direction.

    The direction is improved on one half of the population and tested on the other, so that noise cannot pass for it.
    """
    statistics, count = before.shape
    taught = jnp.arange(count) < count // 2
    for _ in range(_POWER_STEPS):
        pulled = times(before, times(direction, after) * taught) + times(after, times(direction, before) * taught)
        direction = pulled / jnp.linalg.norm(pulled).clip(1e-18)
    along = _standardised(jnp.stack([times(direction, own)[count // 2 :] for own in (before, after)]))
    correlations = jnp.append((before * after).mean(axis=1), along.prod(axis=0).mean())
    largest = abs(correlations).max()
    return largest - (1 - largest**2) * math.sqrt(2 * math.log(statistics) / count), direction


def until_decorrelated(
    step: Callable[[jax.Array, Tree], Tree],
    watched: Callable[[Tree], tuple[jax.Array, jax.Array]],
    start: Tree,
    most_steps: int,
    lingering: Callable[[Tree, jax.Array], Tree] = lambda carry, steps: 0,
) -> Decorrelated:
    """Repeat `step(number, carry)` until the carry has forgotten `start`, or plainly will not.

    `watched(carry)` gives the coordinates and some further statistics, each with a column per particle.
    `lingering(carry, steps)` is a further measure of dependence, which must fall to 1.
    """
    before = _scores(*watched(start))

    def unfinished(carry: tuple) -> jax.Array:
        _, steps, correlation, *_ = carry
        is_on_course = correlation ** (most_steps / jnp.maximum(steps, 1)) < MOST_AUTOCORRELATION
        return (correlation > MOST_AUTOCORRELATION) & (is_on_course | (steps < _SHARE_UNJUDGED * most_steps))

    def one_step(carry: tuple) -> tuple:
        moved, steps, _, direction, _ = carry
        moved = step(steps, moved)
        after = _scores(*watched(moved))
        correlation, direction = _autocorrelation(before, after, direction)
        correlation = jnp.maximum(correlation, MOST_AUTOCORRELATION * lingering(moved, steps + 1))
        return moved, steps + 1, correlation, direction, (before[-1] * after[-1]).mean()

    guess = np.random.default_rng(0).normal(size=len(before)).astype(before.dtype)
    whole = np.ones((), before.dtype)
    first = varying_like(before, jax.tree.map(jnp.asarray, (start, np.int32(0), whole, guess, whole)))
    end, steps, correlation, _, of_last = lax.while_loop(unfinished, one_step, first)
    return Decorrelated(end, correlation <= MOST_AUTOCORRELATION, of_last, steps)
