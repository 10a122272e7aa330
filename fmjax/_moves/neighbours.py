"""What follows a set in the order of values. Measures are rows here, and each has a set and a direction of its own."""

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._engine.arrays import larger, smaller
from fmjax._engine.fusion import computed_once
from fmjax._engine.task import LANES
from fmjax._moves.layout import Order

_MOST_SLICES = 16
Least = tuple[jax.Array, jax.Array]


def value_at(mu: jax.Array, subsets: jax.Array) -> jax.Array:
    """Each measure's value at its own set, or at several on a last axis."""
    picked = jnp.take_along_axis(mu, subsets.reshape(len(mu), -1), axis=1, mode="promise_in_bounds")
    return picked.reshape(subsets.shape)


def _folded(least: jax.Array, second: jax.Array | None, width: int) -> Least:
    """The two least of each column of the slices of this width."""
    slices = [least[:, start : start + width] for start in range(0, least.shape[1], width)]
    best, next_best = slices[0], jnp.full_like(slices[0], jnp.inf)
    for other in slices[1:]:
        best, next_best = smaller(best, other), smaller(next_best, larger(best, other))
    for start in range(0, least.shape[1] * (second is not None), width):
        next_best = smaller(next_best, second[:, start : start + width])  # type: ignore[index]
    return best, next_best


def two_least(values: jax.Array) -> Least:
    """The least and the next least of each row. Slices are folded onto each other, since that vectorises."""
    length = 1 << (values.shape[1] - 1).bit_length()
    least, second = jnp.pad(values, ((0, 0), (0, length - values.shape[1])), constant_values=jnp.inf), None
    while second is None or least.shape[1] > 1:
        width = max(LANES, least.shape[1] // _MOST_SLICES) if least.shape[1] > LANES else 1
        least, second = _folded(least, second, width)
    return least[:, 0], second[:, 0]


def least(values: jax.Array) -> jax.Array:
    return two_least(values)[0]


def values_ahead(
    order: Order, mu: jax.Array, subset: jax.Array, sign: jax.Array, holders: jax.Array | None
) -> jax.Array:
    """The values of `holders`, or of all sets, times the direction; infinity for those that are not ahead."""
    own, rank = computed_once(
        lambda: (value_at(mu, order.place_of[subset]), order.ranks[(sign < 0).astype(np.int32), subset])
    )
    values, ranks = (mu, order.ranks) if holders is None else (mu[:, holders], order.ranks[:, holders])
    factor, is_up = sign.astype(mu.dtype)[:, None], (sign > 0)[:, None]
    values, own = values * factor, own[:, None] * factor
    is_ahead = (values > own) | (values == own) & (jnp.where(is_up, ranks[:1], ranks[1:]) > rank[:, None])
    return jnp.where(is_ahead, values, jnp.inf)
