"""A smooth map from all of R^d onto the inside of a convex family."""

from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, as_floats
from fmjax._engine.arrays import as_tables, exactly_monotone
from fmjax._families.base import Family, as_family, convex_polytope, description_of
from fmjax._geometry.frame import Frame, frame

# How closely the soft maximum follows the true one.
_SHARPNESS = 16.0
# Further out than this the result no longer changes, and products could overflow.
_FARTHEST = 1e15


@lru_cache(maxsize=16)
def frame_of(family: Family, dtype: np.dtype) -> Frame:
    polytope = convex_polytope(family, "from_unconstrained")
    return as_tables(frame(description_of(family), polytope, dtype), dtype)


@jax.jit
def inside(family_frame: Frame, theta: jax.Array) -> jax.Array:
    """`from_unconstrained` for parameters as columns."""
    theta = theta / jax.lax.stop_gradient(jnp.maximum(abs(theta).max(axis=0, initial=0) / _FARTHEST, 1))[None]
    departure = jnp.matmul(family_frame.axes, theta, precision="highest")
    reach = jnp.pad(family_frame.reach(departure), ((0, 1), (0, 0)), constant_values=1)
    scale = jax.nn.logsumexp(_SHARPNESS * reach, axis=0, keepdims=True) / _SHARPNESS
    mu = family_frame.centre[:, None] + departure / scale
    # The repair is a matter of rounding, so the value takes it and the derivative does not.
    fixed = jax.lax.stop_gradient(mu)
    return exactly_monotone(fixed) + (mu - fixed)


def from_unconstrained(family: Family, theta: ArrayLike) -> jax.Array:
    """Map any (..., family.dimension) array to members of a convex family, smoothly and one to one.

    The result is centre + v / r, where v is theta in the axes of the family's inner ellipsoid, and r is a soft
    maximum of 1 and the share of the way to each wall that v goes. Zero gives the analytic centre, standard
    normal values give typical members, and the boundary is the limit as theta grows.
    """
    theta = as_floats(theta, "theta")
    family_frame = frame_of(as_family(family), np.dtype(theta.dtype))
    dimension, batch = family_frame.axes.shape[1], theta.shape[:-1]
    if theta.shape[-1:] != (dimension,):
        raise ValueError(
            f"theta must have {dimension} entries on its last axis, the dimension of {family}, "
            f"but has shape {theta.shape}."
        )
    count = int(np.prod(batch))
    if not count:
        return jnp.zeros((*batch, 1 << family.n), theta.dtype)
    return inside(family_frame, theta.reshape(count, dimension).T).T.reshape(*batch, 1 << family.n)
