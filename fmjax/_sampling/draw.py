"""Independent uniform draws, and more sweeps on given measures."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import (
    ArrayLike,
    DTypeLike,
    Shape,
    as_dtype,
    as_floats,
    as_integer,
    as_key,
    as_shape,
)
from fmjax._core.lattice import MAX_CRITERIA
from fmjax._engine.bits import MOST_SWEEPS, Step, key_words, threefry
from fmjax._engine.meshes import as_named_sharding, is_split
from fmjax._engine.run import run
from fmjax._engine.task import Draws, bind
from fmjax._families.family import Family, as_family
from fmjax._families.geometry import result_space
from fmjax._numerics.arrays import rows_at
from fmjax._numerics.fusion import computed_once, in_row_order, transposed
from fmjax._process.memory import require_room
from fmjax._process.progress import showing_progress
from fmjax._process.settings import array_function
from fmjax._sampling.kernels.base import Kernel
from fmjax._sampling.plan import Plan, plan_of
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.measures import converted, unwrap


def as_sweeps(sweeps: int | None) -> int | None:
    return None if sweeps is None else as_integer(sweeps, "sweeps", 1, MOST_SWEEPS)


def _draw(kernel: Kernel, pool: jax.Array, sweeps: jax.Array, keys: jax.Array, space: MeasureSpace) -> jax.Array:
    start = computed_once(lambda: threefry(keys, Step.START, 0)[0] % len(pool))
    state = kernel.advance(keys, transposed(in_row_order(lambda: rows_at(pool, start))), sweeps)
    return transposed(computed_once(lambda: kernel.leave(keys, state, space)))


def draw_rows(plan: Plan, space: MeasureSpace, sweeps: int | None, draws: Draws, sharding: Any = None) -> jax.Array:
    sweeps = sweeps or plan.sweeps
    task = plan.chain.task(bind(_draw, space=space), sweeps, output=space.size)
    shared = {"kernel": plan.chain.kernel, "pool": plan.pool, "sweeps": np.int32(sweeps)}
    return run(task, shared=shared, draws=draws, sharding=sharding)


@array_function
def sample(
    key: jax.Array,
    family: Family,
    shape: Shape = (),
    *,
    dtype: DTypeLike = None,
    sweeps: int | None = None,
    sharding: Any = None,
    compact: bool = False,
    progress: bool = False,
) -> Any:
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
        compact: give the same measures as a `Compact`. The family must be k-additive by construction.
        progress: show bars for planning, the pilot run and the draws on standard error.
    """
    key, family, shape = as_key(key), as_family(family), as_shape(shape)
    dtype, sweeps, space = as_dtype(dtype), as_sweeps(sweeps), result_space(family, compact)
    sharding = None if sharding is None else as_named_sharding(sharding, shape)
    require_room(shape, space.size, dtype, split=sharding is not None)
    with showing_progress(progress):
        return space.wrap(draw_rows(plan_of(family, dtype), space, sweeps, Draws(key_words(key), shape), sharding))


def _sweep(
    mu: jax.Array, kernel: Kernel, sweeps: jax.Array, keys: jax.Array, held: MeasureSpace, space: MeasureSpace
) -> jax.Array:
    state = kernel.advance(keys, kernel.enter(keys, transposed(mu), held), sweeps)
    moved = transposed(in_row_order(lambda: kernel.leave(keys, state, space)))
    # A closed form has no use for `mu`, and a compiler that dropped it would forget how the batch is split.
    return moved if len(state) else jnp.where(jnp.isnan(mu).any(axis=1, keepdims=True), jnp.nan, moved)


@array_function
def sweep(
    key: jax.Array, family: Family, mu: ArrayLike, sweeps: int = 1, *, progress: bool = False, compact: bool = False
) -> Any:
    """Advance members of a family by `sweeps` steps of its Markov chain, each with random numbers of its own.

    Uniform measures stay uniform, and any others tend to the uniform law. A family with a closed form forgets
    `mu` in one sweep. `mu` must be in the family; `family.check` tells. It may be a `Compact`. The result is one
    with `compact`, and always past 20 criteria, where values cannot be held.
    """
    key, family, sweeps = as_key(key), as_family(family), as_integer(sweeps, "sweeps", 0, MOST_SWEEPS)
    held, rows = unwrap(mu, family.n)
    rows, space = as_floats(rows, "mu"), result_space(family, compact or family.n > MAX_CRITERIA)
    require_room(rows.shape[:-1], space.size, np.dtype(rows.dtype), split=is_split(rows))
    if not sweeps:
        return space.wrap(converted(rows, held, space))
    with showing_progress(progress):
        chain, draws = plan_of(family, np.dtype(rows.dtype)).chain, Draws(key_words(key), rows.shape[:-1])
        task = chain.task(bind(_sweep, held=held, space=space), sweeps, output=max(held.size, space.size))
        return space.wrap(run(task, rows, shared={"kernel": chain.kernel, "sweeps": np.int32(sweeps)}, draws=draws))
