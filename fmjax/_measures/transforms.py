"""Other representations of a set function, each of the same shape."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._measures.conversion import per_measure, unwrap
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import rows_at
from fmjax._runtime.checks import ArrayLike, as_measure
from fmjax._runtime.fusion import by_backend, computed_once, transposed
from fmjax._runtime.run import per_row
from fmjax._runtime.settings import array_function
from fmjax._runtime.subsets import cardinality_order

# Linear maps that treat each criterion alike, applied in O(n 2**n).

Terms = list[tuple[float, np.ndarray]]
_CRITERIA_PER_PASS = 5
# Up to here, one small product is faster than a pass for each term of a mixture.
_CRITERIA_IN_ONE_BLOCK = 6


def kronecker(factor: np.ndarray, values: jax.Array) -> jax.Array:
    """Apply a 2 x 2 matrix along every criterion of (measures, 2**n) values.

    The lowest criteria go together as one small product, because their strides are too short to vectorise.
    """
    shape, n = values.shape, values.shape[1].bit_length() - 1
    low = min(n, _CRITERIA_PER_PASS)
    block = reduce(np.kron, [factor] * low).T.astype(values.dtype)
    values = jnp.matmul(values.reshape(-1, 1 << low), block, precision="highest")
    for first in range(low, n, _CRITERIA_PER_PASS):
        group = min(n - first, _CRITERIA_PER_PASS)
        block = reduce(np.kron, [factor] * group).astype(values.dtype)
        values = values.reshape(-1, 1 << group, 1 << first)
        if group <= 2:
            values = reduce(jnp.add, (column[:, None] * values[:, h : h + 1] for h, column in enumerate(block.T)))
        else:
            values = jnp.einsum("gh,bhl->bgl", block, values, precision="highest")
    return values.reshape(shape)


def _mixture_by_products(terms: Terms, values: jax.Array) -> jax.Array:
    return reduce(jnp.add, (weight * kronecker(factor, values) for weight, factor in terms))


def _mixture_by_pairs(terms: Terms, values: jax.Array) -> jax.Array:
    """Two criteria to a pass, on columns. That takes a third of the products' arithmetic, but more trips to memory."""
    columns, n = transposed(values), values.shape[1].bit_length() - 1
    weights, factors = (np.array(part, values.dtype) for part in zip(*terms, strict=True))

    def applied(block: jax.Array, digits: jax.Array) -> jax.Array:
        return reduce(jnp.add, (column[None, :, None] * digits[:, h : h + 1] for h, column in enumerate(block.T)))

    def add_term(total: jax.Array, term: tuple) -> tuple[jax.Array, None]:
        (weight, factor), result = term, columns
        of_pair = computed_once(lambda: jnp.kron(factor, factor))
        for first in range(0, n, 2):
            block = of_pair if first + 1 < n else factor
            digits = result.reshape(columns.shape[0] // len(block) >> first, len(block), len(values) << first)
            result = computed_once(partial(applied, block, digits))
        return total + weight * result.reshape(columns.shape), None

    return transposed(jax.lax.scan(add_term, jnp.zeros_like(columns), (weights, factors))[0])


def kronecker_mixture(terms: Terms, values: jax.Array) -> jax.Array:
    """The weighted sum of `kronecker(factor, values)` over some (weight, factor) terms."""
    n = values.shape[1].bit_length() - 1
    if n > _CRITERIA_IN_ONE_BLOCK:
        return by_backend(
            values, cpu=partial(_mixture_by_pairs, terms), accelerator=partial(_mixture_by_products, terms)
        )
    block = np.sum([weight * reduce(np.kron, [factor] * n) for weight, factor in terms], axis=0)
    return jnp.matmul(values, block.T.astype(values.dtype), precision="highest")


def mixture_temporaries(values: jax.Array) -> int:
    """How many copies of a row `kronecker_mixture` keeps in use."""
    return 4 if values.shape[-1] > 1 << _CRITERIA_IN_ONE_BLOCK else 2


def sizes_of(length: int) -> jax.Array:
    """|A| for every subset, computed on the device, where a table at n = 20 would bloat the program."""
    return jax.lax.population_count(jnp.arange(length, dtype=np.int32))


def per_subset(by_size: Sequence[float], like: jax.Array) -> jax.Array:
    """by_size[|A|] for every subset on the last axis of `like`."""
    return jnp.asarray(by_size, like.dtype)[sizes_of(like.shape[-1])]


def mean_over_members(n: int, term: Callable[[int, jax.Array], jax.Array]) -> jax.Array:
    """Row A is the mean over i in A of `term(i, A - i)`, which takes every subset at once. The empty set's is 0."""
    subsets = jnp.arange(1 << n, dtype=np.int32)
    total = reduce(jnp.add, (jnp.where(subsets[:, None] >> i & 1, term(i, subsets ^ 1 << i), 0) for i in range(n)))
    return total / jnp.maximum(sizes_of(1 << n), 1)[:, None].astype(total.dtype)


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
