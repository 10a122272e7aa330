"""A pilot run measures how fast a family's chain forgets, and sets the default number of sweeps.

Its chains also end as a pool of well-mixed states. A draw starts from one of them, so that before its first
sweep it is already within 1 / sqrt(pool size) standard deviations of the uniform law in any mean.
"""

import math
from typing import NamedTuple

import jax
import numpy as np

from fmjax._engine.progress import stage
from fmjax._engine.run import run
from fmjax._engine.task import Draws
from fmjax._sampling.chain import Chain
from fmjax._sampling.kernels.base import Kernel

_WORK_PER_SWEEP = 800_000_000
_MOST_POOLED_NUMBERS = 1 << 20
_POOL_SIZES = (32, 4096)
_MOST_CHAINS_WATCHED = 1024
_SNAPSHOTS = 20
_LONGEST_STRIDE = 1 << 10
# What a draw may keep of its start: as a correlation, and as a bias in standard deviations.
_MOST_MEMORY = 0.01
_MOST_BIAS = 1e-4
_FEWEST_SWEEPS = 3
_MOST_WORK_PER_ROUND = 1e13


class Pilot(NamedTuple):
    pool: np.ndarray
    sweeps: int


def _advance(kernel: Kernel, sweeps: jax.Array, keys: jax.Array, states: jax.Array) -> jax.Array:
    return kernel.advance(keys, states.T, sweeps).T


def advance_states(chain: Chain, words: jax.Array, states: np.ndarray, sweeps: int) -> np.ndarray:
    """States, one to a row, after more sweeps."""
    shared, draws = (chain.kernel, np.int32(sweeps)), Draws(words, (len(states),))
    return np.asarray(run(chain.task(_advance, sweeps), states, shared=shared, draws=draws))


def standardised_with_squares(features: np.ndarray) -> np.ndarray:
    """Each feature (the first axis) and its square, at mean 0 and variance 1. Squares show slow spreads."""

    def standardised(values: np.ndarray) -> np.ndarray:
        others = tuple(range(1, values.ndim))
        centred = values - values.mean(others, keepdims=True)
        return (centred / (centred.std(others, keepdims=True) + 1e-300)).astype(np.float32)

    first = standardised(features[np.ptp(features.reshape(len(features), -1), axis=1) > 0])
    return np.concatenate([first, standardised(np.square(first, dtype=np.float64))])


def _lag_below(history: np.ndarray, level: float) -> float:
    """The lag from which every feature's autocorrelation stays under `level`. Axes: feature, time, chain."""
    series = standardised_with_squares(history)
    products = (series @ series.transpose(0, 2, 1)) / series.shape[2]
    worst = [abs(np.diagonal(products, lag, 1, 2).mean(axis=1)).max() for lag in range(_SNAPSHOTS // 2)]
    last = max(lag for lag, correlation in enumerate(worst) if correlation > level)
    if last + 1 == len(worst):
        return math.inf
    return last + math.log(worst[last] / level) / math.log(worst[last] / worst[last + 1])


def affordable_chains(chain: Chain, work: int, fewest: int, most: int) -> int:
    """A power of two."""
    return min(max(1 << max(1, work // chain.kernel.work).bit_length() - 1, fewest), most)


def run_pilot(chain: Chain, dtype: np.dtype, most_work: float) -> Pilot | None:
    """None if the chain does not mix, or not within `most_work` for a draw."""
    if not chain.dimension:
        return Pilot(np.zeros((1, 0), dtype), 0)
    work = min(_WORK_PER_SWEEP, _MOST_POOLED_NUMBERS * chain.kernel.work // chain.dimension)
    size = affordable_chains(chain, work, max(_POOL_SIZES[0], chain.kernel.fewest), _POOL_SIZES[1])
    # Below this, the largest of some hundred correlations from so few chains is noise.
    level = max(0.1, 1.6 / math.sqrt(size))
    lags_per_draw = math.log(min(_MOST_MEMORY, _MOST_BIAS * math.sqrt(size))) / math.log(level)

    def later(states: np.ndarray, stride: int, snapshot: int) -> np.ndarray:
        return advance_states(chain, jax.device_put(np.array([stride, snapshot], np.uint32)), states, max(stride, 1))

    states, stride = np.tile(chain.starts[0].astype(dtype), (size, 1)), 1
    with stage("pilot, warming up", _SNAPSHOTS, "sweeps") as advance:
        for snapshot in range(_SNAPSHOTS):
            states = later(states, 0, snapshot)
            advance(1)
    while stride <= _LONGEST_STRIDE and _SNAPSHOTS * stride * size * chain.kernel.work <= _MOST_WORK_PER_ROUND:
        history = []
        with stage("pilot", _SNAPSHOTS * stride, "sweeps") as advance:
            for snapshot in range(_SNAPSHOTS):
                states = later(states, stride, snapshot)
                history.append(chain.watch(states[:_MOST_CHAINS_WATCHED]))
                advance(stride)
        lag = _lag_below(np.stack(history, axis=1), level)
        # A run many times the lag has also lost its own start, so the states make a sound pool.
        if lag <= _SNAPSHOTS / 4 and not _is_stuck(chain, states):
            return Pilot(states, max(math.ceil(stride * lag * lags_per_draw), _FEWEST_SWEEPS))
        if stride * _SNAPSHOTS / 4 * lags_per_draw * chain.kernel.work > most_work:
            break
        stride *= 2
    return None


def _is_stuck(chain: Chain, states: np.ndarray) -> bool:
    """A coordinate that never moves has no autocorrelation to show it, but leaves the chains on their common start."""
    return bool(((states == chain.starts[0].astype(states.dtype)).mean(axis=0) > 0.5).any())
