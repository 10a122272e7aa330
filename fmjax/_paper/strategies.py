"""Strategies S1 to S7 and the k-order constructions. `fmjax.strategies` is their public face."""

import math
from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._families.ordered import KInteractive, Monotone, interactive_values
from fmjax._measures.singletons import normalised, subset_sums
from fmjax._paper.ranges import is_proper
from fmjax._runtime.arrays import monotone_rows
from fmjax._runtime.checks import (
    ArrayLike,
    as_bitmasks,
    as_floats,
    as_integer,
    as_integers,
    as_measure,
    batch_shape,
    or_nan,
    require,
)
from fmjax._runtime.run import per_row, run
from fmjax._runtime.settings import array_function
from fmjax._runtime.subsets import subset_sizes
from fmjax._runtime.task import Task


def weights_of(nu: jax.Array) -> jax.Array:
    return nu[..., 1 << np.arange(nu.shape[-1].bit_length() - 1)]


def _is_proper_subset(subset: jax.Array, n: int) -> jax.Array:
    return (subset > 0) & (subset < (1 << n) - 1)


def _amounts(values: ArrayLike, name: str, mu: jax.Array, each: int | None = None) -> jax.Array:
    """One amount per measure, or `each` per measure, always with a last axis."""
    array = as_floats(values, name).astype(mu.dtype)
    if each is None:
        array = array[..., None]
    elif array.shape[-1:] != (each,):
        raise ValueError(f"{name} must have {each} entries on its last axis, but has shape {array.shape}.")
    batch_shape(**{"the measures": mu.shape[:-1], name: array.shape[:-1]})
    return array


@array_function
def lower_evenly(nu: ArrayLike, eta: ArrayLike) -> jax.Array:
    r"""S1: lower every value of an additive measure by the same amount.

    $$\mu(A) = \nu(A) - \eta \quad \text{for } \emptyset \ne A \ne N.$$

    Use it for a supermodular measure with the order of $\nu$. From $\nu(A) = |A| / n$ it is antibuoyant.

    Args:
        nu: Additive measures of shape `(..., 2**n)`, with weights $w_i$.
        eta: The amount, with $0 < \eta < \min_i w_i$. One for all measures, or of shape `(...)`.

    Returns:
        Supermodular measures of shape `(..., 2**n)`.

    Raises:
        ValueError: If `eta` is out of its range.

    Examples:
        >>> import fmjax
        >>> nu = fmjax.additive([0.5, 0.5])
        >>> fmjax.strategies.lower_evenly(nu, 0.25).tolist()
        [0.0, 0.25, 0.25, 1.0]
    """
    nu, n = as_measure(nu, "nu")
    eta = _amounts(eta, "eta", nu)
    fits = require((eta > 0) & (eta < weights_of(nu)), "eta must be positive and below the smallest weight of nu.")
    return or_nan(jnp.where(is_proper(n), nu - eta, nu), fits)


@array_function
def lower_by_size(nu: ArrayLike, etas: ArrayLike) -> jax.Array:
    r"""S2: lower the values of an additive measure, the more the smaller the set.

    $$\mu(A) = \nu(A) - (\eta_{|A|} + \dots + \eta_{n-1}) \quad \text{for } \emptyset \ne A \ne N.$$

    Use it for a strictly supermodular measure, in which every proper set has room to move. From $\nu(A) = |A| / n$ it
    is strictly antibuoyant. The order of $\nu$ may change.

    Args:
        nu: Additive measures of shape `(..., 2**n)`, with weights $w_i$.
        etas: Shape `(..., n - 1)`. Positive and increasing, with a total below $\min_i w_i$.

    Returns:
        Strictly supermodular measures of shape `(..., 2**n)`.

    Raises:
        ValueError: If `etas` are not as described.

    Examples:
        >>> import fmjax
        >>> nu = fmjax.additive([0.25, 0.25, 0.5])
        >>> fmjax.strategies.lower_by_size(nu, [0.0625, 0.125]).tolist()
        [0.0, 0.0625, 0.0625, 0.375, 0.3125, 0.625, 0.625, 1.0]
    """
    nu, n = as_measure(nu, "nu")
    etas = _amounts(etas, "etas", nu, n - 1)
    tails = jnp.cumsum(etas[..., ::-1], axis=-1)[..., ::-1]
    rise = require(jnp.diff(etas, prepend=0) > 0, "etas must be positive and increasing.")
    fit = require(tails[..., :1] < weights_of(nu), "etas must total less than the smallest weight of nu.")
    return or_nan(jnp.where(is_proper(n), nu - tails[..., (subset_sizes(n) - 1).clip(0, n - 2)], nu), rise, fit)


