"""Other representations of a set function, each of the same shape."""

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis.kronecker import by_size, kronecker, per_measure, sizes_of
from fmjax._core.checks import ArrayLike, as_measure
from fmjax._core.lattice import cardinality_order
from fmjax._core.spread import batchwise

_DIFFERENCE = np.array([[1.0, 0.0], [-1.0, 1.0]])
_SUM = np.array([[1.0, 0.0], [1.0, 1.0]])


@batchwise
def _mobius(mu: jax.Array) -> jax.Array:
    return per_measure(lambda rows: kronecker(_DIFFERENCE, rows), mu)


@batchwise
def _zeta(m: jax.Array) -> jax.Array:
    return per_measure(lambda rows: kronecker(_SUM, rows), m)


def mobius(mu: ArrayLike) -> jax.Array:
    """m(A) = the sum over B inside A of (-1)**(|A| - |B|) mu(B). The inverse of `zeta`."""
    return _mobius(as_measure(mu, split=True)[0])


def zeta(m: ArrayLike) -> jax.Array:
    """mu(A) = the sum over B inside A of m(B). The inverse of `mobius`."""
    return _zeta(as_measure(m, "m", split=True)[0])


def dual(mu: ArrayLike) -> jax.Array:
    """mu*(A) = mu(N) - mu(N - A), also called the conjugate."""
    mu, _ = as_measure(mu, split=True)
    return mu[..., -1:] - mu[..., ::-1]


def split_weights(n: int) -> list[float]:
    """By size, one over the number of ways to split a set in two; 0 where there is none."""
    return [0.0, 0.0] + [1 / (2 ** (size - 1) - 1) for size in range(2, n + 1)]


@batchwise
def _nonadditivity(mu: jax.Array, n: int) -> jax.Array:
    proper = _zeta(mu) - mu - mu[..., :1]
    return mu - jnp.broadcast_to(by_size(split_weights(n), mu), mu.shape) * proper


def nonadditivity(mu: ArrayLike) -> jax.Array:
    """mu(A) less the mean of mu(B) + mu(A - B) over the splits of A in two; mu(A) itself for |A| <= 1."""
    return _nonadditivity(*as_measure(mu, split=True))


@batchwise
def _nonmodularity(mu: jax.Array, n: int) -> jax.Array:
    def rows(mu: jax.Array) -> jax.Array:
        total = jnp.zeros_like(mu)
        for i in range(n):
            without = mu.reshape(len(mu), 1 << n - 1 - i, 2, 1 << i)[:, :, :1] + mu[:, 1 << i, None, None, None]
            total += jnp.pad(without, ((0, 0), (0, 0), (1, 0), (0, 0))).reshape(mu.shape)
        sizes = sizes_of(1 << n)[None]
        return mu - jnp.where(sizes > 1, total / jnp.maximum(sizes, 1).astype(mu.dtype), 0)

    return per_measure(rows, mu)


def nonmodularity(mu: ArrayLike) -> jax.Array:
    """mu(A) less the mean of mu({i}) + mu(A - i) over i in A; mu(A) itself for |A| <= 1."""
    return _nonmodularity(*as_measure(mu, split=True))


def to_cardinality_order(mu: ArrayLike) -> jax.Array:
    """Reorder the last axis by size, then lexicographically: {}, {1}, {2}, {3}, {1,2}, {1,3}, {2,3}, N."""
    mu, n = as_measure(mu, split=True)
    return mu[..., cardinality_order(n)]


def from_cardinality_order(values: ArrayLike) -> jax.Array:
    """The inverse of `to_cardinality_order`."""
    values, n = as_measure(values, "values", split=True)
    return values[..., np.argsort(cardinality_order(n))]
