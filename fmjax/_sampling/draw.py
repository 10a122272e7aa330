"""Independent draws, and more sweeps on given measures."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._families.family import Family, as_family
from fmjax._families.structure import result_space
from fmjax._measures.conversion import converted, unwrap
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.bits import key_words
from fmjax._runtime.checks import ArrayLike, DTypeLike, Shape, as_dtype, as_floats, as_integer, as_key, as_shape
from fmjax._runtime.fusion import in_row_order, transposed
from fmjax._runtime.limits import MAX_CRITERIA, MOST_SWEEPS
from fmjax._runtime.memory import require_room
from fmjax._runtime.messages import showing_progress
from fmjax._runtime.placement import as_named_sharding, device_of, is_split
from fmjax._runtime.run import run
from fmjax._runtime.settings import array_function
from fmjax._runtime.task import Draws, bind
from fmjax._sampling.kernels.base import Kernel
from fmjax._sampling.sampler import sampler_for


def as_sweeps(sweeps: int | None) -> int | None:
    return None if sweeps is None else as_integer(sweeps, "sweeps", 1, MOST_SWEEPS)


@array_function
def sample(
    key: jax.Array,
    family: Family,
    shape: Shape = (),
    *,
    dtype: DTypeLike = None,
    sweeps: int | None = None,
    sharding: jax.sharding.Sharding | jax.Device | None = None,
    compact: bool = False,
    progress: bool = False,
    law: str = "uniform",
) -> Any:
    r"""Draw independent fuzzy measures from a family, by default from its uniform law.

    Under that law the chance of a region $R$ of the family $F$ is its share of the volume, in the family's own
    dimension:

    $$P(\mu \in R) = \frac{\operatorname{vol}(R)}{\operatorname{vol}(F)}$$

    Each measure is a closed form or the end of a Markov chain of its own. Its values are exactly monotone, with
    $\mu(\emptyset) = 0$ and $\mu(N) = 1$. Row i depends on the key and on i alone, so a longer batch extends a
    shorter one. The first call on a family plans and compiles, which takes seconds. For more measures than fit in
    memory, use `stream` or `write_dataset`.

    Args:
        key: A JAX PRNG key, typed or legacy.
        family: Any family. It is static under `jit`.
        shape: The batch shape, an int or a tuple.
        dtype: float32 or float64. The default follows `jax_enable_x64`.
        sweeps: The length of each chain. By default a pilot run measures what the family needs.
        sharding: A `NamedSharding` over the batch axes, or one device. It changes no value.
        compact: Whether to give the same measures as a `Compact`. The family must be k-additive by construction.
        progress: Whether to show bars for planning, the pilot run and the draws on standard error.
        law: "uniform", or for a convex family "corners", which are extreme members, or "varied", which blends three
            corners with a uniform draw. Uniform measures on many criteria are all much alike, so train or test a model
            on varied ones. "sparse" mixes a few of a family's games. The manual's page on laws defines them all.

    Returns:
        An array of shape `shape + (2**n,)`, or a `Compact` of the batch shape `shape`.

    Raises:
        ValueError: If no method can be shown to mix on the family. The message gives the reasons and a way out.

    Examples:
        >>> import fmjax, jax
        >>> family = fmjax.Additive(3)
        >>> mu = fmjax.sample(jax.random.key(0), family, 100)
        >>> mu.shape, bool(family.contains(mu).all())
        ((100, 8), True)
        >>> corners = fmjax.sample(jax.random.key(0), family, 100, law="corners")
        >>> set(corners.ravel().tolist())
        {0.0, 1.0}
    """
    key, family, shape = as_key(key), as_family(family), as_shape(shape)
    dtype, sweeps, space = as_dtype(dtype), as_sweeps(sweeps), result_space(family, compact)
    sharding = None if sharding is None else as_named_sharding(sharding, shape)
    require_room(shape, space.size, dtype, device_of(sharding or key), split=sharding is not None)
    with showing_progress(progress):
        sampler = sampler_for(family, dtype, law, space, to_draw=sharding is None)
        return space.wrap(sampler.draw(space, Draws(key_words(key), shape), sweeps, sharding))


def _sweep(
    mu: jax.Array, kernel: Kernel, sweeps: ArrayLike, keys: jax.Array, held: MeasureSpace, space: MeasureSpace
) -> jax.Array:
    state = kernel.advance(keys, kernel.enter(keys, transposed(mu), held), sweeps)
    moved = transposed(in_row_order(lambda: kernel.leave(keys, state, space)))
    # A closed form has no use for `mu`, and a compiler that dropped it would forget how the batch is split.
    return moved if len(state) else jnp.where(jnp.isnan(mu).any(axis=1, keepdims=True), jnp.nan, moved)


@array_function
def sweep(
    key: jax.Array, family: Family, mu: ArrayLike, sweeps: int = 1, *, progress: bool = False, compact: bool = False
) -> Any:
    """Advance members of a family along the Markov chain that `sample` uses.

    Uniform measures stay uniform, and any others tend to the uniform law. Use it to refresh a population, or to explore
    around measures of your own. A family with a closed form forgets `mu` in one sweep. To `grad` and `jvp` the
    moved measures are constants.

    Args:
        key: A JAX PRNG key. Each measure gets random numbers of its own from it.
        family: Any family. It is static under `jit`.
        mu: Members of the family, of shape `(..., 2**n)` or as a `Compact`. `family.check` tells whether they are.
        sweeps: How many steps each chain makes.
        progress: Whether to show bars on standard error.
        compact: Whether to give a `Compact`. Past 20 criteria, where values cannot be held, the result always is one.

    Returns:
        The moved measures, with the batch shape and the dtype of `mu`.

    Examples:
        >>> import fmjax, jax
        >>> family = fmjax.Belief(30, 2)
        >>> start = fmjax.sample(jax.random.key(0), family, 5, compact=True)
        >>> moved = fmjax.sweep(jax.random.key(1), family, start)
        >>> moved.n, moved.k, moved.shape
        (30, 2, (5,))
    """
    key, family, sweeps = as_key(key), as_family(family), as_integer(sweeps, "sweeps", 0, MOST_SWEEPS)
    held, rows = unwrap(mu, family.n)
    rows, space = as_floats(rows, "mu"), result_space(family, compact or family.n > MAX_CRITERIA)
    require_room(rows.shape[:-1], space.size, np.dtype(rows.dtype), device_of(rows), split=is_split(rows))
    if not sweeps:
        return space.wrap(converted(rows, held, space))
    with showing_progress(progress):
        chain, draws = sampler_for(family, np.dtype(rows.dtype)).chain, Draws(key_words(key), rows.shape[:-1])
        function, output = bind(_sweep, held=held, space=space), max(held.size, space.size)
        task = chain.task(function, sweeps, output=output, sweeps=sweeps)
        return space.wrap(run(task, rows, shared={"kernel": chain.kernel}, draws=draws))
