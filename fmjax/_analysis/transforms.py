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
    r"""The Moebius transform: what each set is worth beyond all its proper subsets.

    $$m(A) = \sum_{B \subseteq A} (-1)^{|A| - |B|} \mu(B)$$

    Use it to see whether a measure is k-additive or a belief measure. Its inverse is `zeta`. It magnifies rounding in
    the values by about $2^{n/2}$, so use float64 above n = 12.

    Args:
        mu: Measures of shape `(..., 2**n)`. A `Compact` is expanded first.

    Returns:
        The coefficients in binary order, of shape `(..., 2**n)`.

    Examples:
        >>> import fmjax
        >>> fmjax.mobius([0, 0.25, 0.5, 1]).tolist()
        [0.0, 0.25, 0.5, 0.25]
    """
    return per_row(_over_subsets, as_measure(mu)[0], sign=-1)


@array_function
def zeta(m: ArrayLike) -> jax.Array:
    r"""The zeta transform: the values that some Moebius coefficients add up to.

    $$\mu(A) = \sum_{B \subseteq A} m(B)$$

    It is the inverse of `mobius`. Use it to build a measure from its coefficients, or from the masses of a belief
    function. Whether the result is monotone is not checked.

    Args:
        m: Moebius coefficients in binary order, of shape `(..., 2**n)`.

    Returns:
        The values, of shape `(..., 2**n)`.

    Examples:
        >>> import fmjax
        >>> fmjax.zeta([0, 0.25, 0.5, 0.25]).tolist()
        [0.0, 0.25, 0.5, 1.0]
    """
    return per_row(_over_subsets, as_measure(m, "m")[0], sign=1)


def _commonality(rows: jax.Array) -> jax.Array:
    # Both sums in one pass, so the rounding of the Moebius coefficients is never added up.
    return kronecker(np.array([[0.0, 1.0], [-1.0, 1.0]]), rows)


@array_function
def commonality(mu: ArrayLike) -> jax.Array:
    r"""The commonality function, or co-Moebius transform: the sum of the Moebius coefficients of each set's supersets.

    $$q(A) = \sum_{B \supseteq A} m(B) = \sum_{B \subseteq A} (-1)^{|B|} \mu(N \setminus B)$$

    It is $\mu(N)$ at the empty set, and at one criterion what N loses without it. Use it to combine belief measures:
    Dempster's rule multiplies their commonalities, and then normalises. Like `mobius`, it magnifies rounding in the
    values by about $2^{n/2}$, so use float64 above n = 12.

    Args:
        mu: Measures of shape `(..., 2**n)`. A `Compact` is expanded first.

    Returns:
        The commonalities in binary order, of shape `(..., 2**n)`.

    Examples:
        >>> import fmjax
        >>> fmjax.commonality([0, 0.25, 0.5, 1]).tolist()
        [1.0, 0.5, 0.75, 0.25]
    """
    return per_row(_commonality, as_measure(mu)[0])


def _dual(rows: jax.Array, space: MeasureSpace) -> jax.Array:
    return space.dual(rows.T).T