@array_function
def lower_within(nu: ArrayLike, subset: ArrayLike, criterion: ArrayLike, eta: ArrayLike) -> jax.Array:
    r"""S3: lower the sets that lie inside one set and hold one criterion.

    $$\mu(A) = \nu(A) - \eta \quad \text{for } i \in A \subseteq B.$$

    Use it for a measure that is superadditive but not supermodular, which it gives if $|B| \le n - 2$.

    Args:
        nu: Additive measures of shape `(..., 2**n)`, with weights $w_i$.
        subset: The proper subset $B$: a set of criteria, or a bitmask, one for all measures or one for each.
        criterion: The member $i$ of $B$, counted from 0. One for all measures, or one for each.
        eta: The amount, with $0 < \eta < w_i$. One for all measures, or of shape `(...)`.

    Returns:
        Superadditive measures of shape `(..., 2**n)`.

    Raises:
        ValueError: If `criterion` is not in `subset`, or `eta` is out of its range.

    Examples:
        >>> import fmjax
        >>> nu = fmjax.additive([0.25, 0.25, 0.5])
        >>> fmjax.strategies.lower_within(nu, {0, 1}, 0, 0.125).tolist()
        [0.0, 0.125, 0.25, 0.375, 0.5, 0.75, 0.75, 1.0]
    """
    nu, n = as_measure(nu, "nu")
    eta = _amounts(eta, "eta", nu)
    subset = as_bitmasks(subset, n, proper=True)[..., None]
    single = 1 << as_integers(criterion, "criterion", 0, n - 1)[..., None]
    subsets = np.arange(1 << n, dtype=np.int32)
    is_inside = require(subset & single != 0, "criterion must be in subset.")
    fits = (eta > 0) & ((subsets != single) | (eta < nu))
    require(fits, "eta must be positive and below the criterion's weight.")
    lowered = jnp.where((subsets & single != 0) & (subsets & ~subset == 0), nu - eta, nu)
    return or_nan(lowered, _is_proper_subset(subset, n), is_inside, fits)


@array_function
def lower_by_absent(nu: ArrayLike, etas: ArrayLike) -> jax.Array:
    r"""S4: lower each set by an amount for every criterion that it lacks.

    $$\mu(A) = \nu(A) - \sum_{j \notin A} \eta_j \quad \text{for } A \ne \emptyset.$$

    Use it for a strictly superadditive measure. The result is also supermodular.

    Args:
        nu: Additive measures of shape `(..., 2**n)`, with weights $w_i$.
        etas: Shape `(..., n)`, with $0 < \eta_j < \min_{i \ne j} w_i / n$.

    Returns:
        Strictly superadditive measures of shape `(..., 2**n)`.

    Raises:
        ValueError: If one of `etas` is out of its range.

    Examples:
        >>> import fmjax
        >>> nu = fmjax.additive([0.5, 0.5])
        >>> fmjax.strategies.lower_by_absent(nu, [0.0625, 0.125]).tolist()
        [0.0, 0.375, 0.4375, 1.0]
    """
    nu, n = as_measure(nu, "nu")
    etas = _amounts(etas, "etas", nu, n)
    others = jnp.where(np.eye(n, dtype=bool), jnp.inf, weights_of(nu)[..., None, :]).min(axis=-1)
    fit = (etas > 0) & (etas < others / n)
    require(fit, "Each of etas must be positive and below the least other weight over n.")
    return or_nan(jnp.where(is_proper(n), nu - subset_sums(etas)[..., ::-1], nu), fit)


