"""Fuzzy integrals. The leading axes of the measures and the inputs broadcast."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis.coefficients import least_scores
from fmjax._analysis.compact import Compact
from fmjax._core.checks import ArrayLike, as_floats, as_measure, as_per_criterion, common_batch
from fmjax._core.layout import Layout, layout_of
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Task
from fmjax._numerics.arrays import Pick
from fmjax._numerics.fusion import computed_once
from fmjax._process.settings import array_function

_INPUTS_PER_COPY = 4096


def _integrate(dense: Callable[..., jax.Array], compact: Callable[..., jax.Array], mu: ArrayLike, x: ArrayLike) -> Any:
    if isinstance(mu, Compact):
        values, n = as_floats(mu.coefficients, "coefficients"), mu.n
        task = Task(compact, 2 * values.shape[-1], (layout_of(n, mu.k),), fewest=LANES, broadcasts=True)
    else:
        values, n = as_measure(mu)
        task = Task(dense, 0, broadcasts=True)
    x = as_per_criterion(x, "x", n)
    common_batch(mu=values, x=x)
    return run(task, values, x)


def upper_sets(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Per criterion, on the first axis: the set that scores at least as much, and the drop to the next score.

    Ties go by position. Comparing all pairs vectorises, which sorting such short rows does not.
    """
    scores = jnp.moveaxis(x, -1, 0)
    position = jax.lax.broadcasted_iota(np.int32, scores.shape, 0)

    def sets_ahead() -> jax.Array:
        ahead = ((other[None] > scores) | (other[None] == scores) & (j <= position) for j, other in enumerate(scores))
        return reduce(jnp.bitwise_or, (is_ahead.astype(np.int32) << j for j, is_ahead in enumerate(ahead)))

    def drops() -> jax.Array:
        ranks = jax.lax.population_count(sets)
        following = (
            jnp.where(rank[None] == ranks + 1, other[None], 0) for rank, other in zip(ranks, scores, strict=True)
        )
        return scores - reduce(jnp.add, following)

    # Left to fuse, these would be worked out again for every measure.
    sets = computed_once(sets_ahead)
    return sets, computed_once(drops)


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


def _fold(combine: Pick, term: Pick, mu: jax.Array, sets: jax.Array, amounts: jax.Array) -> jax.Array:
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


def block_choquet(mu: jax.Array, x: jax.Array, layout: Layout | None = None) -> jax.Array:
    """For values, or with a layout for compact coefficients."""
    if layout is None:
        return _fold(jnp.add, jnp.multiply, mu, *upper_sets(x))
    return jnp.einsum("...c,...c->...", mu, least_scores(layout, x), precision="highest")


@array_function
def choquet(mu: ArrayLike, x: ArrayLike) -> jax.Array:
    """The sum over k of (x_(k) - x_(k-1)) mu({i: x_i >= x_(k)}), with x ascending and x_(0) = 0.

    Inputs may tie, be negative or exceed 1. `choquet(mu[:, None], x)` scores every input under every measure.
    """
    return _integrate(block_choquet, block_choquet, mu, x)


def _sipos(mu: jax.Array, x: jax.Array) -> jax.Array:
    gains = jnp.where(x < 0, 0, x)
    (gain_sets, gain_drops), (loss_sets, loss_drops) = upper_sets(gains), upper_sets(gains - x)
    sets, drops = jnp.concatenate([gain_sets, loss_sets]), jnp.concatenate([gain_drops, -loss_drops])
    return _fold(jnp.add, jnp.multiply, mu, sets, drops)


def _compact_sipos(m: jax.Array, x: jax.Array, layout: Layout) -> jax.Array:
    gains = jnp.where(x < 0, 0, x)
    return block_choquet(m, gains, layout) - block_choquet(m, gains - x, layout)


@array_function
def sipos(mu: ArrayLike, x: ArrayLike) -> jax.Array:
    """The symmetric Choquet integral: choquet(mu, max(x, 0)) - choquet(mu, max(-x, 0))."""
    return _integrate(_sipos, _compact_sipos, mu, x)


def _sugeno(mu: jax.Array, x: jax.Array) -> jax.Array:
    return _fold(jnp.maximum, jnp.minimum, mu, upper_sets(x)[0], jnp.moveaxis(x, -1, 0))


def _compact_sugeno(m: jax.Array, x: jax.Array, layout: Layout) -> jax.Array:
    least = least_scores(layout, x)

    def at_level(level: jax.Array) -> jax.Array:
        inside = (least >= level[..., None]).astype(m.dtype)
        return jnp.minimum(level, jnp.einsum("...c,...c->...", m, inside, precision="highest"))

    return jax.lax.map(at_level, jnp.moveaxis(x, -1, 0)).max(axis=0)


@array_function
def sugeno(mu: ArrayLike, x: ArrayLike) -> jax.Array:
    """The largest over i of min(x_i, mu({j: x_j >= x_i})). It is meant for inputs on the measure's scale, 0 to 1."""
    return _integrate(_sugeno, _compact_sugeno, mu, x)
