"""Indices that sum a measure up, per criterion or as one number."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis import coefficients
from fmjax._analysis.compact import Compact, per_column
from fmjax._analysis.kronecker import by_size
from fmjax._core.checks import ArrayLike, as_measure
from fmjax._core.layout import Layout
from fmjax._engine.run import per_row
from fmjax._numerics.arrays import pairwise_sum, rows_at
from fmjax._numerics.fusion import transposed
from fmjax._process.settings import array_function

# One long sum would lose its small terms in float32, so runs of this length are added up first.
_RUN = 1 << 10

# A weight by (n, size of the set)
Weight = Callable[[int, int], float]


def _chain_share(n: int, size: int) -> float:
    """The share of all orderings of the criteria in which a given one comes right after a given set."""
    return 1 / (n * math.comb(n - 1, size)) if 0 <= size < n else 0.0


def _mean_without(n: int, size: int) -> float:
    """The weight that averages over the sizes 1..n-1, and over the sets that lack a given criterion."""
    return 1 / ((n - 1) * math.comb(n - 1, size)) if 0 < size < n else 0.0


def _mean_with(n: int, size: int) -> float:
    return _mean_without(n, n - size)


def _nothing(n: int, size: int) -> float:
    return 0.0


_WEIGHTS: dict[str, tuple[Weight, Weight]] = {
    "shapley": (lambda n, size: _chain_share(n, size - 1), lambda n, size: -_chain_share(n, size)),
    "banzhaf": (lambda n, size: 2.0 ** (1 - n), lambda n, size: -(2.0 ** (1 - n))),
    "favor": (_mean_with, _nothing),
    "opposition": (_nothing, _mean_without),
}


def _per_criterion(mu: jax.Array, n: int, index: str) -> jax.Array:
    """A weighted sum per criterion, with one weight on the sets that hold it and one on those that lack it."""
    holding, lacking = (by_size([weight(n, size) for size in range(n + 1)], mu) for weight in _WEIGHTS[index])
    holds = jnp.arange(1 << n)[:, None] >> jnp.arange(n)[None] & 1 == 1
    weights = jnp.where(holds, holding[:, None], lacking[:, None])
    if 1 << n <= _RUN:
        return jnp.matmul(mu, weights, precision="highest")
    runs = mu.reshape(*mu.shape[:-1], (1 << n) // _RUN, _RUN)
    return jnp.einsum("...rs,rsi->...ri", runs, weights.reshape(-1, _RUN, n), precision="highest").sum(axis=-2)


def _weighted_sums(mu: ArrayLike, index: str) -> jax.Array:
    return per_row(_per_criterion, *as_measure(mu), index, temporaries=0)


def _importance(mu: ArrayLike, kind: str) -> jax.Array:
    if isinstance(mu, Compact):
        return per_column(coefficients.superset_sums, mu, 1, coefficients.INTERACTION_SHARES[kind])
    return _weighted_sums(mu, kind)


@array_function
def shapley(mu: ArrayLike) -> jax.Array:
    """Each criterion's mean increment mu(A + i) - mu(A) over all orderings, as (..., n). They sum to 1."""
    return _importance(mu, "shapley")


@array_function
def banzhaf(mu: ArrayLike) -> jax.Array:
    """Each criterion's mean increment mu(A + i) - mu(A) over all sets A without it. Not rescaled."""
    return _importance(mu, "banzhaf")


@array_function
def favor(mu: ArrayLike) -> jax.Array:
    """Per criterion, the mean over the sizes 1..n-1 of the mean value of the sets that hold it."""
    return _weighted_sums(mu, "favor")


@array_function
def veto(mu: ArrayLike) -> jax.Array:
    """Per criterion, 1 less the mean over the sizes 1..n-1 of the mean value of the sets that lack it."""
    return 1 - _weighted_sums(mu, "opposition")


def _orness(mu: jax.Array, n: int) -> jax.Array:
    weights = by_size([1 / ((n - 1) * math.comb(n, size)) if 0 < size < n else 0 for size in range(n + 1)], mu)
    return (mu * jnp.broadcast_to(weights, mu.shape)).sum(axis=-1)


def _compact_orness(layout: Layout, m: jax.Array) -> jax.Array:
    return pairwise_sum(coefficients.orness_shares(layout).astype(m.dtype)[:, None] * m)


@array_function
def orness(mu: ArrayLike) -> jax.Array:
    """The mean over the sizes 1..n-1 of the mean value at that size: 0 for the minimum, 1 for the maximum."""
    return (
        per_column(_compact_orness, mu) if isinstance(mu, Compact) else per_row(_orness, *as_measure(mu), temporaries=0)
    )


def _over_increments(rows: jax.Array, n: int, function: Callable[[jax.Array], jax.Array]) -> jax.Array:
    """The mean over all orderings of the sum of `function` over the increments along the ordering."""
    mu, others = transposed(rows), jnp.arange(1 << n - 1, dtype=np.int32)

    def add_criterion(i: jax.Array, total: jax.Array) -> jax.Array:
        bit = (1 << i).astype(np.int32)
        without = (others & -bit) << 1 | others & bit - 1
        return total + function(rows_at(mu, without | bit) - rows_at(mu, without))

    total = jax.lax.fori_loop(0, n, add_criterion, jnp.zeros_like(mu[: len(others)]))
    return pairwise_sum(by_size([_chain_share(n, size) for size in range(n)], total.T)[:, None] * total)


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
    nats = per_row(_over_increments, mu, n, _surprise, temporaries=3)
    return nats / math.log(n) if normalized else nats


@array_function
def variance(mu: ArrayLike) -> jax.Array:
    """The variance of the increments, scaled to run from 0 for |A| / n to 1 for a measure of 0s and 1s."""
    mu, n = as_measure(mu)
    return (per_row(_over_increments, mu, n, jnp.square, temporaries=3) - 1 / n) / (1 - 1 / n)
