"""Formulas that the spaces share: sums over Moebius coefficients, and the chain of an input's upper sets."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._runtime.arrays import Pick, fold_over_subsets, module_of, pairwise_sum, rows_at
from fmjax._runtime.checks import Array, SameArray
from fmjax._runtime.fusion import computed_once
from fmjax._runtime.subsets import Layout, over_subsets

# The formulas of compact measures, on blocks with a measure in each column. They take NumPy and JAX arrays.


def sum_over_neighbours(values: SameArray, table: np.ndarray) -> SameArray:
    """Row j is the sum of the rows `table[:, j]` of `values`."""
    if isinstance(values, np.ndarray):
        return values[table].sum(axis=0)
    return pairwise_sum(rows_at(values, table.ravel()).reshape(*table.shape, values.shape[1]))


def superset_sums(layout: Layout, m: Any, size: int, shares: Sequence[float] | None = None) -> Any:
    """For each set A of one size, the sum over B holding A of `shares[|B| - |A|] * m(B)`, by default of m(B).

    Adding one criterion at a time reaches a set that is j larger in j! ways, which Horner's scheme divides out.
    """
    shares = shares or [1.0] * (layout.k - size + 1)
    if not size:
        return pairwise_sum(np.array(shares, m.dtype)[layout.sizes, None] * m)[None]
    total = shares[-1] * m[layout.of_size(layout.k)]
    for level in range(layout.k - 1, size - 1, -1):
        inherited = sum_over_neighbours(total, layout.supersets[level - 1]) / (level - size + 1)
        total = shares[level - size] * m[layout.of_size(level)] + inherited
    return total


def dual_coefficients(layout: Layout, m: SameArray) -> SameArray:
    """m*(A) = (-1)**(|A| + 1) times the sum over B holding A of m(B)."""
    levels = [(-1) ** (size + 1) * superset_sums(layout, m, size) for size in range(1, layout.k + 1)]
    return module_of(m).concatenate(levels)


def least_increments(layout: Layout, m: SameArray) -> SameArray:
    """Per criterion, m_i plus the negative coefficients of its larger sets.

    No increment mu(A + i) - mu(A) is smaller. Up to k = 2 some increment equals it, so it decides monotonicity.
    """
    xp = module_of(m)
    return superset_sums(layout, xp.concatenate([m[: layout.n], xp.minimum(m[layout.n :], 0)]), 1)


def expanded(layout: Layout, m: SameArray) -> SameArray:
    """mu(A) = the sum of the coefficients of A's subsets, for all 2**n sets."""
    row = np.full(1 << layout.n, layout.count, np.int32)
    row[layout.bitmasks] = np.arange(layout.count)
    if isinstance(m, np.ndarray):
        return over_subsets(np.pad(m, ((0, 1), (0, 0)))[row].T, 1).T
    return fold_over_subsets(jnp.add, rows_at(jnp.pad(m, ((0, 1), (0, 0))), row))


def low_order_coefficients(layout: Layout, mu: SameArray) -> SameArray:
    """The Moebius coefficients of the layout's sets, which need the values of those sets alone."""
    sets = np.append(0, layout.bitmasks)
    rising, m = np.argsort(sets), mu[sets]
    for bit in 1 << np.arange(layout.n):
        without = rising[np.searchsorted(sets, sets & ~bit, sorter=rising)]
        m = module_of(m).where((sets & bit != 0)[:, None], m - m[without], m)
    return m[1:]


def least_scores(layout: Layout, x: SameArray) -> SameArray:
    """Each set's least score, on the last axis. The Choquet integral is their product with the coefficients."""
    least = x[..., layout.members[:, 0]]
    for column in layout.members.T[1:]:
        least = module_of(x).minimum(least, x[..., column])
    return least


# Integrals read a measure along the chain of an input's upper sets, with n look-ups.

_INPUTS_PER_COPY = 4096


def upper_sets(x: Array) -> tuple[Any, Any]:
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
