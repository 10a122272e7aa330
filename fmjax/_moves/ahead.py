"""What follows a set in the order of values. Measures are rows here, and each has a set and a direction of its own."""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._engine.task import LANES
from fmjax._moves.layout import MoveOrder
from fmjax._numerics.arrays import larger, smaller
from fmjax._numerics.fusion import computed_once, in_row_order, transposed


def value_at(mu: jax.Array, subsets: jax.Array) -> jax.Array:
    """Each measure's value at its own set, or at several on a last axis."""
    picked = jnp.take_along_axis(mu, subsets.reshape(len(mu), -1), axis=1, mode="promise_in_bounds")
    return picked.reshape(subsets.shape)


def _slices(values: jax.Array, axis: int) -> list[jax.Array]:
    """Equal pieces along an axis, padded with infinity. Along a row they stay a vector wide."""
    length, unit = values.shape[axis], LANES if axis else 1
    count = min(LANES, -(-length // unit))
    padding = [(0, -length % (count * unit) * (axis == other)) for other in (0, 1)]
    return jnp.split(jnp.pad(values, padding, constant_values=jnp.inf), count, axis)


def _fold(keep_second: bool, axis: int, firsts: jax.Array, *seconds: jax.Array) -> tuple[jax.Array, ...]:
    """One round of a tournament among the slices. `seconds` are the next least of the round before."""
    best, *others = _slices(firsts, axis)
    earlier = [piece for second in seconds for piece in _slices(second, axis)]
    next_best = reduce(smaller, earlier, jnp.full_like(best, jnp.inf))
    for other in others:
        best, next_best = smaller(best, other), smaller(next_best, larger(best, other))
    return (best, next_best) if keep_second else (best,)


def least(values: jax.Array, axis: int, keep_second: bool = False) -> tuple[jax.Array, ...]:
    """The least along an axis, and perhaps the next least. Folding slices vectorises, where a reduction does not."""
    found = computed_once(partial(_fold, keep_second, axis, values))
    while found[0].shape[axis] > (LANES if axis else 1):
        found = computed_once(partial(_fold, keep_second, axis, *found))
    if axis:
        found = _fold(keep_second, 0, *(transposed(in_row_order(partial(jnp.asarray, part))) for part in found))
    return tuple(part[0] for part in found)


def values_ahead(order: MoveOrder, mu: jax.Array, subset: jax.Array, sign: jax.Array) -> jax.Array:
    """Each measure's values times its direction, and infinity for the sets that are not ahead."""

    def thresholds() -> tuple[jax.Array, ...]:
        factor = sign.astype(mu.dtype)
        own = value_at(mu, order.representative_of[subset]) * factor
        just_below = smaller(jnp.nextafter(lax.stop_gradient(own), -jnp.inf), own - np.finfo(mu.dtype).tiny)
        return factor, own, just_below, order.tie_breaks[subset] * factor

    factor, own, just_below, tie_break = (column[:, None] for column in computed_once(thresholds))
    # A set that wins the tie has only to reach the value. One comparison is several times faster than three.
    threshold = jnp.where(order.tie_breaks[None] * factor > tie_break, just_below, own)
    return jnp.where(mu * factor > threshold, mu * factor, jnp.inf)


def one_per_place(order: MoveOrder, values: jax.Array) -> jax.Array:
    return values if order.representatives is None else values[:, order.representatives]
