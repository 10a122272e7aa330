"""Independent uniform draws, and more sweeps on given measures."""

from typing import Any

import jax
import numpy as np

from fmjax._core.checks import ArrayLike, DTypeLike, Shape, as_dtype, as_integer, as_key, as_measure, as_shape
from fmjax._engine.bits import MOST_SWEEPS, Step, key_words, threefry
from fmjax._engine.memory import require_room
from fmjax._families.base import Family, as_family
from fmjax._sampling.blocks import Job
from fmjax._sampling.chain import chain_of
from fmjax._sampling.dispatch import map_rows
from fmjax._sampling.pilot import pilot_of
from fmjax._sampling.sharded import as_named_sharding, sharded_rows


def as_sweeps(sweeps: int | None) -> int | None:
    return None if sweeps is None else as_integer(sweeps, "sweeps", 1, MOST_SWEEPS)


def draw_rows(job: Job, keys: jax.Array, _: None) -> jax.Array:
    pool, sweeps = job.settings
    start = pool[threefry(keys, Step.START, 0)[0] % len(pool)].T
    return job.kernel.leave(keys, job.kernel.advance(keys, start, sweeps)).T


def drawing_job(family: Family, dtype: np.dtype, sweeps: int | None) -> Job:
    pilot = pilot_of(family, dtype)
    return Job(chain_of(family, dtype).kernel, (pilot.pool, np.int32(sweeps or pilot.sweeps)))


def sample(
    key: jax.Array,
    family: Family,
    shape: Shape = (),
    *,
    dtype: DTypeLike = None,
    sweeps: int | None = None,
    sharding: Any = None,
) -> jax.Array:
    """Independent draws from the uniform law on a family, of shape `shape + (2**n,)`.

    Each measure is a closed form or the end of a Markov chain of its own, and is exactly monotone with
    mu(empty) = 0 and mu(N) = 1. Row i depends on the key and on i alone, so a longer batch extends a shorter.

    Args:
        key: a JAX PRNG key, typed or legacy.
        family: any family; static under `jit`.
        shape: the batch shape, an int or a tuple.
        dtype: float32 or float64. The default follows `jax_enable_x64`.
        sweeps: the length of each chain. By default a pilot run measures what the family needs.
        sharding: a `NamedSharding` over the batch axes, or one device. It changes no value.
    """
    key, family, shape, dtype, sweeps = (
        as_key(key),
        as_family(family),
        as_shape(shape),
        as_dtype(dtype),
        as_sweeps(sweeps),
    )
    if sharding is None:
        require_room(family.n, shape, dtype)
        return map_rows(draw_rows, shape, drawing_job(family, dtype, sweeps), key_words(key))
    sharding = as_named_sharding(sharding, shape)
    require_room(family.n, shape, dtype, jax.process_count())
    return sharded_rows(draw_rows, shape, sharding, drawing_job(family, dtype, sweeps), key_words(key))


def _sweep_rows(job: Job, keys: jax.Array, mu: jax.Array) -> jax.Array:
    kernel = job.kernel
    return kernel.leave(keys, kernel.advance(keys, kernel.enter(keys, mu.T), job.settings)).T


def sweep(key: jax.Array, family: Family, mu: ArrayLike, sweeps: int = 1) -> jax.Array:
    """Advance members of a family by `sweeps` steps of its Markov chain, each with random numbers of its own.

    Uniform measures stay uniform, and any others tend to the uniform law. A family with a closed form forgets
    `mu` in one sweep. `mu` must be in the family; `family.check` tells.
    """
    key, family, sweeps = as_key(key), as_family(family), as_integer(sweeps, "sweeps", 0, MOST_SWEEPS)
    mu, n = as_measure(mu, n=family.n)
    if not sweeps:
        return mu
    job = Job(chain_of(family, np.dtype(mu.dtype)).kernel, np.int32(sweeps))
    return map_rows(_sweep_rows, mu.shape[:-1], job, key_words(key), mu.reshape(-1, 1 << n))
