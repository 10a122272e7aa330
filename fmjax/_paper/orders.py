"""Linear extensions: lists of all subsets in which each comes after its own subsets."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._runtime.arrays import labels_by_value
from fmjax._runtime.bits import key_words, threefry, uniforms
from fmjax._runtime.checks import (
    ArrayLike,
    DTypeLike,
    as_choices,
    as_dtype,
    as_integers,
    as_key,
    as_measure,
    as_real_array,
    common_batch,
    criteria_count,
    is_traced,
    or_nan,
)
from fmjax._runtime.fusion import transposed
from fmjax._runtime.placement import whole_on_each_device
from fmjax._runtime.run import per_row, run
from fmjax._runtime.settings import array_function
from fmjax._runtime.task import LANES, Draws, Task, bind

_WORDS_PER_HASH = 4


def _as_orders(orders: ArrayLike, name: str) -> tuple[jax.Array, int]:
    array = as_real_array(orders, name)
    n = criteria_count(array.shape, name)
    return as_integers(array, f"{name}, a list of bitmasks,", 0, (1 << n) - 1), n


def _in_range(order: jax.Array) -> list[jax.Array]:
    return [(order >= 0) & (order < order.shape[-1])] if is_traced(order) else []


def _linear_extension(mu: jax.Array, n: int) -> jax.Array:
    subsets = jnp.arange(1 << n, dtype=np.int32)
    by_size_then_bitmask = (jax.lax.population_count(subsets) << n) | subsets
    return transposed(labels_by_value(transposed(mu), by_size_then_bitmask)) & ((1 << n) - 1)


@array_function
def linear_extension(mu: ArrayLike) -> jax.Array:
    r"""All subsets in order of value.

    The list $A_0, A_1, \dots$ has $\mu(A_0) \le \mu(A_1) \le \dots$. Ties go to the smaller set, and then to the
    smaller bitmask, so in a fuzzy measure every set comes after its own subsets. Use it to compare measures by their
    order alone, or as a start for the moves in `fmjax.orders`.

    Args:
        mu: Measures of shape `(..., 2**n)`.

    Returns:
        Bitmasks of shape `(..., 2**n)`.

    Examples:
        >>> import fmjax
        >>> fmjax.linear_extension([0, 0.7, 0.2, 1]).tolist()
        [0, 2, 1, 3]
    """
    mu, n = as_measure(mu)
    return run(Task(bind(_linear_extension, n=n), footprint=4 << n, work=n * n << n, fewest_rows=LANES), mu)


def _hashes(orders: jax.Array) -> jax.Array:
    salts = np.random.PCG64(0).random_raw((_WORDS_PER_HASH, orders.shape[-1])).astype(np.uint32)
    return jnp.stack([(orders.astype(np.uint32) * salt[None]).sum(axis=-1, dtype=np.uint32) for salt in salts], axis=-1)


@array_function
def repetition_ratio(orders: ArrayLike) -> jax.Array:
    r"""Of the distinct orders in a sample, the share that occur more than once.

    $$\frac{\text{number of orders seen at least twice}}{\text{number of orders seen}}$$

    Use it to compare how diverse generators are, as Table 1 of Wu and Beliakov does. Lower is more diverse.

    Args:
        orders: Bitmasks of shape `(..., count, 2**n)`, as `linear_extension` gives them, with `count` at least 1.

    Returns:
        A share for each sample, of shape `(...)`.

    Examples:
        >>> import fmjax
        >>> float(fmjax.repetition_ratio([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 2, 3]]))
        0.5
    """
    orders, _ = _as_orders(orders, "orders")
    if orders.ndim < 2 or not orders.shape[-2]:
        raise ValueError(f"orders must have shape (..., count, 2**n) with count >= 1, but has shape {orders.shape}.")
    # Sorting by half of a hash brings equal orders together, and all 128 bits then tell them apart.
    hashes: Any = per_row(_hashes, orders)
    grouped: Any
    if is_traced(hashes):
        hashes = whole_on_each_device(hashes)
        grouped = jnp.take_along_axis(hashes, jnp.lexsort((hashes[..., 0], hashes[..., 1]))[..., None], axis=-2)
    else:
        hashes = np.ascontiguousarray(hashes).view(np.uint64)
        grouped = np.take_along_axis(hashes, hashes[..., :1].argsort(axis=-2), axis=-2)
    repeats = reduce(operator.and_, (grouped[..., 1:, i] == grouped[..., :-1, i] for i in range(grouped.shape[-1])))
    # Each run of repeats is one order that occurs more than once.
    seen_again = repeats.sum(axis=-1) - (repeats[..., 1:] & repeats[..., :-1]).sum(axis=-1)
    return jnp.asarray(seen_again / (orders.shape[-2] - repeats.sum(axis=-1)))


def _choose(keys: jax.Array, order: jax.Array, subset: jax.Array | None) -> tuple[jax.Array, ...]:
    """Per order, each with a last axis: the set to move, its place, and a random word."""
    pick, word = (bits[:, None] for bits in threefry(keys, 0, 0))
    if subset is None:
        subset = 1 + (pick % (order.shape[1] - 2)).astype(np.int32)
    place = jnp.where(order == subset, jnp.arange(order.shape[1], dtype=np.int32)[None], 0).max(axis=1, keepdims=True)
    return subset, place, (word >> 1).astype(np.int32)


def _on_orders(rule: Callable[..., jax.Array], key: jax.Array, order: ArrayLike, *choices: ArrayLike) -> jax.Array:
    order, n = _as_orders(order, "order")
    subset, direction, requirements = as_choices(n, *choices)
    draws = Draws(key_words(as_key(key)), common_batch(order=order, subset=subset, direction=direction))
    return or_nan(
        run(Task(rule, footprint=2 << n), order, subset, direction, draws=draws), *requirements, *_in_range(order)
    )


def _moved(order: jax.Array, origin: jax.Array, destination: jax.Array) -> jax.Array:
    """The set at one place taken to another. Those between close the gap."""
    place = jnp.arange(order.shape[-1])
    closing = (place >= origin) & (place < destination)
    opening = (place <= origin) & (place > destination)
    return jnp.take_along_axis(order, jnp.where(place == destination, origin, place + closing - opening), axis=-1)


def _reinsert(order: jax.Array, subset: jax.Array | None, direction: jax.Array | None, keys: jax.Array) -> jax.Array:
    subset, origin, word = _choose(keys, order, subset)
    length, other = order.shape[-1], order != subset
    place = jnp.arange(length, dtype=np.int32)
    # The set may stand after its last subset and before its first superset.
    first = 1 + jnp.where(other & (order & ~subset == 0), place, -1).max(axis=-1, keepdims=True)
    stop = jnp.where(other & (subset & ~order == 0), place, length).min(axis=-1, keepdims=True)
    drawn = first + word % jnp.maximum(stop - first - 1, 1)
    return _moved(order, origin, jnp.where(stop - first > 1, drawn + (drawn >= origin), origin))


@array_function
def reinsert(key: jax.Array, order: ArrayLike, subset: ArrayLike = None) -> jax.Array:
    r"""Algorithm 1: move a set to another place between its subsets and its supersets, if there is one.

    The new place $p$ of a set $A$ is drawn evenly from the others with

    $$\max_{B \subsetneq A} \operatorname{place}(B) < p < \min_{B \supsetneq A} \operatorname{place}(B).$$

    Use it for a larger change of an order than `swap` makes.

    Args:
        key: A JAX PRNG key.
        order: Linear extensions, as bitmasks of shape `(..., 2**n)`.
        subset: The set to move: a set of criteria, or a bitmask, one for all orders or one for each. None draws a
            proper, non-empty one for each.

    Returns:
        Linear extensions of shape `(..., 2**n)`. The batch axes of the arguments broadcast.

    Examples:
        >>> import fmjax, jax
        >>> fmjax.orders.reinsert(jax.random.key(0), [0, 1, 2, 3], subset=0b01).tolist()
        [0, 2, 1, 3]
    """
    return _on_orders(_reinsert, key, order, subset, None)


def _swap(order: jax.Array, subset: jax.Array | None, direction: jax.Array | None, keys: jax.Array) -> jax.Array:
    subset, origin, word = _choose(keys, order, subset)
    destination = (origin + (1 - 2 * (word & 1) if direction is None else direction)).clip(0, order.shape[-1] - 1)
    other = jnp.take_along_axis(order, destination, axis=-1)
    nested = (other & subset == subset) | (other & subset == other)
    return _moved(order, origin, jnp.where(nested, origin, destination))


@array_function
def swap(key: jax.Array, order: ArrayLike, subset: ArrayLike = None, direction: ArrayLike = None) -> jax.Array:
    r"""Algorithm 3: swap a set with the next or the previous, unless one holds the other.

    Neighbours $A$ and $B$ change places if $A \not\subseteq B$ and $B \not\subseteq A$. Use it as a Markov chain on
    orders: with `subset` and `direction` left to chance, and refused swaps counted, the order tends to be uniform.

    Args:
        key: A JAX PRNG key.
        order: Linear extensions, as bitmasks of shape `(..., 2**n)`.
        subset: The set to move: a set of criteria, or a bitmask, one for all orders or one for each. None draws a
            proper, non-empty one for each.
        direction: +1 for the next set or -1 for the previous, one for all orders or one for each. None tosses a coin
            for each.

    Returns:
        Linear extensions of shape `(..., 2**n)`. The batch axes of the arguments broadcast.

    Examples:
        >>> import fmjax, jax
        >>> fmjax.orders.swap(jax.random.key(0), [0, 1, 2, 3], subset=0b01, direction=[+1, -1]).tolist()
        [[0, 2, 1, 3], [0, 1, 2, 3]]
    """
    return _on_orders(_swap, key, order, subset, direction)


def _to_measure(order: jax.Array, keys: jax.Array, dtype: np.dtype) -> jax.Array:
    inner = jnp.sort(uniforms(keys, 0, order.shape[1] - 2, dtype).T)
    values = jnp.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1)))
    return jnp.take_along_axis(values, jnp.argsort(order), axis=-1)


@array_function
def to_measure(key: jax.Array, order: ArrayLike, *, dtype: DTypeLike = None) -> jax.Array:
    r"""A uniform draw from the measures that have a given order.

    Along the order, the values are $0 < u_1 \le \dots \le u_{2^n - 2} < 1$, where the $u_i$ are sorted uniform numbers.
    Use it to return to values after `swap` or `reinsert`.

    Args:
        key: A JAX PRNG key.
        order: Linear extensions, as bitmasks of shape `(..., 2**n)`.
        dtype: float32 or float64. The default is that of `jax.random`.

    Returns:
        Measures of shape `(..., 2**n)`.

    Examples:
        >>> import fmjax, jax
        >>> mu = fmjax.orders.to_measure(jax.random.key(0), [0, 2, 1, 3])
        >>> fmjax.linear_extension(mu).tolist()
        [0, 2, 1, 3]
    """
    order, n = _as_orders(order, "order")
    task = Task(bind(_to_measure, dtype=as_dtype(dtype)), footprint=4 << n, work=100 * n << n)
    return or_nan(run(task, order, draws=Draws(key_words(as_key(key)), order.shape[:-1])), *_in_range(order))
