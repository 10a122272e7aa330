"""Is a number of sweeps enough?"""

import math
from typing import NamedTuple

import jax
import numpy as np

from fmjax._core.checks import as_key, default_dtype, is_traced
from fmjax._engine.bits import MOST_SWEEPS, key_words
from fmjax._families.base import Family, as_family
from fmjax._sampling.chain import chain_of
from fmjax._sampling.draw import as_sweeps
from fmjax._sampling.pilot import advance_states, affordable_chains, pilot_of, standardised_with_squares

_WORK_PER_SWEEP = 1 << 30
_DRAWS = (256, 16384)
_MOST_NUMBERS = 1 << 24
_LONGER = 8
# The largest of some hundred statistics is this many standard errors out less than once in a thousand times.
_NOISE = 4.5
_LARGEST_R_HAT = 1.01
_LARGEST_GAP = 0.03


class Diagnosis(NamedTuple):
    """What `diagnose` found. Each figure is the worst over the watched statistics, less sampling noise.

    Attributes:
        converged: r_hat is at most 1.01 and both gaps are at most 0.03.
        r_hat: the Gelman-Rubin ratio of the chains' first and last states. 1 means the start is forgotten.
        mean_gap: how far a mean is from that of far longer runs from other starts, in standard deviations.
        spread_gap: the same for a standard deviation, as a share of it.
        sweeps: the number that was tried. It is 0 for a closed form, which needs none.
        draws: how many chains were run. Faults smaller than about 5 / sqrt(draws) go unseen.
    """

    converged: bool
    r_hat: float
    mean_gap: float
    spread_gap: float
    sweeps: int
    draws: int


def _beyond_noise(terms: np.ndarray) -> float:
    """The largest mean of a row of `terms`, in size, after an allowance for its standard error."""
    allowance = _NOISE * terms.std(axis=1) / math.sqrt(terms.shape[1])
    return max(0.0, float((abs(terms.mean(axis=1)) - allowance).max()))


def diagnose(key: jax.Array, family: Family, *, sweeps: int | None = None) -> Diagnosis:
    """Check whether `sample` forgets its start in `sweeps` sweeps, or in the default number.

    It correlates draws with their starts, and compares them with runs eight times the default from two far
    corners. The statistics are single values and totals by size and by criterion, and their squares.
    """
    key, family, sweeps, dtype = as_key(key), as_family(family), as_sweeps(sweeps), default_dtype()
    if is_traced(key_words(key)):
        raise TypeError("diagnose returns Python numbers, so call it outside jit, vmap and scan.")
    chain, pilot = chain_of(family, dtype), pilot_of(family, dtype)
    if not chain.dimension:
        return Diagnosis(True, 1.0, 0.0, 0.0, 0, 0)
    sweeps = sweeps or pilot.sweeps
    work = min(_WORK_PER_SWEEP, _MOST_NUMBERS * chain.kernel.work // chain.dimension)
    draws = affordable_chains(chain, work, *_DRAWS)
    start_key, short_key, long_key = jax.random.split(key, 3)

    starts = np.asarray(jax.random.choice(start_key, pilot.pool, (draws,)))
    ends = advance_states(chain, key_words(short_key), starts, sweeps)
    corners = np.tile(chain.starts[1:].astype(dtype), (draws // 2, 1))
    longer = min(max(_LONGER * pilot.sweeps, 2 * sweeps), MOST_SWEEPS)
    far = advance_states(chain, key_words(long_key), corners, longer)

    watched = np.stack([chain.features @ states.T for states in (starts, ends, far)], axis=1)
    first, last, reference = standardised_with_squares(watched).transpose(1, 0, 2)
    # A pool's own noise is no memory, so each side is centred on its own mean.
    memory = _beyond_noise((first - first.mean(axis=1, keepdims=True)) * (last - last.mean(axis=1, keepdims=True)))
    r_hat = 1 / math.sqrt(max(1 - memory, 1e-12))
    last, reference = last[: len(last) // 2], reference[: len(last) // 2]
    mean_gap, spread_gap = _beyond_noise(last - reference), _beyond_noise((last**2 - reference**2) / 2)
    converged = r_hat <= _LARGEST_R_HAT and max(mean_gap, spread_gap) <= _LARGEST_GAP
    return Diagnosis(converged, r_hat, mean_gap, spread_gap, sweeps, draws)
