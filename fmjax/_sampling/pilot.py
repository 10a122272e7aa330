"""A pilot run measures how fast a family's chain forgets its start, and sets the default number of sweeps.

Groups of chains set out from far-off starts, and are watched in ever longer rounds along the directions that they
themselves show to be slowest. Once the groups have met and nothing is remembered for long, the chains give a pool of
well-mixed states. A draw starts from one of them, so that before its first sweep it is already within
1 / sqrt(pool size) standard deviations of the uniform law in any mean.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from scipy import sparse

from fmjax._runtime.messages import stage
from fmjax._runtime.settings import on_threads
from fmjax._runtime.task import LANES, power_of_two_within
from fmjax._sampling.kernels.base import STARTS, Chain

# Let the chains themselves show in which directions they are slowest.
# A chain damps every fast direction. So what is left of the gaps between far-off starts points along the slow ones, and
# so does whatever a state still has in common with an earlier one. A direction is always found on one half of the
# chains and tested on the other, so that noise cannot pass for slowness.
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


_WORK_PER_SWEEP = 800_000_000
_MOST_POOLED_NUMBERS = 1 << 20
_POOL_SIZES = (32, 4096)
# A round that would cost more goes on with fewer chains, but keeps so many.
_USUAL_ROUND, _FEWEST_KEPT = 1e11, 256
_LONGEST_STRIDE = 1 << 10
# In snapshots. A shorter lag is read too coarsely, and a longer one has not been watched for long enough.
_SHORTEST_LAG, _LONGEST_LAG = 1.5, SNAPSHOTS / 4
# What a draw may keep of its start: as a correlation, and as a bias in standard deviations.
_MOST_MEMORY = 0.01
_MOST_BIAS = 1e-4
_FEWEST_SWEEPS = 3


def _lag_below(scores: np.ndarray, level: float) -> float:
    """The lag from which every statistic's autocorrelation stays under `level`."""
    series = scores.transpose(3, 1, 0, 2).reshape(scores.shape[-1], SNAPSHOTS, -1)
    products = (series @ series.transpose(0, 2, 1)) / series.shape[2]
    worst = [abs(np.diagonal(products, lag, 1, 2).mean(axis=1)).max() for lag in range(SNAPSHOTS // 2)]
    last = max((lag for lag, correlation in enumerate(worst) if correlation > level), default=len(worst))
    if last + 1 >= len(worst):
        return math.inf
    return last + math.log(worst[last] / level) / math.log(worst[last] / worst[last + 1])


def _have_met(scores: np.ndarray) -> bool:
    """Whether the starts leave no trace in the round's later part, or at its end."""
    late = np.concatenate([scores[:, SNAPSHOTS // 2 :].mean(axis=1), scores[:, -1]], axis=-1)
    return not gap_between_starts(late)


def affordable_chains(chain: Chain, work: float, fewest: int, most: int) -> int:
    """How many chains can make a sweep for so much work, as a power of two."""
    return min(max(power_of_two_within(work // chain.kernel.cost.work), fewest), most)


class Pilot:
    """One chain's pilot run, taken a round at a time so that a plan can race several.

    Attributes:
        states: the chains, and once they have mixed the pool.
        has_mixed: whether the run is over.
        sweeps: the default, or until the chains have mixed the least that it is likely to be.
        relaxation: in how many sweeps the slowest motion fades by a factor of e, by the same measurement.
        length: how many sweeps the chains have made.
    """

    def __init__(self, chain: Chain, dtype: np.dtype) -> None:
        self.chain, self.length, self.relaxation, self._stride = chain, 0, 0.0, 1
        self.states, self.has_mixed, self.sweeps = np.zeros((1, 0), dtype), True, 0
        if chain.dimension:
            cost = chain.kernel.cost
            work = min(_WORK_PER_SWEEP, _MOST_POOLED_NUMBERS * cost.work // chain.dimension)
            size = affordable_chains(chain, work, max(_POOL_SIZES[0], cost.fewest_chains), _POOL_SIZES[1])
            # A pool larger than can be watched is made from copies, once the chains have mixed.
            self._copies = max(1, size // MOST_CHAINS_WATCHED)
            self.states = first_states(chain, size // self._copies, dtype)
            self.has_mixed, self.sweeps = False, _FEWEST_SWEEPS
            self._directions, self._random = known_directions(chain, dtype), np.random.default_rng(0)

    @property
    def work_per_draw(self) -> int:
        return self.chain.kernel.cost.work * max(self.sweeps, 1)

    @property
    def pool_so_far(self) -> np.ndarray:
        return np.tile(self.states, (self._copies, 1))

    @property
    def work_of_next_round(self) -> float:
        """Few chains leave a core idle, or wait on the overhead of each step, and so take as long as more would."""
        if self._stride > _LONGEST_STRIDE:
            return math.inf
        sweeps = SNAPSHOTS * (self._stride + (not self.length))
        cost = self.chain.kernel.cost
        fewest = max(2 * cost.fewest_chains, _FEWEST_KEPT if cost.fewest_chains > LANES else 0)
        return sweeps * max(len(self.states), fewest) * cost.work

    def next_round(self) -> None:
        if not self.length:
            # A warm-up.
            self._run()
        stride, lag = self._stride, self._lag()
        is_watched_long_enough = lag <= _LONGEST_LAG
        while self._stride > 1 and lag < _SHORTEST_LAG:
            self._stride //= 2
            lag = self._lag()
        # A finer round has newer directions, and may be the first to show a slow one.
        if is_watched_long_enough and lag < math.inf:
            self.has_mixed = True
            self._set_sweeps(lag)
            if self._copies > 1:
                self.states = self.chain.advanced(jax.device_put(self._seeds()[0]), self.pool_so_far, self.sweeps)
            return
        self._stride = stride
        self._set_sweeps(_LONGEST_LAG)
        self._stride *= 2
        fewest = max(_FEWEST_KEPT, 2 * self.chain.kernel.cost.fewest_chains)
        kept = affordable_chains(self.chain, _USUAL_ROUND / (SNAPSHOTS * self._stride), fewest, len(self.states))
        self.states = self.states[:kept]

    @property
    def _level(self) -> float:
        """Below this, the largest of some hundred correlations from so few chains is noise."""
        return max(0.1, 1.6 / math.sqrt(len(self.states)))

    def _set_sweeps(self, lag: float) -> None:
        memory = min(_MOST_MEMORY, _MOST_BIAS * math.sqrt(len(self.states) * self._copies))
        self.relaxation = -self._stride * lag / math.log(self._level)
        self.sweeps = max(math.ceil(-self.relaxation * math.log(memory)), _FEWEST_SWEEPS)

    def _seeds(self) -> np.ndarray:
        return self._random.integers(1 << 32, size=(SNAPSHOTS, 2), dtype=np.uint32)

    def _run(self) -> np.ndarray:
        """One round's history."""
        self.states, history, _ = run_round(self.chain, self.states, self._stride, self._seeds())
        self.length += SNAPSHOTS * self._stride
        # Early rounds, in which the groups are still far apart, give the cleanest directions. So all are kept.
        self._directions = with_slow_directions(self._directions, history)
        return history

    def _lag(self) -> float:
        """In snapshots, over one more round. It is infinite while the chains remember where they started."""
        history = self._run()
        scores = standard_scores(history @ self._directions[:, None])
        # A coordinate that never moves has no autocorrelation to show it.
        unmoved = self.states == first_states(self.chain, len(self.states), self.states.dtype)
        is_stuck = (unmoved.mean(axis=0) > 0.5).any()
        return _lag_below(scores, self._level) if _have_met(scores) and not is_stuck else math.inf