def _row_for_size(size: jax.Array, table: jax.Array) -> jax.Array:
    return table[size[:, 0]]


def _shift(
    mu: ArrayLike, k: int, subset: ArrayLike, step: ArrayLike, share: Callable[[int, int, int], float]
) -> jax.Array:
    """Normalise mu + step * g, where g is 1 on a set of size a and share(k, a, b) on its supersets of size b > k."""
    mu, n = as_measure(mu)
    k, step = as_integer(k, "k", 1, n), _amounts(step, "step", mu)
    subset = as_bitmasks(subset, n, proper=True)[..., None]
    size, subsets = jax.lax.population_count(subset), np.arange(1 << n, dtype=np.int32)
    is_small = require(size <= k, f"subset must hold at most k = {k} criteria.")
    by_sizes = [[share(k, a, b) if 0 < a <= k < b else 0 for b in range(n + 1)] for a in range(n + 1)]
    table = np.asarray(by_sizes, mu.dtype)[:, subset_sizes(n)]
    shares = run(Task(_row_for_size, footprint=1 << n), size, shared={"table": table})
    shifted = mu + step * jnp.where(subsets == subset, 1, jnp.where(subsets & subset == subset, shares, 0))
    is_valid = (shifted[..., -1] > 0) & Monotone(n).contains(shifted / shifted[..., -1:])
    require(is_valid, "step leaves the fuzzy measures. fmjax.allowable_range gives the range of mu[subset] + step.")
    return or_nan(per_row(normalised, shifted), _is_proper_subset(subset, n), is_small, is_valid[..., None])


@array_function
def shift_k_additive(mu: ArrayLike, k: int, subset: ArrayLike, step: ArrayLike) -> jax.Array:
    r"""S5: change one value of a k-additive measure, and keep it k-additive.

    A set $A$ of $a \le k$ criteria gains the step $t$, and each of its supersets of size $b > k$ gains $t g_b$, where

    $$g_b = (-1)^{k-a} \binom{b-a-1}{k-a}.$$

    All values are then divided by that of $N$. Use it to move by a step of your own choice, where `adjust` draws one.

    Args:
        mu: k-additive measures of shape `(..., 2**n)`.
        k: From 1 to n.
        subset: The proper subset $A$: a set of criteria, or a bitmask, one for all measures or one for each.
        step: The step $t$, one for all measures or of shape `(...)`. `allowable_range` bounds `mu[subset] + step`.

    Returns:
        k-additive measures of shape `(..., 2**n)`.

    Raises:
        ValueError: If `subset` has more than k criteria, or the result would be no fuzzy measure.

    Examples:
        >>> import fmjax
        >>> nu = fmjax.additive([0.25, 0.25, 0.5])
        >>> mu = fmjax.strategies.shift_k_additive(nu, 2, {0, 1}, 0.25)
        >>> [round(value, 3) for value in mu.tolist()]
        [0.0, 0.2, 0.2, 0.6, 0.4, 0.6, 0.6, 1.0]
    """
    return _shift(mu, k, subset, step, lambda k, a, b: (-1) ** (k - a) * math.comb(b - a - 1, k - a))


@cache
def _nonadditive_share(k: int, a: int, b: int) -> float:
    inherited = sum(math.comb(b - a, c - a) * _nonadditive_share(k, a, c) for c in range(k + 1, b))
    return (1 + inherited) / (2 ** (b - 1) - 1)


