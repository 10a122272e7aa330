"""The cheapest sound way to sample a family, found once."""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import numpy as np

from fmjax._families.family import Family, normal_form
from fmjax._numerics.arrays import as_tables
from fmjax._process.cache import cached_on_disk
from fmjax._process.progress import stage
from fmjax._process.settings import backend_in_use, in_one_kernel, one_blas_thread, outside_any_trace
from fmjax._sampling.chain import Chain

# For all the pilots of one family. It takes two cores about a minute.
_MOST_PILOT_WORK = 1.6e12
_ADVICE = "Lower n, widen any tie or narrow band, or loosen the statements that few members meet."


class Plan(NamedTuple):
    """A chain with its tables on the default device, the states that draws start from, and the default sweeps."""

    chain: Chain
    pool: jax.Array
    sweeps: int
    # In how many sweeps the slowest motion fades by a factor of e.
    relaxation: float = 0

    @property
    def work(self) -> int:
        return self.chain.kernel.cost.work * max(self.sweeps, 1)

    def sweeps_within(self, bias: float) -> int:
        """Enough to leave so many standard deviations of the pool's error in a mean, and no fewer than the default."""
        return max(self.sweeps, math.ceil(-self.relaxation * math.log(bias * math.sqrt(len(self.pool)))))


def _cheapest(family: Family, dtype: np.dtype, rehearse: Callable[[Plan], None] | None) -> Plan:
    """The method that promises the cheapest draws always gets the next turn, until one of them keeps its promise."""
    # Their imports are slow, and a stored plan does without.
    from fmjax._sampling.methods import methods_for
    from fmjax._sampling.pilot import Pilot

    with stage("planning", 1):
        untried = methods_for(normal_form(family), dtype)
    pilots, reasons, work_left = list[Pilot](), list[str](), _MOST_PILOT_WORK
    while untried or pilots:
        best = min(pilots, key=lambda pilot: pilot.work_per_draw, default=None)
        if best is None or (untried and untried[0].least_work < best.work_per_draw):
            with stage("planning", 1):
                chain = untried.pop(0).build()
            if isinstance(chain, str):
                reasons.append(chain)
            else:
                pilots.append(Pilot(chain._replace(kernel=as_tables(chain.kernel, dtype)), dtype))
        elif best.has_mixed:
            return Plan(best.chain, jax.device_put(best.states), best.sweeps, best.relaxation)
        elif best.length and best.work_of_next_round > work_left:
            pilots.remove(best)
            reasons.append(
                f"The {best.chain.method} chain did not mix in the pilot run, in {best.length:,} sweeps, so its draws "
                "could not be trusted."
            )
        else:
            if rehearse and work_left == _MOST_PILOT_WORK:
                rehearse(Plan(best.chain, jax.device_put(best.pool_so_far), best.sweeps))
            work_left -= best.work_of_next_round
            best.next_round()
    advice = [] if any("Lower n" in reason for reason in reasons) else [_ADVICE]
    raise ValueError(" ".join([f"No method can sample {_in_short(family)}.", *reasons, *advice]))


def _in_short(family: Family) -> str:
    name = repr(family)
    return name if len(name) <= 200 else name.partition(".where")[0] + " under these statements"


@cached_on_disk
def _plan_on(backend: Hashable, family: Family, dtype: np.dtype, *, rehearse: Callable[[Plan], None] | None) -> Plan:
    with one_blas_thread():
        return outside_any_trace(lambda: _cheapest(family, dtype, rehearse))


def plan_of(family: Family, dtype: np.dtype, rehearse: Callable[[Plan], None] | None = None) -> Plan:
    """Its seeds are fixed and it reads no clock, so the plan belongs to the family and not to any user's key.

    Before any pilot runs, `rehearse` gets a plan with the likeliest shapes and nothing else right, to compile for them.
    """
    # The same chain either way, so one plan serves both.
    with in_one_kernel(False):
        return _plan_on(backend_in_use(), family, dtype, rehearse=rehearse)
