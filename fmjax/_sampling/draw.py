"""Independent uniform draws, and more sweeps on given measures."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis.compact import Compact, require_expandable
from fmjax._core.checks import ArrayLike, DTypeLike, Shape, as_dtype, as_integer, as_key, as_measure, as_shape
from fmjax._core.layout import Layout, layout_of
from fmjax._engine.bits import MOST_SWEEPS, Step, key_words, threefry
from fmjax._engine.meshes import as_named_sharding
from fmjax._engine.run import run
from fmjax._engine.task import Draws
from fmjax._families.combined import compact_order
from fmjax._families.family import Family, as_family
from fmjax._families.geometry import games_of
from fmjax._numerics.arrays import rows_at
from fmjax._numerics.fusion import computed_once, in_row_order, transposed
from fmjax._process.memory import require_room
from fmjax._process.progress import showing_progress
from fmjax._process.settings import array_function
from fmjax._sampling.kernels.base import Kernel
from fmjax._sampling.plan import Plan, plan_of


class Output(NamedTuple):
    """The form in which a family's measures are wanted: values, or with a layout compact coefficients."""

    n: int
    layout: Layout | None

    @property
    def width(self) -> int:
        return self.layout.count if self.layout else 1 << self.n

    def wrap(self, array: Any) -> Any:
        return Compact(array, self.n, self.layout.k) if self.layout else array


def output_of(family: Family, compact: bool) -> Output:
    if compact:
        return Output(family.n, layout_of(family.n, compact_order(family)))
    if games_of(family):
        require_expandable(family.n)
    return Output(family.n, None)


def as_sweeps(sweeps: int | None) -> int | None:
    return None if sweeps is None else as_integer(sweeps, "sweeps", 1, MOST_SWEEPS)


def _draw(kernel: Kernel, pool: jax.Array, sweeps: jax.Array, keys: jax.Array, layout: Layout | None) -> jax.Array:
    start = computed_once(lambda: threefry(keys, Step.START, 0)[0] % len(pool))
    state = kernel.advance(keys, transposed(in_row_order(lambda: rows_at(pool, start))), sweeps)
    return transposed(
        computed_once(lambda: kernel.leave_compact(keys, state, layout) if layout else kernel.leave(keys, state))
    )


def draw_rows(plan: Plan, output: Output, sweeps: int | None, draws: Draws, sharding: Any = None) -> jax.Array:
    sweeps = sweeps or plan.sweeps
    task = plan.chain.task(_draw, sweeps, output.layout, output=output.width)
    return run(task, shared=(plan.chain.kernel, plan.pool, np.int32(sweeps)), draws=draws, sharding=sharding)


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
    dtype, sweeps, output = as_dtype(dtype), as_sweeps(sweeps), output_of(family, compact)
    sharding = None if sharding is None else as_named_sharding(sharding, shape)
    require_room(shape, output.width, dtype, split=sharding is not None)
    with showing_progress(progress):
        return output.wrap(draw_rows(plan_of(family, dtype), output, sweeps, Draws(key_words(key), shape), sharding))


def _sweep(kernel: Kernel, sweeps: jax.Array, keys: jax.Array, mu: jax.Array) -> jax.Array:
    state = kernel.advance(keys, kernel.enter(keys, transposed(mu)), sweeps)
    moved = transposed(in_row_order(lambda: kernel.leave(keys, state)))
    # A closed form has no use for `mu`, and a compiler that dropped it would forget how the batch is split.
    return moved if len(state) else jnp.where(jnp.isnan(mu), mu, moved)


@array_function
def sweep(key: jax.Array, family: Family, mu: ArrayLike, sweeps: int = 1, *, progress: bool = False) -> jax.Array:
    """Advance members of a family by `sweeps` steps of its Markov chain, each with random numbers of its own.

    Uniform measures stay uniform, and any others tend to the uniform law. A family with a closed form forgets
    `mu` in one sweep. `mu` must be in the family; `family.check` tells.
    """
    key, family, sweeps = as_key(key), as_family(family), as_integer(sweeps, "sweeps", 0, MOST_SWEEPS)
    mu, n = as_measure(mu, n=family.n)
    if not sweeps:
        return mu
    with showing_progress(progress):
        chain, draws = plan_of(family, np.dtype(mu.dtype)).chain, Draws(key_words(key), mu.shape[:-1])
        return run(chain.task(_sweep, sweeps, output=1 << n), mu, shared=(chain.kernel, np.int32(sweeps)), draws=draws)