@array_function
def shift_k_nonadditive(mu: ArrayLike, k: int, subset: ArrayLike, step: ArrayLike) -> jax.Array:
    r"""S6: change one value of a k-nonadditive measure, and keep it k-nonadditive.

    A set $A$ of $a \le k$ criteria gains the step $t$, and each of its supersets of size $b > k$ gains $t g_b$, where

    $$g_b = \frac{1}{2^{b-1} - 1} \Bigl(1 + \sum_{k < c < b} \binom{b-a}{c-a} g_c\Bigr).$$

    All values are then divided by that of $N$. Use it to move by a step of your own choice, where `adjust` draws one.

    Args:
        mu: k-nonadditive measures of shape `(..., 2**n)`.
        k: From 1 to n.
        subset: The proper subset $A$: a set of criteria, or a bitmask, one for all measures or one for each.
        step: The step $t$, one for all measures or of shape `(...)`. `allowable_range` bounds `mu[subset] + step`.

    Returns:
        k-nonadditive measures of shape `(..., 2**n)`.

    Raises:
        ValueError: If `subset` has more than k criteria, or the result would be no fuzzy measure.

    Examples:
        >>> import fmjax
        >>> nu = fmjax.additive([0.25, 0.25, 0.5])
        >>> mu = fmjax.strategies.shift_k_nonadditive(nu, 2, {0, 1}, 0.3)
        >>> [round(value, 3) for value in mu.tolist()]
        [0.0, 0.227, 0.227, 0.727, 0.455, 0.682, 0.682, 1.0]
    """
    return _shift(mu, k, subset, step, _nonadditive_share)


def _nonmodular_share(k: int, a: int, b: int) -> float:
    if k == 1:
        return 1
    if a == 1:
        return (b - k) / b
    return 1 / math.comb(b, k) if a == k else 0


@array_function
def shift_k_nonmodular(mu: ArrayLike, k: int, subset: ArrayLike, step: ArrayLike) -> jax.Array:
    r"""S7: change one value of a k-nonmodular measure, and keep it k-nonmodular.

    A set $A$ of $a \le k$ criteria gains the step $t$, and each of its supersets of size $b > k$ gains $t g_b$, where

    $$g_b = \begin{cases} 1 & k = 1, \\ (b - k) / b & 1 = a < k, \\
    0 & 1 < a < k, \\ 1 / \binom{b}{k} & 1 < a = k. \end{cases}$$

    All values are then divided by that of $N$. Use it to move by a step of your own choice, where `adjust` draws one.

    Args:
        mu: k-nonmodular measures of shape `(..., 2**n)`.
        k: From 1 to n.
        subset: The proper subset $A$: a set of criteria, or a bitmask, one for all measures or one for each.
        step: The step $t$, one for all measures or of shape `(...)`. `allowable_range` bounds `mu[subset] + step`.

    Returns:
        k-nonmodular measures of shape `(..., 2**n)`.

    Raises:
        ValueError: If `subset` has more than k criteria, or the result would be no fuzzy measure.

    Examples:
        >>> import fmjax
        >>> nu = fmjax.additive([0.25, 0.25, 0.5])
        >>> mu = fmjax.strategies.shift_k_nonmodular(nu, 2, {0, 1}, 0.3)
        >>> [round(value, 3) for value in mu.tolist()]
        [0.0, 0.227, 0.227, 0.727, 0.455, 0.682, 0.682, 1.0]
    """
    return _shift(mu, k, subset, step, _nonmodular_share)


