"""Strategies S1 to S7 and the k-order constructions. `fmjax.strategies` is their public face."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis.from_singletons import normalised, subset_sums
from fmjax._core.checks import (
    ArrayLike,
    as_bitmasks,
    as_floats,
    as_integer,
    as_integers,
    as_measure,
    batch_shape,
    require,
)
from fmjax._core.lattice import subset_sizes
from fmjax._engine.run import per_row, run
from fmjax._engine.task import Task
from fmjax._families.ordered import KInteractive, Monotone, interactive_values
from fmjax._numerics.arrays import monotone_rows
from fmjax._process.settings import array_function


def weights_of(nu: jax.Array) -> jax.Array:
    return nu[..., 1 << np.arange(nu.shape[-1].bit_length() - 1)]


def _amounts(values: ArrayLike, name: str, mu: jax.Array, each: int | None = None) -> jax.Array:
    """One amount per measure, or `each` per measure, always with a last axis."""
    array = as_floats(values, name).astype(mu.dtype)
    if each is None:
        array = array[..., None]
    elif array.shape[-1:] != (each,):
        raise ValueError(f"{name} must have {each} entries on its last axis, but has shape {array.shape}.")
    batch_shape(**{"the measures": mu.shape[:-1], name: array.shape[:-1]})
    return array


def _proper(n: int) -> np.ndarray:
    return subset_sizes(n) % n > 0


@array_function
def lower_evenly(nu: ArrayLike, eta: ArrayLike) -> jax.Array:
    """S1: mu(A) = nu(A) - eta, except on the empty set and N, for an additive nu and 0 < eta < min w.

    The result is supermodular and has the order of nu. From |A| / n it is antibuoyant.
    """
    nu, n = as_measure(nu, "nu")
    eta = _amounts(eta, "eta", nu)
    require((eta > 0) & (eta < weights_of(nu)), "eta must be positive and below the smallest weight of nu.")
    return jnp.where(_proper(n), nu - eta, nu)


@array_function
def lower_by_size(nu: ArrayLike, etas: ArrayLike) -> jax.Array:
    """S2: mu(A) = nu(A) - (eta_|A| + ... + eta_(n-1)), for n - 1 increasing etas whose total is below min w.

    The result is strictly supermodular. From |A| / n it is strictly antibuoyant.
    """
    nu, n = as_measure(nu, "nu")
    etas = _amounts(etas, "etas", nu, n - 1)
    tails = jnp.cumsum(etas[..., ::-1], axis=-1)[..., ::-1]
    require((etas > 0).all() & (jnp.diff(etas) > 0).all(), "etas must be positive and increasing.")
    require(tails[..., :1] < weights_of(nu), "etas must total less than the smallest weight of nu.")
    return jnp.where(_proper(n), nu - tails[..., (subset_sizes(n) - 1).clip(0, n - 2)], nu)


@array_function
def lower_within(nu: ArrayLike, subset: ArrayLike, criterion: ArrayLike, eta: ArrayLike) -> jax.Array:
    """S3: subtract eta from the sets inside `subset` that hold `criterion`, for 0 < eta < its weight.

    The result is superadditive, and not supermodular if `subset`, a bitmask, has at most n - 2 criteria.
    """
    nu, n = as_measure(nu, "nu")
    eta = _amounts(eta, "eta", nu)
    subset = as_bitmasks(subset, n, proper=True)[..., None]
    single = 1 << as_integers(criterion, "criterion", 0, n - 1)[..., None]
    subsets = np.arange(1 << n, dtype=np.int32)
    require(subset & single != 0, "criterion must be in subset.")
    require((eta > 0) & ((subsets != single) | (eta < nu)), "eta must be positive and below the criterion's weight.")
    return jnp.where((subsets & single != 0) & (subsets & ~subset == 0), nu - eta, nu)


@array_function
def lower_by_absent(nu: ArrayLike, etas: ArrayLike) -> jax.Array:
    """S4: mu(A) = nu(A) - the sum of eta_j over j outside A, for 0 < eta_j < (the least other weight) / n.

    The result is strictly superadditive, and also supermodular.
    """
    nu, n = as_measure(nu, "nu")
    etas = _amounts(etas, "etas", nu, n)
    others = jnp.where(np.eye(n, dtype=bool), jnp.inf, weights_of(nu)[..., None, :]).min(axis=-1)
    require((etas > 0) & (etas < others / n), "Each of etas must be positive and below the least other weight over n.")
    return jnp.where(_proper(n), nu - subset_sums(etas)[..., ::-1], nu)


def _by_both_sizes(size: jax.Array, table: jax.Array) -> jax.Array:
    return table[size[:, 0]]


def _shift(
    mu: ArrayLike, k: int, subset: ArrayLike, step: ArrayLike, follow: Callable[[int, int, int], float]
) -> jax.Array:
    """Normalise mu + step * g, where g is 1 on the subset and follow(k, a, b) on its supersets of size b > k."""
    mu, n = as_measure(mu)
    k, step = as_integer(k, "k", 1, n), _amounts(step, "step", mu)
    subset = as_bitmasks(subset, n, proper=True)[..., None]
    size, subsets = jax.lax.population_count(subset), np.arange(1 << n, dtype=np.int32)
    require(size <= k, f"subset must hold at most k = {k} criteria.")
    table = [[follow(k, a, b) if 0 < a <= k < b else 0 for b in range(n + 1)] for a in range(n + 1)]
    followers = jnp.where(
        subsets & subset == subset,
        run(
            Task(_by_both_sizes, footprint=1 << n),
            size,
            shared={"table": np.asarray(table, mu.dtype)[:, subset_sizes(n)]},
        ),
        0,
    )
    shifted = mu + step * jnp.where(subsets == subset, 1, followers)
    result = shifted / shifted[..., -1:]
    require(
        (shifted[..., -1] > 0) & Monotone(n).contains(result),
        "step leaves the fuzzy measures. fmjax.allowable_range gives the range of mu[subset] + step.",
    )
    return per_row(normalised, shifted)


@array_function
def shift_k_additive(mu: ArrayLike, k: int, subset: ArrayLike, step: ArrayLike) -> jax.Array:
    """S5: add `step` to a set of a <= k criteria, and normalise. A k-additive measure stays k-additive.

    Each superset of size b > k gains (-1)**(k - a) C(b - a - 1, k - a) times as much.
    """
    return _shift(mu, k, subset, step, lambda k, a, b: (-1) ** (k - a) * math.comb(b - a - 1, k - a))


def _nonadditive_share(k: int, a: int, b: int) -> float:
    shares: dict[int, float] = {}
    for size in range(k + 1, b + 1):
        inherited = sum(math.comb(size - a, c - a) * share for c, share in shares.items())
        shares[size] = (1 + inherited) / (2 ** (size - 1) - 1)
    return shares[b]


@array_function
def shift_k_nonadditive(mu: ArrayLike, k: int, subset: ArrayLike, step: ArrayLike) -> jax.Array:
    """S6: as S5, for k-nonadditive measures.

    Size b gains g_b = (1 + the sum over k < c < b of C(b - a, c - a) g_c) / (2**(b - 1) - 1) times the step.
    """
    return _shift(mu, k, subset, step, _nonadditive_share)


def _nonmodular_share(k: int, a: int, b: int) -> float:
    if k == 1:
        return 1
    return (b - k) / b if a == 1 else (a == k) / math.comb(b, k)


@array_function
def shift_k_nonmodular(mu: ArrayLike, k: int, subset: ArrayLike, step: ArrayLike) -> jax.Array:
    """S7: as S5, for k-nonmodular measures.

    Size b gains the step times 1 if k = 1; else (b - k) / b if a = 1, 1 / C(b, k) if a = k, and 0 between.
    """
    return _shift(mu, k, subset, step, _nonmodular_share)


@array_function
def make_k_tolerant(mu: ArrayLike, k: int) -> jax.Array:
    """Keep the sets of fewer than k criteria, and raise the others to 1."""
    mu, n = as_measure(mu)
    return jnp.where(subset_sizes(n) < as_integer(k, "k", 1, n), mu, 1)


def _relative_to_best(mu: jax.Array, n: int, k: int) -> jax.Array:
    """The sets of at most k criteria over the best k-set, and 0 for the larger."""
    best = mu[..., np.flatnonzero(subset_sizes(n) == k)].max(axis=-1, keepdims=True)
    require(best > 0, f"Some set of {k} criteria must have a positive value, to scale the others by.")
    return jnp.where(subset_sizes(n) <= k, jnp.where(mu >= best, 1, jnp.minimum(mu / best, 1)), 0)


@array_function
def make_k_interactive(mu: ArrayLike, k: int, K: float) -> jax.Array:
    """Scale the sets of at most k criteria so that the best is K, and let the larger rise evenly from K to 1."""
    mu, n = as_measure(mu)
    family, sizes = KInteractive(n, k, K), subset_sizes(n)
    fixed = np.where(sizes < n, interactive_values(family, sizes), 1).astype(mu.dtype)
    return jnp.where(sizes <= k, family.K * _relative_to_best(mu, n, family.k), fixed)


@array_function
def make_k_maxitive(mu: ArrayLike, k: int) -> jax.Array:
    """Scale the sets of at most k criteria so that the best is 1, and give each larger set its best subset's."""
    mu, n = as_measure(mu)
    return per_row(monotone_rows, _relative_to_best(mu, n, as_integer(k, "k", 1, n)))
