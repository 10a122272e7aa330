"""Indices that sum a measure up, per criterion or as one number."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis.kronecker import per_subset
from fmjax._analysis.linear_indices import BANZHAF, FAVOR, IMPORTANCE, ORNESS, VALUE_WITHOUT, chain_share, evaluate
from fmjax._core.checks import ArrayLike, as_measure
from fmjax._engine.run import per_row
from fmjax._numerics.arrays import pairwise_sum, rows_at
from fmjax._numerics.fusion import transposed
from fmjax._process.settings import array_function


@array_function
def shapley(mu: ArrayLike) -> jax.Array:
    """Each criterion's mean increment mu(A + i) - mu(A) over all orderings, as (..., n). They sum to 1."""
    return evaluate(IMPORTANCE, mu)


@array_function
def banzhaf(mu: ArrayLike) -> jax.Array:
    """Each criterion's mean increment mu(A + i) - mu(A) over all sets A without it. Not rescaled."""
    return evaluate(BANZHAF, mu)


@array_function
def favor(mu: ArrayLike) -> jax.Array:
    """Per criterion, the mean over the sizes 1..n-1 of the mean value of the sets that hold it."""
    return evaluate(FAVOR, mu)


@array_function
def veto(mu: ArrayLike) -> jax.Array:
    """Per criterion, 1 less the mean over the sizes 1..n-1 of the mean value of the sets that lack it."""
    return 1 - evaluate(VALUE_WITHOUT, mu)


@array_function
def orness(mu: ArrayLike) -> jax.Array:
    """The mean over the sizes 1..n-1 of the mean value at that size: 0 for the minimum, 1 for the maximum."""
    return evaluate(ORNESS, mu)


def _over_increments(rows: jax.Array, n: int, term: Callable[[jax.Array], jax.Array]) -> jax.Array:
    """The mean over all orderings of the sum of `term` over the increments along the ordering."""
    mu, others = transposed(rows), jnp.arange(1 << n - 1, dtype=np.int32)

    def add_criterion(i: jax.Array, total: jax.Array) -> jax.Array:
        bit = (1 << i).astype(np.int32)
        # A zero slipped in at bit i turns the subsets of n - 1 criteria into those without i.
        without = ((others & -bit) << 1) | (others & (bit - 1))
        return total + term(rows_at(mu, without | bit) - rows_at(mu, without))

    total = jax.lax.fori_loop(0, n, add_criterion, jnp.zeros_like(mu[: len(others)]))
    shares = per_subset([float(chain_share(n - 1, size)) for size in range(n)], total.T)
    return pairwise_sum(shares[:, None] * total)


def _surprise(increment: jax.Array) -> jax.Array:
    """-t log t, with the value and the slope 0 at t = 0, where the true slope is infinite."""
    vanishing = increment < np.finfo(increment.dtype).tiny
    safe = jnp.where(vanishing, 1, increment)
    return -safe * jnp.log(safe)


@array_function
def entropy(mu: ArrayLike, normalized: bool = False) -> jax.Array:
    """Marichal's entropy in nats: the mean over all orderings of the Shannon entropy of the increments.

    `normalized` divides by log n, its largest value.
    """
    mu, n = as_measure(mu)
    nats = per_row(_over_increments, mu, n=n, term=_surprise, temporaries=3)
    return nats / math.log(n) if normalized else nats


@array_function
def variance(mu: ArrayLike) -> jax.Array:
    """The variance of the increments, scaled to run from 0 for |A| / n to 1 for a measure of 0s and 1s."""
    mu, n = as_measure(mu)
    return (per_row(_over_increments, mu, n=n, term=jnp.square, temporaries=3) - 1 / n) / (1 - 1 / n)
