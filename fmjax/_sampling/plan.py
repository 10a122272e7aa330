"""The cheapest sound way to sample a family, found once."""

import math
from typing import NamedTuple

import jax
import numpy as np

from fmjax._engine.arrays import as_tables
from fmjax._engine.cache import cached_on_disk
from fmjax._engine.progress import stage
from fmjax._engine.settings import one_blas_thread, outside_any_trace
from fmjax._families.family import Family
from fmjax._sampling.chain import Chain
from fmjax._sampling.methods import methods_for
from fmjax._sampling.pilot import run_pilot

# A pilot is given up once its draws are sure to cost this many times what the next method promises.
_PATIENCE = 4


class Plan(NamedTuple):
    """A chain with its tables on the default device, the states that draws start from, and the default sweeps."""

    chain: Chain
    pool: jax.Array
    sweeps: int

    @property
    def work(self) -> int:
        return self.chain.kernel.work * max(self.sweeps, 1)


def _cheapest(family: Family, dtype: np.dtype) -> Plan:
    with stage("planning", 1):
        methods = methods_for(family, dtype)
    best, reason = None, ""
    for number, method in enumerate(methods):
        if best and best.work <= method.hope:
            continue
        with stage("planning", len(methods)) as advance:
            advance(number)
            chain = method.build()
        if isinstance(chain, str):
            reason = f"{reason} {chain}"
            continue
        chain = chain._replace(kernel=as_tables(chain.kernel, dtype))
        later = min((_PATIENCE * other.hope for other in methods[number + 1 :]), default=math.inf)
        if pilot := run_pilot(chain, dtype, min(later, best.work if best else math.inf)):
            plan = Plan(chain, jax.device_put(pilot.pool), pilot.sweeps)
            best = plan if best is None or plan.work < best.work else best
        else:
            reason = f" The {chain.method} chain did not mix in the pilot run, so its draws could not be trusted."
    if best is None:
        advice = "" if "Lower n" in reason else " Lower n or loosen the narrowest conditions."
        raise ValueError(f"No method can sample {_in_short(family)}.{reason}{advice}")
    return best


def _in_short(family: Family) -> str:
    name = repr(family)
    return name if len(name) <= 200 else name.partition(".where")[0] + " under these statements"


@cached_on_disk
def _plan_on(backend: str, family: Family, dtype: np.dtype) -> Plan:
    with one_blas_thread():
        return outside_any_trace(lambda: _cheapest(family, dtype))


def plan_of(family: Family, dtype: np.dtype) -> Plan:
    """Its seeds are fixed and it reads no clock, so the plan belongs to the family and not to any user's key."""
    return _plan_on(jax.default_backend(), family, dtype)
