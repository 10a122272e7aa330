"""A pilot run measures how fast a family's chain forgets, and sets the default number of sweeps.

Its chains also end as a pool of well-mixed states. A draw starts from one of them, so that before its first
sweep it is already within 1 / sqrt(pool size) standard deviations of the uniform law in any mean.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from fmjax._families.base import Family
from fmjax._sampling.blocks import Job
from fmjax._sampling.chain import Chain, chain_of, outside_any_trace
from fmjax._sampling.dispatch import map_rows

_WORK_PER_SWEEP = 330_000_000
_MOST_POOLED_NUMBERS = 1 << 20
_POOL_SIZES = (32, 4096)
_MOST_CHAINS_WATCHED = 1024
_SNAPSHOTS = 20
_LONGEST_STRIDE = 1 << 10
# What a draw may keep of its start: as a correlation, and as a bias in standard deviations.
_MOST_MEMORY = 0.01
_MOST_BIAS = 1e-4
_FEWEST_SWEEPS = 3


class Pilot(NamedTuple):
    pool: jax.Array
    sweeps: int


def _advance(job: Job, keys: jax.Array, states: jax.Array) -> jax.Array:
    return job.kernel.advance(keys, states.T, job.settings).T


def advance_states(chain: Chain, words: jax.Array, states: np.ndarray, sweeps: int) -> np.ndarray:
    """States, one to a row, after more sweeps."""
    return np.asarray(map_rows(_advance, (len(states),), Job(chain.kernel, np.int32(sweeps)), words, states))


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


def _run(family: Family, chain: Chain, dtype: np.dtype) -> Pilot:
    if not chain.dimension:
        return Pilot(jax.device_put(np.zeros((1, 0), dtype)), 0)
    work = min(_WORK_PER_SWEEP, _MOST_POOLED_NUMBERS * chain.kernel.work // chain.dimension)
    size = affordable_chains(chain, work, *_POOL_SIZES)
    # Below this, the largest of some hundred correlations from so few chains is noise.
    level = max(0.1, 1.6 / math.sqrt(size))
    memory = min(_MOST_MEMORY, _MOST_BIAS * math.sqrt(size))

    def words(stride: int, snapshot: int) -> jax.Array:
        return jax.device_put(np.array([stride, snapshot], np.uint32))

    states = advance_states(chain, words(0, 0), np.tile(chain.starts[0].astype(dtype), (size, 1)), _SNAPSHOTS)
    stride = 1
    while stride <= _LONGEST_STRIDE:
        history = []
        for snapshot in range(_SNAPSHOTS):
            states = advance_states(chain, words(stride, snapshot), states, stride)
            history.append(chain.features @ states[:_MOST_CHAINS_WATCHED].T)
        lag = _lag_below(np.stack(history, axis=1), level)
        # A run many times the lag has also lost its own start, so the states make a sound pool.
        if lag <= _SNAPSHOTS / 4:
            sweeps = math.ceil(stride * lag * math.log(memory) / math.log(level))
            return Pilot(jax.device_put(states), max(sweeps, _FEWEST_SWEEPS))
        stride *= 2
    raise ValueError(
        f"The chain on {family} had not mixed after {2 * _SNAPSHOTS * _LONGEST_STRIDE:,} sweeps, "
        "so its draws could not be trusted. Lower n or loosen the narrowest conditions."
    )


@lru_cache(maxsize=32)
def pilot_of(family: Family, dtype: np.dtype) -> Pilot:
    """The pilot's seed is fixed, so its result belongs to the family and not to any user's key."""
    chain = chain_of(family, dtype)
    return outside_any_trace(lambda: _run(family, chain, dtype))
