"""Linear extensions: lists of all subsets in which each comes after its own subsets."""

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import (
    ArrayLike,
    DTypeLike,
    as_directions,
    as_dtype,
    as_integers,
    as_key,
    as_measure,
    as_real_array,
    as_subsets,
    common_batch,
    criteria_count,
)
from fmjax._core.lattice import by_size

_FINGERPRINTS = 3


def _as_orders(orders: ArrayLike, name: str) -> tuple[jax.Array, int]:
    array = as_real_array(orders, name)
    n = criteria_count(array.shape, name)
    return as_integers(array, f"{name}, a list of bitmasks,", 0, (1 << n) - 1), n


def linear_extension(mu: ArrayLike) -> jax.Array:
    """The bitmasks in order of value. Ties go to the smaller set, and then to the smaller bitmask."""
    mu, n = as_measure(mu)
    return jnp.asarray(by_size(n), np.int32)[jnp.argsort(mu[..., by_size(n)], axis=-1, stable=True)]


@jax.jit
def _repetition_ratio(orders: jax.Array) -> jax.Array:
    # Sorting by 96 bits of fingerprint brings equal orders together; they are then compared in full.
    salts = np.random.PCG64(0).random_raw((_FINGERPRINTS, orders.shape[-1])).astype(np.uint32)
    prints = [(orders.astype(np.uint32) * salt).sum(axis=-1, dtype=np.uint32) for salt in salts]
    grouped = jnp.take_along_axis(orders, jnp.lexsort(prints, axis=-1)[..., None], axis=-2)
    repeats = (grouped[..., 1:, :] == grouped[..., :-1, :]).all(axis=-1)
    seen_again = repeats.sum(axis=-1) - (repeats[..., 1:] & repeats[..., :-1]).sum(axis=-1)
    return seen_again / (orders.shape[-2] - repeats.sum(axis=-1))


def repetition_ratio(orders: ArrayLike) -> jax.Array:
    """Of the distinct orders in a (..., count, 2**n) sample, the share that occur more than once."""
    orders, _ = _as_orders(orders, "orders")
    if orders.ndim < 2 or not orders.shape[-2]:
        raise ValueError(f"orders must have shape (..., count, 2**n) with count >= 1, but has shape {orders.shape}.")
    return _repetition_ratio(orders)


def _choose(
    key: jax.Array, order: jax.Array, subset: jax.Array | None, batch: tuple[int, ...]
) -> tuple[jax.Array, ...]:
    """The orders at full batch shape, and the set to move in each with its place, both with a last axis."""
    if subset is None:
        subset = jax.random.randint(key, batch, 1, order.shape[-1] - 1, np.int32)
    order, subset = (jnp.broadcast_to(order, (*batch, order.shape[-1])), jnp.broadcast_to(subset, batch)[..., None])
    return order, subset, (order == subset).argmax(axis=-1, keepdims=True)


def _moved(order: jax.Array, origin: jax.Array, destination: jax.Array) -> jax.Array:
    place = jnp.arange(order.shape[-1])
    closing = (place >= origin) & (place < destination)
    opening = (place <= origin) & (place > destination)
    return jnp.take_along_axis(order, jnp.where(place == destination, origin, place + closing - opening), axis=-1)


@jax.jit
def _reinsert(key: jax.Array, order: jax.Array, subset: jax.Array | None) -> jax.Array:
    subset_key, place_key = jax.random.split(key)
    order, subset, origin = _choose(subset_key, order, subset, common_batch(order=order[..., 0], subset=subset))
    length = order.shape[-1]
    place, other = jnp.arange(length), order != subset
    first = 1 + jnp.where(other & (order & ~subset == 0), place, -1).max(axis=-1, keepdims=True)
    stop = jnp.where(other & (subset & ~order == 0), place, length).min(axis=-1, keepdims=True)
    drawn = jax.random.randint(place_key, origin.shape, first, stop - 1)
    return _moved(order, origin, jnp.where(stop - first > 1, drawn + (drawn >= origin), origin))


def reinsert(key: jax.Array, order: ArrayLike, subset: ArrayLike = None) -> jax.Array:
    """Algorithm 1: move a set to another place between its subsets and its supersets, if there is one.

    `subset` is a bitmask, one for all orders or one for each; None draws a proper, non-empty one for each.
    """
    order, n = _as_orders(order, "order")
    return _reinsert(as_key(key), order, as_subsets(subset, n))


@jax.jit
def _swap(key: jax.Array, order: jax.Array, subset: jax.Array | None, direction: jax.Array | None) -> jax.Array:
    subset_key, direction_key = jax.random.split(key)
    batch = common_batch(order=order[..., 0], subset=subset, direction=direction)
    order, subset, origin = _choose(subset_key, order, subset, batch)
    if direction is None:
        direction = jax.random.rademacher(direction_key, batch, np.int32)
    destination = (origin + direction[..., None]).clip(0, order.shape[-1] - 1)
    other = jnp.take_along_axis(order, destination, axis=-1)
    nested = (other & subset == subset) | (other & subset == other)
    return _moved(order, origin, jnp.where(nested, origin, destination))


def swap(key: jax.Array, order: ArrayLike, subset: ArrayLike = None, direction: ArrayLike = None) -> jax.Array:
    """Algorithm 3: swap a set with the next (+1) or the previous (-1), unless one holds the other.

    With `subset` and `direction` left to chance, and refused swaps counted, the order tends to be uniform.
    """
    order, n = _as_orders(order, "order")
    return _swap(as_key(key), order, as_subsets(subset, n), as_directions(direction))


@jax.jit(static_argnums=2)
def _to_measure(key: jax.Array, order: jax.Array, dtype: np.dtype) -> jax.Array:
    values = jnp.sort(jax.random.uniform(key, order.shape, dtype).at[..., 0].set(0).at[..., -1].set(1))
    return jnp.take_along_axis(values, jnp.argsort(order), axis=-1)


def to_measure(key: jax.Array, order: ArrayLike, *, dtype: DTypeLike = None) -> jax.Array:
    """A uniform draw from the measures with this order: 0, then 2**n - 2 sorted uniform numbers, then 1."""
    return _to_measure(as_key(key), _as_orders(order, "order")[0], as_dtype(dtype))
