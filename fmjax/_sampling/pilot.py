"""A pilot run measures how fast a family's chain forgets its start, and sets the default number of sweeps.

Groups of chains set out from far-off starts, and are watched in ever longer rounds along the directions that they
themselves show to be slowest. Once the groups have met and nothing is remembered for long, the chains give a pool of
well-mixed states. A draw starts from one of them, so that before its first sweep it is already within
1 / sqrt(pool size) standard deviations of the uniform law in any mean.
"""

import math

import jax
import numpy as np

from fmjax._runtime.task import LANES
from fmjax._sampling.kernels.base import Chain
from fmjax._sampling.mixing import (
    MOST_CHAINS_WATCHED,
    SNAPSHOTS,
    affordable_chains,
    first_states,
    have_met,
    known_directions,
    lag_below,
    run_round,
    standard_scores,
    with_slow_directions,
)

_WORK_PER_SWEEP = 800_000_000
_MOST_POOLED_NUMBERS = 1 << 20
_POOL_SIZES = (32, 4096)
# A round that would cost more goes on with fewer chains, but keeps so many.
_USUAL_ROUND, _FEWEST_KEPT = 1e11, 256
_LONGEST_STRIDE = 1 << 10
# In snapshots. A shorter lag is read too coarsely, and a longer one has not been watched for long enough.
_SHORTEST_LAG, _LONGEST_LAG = 1.5, SNAPSHOTS / 4
# What a draw may keep of its start: as a correlation, and as a bias in standard deviations.
_MOST_AUTOCORRELATION = 0.01
_MOST_BIAS = 1e-4
_FEWEST_SWEEPS = 3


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
        autocorrelation = min(_MOST_AUTOCORRELATION, _MOST_BIAS * math.sqrt(len(self.states) * self._copies))
        self.relaxation = -self._stride * lag / math.log(self._level)
        self.sweeps = max(math.ceil(-self.relaxation * math.log(autocorrelation)), _FEWEST_SWEEPS)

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
        return lag_below(scores, self._level) if have_met(scores) and not is_stuck else math.inf
