"""Is a number of sweeps enough?"""

import math
from typing import NamedTuple

import jax
import numpy as np

from fmjax._core.checks import as_key, default_dtype, is_traced
from fmjax._engine.bits import MOST_SWEEPS, key_words
from fmjax._engine.progress import showing_progress
from fmjax._engine.settings import array_function
from fmjax._families.family import Family, as_family
from fmjax._sampling.draw import as_sweeps
from fmjax._sampling.pilot import advance_states, affordable_chains, standardised_with_squares
from fmjax._sampling.plan import Plan, plan_of

_WORK_PER_SWEEP = 1 << 30
_DRAWS = (256, 16384)
_MOST_NUMBERS = 1 << 24
_LONGER = 8
# The largest of some hundred statistics is this many standard errors out less than once in a thousand times.
_NOISE = 4.5
_LARGEST_R_HAT = 1.01
_LARGEST_GAP = 0.03


class _Figures(NamedTuple):
    converged: bool
    r_hat: float
    mean_gap: float
    spread_gap: float
    sweeps: int
    draws: int


class Diagnosis(_Figures):
    """What `diagnose` found. Each figure is the worst over the watched statistics, less sampling noise.

    Attributes:
        converged: r_hat is at most 1.01 and both gaps are at most 0.03.
        r_hat: the Gelman-Rubin ratio of the chains' first and last states. 1 means the start is forgotten.
        mean_gap: how far a mean is from that of far longer runs from other starts, in standard deviations.
        spread_gap: the same for a standard deviation, as a share of it.
        sweeps: the number that was tried. It is 0 for a closed form, which needs none.
        draws: how many chains were run. Faults smaller than about 5 / sqrt(draws) go unseen.
        method: the one that the plan chose, such as "clipped order". It is no item of the tuple.
    """

    method = ""

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, method={self.method!r})"


def _beyond_noise(terms: np.ndarray) -> float:
    """The largest mean of a row of `terms`, in size, after an allowance for its standard error."""
    allowance = _NOISE * terms.std(axis=1) / math.sqrt(terms.shape[1])
    return max(0.0, float((abs(terms.mean(axis=1)) - allowance).max()))


@array_function
def diagnose(key: jax.Array, family: Family, *, sweeps: int | None = None, progress: bool = False) -> Diagnosis:
    """Check whether `sample` forgets its start in `sweeps` sweeps, or in the default number.

    It correlates draws with their starts, and compares them with runs eight times the default from two far
    corners. The statistics are single values and totals by size and by criterion, and their squares.
    """
    key, family, sweeps, dtype = as_key(key), as_family(family), as_sweeps(sweeps), default_dtype()
    start_key, short_key, long_key = jax.random.split(key, 3)
    if is_traced(start_key):
        raise TypeError("diagnose returns Python numbers, so call it outside jit, vmap and scan.")
    with showing_progress(progress):
        plan = plan_of(family, dtype)
        diagnosis = _diagnosis(plan, sweeps or plan.sweeps, start_key, short_key, long_key)
    diagnosis.method = plan.chain.method
    return diagnosis


def _diagnosis(plan: Plan, sweeps: int, start_key: jax.Array, short_key: jax.Array, long_key: jax.Array) -> Diagnosis:
    chain, dtype = plan.chain, plan.pool.dtype
    if not chain.dimension:
        return Diagnosis(True, 1.0, 0.0, 0.0, 0, 0)
    work = min(_WORK_PER_SWEEP, _MOST_NUMBERS * chain.kernel.work // chain.dimension)
    draws = affordable_chains(chain, work, *_DRAWS)

    starts = np.asarray(jax.random.choice(start_key, plan.pool, (draws,)))
    ends = advance_states(chain, key_words(short_key), starts, sweeps)
    corners = np.tile(chain.starts[1:].astype(dtype), (draws // 2, 1))
    longer = min(max(_LONGER * plan.sweeps, 2 * sweeps), MOST_SWEEPS)
    far = advance_states(chain, key_words(long_key), corners, longer)

    watched = np.stack([chain.watch(states) for states in (starts, ends, far)], axis=1)
    first, last, reference = standardised_with_squares(watched).transpose(1, 0, 2)
    # A pool's own noise is no memory, so each side is centred on its own mean.
    memory = _beyond_noise((first - first.mean(axis=1, keepdims=True)) * (last - last.mean(axis=1, keepdims=True)))
    r_hat = 1 / math.sqrt(max(1 - memory, 1e-12))
    last, reference = last[: len(last) // 2], reference[: len(last) // 2]
    mean_gap, spread_gap = _beyond_noise(last - reference), _beyond_noise((last**2 - reference**2) / 2)
    converged = r_hat <= _LARGEST_R_HAT and max(mean_gap, spread_gap) <= _LARGEST_GAP
    return Diagnosis(converged, r_hat, mean_gap, spread_gap, sweeps, draws)
