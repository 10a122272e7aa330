"""A convex family seen from its centre, for JAX code that must land inside it."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._geometry.centre import inner_ellipsoid
from fmjax._geometry.description import Description
from fmjax._geometry.linear_map import LinearMap, linear_map
from fmjax._geometry.polytope import Polytope
from fmjax._numerics.arrays import Table, static, tables
from fmjax._spaces.games import PlanningSpace

_MOST_PLAIN_TERMS = 32
_GRID = 512


@tables
class Frame:
    """Members are `centre + axes @ z`, for the z that reach no facet. They are in `space.measure_space`."""

    centre: Table
    axes: Table
    facets: LinearMap
    space: PlanningSpace = static()

    def reach(self, departures: jax.Array) -> jax.Array:
        """The share of the way to each facet that `centre + departures` has gone. Measures are columns."""
        return jnp.concatenate([self.facets @ departures, self.space.unlisted_reach(self.centre, departures)])


def frame(description: Description, polytope: Polytope, dtype: np.dtype) -> Frame:
    """The axes are those of the inner ellipsoid. The facets act on whole measures, where their weights are small."""
    space = polytope.space
    centre, axes = inner_ellipsoid(polytope) if polytope.dimension else (np.zeros(0), np.zeros((0, 0)))
    mu, inequalities = space.to_measure(polytope.measure(centre)), space.facets_on_measures(description.inequalities())
    # A facet nearer than rounding can resolve is moved out that far, or noise would pass for reaching it.
    slack = np.maximum(inequalities @ mu, 8 * np.finfo(dtype).eps)
    facets = linear_map(sparse.diags_array(-1 / slack) @ inequalities)
    return Frame(mu, space.to_measure(polytope.basis) @ axes, facets, space)


def orthonormal_basis(polytope: Polytope) -> np.ndarray:
    """Columns that span the family's directions. A constant value's row is exactly zero."""
    basis = np.linalg.qr(polytope.basis.toarray())[0]
    return basis * (np.diff(polytope.basis.indptr) > 0)[:, None]


@tables
class Plane:
    """The family's equalities, as one member and an orthonormal basis."""

    anchor: Table
    basis: Table
    # For a long basis: its rounding to a coarse grid, beside what that leaves.
    split_basis: Table

    def along(self, departures: jax.Array) -> jax.Array:
        """The part of some departures, as rows, that lies in the plane."""
        times = partial(jnp.matmul, precision="highest")
        weights = times(departures, self.basis)
        if self.split_basis is None:
            return times(weights, self.basis.T)
        # Rounding in long sums would leave the span, and an equality adds it up over as many as 2**n values.
        # Factors on a coarse grid multiply and add exactly, and what is left is too small to matter.
        coarse = jnp.round(weights * _GRID) / _GRID
        rest = times(jnp.concatenate([weights - coarse, weights], axis=1), self.split_basis)
        return times(coarse, self.split_basis[: weights.shape[1]]) + rest


def plane_of(polytope: Polytope) -> Plane:
    basis = orthonormal_basis(polytope)
    coarse = np.round(basis * _GRID) / _GRID
    return Plane(
        polytope.inside,
        basis,
        np.vstack([coarse.T, (basis - coarse).T]) if basis.shape[1] > _MOST_PLAIN_TERMS else None,
    )
