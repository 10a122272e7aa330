"""The one object that draws: a kernel, a pool of starts, a number of sweeps and a law, found once for each family."""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from fmjax._families.family import Family, normal_form
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import as_tables, rows_at
from fmjax._runtime.cache import cached_on_disk
from fmjax._runtime.checks import ArrayLike
from fmjax._runtime.fusion import computed_once, natively, transposed
from fmjax._runtime.messages import stage
from fmjax._runtime.placement import is_on_host
from fmjax._runtime.process import one_blas_thread
from fmjax._runtime.run import run
from fmjax._runtime.settings import backend_in_use, in_one_kernel, is_eager, meanwhile, outside_any_trace
from fmjax._runtime.task import Draws, bind
from fmjax._sampling.kernels.base import Chain, Kernel, Unsuitable, stateless, trial_draws
from fmjax._sampling.kernels.closed_forms import Point
from fmjax._sampling.laws import Law, law_for

# For all the pilots of one family. It takes two cores about a minute.
_MOST_PILOT_WORK = 1.6e12
_ADVICE = "Lower n, widen any tie or narrow band, or loosen the statements that few members meet."


@natively
def starts_from(pool: jax.Array, keys: jax.Array) -> jax.Array:
    """A row's key is itself random, and tells nothing of the numbers that it then gives."""
    return rows_at(pool, keys[0] % len(pool))


def _chain_ends(kernel: Kernel, pool: jax.Array, keys: jax.Array, sweeps: ArrayLike) -> jax.Array:
    if not pool.size:
        return jnp.zeros_like(keys[:0], pool.dtype)
    starts = starts_from(pool, keys)
    return computed_once(lambda: kernel.advance(keys, starts.T, sweeps))


def _columns(
    kernel: Kernel, pool: jax.Array, law: Law | None, keys: jax.Array, sweeps: ArrayLike, space: MeasureSpace
) -> jax.Array:
    state = _chain_ends(kernel, pool, keys, sweeps)
    if law is None:
        return computed_once(lambda: kernel.leave(keys, state, space))
    return computed_once(lambda: law.drawn(keys, lambda own: kernel.leave(keys, state, own), state.dtype, space))


def _rows(columns: Partial, sweeps: ArrayLike, keys: jax.Array) -> jax.Array:
    return transposed(columns(keys, sweeps))


class Sampler(NamedTuple):
    """A draw starts from a state of the pool, makes so many sweeps, and is then transformed by the law."""

    # Its tables are on the default device.
    chain: Chain
    pool: jax.Array
    sweeps: int
    # In how many sweeps the slowest autocorrelation falls by a factor of e.
    relaxation: float = 0
    # None for the uniform law.
    law: Law | None = None

    @property
    def method(self) -> str:
        """For people."""
        return self.chain.method if self.law is None else self.law.method

    @property
    def work(self) -> int:
        return self.chain.kernel.cost.work * max(self.sweeps, 1)

    def sweeps_within(self, bias: float) -> int:
        """Enough to leave so many standard deviations of the pool's error in a mean, and no fewer than the default."""
        return max(self.sweeps, math.ceil(-self.relaxation * math.log(bias * math.sqrt(len(self.pool)))))

    def columns(self, space: MeasureSpace) -> Partial:
        """A pytree and a function, from a block's keys and the sweeps to its measures."""
        return Partial(bind(_columns, space=space), self.chain.kernel, self.pool, self.law)

    def draw(
        self, space: MeasureSpace, draws: Draws, sweeps: int | None = None, sharding: jax.NamedSharding | None = None
    ) -> jax.Array:
        sweeps = sweeps or self.sweeps
        task = self.chain.task(_rows, sweeps, output=space.size, sweeps=sweeps)
        return run(task, shared={"columns": self.columns(space)}, draws=draws, sharding=sharding)


def _cheapest(family: Family, dtype: np.dtype, rehearse: Callable[[Sampler], None] | None) -> Sampler:
    """Run the next pilot round for the kernel with the lowest estimated cost per draw. Take the first that mixes."""
    # Their imports are slow, and a stored sampler does without.
    from fmjax._sampling.choice import candidates_for
    from fmjax._sampling.pilot import Pilot

    with stage("planning", 1):
        untried = candidates_for(normal_form(family), dtype)
    pilots, failures, work_left = list[Pilot](), list[Unsuitable](), _MOST_PILOT_WORK
    while untried or pilots:
        best = min(pilots, key=lambda pilot: pilot.work_per_draw, default=None)
        if best is None or (untried and untried[0].least_work < best.work_per_draw):
            try:
                with stage("planning", 1):
                    chain = untried.pop(0).build()
                pilots.append(Pilot(chain._replace(kernel=as_tables(chain.kernel, dtype)), dtype))
            except Unsuitable as failure:
                failures.append(failure)
        elif best.has_mixed:
            return Sampler(best.chain, jax.device_put(best.states), best.sweeps, best.relaxation)
        elif best.length and best.work_of_next_round > work_left:
            pilots.remove(best)
            reason = f"The {best.chain.method} chain did not mix in the pilot run, in {best.length:,} sweeps"
            failures.append(Unsuitable(f"{reason}, so its draws could not be trusted."))
        else:
            if rehearse and work_left == _MOST_PILOT_WORK:
                rehearse(Sampler(best.chain, jax.device_put(best.pool_so_far), best.sweeps))
            work_left -= best.work_of_next_round
            best.next_round()
    advice = next((failure.advice for failure in failures if failure.advice), _ADVICE)
    raise ValueError(" ".join([f"No method can sample {_in_short(family)}.", *map(str, failures), advice]))


def _in_short(family: Family) -> str:
    name = repr(family)
    return name if len(name) <= 200 else name.partition(".where")[0] + " under these statements"


@cached_on_disk
def _uniform_sampler(
    backend: Hashable, family: Family, dtype: np.dtype, *, rehearse: Callable[[Sampler], None] | None
) -> Sampler:
    with one_blas_thread():
        return outside_any_trace(lambda: _cheapest(family, dtype, rehearse))


def sampler_for(
    family: Family, dtype: np.dtype, law: str = "uniform", space: MeasureSpace | None = None, *, to_draw: bool = False
) -> Sampler:
    """Its seeds are fixed and it reads no clock, so it belongs to the family and not to any user's key.

    A law other than the uniform one needs the `space` of the results. If a plain `draw` in that space is to follow, a
    CPU compiles it while the pilot runs.
    """
    family, transform = law_for(family, dtype, law, space)
    if transform and not transform.reads_member:
        idle = stateless("closed form", as_tables(Point(np.zeros(0)), dtype))
        return Sampler(idle, as_tables(np.zeros((1, 0)), dtype), 0, law=transform)

    def rehearse(likeliest: Sampler) -> None:
        if space and is_on_host():
            start(lambda: likeliest._replace(law=transform).draw(space, trial_draws(0)))

    # The chain is the same in one GPU kernel, so one pilot serves both.
    with meanwhile() as start, in_one_kernel(False):
        uniform = _uniform_sampler(
            backend_in_use(), family, dtype, rehearse=rehearse if to_draw and is_eager() else None
        )
    return uniform._replace(law=transform)
