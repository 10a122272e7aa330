"""A smooth map from all of R^d onto the inside of a convex family."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis.coefficients import expanded, low_order_coefficients
from fmjax._analysis.compact import Compact
from fmjax._core.checks import ArrayLike, as_floats
from fmjax._core.layout import layout_of
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Task
from fmjax._families.family import Family, as_family
from fmjax._families.geometry import MOST_DENSE_CRITERIA, dense_polytope, description_in, description_of, games_of
from fmjax._families.results import wanted_order
from fmjax._geometry.frame import Frame, frame
from fmjax._geometry.spaces import Games
from fmjax._learning.compact_frame import CompactFrame, compact_frame, plain_mixture
from fmjax._numerics.arrays import as_tables, exactly_monotone
from fmjax._process.cache import cached
from fmjax._process.settings import array_function, one_blas_thread

# How closely the soft maximum follows the true one.
_SHARPNESS = 16.0
# Further out than this the result no longer changes, and products could overflow.
_FARTHEST = 1e15


def _large_games(family: Family) -> Games | None:
    return games_of(family) if family.n > MOST_DENSE_CRITERIA else None


@cached
def _frame_of(family: Family, dtype: np.dtype, order: int | None) -> tuple[Frame | CompactFrame | None, Any]:
    """The frame, and for compact results from a dense frame its centre and axes as coefficients."""
    with one_blas_thread():
        if games := _large_games(family):
            is_plain = not description_in(family, games).conditions
            return as_tables((None if is_plain else compact_frame(family, games, dtype), None), dtype)
        polytope = dense_polytope(family, "from_unconstrained")
        dense = frame(description_of(family), polytope, dtype)
    both = np.column_stack([dense.centre, dense.axes])
    return as_tables((dense, low_order_coefficients(layout_of(family.n, order), both) if order else None), dtype)


def _inside(own: Any, as_coefficients: Any, rows: jax.Array, games: Games | None, order: int | None) -> jax.Array:
    theta = rows.T / jax.lax.stop_gradient(jnp.maximum(abs(rows).max(axis=1, initial=0) / _FARTHEST, 1))[None]
    if own is None:
        assert games
        mu = plain_mixture(theta, games)
    else:
        departure = jnp.matmul(own.axes, theta, precision="highest")
        reach = jnp.pad(own.reach(departure), ((0, 1), (0, 0)), constant_values=1)
        scale = jax.nn.logsumexp(_SHARPNESS * reach, axis=0, keepdims=True) / _SHARPNESS
        mu = own.centre[:, None] + departure / scale
        if as_coefficients is not None:
            mu = as_coefficients[:, :1] + jnp.matmul(as_coefficients[:, 1:], theta, precision="highest") / scale
    if order:
        return mu.T
    mu = expanded(games.layout, mu).at[-1].set(1) if games else mu
    # The repair is a matter of rounding, so the value takes it and the derivative does not.
    fixed = jax.lax.stop_gradient(mu)
    return (exactly_monotone(fixed) + (mu - fixed)).T


@array_function
def from_unconstrained(family: Family, theta: ArrayLike, *, compact: bool = False) -> Any:
    """Map any (..., family.dimension) array to members of a convex family, smoothly and one to one.

    The result is centre + v / r, where v is theta in the axes of the family's inner ellipsoid, and r is a soft
    maximum of 1 and the share of the way to each wall that v goes. Zero gives the analytic centre, standard
    normal values give typical members, and the boundary is the limit as theta grows.

    With `compact`, the same measures come as a `Compact`. Past 12 criteria, a family without statements is mapped
    through the weights of its games instead, and a 2-additive one has a kink where an interaction changes sign.
    """
    theta, order = as_floats(theta, "theta"), wanted_order(as_family(family), compact)
    shared, games = _frame_of(family, np.dtype(theta.dtype), order), _large_games(family)
    dimension = family.dimension if shared[0] is None else shared[0].axes.shape[1]
    if theta.shape[-1:] != (dimension,):
        raise ValueError(
            f"theta must have {dimension} entries on its last axis, the dimension of {family}, "
            f"but has shape {theta.shape}."
        )
    footprint = 8 * games.layout.count if games and order else family.n << family.n
    result = run(Task(_inside, footprint, (games, order), fewest=LANES if games else 8 * LANES), theta, shared=shared)
    return Compact(result, family.n, order) if order else result
