"""The inverses and Jacobians of the maps from unconstrained numbers, which give other samplers a uniform prior."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import log_sigmoid, logsumexp, softplus

from fmjax._families.family import Family, normal_form
from fmjax._families.structure import result_space
from fmjax._learning.unconstrained import (
    SHARPNESS,
    CubedWeights,
    Gauge,
    Mapping,
    Sigmoids,
    Softmax,
    as_theta,
    map_of,
)
from fmjax._measures.conversion import converted, unwrap
from fmjax._measures.formulas import sum_over_neighbours
from fmjax._measures.games import Games
from fmjax._runtime.arrays import as_tables, rows_at
from fmjax._runtime.cache import cached
from fmjax._runtime.checks import ArrayLike, as_choice, as_floats, or_nan, require
from fmjax._runtime.limits import MOST_DENSE_CRITERIA
from fmjax._runtime.run import run
from fmjax._runtime.settings import array_function
from fmjax._runtime.task import LANES, Task

_BISECTIONS = 48


def _root(rising: Callable[[jax.Array], jax.Array], like: jax.Array, low: float, high: float) -> jax.Array:
    """Of a function that acts on each entry alone, by bisection. A last Newton step carries the root's derivative."""

    def halve(_: int, ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        middle = (ends[0] + ends[1]) / 2
        is_short = lax.stop_gradient(rising(middle)) < 0
        return jnp.where(is_short, middle, ends[0]), jnp.where(is_short, ends[1], middle)

    zeros = lax.stop_gradient(jnp.zeros_like(like))
    near = lax.fori_loop(0, _BISECTIONS, halve, (zeros + low, zeros + high))[1]
    value, gradient = jax.jvp(rising, (near,), (jnp.ones_like(near),))
    return near - (value - lax.stop_gradient(value)) / lax.stop_gradient(gradient)


def _reaches(gauge: Gauge, theta: jax.Array) -> jax.Array:
    return gauge.frame.reach(jnp.matmul(gauge.frame.axes, theta, precision="highest"))


def _gauge_log_jacobian(gauge: Gauge, theta: jax.Array) -> jax.Array:
    """That of theta / r is (r - theta . grad r) / r**(d + 1), whose top is mostly the soft maximum's entropy."""
    scores = SHARPNESS * jnp.pad(_reaches(gauge, theta), ((0, 1), (0, 0)), constant_values=1)
    rows, top = np.arange(len(scores))[:, None], scores.argmax(axis=0)[None]
    gaps, is_top = scores.max(axis=0, keepdims=True) - scores, rows == top
    rest = jnp.where(is_top, 0, jnp.exp(-gaps)).sum(axis=0, keepdims=True)
    # Term by term and in logs, since far out it is smaller than any float.
    ratio = jnp.where(rest > 1e-4, (1 + rest) * jnp.log1p(rest) / rest.clip(1e-4), 1 + rest / 2)
    factors = jnp.where(is_top, 0, gaps + ratio) + SHARPNESS * (rows == len(scores) - 1).astype(theta.dtype)
    terms = jnp.where(factors > 0, jnp.log(jnp.where(factors > 0, factors, 1)) - gaps, -jnp.inf)
    return logsumexp(terms, axis=0) - jnp.log1p(rest[0]) - (len(theta) + 1) * jnp.log(logsumexp(scores, axis=0))


def _gauge_theta(gauge: Gauge, inverse_axes: jax.Array, mu: jax.Array) -> jax.Array:
    z = jnp.matmul(inverse_axes, mu - gauge.frame.centre[:, None], precision="highest")
    reaches = _reaches(gauge, z)

    def excess(log_length: jax.Array) -> jax.Array:
        length = jnp.exp(log_length)
        scores = SHARPNESS * jnp.pad(length * reaches, ((0, 1), (0, 0)), constant_values=1)
        return SHARPNESS - logsumexp(scores, axis=0, keepdims=True) / length

    return jnp.where(
        reaches.max(axis=0, keepdims=True, initial=0) < 1 - 4 * np.finfo(z.dtype).eps,
        z * jnp.exp(_root(excess, z[:1], 0, 20)),
        jnp.nan,
    )


def _widths(sigmoids: Sigmoids, values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each free value, the least that it can be, and its room above that."""
    below = jnp.pad(values, ((1, 0), (0, 0)))
    subsets = (rows_at(below, own.ravel()).reshape(*own.shape, -1).max(axis=0) for own in sigmoids.below)
    low = jnp.maximum(jnp.concatenate(list(subsets)), sigmoids.floor[:, None])
    return low, sigmoids.greatest[:, None] - low


def _offsets(sigmoids: Sigmoids, dtype: np.dtype) -> np.ndarray:
    sizes_left = np.arange(len(sigmoids.below), 0, -1)
    return np.repeat(np.log(sizes_left), [own.shape[1] for own in sigmoids.below])[:, None].astype(dtype)


def _sigmoids_log_jacobian(sigmoids: Sigmoids, theta: jax.Array) -> jax.Array:
    """A value depends on its own theta and on smaller sets alone, so the Jacobian is triangular."""
    logits = 2 * theta - _offsets(sigmoids, theta.dtype)
    _, room = _widths(sigmoids, sigmoids.embedding.state(sigmoids.measures(theta)))
    return (log_sigmoid(logits) + log_sigmoid(-logits) + jnp.log(room.clip(np.finfo(theta.dtype).tiny))).sum(axis=0)


def _sigmoids_theta(sigmoids: Sigmoids, mu: jax.Array) -> jax.Array:
    values = sigmoids.embedding.state(mu)
    low, room = _widths(sigmoids, values)
    return (jnp.log(values - low) - jnp.log(low + room - values) + _offsets(sigmoids, mu.dtype)) / 2


def _parts(games: Games, rows: jax.Array, spare: int) -> list[jax.Array]:
    """The rows for the weights of sets, which are `spare` fewer than those, and the rows for signed pairs."""
    return jnp.split(rows, [games.n - spare if games.signed_pairs else len(rows)])


def _log_softplus(x: jax.Array) -> jax.Array:
    return jnp.where(x < -20, x, jnp.log(softplus(x.clip(-20))))


def _signed_cube(x: jax.Array) -> jax.Array:
    return (softplus(x) ** 3 - softplus(-x) ** 3) / 8


def _weights_log_jacobian(mapping: Softmax | CubedWeights, theta: jax.Array) -> jax.Array:
    """Weights u that are divided by the sum of their sizes have the Jacobian det[u, du] / sum**len(u)."""
    of_sets, of_pairs = _parts(mapping.games, theta, 1)
    if isinstance(mapping, Softmax):
        logs, signed, determinant = jnp.pad(of_sets, ((1, 0), (0, 0))), of_pairs, of_sets.sum(axis=0)
    else:
        centred = mapping.centred(of_sets)
        roots, rates = _log_softplus(centred), log_sigmoid(centred)
        logs, signed = 3 * roots, _signed_cube(of_pairs)
        sides = (2 * _log_softplus(side) + log_sigmoid(side) for side in (of_pairs, -of_pairs))
        determinant = (
            (2 * roots + rates).sum(axis=0) + logsumexp(roots - rates, axis=0) + jnp.logaddexp(*sides).sum(axis=0)
        )
    largest = lax.stop_gradient(logs.max(axis=0, keepdims=True))
    total = jnp.exp(logs - largest).sum(axis=0) + (abs(signed) * jnp.exp(-largest)).sum(axis=0)
    return determinant - (len(theta) + 1) * (largest[0] + jnp.log(total))


def _weights_theta(mapping: Softmax | CubedWeights, mu: jax.Array) -> jax.Array:
    games = mapping.games
    weights, signed = _parts(games, mapping.space.dual(mu) if games.dual else mu, 0)
    if games.signed_pairs:
        weights -= sum_over_neighbours(jnp.maximum(-signed, 0), games.layout.supersets[0])
    logs = jnp.log(weights)
    if isinstance(mapping, Softmax):
        return jnp.concatenate([logs[1:] - logs[:1], signed / weights[:1]])

    def centred(log_scale: jax.Array) -> jax.Array:
        roots = jnp.exp((logs + log_scale) / 3)
        return roots + jnp.log(-jnp.expm1(-roots))

    # The scale is the one at which the numbers add up to zero.
    log_scale = _root(lambda own: centred(own).sum(axis=0, keepdims=True), logs[:1], -5, 40)
    numbers, root, wanted = centred(log_scale), len(logs) ** 0.5, signed * jnp.exp(log_scale)
    of_pairs = _root(lambda own: _signed_cube(own) - wanted, signed, -1e6, 1e6)
    return jnp.concatenate([numbers[1:] - numbers[:1] / (root + 1), of_pairs])


def _log_jacobian(rows: jax.Array, mapping: Mapping) -> jax.Array:
    if isinstance(mapping, Gauge):
        return _gauge_log_jacobian(mapping, rows.T)
    if isinstance(mapping, Sigmoids):
        return _sigmoids_log_jacobian(mapping, rows.T)
    return _weights_log_jacobian(mapping, rows.T)


def _theta(rows: jax.Array, mapping: Mapping, inverse_axes: jax.Array) -> jax.Array:
    if isinstance(mapping, Gauge):
        return _gauge_theta(mapping, inverse_axes, rows.T).T if len(inverse_axes) else rows[:, :0]
    return (_sigmoids_theta(mapping, rows.T) if isinstance(mapping, Sigmoids) else _weights_theta(mapping, rows.T)).T


@cached
def _own_map(family: Family, dtype: np.dtype, kind: str) -> tuple[Mapping, int]:
    """The map in the space that it works in, and its footprint."""
    is_compact = normal_form(family).games is not None and family.n > MOST_DENSE_CRITERIA
    mapping, task = map_of(
        family, dtype, result_space(family, is_compact), as_choice(kind, "kind", ("gauge", "logits"))
    )
    return mapping, task.footprint


@cached
def _inverse_axes(family: Family, dtype: np.dtype, kind: str) -> jax.Array | None:
    mapping, _ = _own_map(family, dtype, kind)
    return (
        as_tables(np.linalg.pinv(np.asarray(mapping.frame.axes, float)), dtype) if isinstance(mapping, Gauge) else None
    )


@array_function
def log_jacobian(family: Family, theta: ArrayLike, *, kind: str) -> jax.Array:
    r"""The log density on theta under which `from_unconstrained` gives a uniform measure, up to a constant.

    $$\ln \left| \det \frac{\partial \mu}{\partial \theta} \right|$$

    Use it as the prior in NumPyro, BlackJAX or any sampler that works on theta. A normal prior on theta is far from
    uniform on the measures. It has a closed form for every family, and costs about as much as the map.

    Args:
        family: a convex family, with or without statements.
        theta: real numbers of shape `(..., family.dimension)`.
        kind: "gauge" or "logits", as given to `from_unconstrained`.

    Returns:
        An array of shape `(...)`. The constant depends on the family and the kind, so it gives no evidence.

    Examples:
        >>> import fmjax
        >>> middle, aside = fmjax.log_jacobian(fmjax.Monotone(2), [[0.0, 0.0], [1.0, 0.0]], kind="logits")
        >>> print(f"{middle - aside:.3f}")
        0.868
    """
    theta = as_theta(theta, family)
    mapping, footprint = _own_map(family, np.dtype(theta.dtype), kind)
    return run(Task(_log_jacobian, footprint=footprint, fewest_rows=LANES), theta, shared={"mapping": mapping})


@array_function
def to_unconstrained(family: Family, mu: ArrayLike, *, kind: str) -> jax.Array:
    r"""The theta from which `from_unconstrained` makes a member.

    Use it to start a layer or a chain from a measure. A fitted one usually lies on the boundary, where no theta leads,
    so first blend it with a little of `from_unconstrained` at zero.

    Args:
        family: a convex family, with or without statements.
        mu: members off its boundary, of shape `(..., 2**n)` or as a `Compact`.
        kind: "gauge" or "logits", as given to `from_unconstrained`.

    Returns:
        An array of shape `(..., family.dimension)`.

    Raises:
        ValueError: if a measure is outside the family or on its boundary. Inside a JAX transformation its theta is NaN.

    Examples:
        >>> import fmjax
        >>> print(fmjax.to_unconstrained(fmjax.Monotone(2), [0, 0.5, 0.9, 1], kind="logits").round(2))
        [0.  1.1]
    """
    held, rows = unwrap(mu, normal_form(family).n)
    rows = as_floats(rows, "mu")
    request = family, np.dtype(rows.dtype), kind
    mapping, footprint = _own_map(*request)
    shared = {"mapping": mapping, "inverse_axes": _inverse_axes(*request)}
    theta = run(
        Task(_theta, footprint=footprint, fewest_rows=LANES), converted(rows, held, mapping.space), shared=shared
    )
    is_member = require(family.contains(mu)[..., None], f"mu is not in {family}. family.check(mu) says why.")
    message = "mu lies on the boundary, where no theta leads. Blend it with a little of from_unconstrained at zero."
    return or_nan(theta, is_member, require(jnp.isfinite(theta), message))
