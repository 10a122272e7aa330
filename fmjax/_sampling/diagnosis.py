"""Is a number of sweeps enough?"""

import math
from typing import NamedTuple

import jax
import numpy as np

from fmjax._families.family import Family, as_family
from fmjax._runtime.bits import key_words
from fmjax._runtime.checks import WithExtras, as_key, default_dtype, is_traced
from fmjax._runtime.limits import MOST_SWEEPS
from fmjax._runtime.messages import showing_progress
from fmjax._runtime.process import one_blas_thread
from fmjax._runtime.settings import array_function
from fmjax._sampling.draw import as_sweeps
from fmjax._sampling.kernels.base import Chain
from fmjax._sampling.mixing import (
    MOST_CHAINS_WATCHED,
    SNAPSHOTS,
    affordable_chains,
    beyond_noise,
    cross_correlation,
    first_states,
    gap_between_starts,
    in_halves,
    known_directions,
    run_round,
    standard_scores,
    with_slow_directions,
)
from fmjax._sampling.sampler import Sampler, sampler_for
from fmjax._stored import stored

_WORK_PER_SWEEP = 1 << 30
_DRAWS = (256, 16384)
_MOST_NUMBERS = 1 << 24
_LONGER = 8
_LARGEST_R_HAT = 1.01
_LARGEST_GAP = 0.03


class _Figures(NamedTuple):
    converged: bool
    r_hat: float
    mean_gap: float
    spread_gap: float
    sweeps: int
    draws: int


@stored
class Diagnosis(WithExtras, _Figures):
    """What `diagnose` found. Each figure is the worst over the watched statistics, less sampling noise.

    Attributes:
        converged: r_hat is at most 1.01 and both gaps are at most 0.03.
        r_hat: the Gelman-Rubin ratio of the chains' first and last states. 1 means the start is forgotten.
        mean_gap: how far a mean is from that of far longer runs from other starts, or theirs from one another, in
            standard deviations.
        spread_gap: the same for a standard deviation, as a share of it.
        sweeps: the number that was tried. It is 0 for a closed form, which needs none.
        draws: how many chains were run. Faults smaller than about 5 / sqrt(draws) go unseen.
        method: the one that was chosen, such as "clipped order". It is no item of the tuple.

    Examples:
        >>> import fmjax, jax
        >>> diagnosis = fmjax.diagnose(jax.random.key(0), fmjax.Additive(3))
        >>> diagnosis.method, diagnosis.sweeps
        ('closed form', 0)
    """

    _extras = ("method",)
    method: str = ""

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, method={self.method!r})"


@array_function
def diagnose(key: jax.Array, family: Family, *, sweeps: int | None = None, progress: bool = False) -> Diagnosis:
    r"""Check whether `sample` forgets its start in so many sweeps.

    It correlates draws with their starts, and compares them with runs of at least eight times the default from four
    far-off members. It looks along the directions that those runs show to be slowest, and at their squares. With
    $\rho$ the largest such correlation,

    $$\hat{R} = \frac{1}{\sqrt{1 - \rho}}$$

    Use it before you trust a `sweeps` of your own, or for a second opinion on the default. It measures, and proves
    nothing. It returns Python numbers, so call it outside `jit`.

    Args:
        key: A JAX PRNG key.
        family: Any family.
        sweeps: The number to test. By default it is the one that `sample` would use.
        progress: Whether to show bars on standard error.

    Returns:
        The verdict, and the figures behind it.

    Examples:
        >>> import fmjax, jax
        >>> diagnosis = fmjax.diagnose(jax.random.key(0), fmjax.Monotone(3))
        >>> diagnosis.converged, diagnosis.method
        (True, 'order')
    """
    key, family, sweeps, dtype = as_key(key), as_family(family), as_sweeps(sweeps), default_dtype()
    start_key, short_key, long_key = jax.random.split(key, 3)
    if is_traced(start_key):
        raise TypeError("diagnose returns Python numbers, so call it outside jit, vmap and scan.")
    with showing_progress(progress), one_blas_thread():
        sampler = sampler_for(family, dtype)
        return _diagnosis(sampler, sweeps or sampler.sweeps, start_key, short_key, long_key)


def _long_runs(
    key: jax.Array, chain: Chain, count: int, sweeps: int, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """States at least `sweeps` sweeps from the far-off starts, the directions found on the way, and their origin."""
    watched, others = np.split(first_states(chain, count, dtype), [MOST_CHAINS_WATCHED])
    directions, seeds = known_directions(chain, dtype), np.asarray(jax.random.bits(key, (4, SNAPSHOTS, 2), np.uint32))
    # The first rounds are short, since the directions are cleanest while the groups are still far apart.
    strides = [math.ceil(share * sweeps / SNAPSHOTS) for share in (0.05, 0.2, 0.75)]
    for stride, own_seeds in zip(strides, seeds, strict=False):
        watched, history, origin = run_round(chain, watched, stride, own_seeds)
        directions = with_slow_directions(directions, history)
    others = chain.advanced(jax.device_put(seeds[-1, 0]), others, min(SNAPSHOTS * sum(strides), MOST_SWEEPS))
    return np.concatenate([watched, others]), directions, origin


def _diagnosis(
    sampler: Sampler, sweeps: int, start_key: jax.Array, short_key: jax.Array, long_key: jax.Array
) -> Diagnosis:
    chain = sampler.chain
    if not chain.dimension:
        return Diagnosis(True, 1.0, 0.0, 0.0, 0, 0, method=chain.method)
    work = min(_WORK_PER_SWEEP, _MOST_NUMBERS * chain.kernel.cost.work // chain.dimension)
    draws = affordable_chains(chain, work, *_DRAWS)

    starts = np.asarray(jax.random.choice(start_key, sampler.pool, (draws,)))
    ends = chain.advanced(key_words(short_key), starts, sweeps)
    longer = min(max(_LONGER * sampler.sweeps, 2 * sweeps), MOST_SWEEPS)
    far, directions, origin = _long_runs(long_key, chain, draws, longer, sampler.pool.dtype)

    observed = (in_halves(chain.observables.coordinates(states)) for states in (starts, ends, far))
    values = [(own - origin) @ directions for own in observed]
    first, last, reference = map(np.concatenate, standard_scores(np.stack(values, axis=1)).swapaxes(0, 1))
    r_hat = 1 / math.sqrt(max(1 - cross_correlation(first, last), 1e-12))
    last, reference = last[:, : directions.shape[2]], reference[:, : directions.shape[2]]
    # Long runs that have not met one another vouch for nothing.
    mean_gap = max(beyond_noise(last - reference), gap_between_starts(reference.reshape(2, draws // 2, -1)))
    spread_gap = beyond_noise((last**2 - reference**2) / 2)
    converged = r_hat <= _LARGEST_R_HAT and max(mean_gap, spread_gap) <= _LARGEST_GAP
    return Diagnosis(converged, r_hat, mean_gap, spread_gap, sweeps, draws, method=chain.method)
