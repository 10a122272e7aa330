"""Integrals read a measure along the chain of an input's upper sets, with n look-ups."""

import math
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._numerics.arrays import Pick, module_of
from fmjax._numerics.fusion import computed_once

_INPUTS_PER_COPY = 4096


def upper_sets(x: Any) -> tuple[Any, Any]:
    """Per criterion, on the first axis: the set that scores at least as much, and the drop to the next score.

    Ties go by position. Comparing all pairs vectorises, which sorting such short rows does not.
    """
    xp = module_of(x)
    scores = xp.moveaxis(x, -1, 0)
    position = xp.arange(len(scores), dtype=np.int32).reshape(-1, *[1] * (x.ndim - 1))

    def sets_ahead() -> Any:
        ahead = ((other[None] > scores) | (other[None] == scores) & (j <= position) for j, other in enumerate(scores))
        return reduce(xp.bitwise_or, (is_ahead.astype(np.int32) << j for j, is_ahead in enumerate(ahead)))

    def drops() -> Any:
        ranks = np.bitwise_count(sets) if xp is np else jax.lax.population_count(sets)
        following = (
            xp.where(rank[None] == ranks + 1, other[None], 0) for rank, other in zip(ranks, scores, strict=True)
        )
        return scores - reduce(xp.add, following)

    # Left to fuse, these would be worked out again for every measure.
    sets = sets_ahead() if xp is np else computed_once(sets_ahead)
    return sets, drops() if xp is np else computed_once(drops)


def _spread_over_copies(mu: jax.Array, sets: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each run of the inputs that share a measure reads a copy of its own.

    A gradient adds the inputs' terms one by one, and in float32 a million of them would drift by a percent.
    """
    width = mu.shape[-1]
    sharing = tuple(inputs if measures == 1 else 1 for measures, inputs in zip(mu.shape, sets.shape[1:], strict=False))
    if (copies := math.prod(sharing) // max(_INPUTS_PER_COPY, width)) < 2:
        return mu, sets
    copy = jnp.arange(math.prod(sharing), dtype=np.int32) // max(_INPUTS_PER_COPY, width) % copies
    return jnp.tile(mu, copies), sets + width * copy.reshape(1, *sharing)


def fold_along_sets(combine: Pick, term: Pick, mu: jax.Array, sets: jax.Array, amounts: jax.Array) -> jax.Array:
    """Combine `term(amount, mu[set])` over the first axis of `sets` and `amounts`."""
    missing = sets.ndim - mu.ndim
    mu, sets, amounts = mu[(None,) * missing], sets[:, *(None,) * -missing], amounts[:, *(None,) * -missing]
    mu, sets = _spread_over_copies(mu, sets)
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