@array_function
def make_k_tolerant(mu: ArrayLike, k: int) -> jax.Array:
    r"""Keep the sets of fewer than k criteria, and raise the others to 1.

    $$\mu'(A) = \begin{cases} \mu(A) & |A| < k, \\ 1 & |A| \ge k. \end{cases}$$

    Use it to take any measure into `KTolerant(n, k)`, where any k criteria suffice.

    Args:
        mu: Measures of shape `(..., 2**n)`.
        k: From 1 to n.

    Returns:
        k-tolerant measures of shape `(..., 2**n)`.

    Examples:
        >>> import fmjax
        >>> nu = fmjax.additive([0.25, 0.25, 0.5])
        >>> fmjax.strategies.make_k_tolerant(nu, 2).tolist()
        [0.0, 0.25, 0.25, 1.0, 0.5, 1.0, 1.0, 1.0]
    """
    mu, n = as_measure(mu)
    return jnp.where(subset_sizes(n) < as_integer(k, "k", 1, n), mu, 1)


def _relative_to_best(mu: jax.Array, n: int, k: int) -> tuple[jax.Array, jax.Array]:
    """The sets of at most k criteria over the best k-set, and 0 for the larger; and whether that is positive."""
    best = mu[..., np.flatnonzero(subset_sizes(n) == k)].max(axis=-1, keepdims=True)
    require(best > 0, f"Some set of {k} criteria must have a positive value, to scale the others by.")
    return jnp.where(subset_sizes(n) <= k, jnp.where(mu >= best, 1, jnp.minimum(mu / best, 1)), 0), best > 0


@array_function
def make_k_interactive(mu: ArrayLike, k: int, K: float) -> jax.Array:
    r"""Scale the sets of at most k criteria so that the best is K, and let the larger rise evenly from K to 1.

    With $M$ the largest value of a set of k criteria,

    $$\mu'(A) = \begin{cases} K \mu(A) / M & |A| \le k, \\
    K + (1 - K) \frac{|A| - k - 1}{n - k - 1} & k < |A| < n. \end{cases}$$

    N always has the value 1. Use it to take a measure into `KInteractive(n, k, K)`.

    Args:
        mu: Measures of shape `(..., 2**n)`.
        k: From 1 to n.
        K: The value of the sets of k + 1 criteria, from 0 to 1. It must be 1 if k is n - 1 or n.

    Returns:
        k-interactive measures of shape `(..., 2**n)`.

    Raises:
        ValueError: If every set of k criteria has the value 0.

    Examples:
        >>> import fmjax
        >>> nu = fmjax.additive([0.25, 0.25, 0.5])
        >>> fmjax.strategies.make_k_interactive(nu, 1, 0.75).tolist()
        [0.0, 0.375, 0.375, 0.75, 0.75, 0.75, 0.75, 1.0]
    """
    mu, n = as_measure(mu)
    family, sizes = KInteractive(n, k, K), subset_sizes(n)
    fixed = np.where(sizes < n, interactive_values(family, sizes), 1).astype(mu.dtype)
    relative, has_best = _relative_to_best(mu, n, family.k)
    return or_nan(jnp.where(sizes <= k, family.K * relative, fixed), has_best)


@array_function
def make_k_maxitive(mu: ArrayLike, k: int) -> jax.Array:
    r"""Scale the sets of at most k criteria so that the best is 1, and give each larger set its best subset's value.

    With $M$ the largest value of a set of k criteria,

    $$\mu'(A) = \frac{1}{M} \max_{B \subseteq A, \, |B| \le k} \mu(B).$$

    Use it to take a measure into `KMaxitive(n, k)`.

    Args:
        mu: Measures of shape `(..., 2**n)`.
        k: From 1 to n.

    Returns:
        k-maxitive measures of shape `(..., 2**n)`.

    Raises:
        ValueError: If every set of k criteria has the value 0.

    Examples:
        >>> import fmjax
        >>> nu = fmjax.additive([0.25, 0.25, 0.5])
        >>> fmjax.strategies.make_k_maxitive(nu, 1).tolist()
        [0.0, 0.5, 0.5, 0.5, 1.0, 1.0, 1.0, 1.0]
    """
    mu, n = as_measure(mu)
    relative, has_best = _relative_to_best(mu, n, as_integer(k, "k", 1, n))
    return or_nan(per_row(monotone_rows, relative), has_best)
