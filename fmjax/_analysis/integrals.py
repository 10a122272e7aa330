"""Fuzzy integrals. The leading axes of the measures and the inputs broadcast."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, as_measure, as_per_criterion, batch_shape
from fmjax._core.spread import batchwise
from fmjax._engine.arrays import Pick
from fmjax._engine.fusion import computed_once


def _checked(mu: ArrayLike, x: ArrayLike) -> tuple[jax.Array, jax.Array]:
    mu, n = as_measure(mu, split=True)
    x = as_per_criterion(x, "x", n, split=True)
    batch_shape(mu=mu.shape[:-1], x=x.shape[:-1])
    return mu, x


def _upper_sets(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Per criterion, on the first axis: the set that scores at least as much, and the drop to the next score.

    Ties go by position. Comparing all pairs vectorises, which sorting such short rows does not.
    """
    scores = jnp.moveaxis(x, -1, 0)
    position = jax.lax.broadcasted_iota(np.int32, scores.shape, 0)

    def upper_sets() -> jax.Array:
        ahead = ((other[None] > scores) | (other[None] == scores) & (j <= position) for j, other in enumerate(scores))
        return reduce(jnp.bitwise_or, (is_ahead.astype(np.int32) << j for j, is_ahead in enumerate(ahead)))

    def drops() -> jax.Array:
        ranks = jax.lax.population_count(sets)
        following = (
            jnp.where(rank[None] == ranks + 1, other[None], 0) for rank, other in zip(ranks, scores, strict=True)
        )
        return scores - reduce(jnp.add, following)

    # Left to fuse, these would be worked out again for every measure.
    sets = computed_once(upper_sets, x)
    return sets, computed_once(drops, x)


def _fold(combine: Pick, term: Pick, mu: jax.Array, sets: jax.Array, amounts: jax.Array) -> jax.Array:
    """Combine `term(amount, mu[set])` over the first axis of `sets` and `amounts`."""
    missing = sets.ndim - mu.ndim
    mu, sets, amounts = mu[(None,) * missing], sets[:, *(None,) * -missing], amounts[:, *(None,) * -missing]
    measure_axes, input_axes = mu.shape[:-1], sets.shape[1:]
    if not all(1 in pair for pair in zip(measure_axes, input_axes, strict=True)):
        values = (jnp.take_along_axis(mu, at[..., None], -1, mode="promise_in_bounds")[..., 0] for at in sets)
        return reduce(combine, map(term, amounts, values))
    # Every measure meets every input. Taking the measures one by one keeps each in cache for its look-ups.
    rows = mu.reshape(-1, mu.shape[-1])
    values = (rows.at[:, at.ravel()].get(mode="promise_in_bounds") for at in sets)
    table = reduce(combine, map(term, (amount.reshape(1, amount.size) for amount in amounts), values))
    interleaved = np.arange(2 * len(input_axes)).reshape(2, -1).T.ravel()
    shape = np.broadcast_shapes(measure_axes, input_axes)
    return table.reshape(measure_axes + input_axes).transpose(interleaved).reshape(shape)


@batchwise
def _choquet(mu: jax.Array, x: jax.Array) -> jax.Array:
    return _fold(jnp.add, jnp.multiply, mu, *_upper_sets(x))


def choquet(mu: ArrayLike, x: ArrayLike) -> jax.Array:
    """The sum over k of (x_(k) - x_(k-1)) mu({i: x_i >= x_(k)}), with x ascending and x_(0) = 0.

    Inputs may tie, be negative or exceed 1. `choquet(mu[:, None], x)` scores every input under every measure.
    """
    return _choquet(*_checked(mu, x))


@batchwise
def _sipos(mu: jax.Array, x: jax.Array) -> jax.Array:
    gains = jnp.where(x < 0, 0, x)
    (gain_sets, gain_drops), (loss_sets, loss_drops) = _upper_sets(gains), _upper_sets(gains - x)
    sets, drops = jnp.concatenate([gain_sets, loss_sets]), jnp.concatenate([gain_drops, -loss_drops])
    return _fold(jnp.add, jnp.multiply, mu, sets, drops)


def sipos(mu: ArrayLike, x: ArrayLike) -> jax.Array:
    """The symmetric Choquet integral: choquet(mu, max(x, 0)) - choquet(mu, max(-x, 0))."""
    return _sipos(*_checked(mu, x))


@batchwise
def _sugeno(mu: jax.Array, x: jax.Array) -> jax.Array:
    return _fold(jnp.maximum, jnp.minimum, mu, _upper_sets(x)[0], jnp.moveaxis(x, -1, 0))


def sugeno(mu: ArrayLike, x: ArrayLike) -> jax.Array:
    """The largest over i of min(x_i, mu({j: x_j >= x_i})). It is meant for inputs on the measure's scale, 0 to 1."""
    return _sugeno(*_checked(mu, x))