@array_function
def dual(mu: ArrayLike) -> Any:
    r"""The dual measure, also called the conjugate: what is lost without each set.

    $$\mu^*(A) = \mu(N) - \mu(N \setminus A)$$

    Use it to turn a demanding measure into its tolerant twin. It keeps the Shapley values, turns an orness of $t$ into
    $1 - t$, and is its own inverse.

    Args:
        mu: Measures of shape `(..., 2**n)`, or a `Compact` of any n, which is not expanded.

    Returns:
        The duals, in the shape of `mu`. Those of a `Compact` are a `Compact` with the same k.

    Examples:
        >>> import fmjax
        >>> fmjax.dual([0, 0.25, 0.5, 1]).tolist()
        [0.0, 0.5, 0.75, 1.0]
    """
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
    r"""The nonadditivity index of every subset: its value less the mean worth of its splits in two.

    $$\mu(A) - \frac{1}{2^{|A| - 1} - 1} \sum_{\emptyset \ne B \subsetneq A} \mu(B)$$

    For $|A| \le 1$ it is $\mu(A)$ itself. Use it to see where a measure is superadditive on average, which makes the
    index positive, or subadditive. `KNonadditive` holds the measures in which it vanishes on large sets.

    Args:
        mu: Measures of shape `(..., 2**n)`. A `Compact` is expanded first.

    Returns:
        The indices in binary order, of shape `(..., 2**n)`.

    Examples:
        >>> import fmjax
        >>> [round(value, 3) for value in fmjax.nonadditivity([0, 0, 0, 0.5, 0, 0.5, 0.5, 1]).tolist()]
        [0.0, 0.0, 0.0, 0.5, 0.0, 0.5, 0.5, 0.5]
    """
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
    r"""The nonmodularity index of every subset: its value less the mean worth of its splits into one and the rest.

    $$\mu(A) - \frac{1}{|A|} \sum_{i \in A} (\mu(\{i\}) + \mu(A \setminus \{i\}))$$

    For $|A| \le 1$ it is $\mu(A)$ itself. Use it to see whether criteria add more to a set than they are worth alone,
    which makes the index positive. `KNonmodular` holds the measures in which it vanishes on large sets.

    Args:
        mu: Measures of shape `(..., 2**n)`. A `Compact` is expanded first.

    Returns:
        The indices in binary order, of shape `(..., 2**n)`.

    Examples:
        >>> import fmjax
        >>> fmjax.nonmodularity([0, 0.75, 0.5, 1]).tolist()
        [0.0, 0.75, 0.5, -0.25]
    """
    mu, n = as_measure(mu)
    return per_row(_nonmodularity, mu, n=n, temporaries=4)


def _reordered(values: jax.Array, n: int, to_binary: bool) -> jax.Array:
    order = np.argsort(cardinality_order(n)) if to_binary else cardinality_order(n)
    # JAX remembers the type that it gave a shared int64 array, and then fails on it when x64 is switched.
    return values.at[:, order.astype(np.int32)].get(mode="promise_in_bounds", unique_indices=True)


@array_function
def to_cardinality_order(mu: ArrayLike) -> jax.Array:
    """Reorder the subsets by size, and lexicographically within a size.

    At n = 3 that is {}, {1}, {2}, {3}, {1,2}, {1,3}, {2,3}, {1,2,3}. Use it to hand values to a program that lists
    them so, such as kappalab. Every other function of fmjax takes binary order.

    Args:
        mu: Set functions in binary order, of shape `(..., 2**n)`. A `Compact` is expanded first.

    Returns:
        The same values in cardinality order, of shape `(..., 2**n)`.

    Examples:
        >>> import fmjax
        >>> fmjax.to_cardinality_order([0, 1, 2, 12, 3, 13, 23, 123]).tolist()
        [0.0, 1.0, 2.0, 3.0, 12.0, 13.0, 23.0, 123.0]
    """
    mu, n = as_measure(mu)
    return per_row(_reordered, mu, n=n, to_binary=False, temporaries=0)


@array_function
def from_cardinality_order(values: ArrayLike) -> jax.Array:
    """Put values that are listed by the size of their subsets into binary order.

    It is the inverse of `to_cardinality_order`. Use it on a measure from a paper, or from a program such as kappalab.

    Args:
        values: Set functions of shape `(..., 2**n)`, by size and then lexicographically, with the empty set first.

    Returns:
        The same values in binary order, of shape `(..., 2**n)`.

    Examples:
        >>> import fmjax
        >>> fmjax.from_cardinality_order([0, 1, 2, 3, 12, 13, 23, 123]).tolist()
        [0.0, 1.0, 2.0, 12.0, 3.0, 13.0, 23.0, 123.0]
    """
    values, n = as_measure(values, "values")
    return per_row(_reordered, values, n=n, to_binary=True, temporaries=0)
