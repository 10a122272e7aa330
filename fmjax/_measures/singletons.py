"""Measures that their singletons determine."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._runtime.checks import ArrayLike, as_per_criterion, or_nan, require
from fmjax._runtime.run import run
from fmjax._runtime.settings import array_function
from fmjax._runtime.task import Task

_BISECTIONS = 60


def _joined(value: jax.Array, weight: jax.Array, synergy: ArrayLike) -> jax.Array:
    """mu(A + i), from mu(A), mu({i}) and lambda."""
    return value + weight * (1 + synergy * value)


def subset_sums(weights: jax.Array, synergy: ArrayLike = 0) -> jax.Array:
    """The value of every subset, with `synergy` as lambda. With none, plain sums."""
    mu = jnp.zeros_like(weights[..., :1])
    for i in range(weights.shape[-1]):
        mu = jnp.concatenate([mu, _joined(mu, weights[..., i : i + 1], synergy)], axis=-1)
    return mu


def _ending_at_one(mu: jax.Array) -> jax.Array:
    """Rounding may leave mu(N) beside 1, or another value above it."""
    return jnp.where(mu > 1, 1, mu).at[..., -1].set(1)


def normalised(values: jax.Array) -> jax.Array:
    """Divided by the value at N, which XLA may do by multiplying with a reciprocal."""
    return _ending_at_one(values / values[..., -1:])


def _additive(weights: jax.Array) -> jax.Array:
    return normalised(subset_sums(weights))


@array_function
def additive(weights: ArrayLike) -> jax.Array:
    r"""The additive measure with these weights, scaled to sum to 1.

    $$\mu(A) = \frac{\sum_{i \in A} w_i}{\sum_{i \in N} w_i}$$

    Its Choquet integral is the weighted mean. Use it as a baseline without interaction, or as a start for the
    functions in `fmjax.strategies`.

    Args:
        weights: Shape `(..., n)`, with n from 2 to 20. They must be finite, not negative, and not all zero.

    Returns:
        Measures of shape `(..., 2**n)`.

    Raises:
        ValueError: If the weights are not so. Inside a JAX transformation that measure is NaN instead.

    Examples:
        >>> import fmjax
        >>> fmjax.additive([1, 3]).tolist()
        [0.0, 0.25, 0.75, 1.0]
    """
    weights = as_per_criterion(weights, "weights")
    usable = (weights >= 0) & jnp.isfinite(weights) & (weights.sum(axis=-1, keepdims=True) > 0)
    require(usable, "weights must be finite, not negative, and not all zero.")
    return or_nan(run(Task(_additive, footprint=2 << weights.shape[-1]), weights), usable)


def _whole(singletons: jax.Array, synergy: jax.Array) -> jax.Array:
    """mu(N) at a trial lambda. It rises with lambda, and has no false root at 0 as the product form has."""
    total = jnp.zeros_like(synergy)
    for i in range(singletons.shape[-1]):
        total = _joined(total, singletons[..., i : i + 1], synergy)
    return total


def _lambda_measure(singletons: jax.Array) -> jax.Array:
    fixed = lax.stop_gradient(singletons)

    def halve(_: int, bracket: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high = bracket
        middle = (low + high) / 2
        short = _whole(fixed, jnp.expm1(middle)) < 1
        return jnp.where(short, middle, low), jnp.where(short, high, middle)

    # The search runs over log(1 + lambda), from where lambda rounds to -1 to where it nearly overflows.
    reach = jnp.full_like(fixed[..., :1], 0.9 * np.log(np.finfo(fixed.dtype).max))
    synergy = jnp.expm1(lax.fori_loop(0, _BISECTIONS, halve, (-reach, reach))[1])
    for _ in range(2):
        # Newton steps add the last digits, and carry the derivative of the root.
        whole, slope = jax.jvp(lambda trial: _whole(singletons, trial), (synergy,), (jnp.ones_like(synergy),))
        steep = slope > np.finfo(fixed.dtype).tiny ** 0.5
        synergy = synergy - jnp.where(steep, (whole - 1) / jnp.where(steep, slope, 1), 0)
    mu = subset_sums(singletons, synergy)
    is_solved = abs(mu[..., -1:] - 1) < 100 * np.finfo(fixed.dtype).eps
    in_range = ((fixed >= 0) & (fixed <= 1)).all(axis=-1, keepdims=True)
    return jnp.where(is_solved & in_range, _ending_at_one(mu), jnp.nan)


@array_function
def lambda_measure(singletons: ArrayLike) -> jax.Array:
    r"""Sugeno's lambda-measure with these singletons.

    For disjoint sets,

    $$\mu(A \cup B) = \mu(A) + \mu(B) + \lambda \, \mu(A) \, \mu(B),$$

    with the $\lambda \ge -1$ that makes $\mu(N) = 1$. Use it when only the worth of each criterion alone is known.
    Singletons that sum to less than 1 reinforce each other, and those that sum to more overlap.

    Args:
        singletons: The values $\mu(\{i\})$, of shape `(..., n)` with n from 2 to 20. Each is from 0 to 1, and one must
            be 1 or two must be positive.

    Returns:
        Measures of shape `(..., 2**n)`.

    Raises:
        ValueError: If the singletons admit no such measure, or lambda does not fit in the dtype. Inside a JAX
            transformation that measure is NaN instead.

    Examples:
        >>> import fmjax
        >>> [round(value, 2) for value in fmjax.lambda_measure([0.2, 0.2, 0.2]).tolist()]
        [0.0, 0.2, 0.2, 0.51, 0.2, 0.51, 0.51, 1.0]
    """
    singletons = as_per_criterion(singletons, "singletons")
    require((singletons >= 0) & (singletons <= 1), "Every one of the singletons must be from 0 to 1.")
    mu = run(Task(_lambda_measure, footprint=2 << singletons.shape[-1]), singletons)
    require(
        ~jnp.isnan(mu[..., -1]),
        "No lambda-measure has these singletons: one must be 1, or two must be positive and large enough "
        f"for lambda, about 1 / (their product), to fit in {mu.dtype}.",
    )
    return mu
