"""Other representations of a set function, each of the same shape."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis.kronecker import kronecker, mean_over_members, per_subset, sizes_of
from fmjax._core.checks import ArrayLike, as_measure
from fmjax._core.lattice import cardinality_order
from fmjax._engine.run import per_row
from fmjax._numerics.arrays import rows_at
from fmjax._numerics.fusion import computed_once, transposed
from fmjax._process.settings import array_function
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.measures import per_measure, unwrap


def _over_subsets(values: jax.Array, sign: float) -> jax.Array:
    """At A, the sum over its subsets B of sign**|A - B| times the value at B."""
    return kronecker(np.array([[1.0, 0.0], [sign, 1.0]]), values)


@array_function
def mobius(mu: ArrayLike) -> jax.Array:
    """m(A) = the sum over B inside A of (-1)**(|A| - |B|) mu(B). The inverse of `zeta`."""
    return per_row(_over_subsets, as_measure(mu)[0], sign=-1)


@array_function
def zeta(m: ArrayLike) -> jax.Array:
    """mu(A) = the sum over B inside A of m(B). The inverse of `mobius`."""
    return per_row(_over_subsets, as_measure(m, "m")[0], sign=1)


def _dual(rows: jax.Array, space: MeasureSpace) -> jax.Array:
    return space.dual(rows.T).T


@array_function
def dual(mu: ArrayLike) -> Any:
    """mu*(A) = mu(N) - mu(N - A), also called the conjugate. That of a `Compact` is one too."""
    space, rows = unwrap(mu)
    return space.wrap(per_measure(_dual, space, rows))


def split_weights(n: int) -> list[float]:
    """By size, one over the number of ways to split a set in two; 0 where there is none."""
    return [0.0, 0.0] + [1 / (2 ** (size - 1) - 1) for size in range(2, n + 1)]


def _nonadditivity(mu: jax.Array, n: int) -> jax.Array:
    proper_subsets = _over_subsets(mu, 1) - mu - mu[..., :1]
    return mu - jnp.broadcast_to(per_subset(split_weights(n), mu), mu.shape) * proper_subsets


@array_function
def nonadditivity(mu: ArrayLike) -> jax.Array:
    """mu(A) less the mean of mu(B) + mu(A - B) over the splits of A in two; mu(A) itself for |A| <= 1."""
    mu, n = as_measure(mu)
    return per_row(_nonadditivity, mu, n=n)


def _nonmodularity(rows: jax.Array, n: int) -> jax.Array:
    mu = transposed(rows)

    def index() -> jax.Array:
        splits = mean_over_members(n, lambda i, rest: rows_at(mu, rest) + mu[1 << i])
        return mu - jnp.where(sizes_of(1 << n)[:, None] > 1, splits, 0)

    return transposed(computed_once(index))


@array_function
def nonmodularity(mu: ArrayLike) -> jax.Array:
    """mu(A) less the mean of mu({i}) + mu(A - i) over i in A; mu(A) itself for |A| <= 1."""
    mu, n = as_measure(mu)
    return per_row(_nonmodularity, mu, n=n, temporaries=4)


def _reordered(values: jax.Array, n: int, to_binary: bool) -> jax.Array:
    order = np.argsort(cardinality_order(n)) if to_binary else cardinality_order(n)
    return values.at[:, order].get(mode="promise_in_bounds", unique_indices=True)


@array_function
def to_cardinality_order(mu: ArrayLike) -> jax.Array:
    """Reorder the last axis by size, then lexicographically: {}, {1}, {2}, {3}, {1,2}, {1,3}, {2,3}, N."""
    mu, n = as_measure(mu)
    return per_row(_reordered, mu, n=n, to_binary=False, temporaries=0)


@array_function
def from_cardinality_order(values: ArrayLike) -> jax.Array:
    """The inverse of `to_cardinality_order`."""
    values, n = as_measure(values, "values")
    return per_row(_reordered, values, n=n, to_binary=True, temporaries=0)
