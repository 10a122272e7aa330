"""The allowable range of a set: the ratio test along its direction. Measures are columns here."""

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, as_measure
from fmjax._core.lattice import subset_sizes
from fmjax._engine.fusion import map_in_chunks
from fmjax._families.base import Family, as_family
from fmjax._moves.layout import Moves, moves_of


def step_limits(slack: jax.Array, rates: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The least and the greatest t that keep `slack + t * rates` from going negative, over the first axis.

    Slack that rounding has made negative counts as zero, so that staying put is always allowed.
    """
    limits = -jnp.maximum(slack, 0) / jnp.where(rates == 0, 1, rates)
    low = jnp.where(rates > 0, limits, -jnp.inf).max(axis=0)
    high = jnp.where(rates < 0, limits, jnp.inf).min(axis=0)
    moving = (rates != 0).any(axis=0)
    return jnp.where(moving, low, 0), jnp.where(moving, high, 0)


def maxitive_view(moves: Moves, mu: jax.Array) -> jax.Array:
    """A k-minitive measure turned into a k-maxitive one, or back, with no rounding."""
    return -mu[::-1] if moves.maxitive and moves.maxitive.dual else mu


def is_sole_top(moves: Moves, mu: jax.Array) -> jax.Array:
    """Marks the k-set at 1 in a k-maxitive measure that has only one. It cannot move."""
    if not moves.maxitive:
        return jnp.zeros(mu.shape, bool)
    of_order = (subset_sizes(len(mu).bit_length() - 1) == moves.maxitive.k)[:, None]
    values = jnp.where(of_order, maxitive_view(moves, mu), -jnp.inf)
    top = values == values.max(axis=0, keepdims=True)
    sole = top & (top.sum(axis=0, keepdims=True) == 1)
    return sole[::-1] if moves.maxitive.dual else sole


@jax.jit
def _ranges(moves: Moves, mu: jax.Array) -> tuple[jax.Array, jax.Array]:
    def chunk(rows: jax.Array) -> tuple[jax.Array, ...]:
        columns = rows.T
        limits = step_limits(moves.slack(columns)[moves.touched.T], moves.rates.T[..., None])
        held = is_sole_top(moves, columns)
        return tuple((columns + jnp.where(held, 0, limit[moves.move_of])).T for limit in limits)

    lower, upper = map_in_chunks(chunk, max(moves.touched.size, mu.shape[-1]), mu.reshape(-1, mu.shape[-1]))
    return lower.reshape(mu.shape), upper.reshape(mu.shape)


def allowable_range(family: Family, mu: ArrayLike) -> tuple[jax.Array, jax.Array]:
    """For every set, the least and the greatest value it can take while the measure stays in the family.

    Returns `(lower, upper)`, each shaped like `mu` and equal to it where a set cannot move. In a p-symmetric
    family a set moves with its twins. In a k-additive, k-nonadditive or k-nonmodular family, larger sets
    follow as in strategies S5 to S7; the ends are then values before normalising, and `upper` can be inf.
    """
    mu, _ = as_measure(mu, n=as_family(family).n)
    return _ranges(moves_of(family, np.dtype(mu.dtype)), mu) if mu.size else (mu, mu)
