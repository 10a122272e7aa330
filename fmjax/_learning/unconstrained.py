"""A smooth map from all of R^d onto the inside of a convex family."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, as_floats
from fmjax._core.layout import layout_of
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Task, bind
from fmjax._families.family import Family, normal_form
from fmjax._families.geometry import dense_polytope, description_of, result_space
from fmjax._families.limits import MOST_DENSE_CRITERIA
from fmjax._geometry.frame import Frame, frame
from fmjax._learning.compact_frame import CompactFrame, compact_frame, plain_mixture
from fmjax._numerics.arrays import as_tables, exactly_monotone
from fmjax._process.cache import cached
from fmjax._process.settings import array_function, one_blas_thread
from fmjax._spaces.compact import Compact
from fmjax._spaces.games import Games
from fmjax._spaces.mobius import expanded, low_order_coefficients

# How closely the soft maximum follows the true one.
_SHARPNESS = 16.0
# Further out than this the result no longer changes, and products could overflow.
_FARTHEST = 1e15


def _large_games(family: Family) -> Games | None:
    return normal_form(family).games if family.n > MOST_DENSE_CRITERIA else None


@cached
def _frame_of(family: Family, dtype: np.dtype, order: int | None) -> tuple[Frame | CompactFrame | None, Any]:
    """The frame, and for compact results from a dense frame its centre and axes as coefficients."""
    with one_blas_thread():
        if games := _large_games(family):
            is_plain = not normal_form(family).statements
            return as_tables((None if is_plain else compact_frame(family, games, dtype), None), dtype)
        polytope = dense_polytope(family, "from_unconstrained")
        dense = frame(description_of(family), polytope, dtype)
    both = np.column_stack([dense.centre, dense.axes])
    return as_tables((dense, low_order_coefficients(layout_of(family.n, order), both) if order else None), dtype)


def _inside(rows: jax.Array, own: Any, as_coefficients: Any, games: Games | None, order: int | None) -> jax.Array:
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
    theta, space = as_floats(theta, "theta"), result_space(family, compact)
    order = space.k if compact else None
    shared, games = _frame_of(family, np.dtype(theta.dtype), order), _large_games(family)
    dimension = family.dimension if shared[0] is None else shared[0].axes.shape[1]
    if theta.shape[-1:] != (dimension,):
        raise ValueError(
            f"theta must have {dimension} entries on its last axis, the dimension of {family}, "
            f"but has shape {theta.shape}."
        )
    footprint = 8 * games.layout.count if games and order else family.n << family.n
    task = Task(bind(_inside, games=games, order=order), footprint=footprint, fewest_rows=LANES if games else 8 * LANES)
    result = run(task, theta, shared={"own": shared[0], "as_coefficients": shared[1]})
    return Compact(result, family.n, order) if order else result
