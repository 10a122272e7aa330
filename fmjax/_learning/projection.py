"""The nearest member of a convex family, exactly, by non-negative least squares on the host."""

from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg, optimize
from threadpoolctl import threadpool_limits

from fmjax._core.checks import ArrayLike, as_measure, is_traced, require
from fmjax._engine.arrays import monotone_rows
from fmjax._families.base import Family, as_family, convex_polytope
from fmjax._geometry.frame import orthonormal_basis
from fmjax._geometry.polytope import Polytope

_FEASIBLE = 1e-12


class _Projector:
    """Works in orthonormal coordinates y, in which members are `anchor + plane @ y`."""

    def __init__(self, polytope: Polytope) -> None:
        self.rows, self.slack = polytope.rows, polytope.slack(polytope.interior)
        self.anchor, self.plane = polytope.measure(polytope.interior), orthonormal_basis(polytope)
        self.to_coordinates = self.plane[polytope.free]

    def solve(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest y, and the normals of the walls that hold it back.

        Each round solves a least-distance problem (Lawson and Hanson) on the walls crossed so far.
        """
        start = (values - self.anchor) @ self.plane
        start_slack = self.slack + self.rows @ (self.to_coordinates @ start)
        y, slack, held = start, start_slack, np.zeros((0, len(start)))
        scale, walls = max(1.0, float(np.linalg.norm(start))), np.zeros(0, int)
        while len(crossed := np.setdiff1d(np.flatnonzero(slack < -_FEASIBLE * scale), walls)):
            walls = np.append(walls, crossed[np.argsort(slack[crossed])[: 2 * len(start)]])
            normals = self.rows[walls] @ self.to_coordinates
            system = np.vstack([normals.T, -start_slack[walls] / scale])
            target = np.append(np.zeros(len(start)), 1.0)
            forces, _ = optimize.nnls(system, target, maxiter=30 * len(walls))
            residual = system @ forces - target
            y, held = start - scale * residual[:-1] / residual[-1], normals[forces > 0]
            slack = self.slack + self.rows @ (self.to_coordinates @ y)
        # A far start leaves rounding of its own size, so what it reaches is projected once more.
        if scale > 1e3:
            return self.solve(self.anchor + self.plane @ y)[0], held
        if slack.min(initial=0) < -1e-8:
            raise ValueError(f"The projection stalled {-slack.min():g} outside the family.")
        return y, held

    def nearest(self, values: np.ndarray) -> np.ndarray:
        return self.anchor + self.plane @ self.solve(values)[0]

    def free_directions(self, values: np.ndarray) -> np.ndarray:
        """Orthonormal columns, filled out with zeros, that span the face which the projection lands on."""
        held = self.solve(values)[1]
        face = self.plane @ linalg.null_space(held) if len(held) else self.plane
        return np.pad(face, ((0, 0), (0, self.plane.shape[1] - face.shape[1])))


@lru_cache(maxsize=16)
def _projector(family: Family) -> _Projector:
    return _Projector(convex_polytope(family, "project"))


def _on_host(method: str, family: Family, values: jax.Array, *shape: int) -> jax.Array:
    solve = getattr(_projector(family), method)

    def each_row(values: np.ndarray) -> np.ndarray:
        values = np.asarray(values)
        results = np.full(values.shape + shape, np.nan, values.dtype)
        with threadpool_limits(1):
            for index in np.ndindex(values.shape[:-1]):
                if np.isfinite(values[index]).all():
                    results[index] = solve(values[index].astype(np.float64))
        return results

    if not is_traced(values):
        return jnp.asarray(each_row(np.asarray(values)))
    result = jax.ShapeDtypeStruct(values.shape + shape, values.dtype)
    return jax.pure_callback(each_row, result, values, vmap_method="expand_dims")


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _project(family: Family, values: jax.Array) -> jax.Array:
    return monotone_rows(_on_host("nearest", family, values))


@_project.defjvp
def _project_jvp(family: Family, primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    face = _on_host("free_directions", family, jax.lax.stop_gradient(primals[0]), family.dimension)
    along_face = jnp.einsum("...sd,...td,...t->...s", face, face, tangents[0], precision="highest")
    return _project(family, primals[0]), along_face


def project(family: Family, values: ArrayLike) -> jax.Array:
    """The member of a convex family nearest to each set function, in Euclidean distance over all subsets.

    It is solved exactly in float64 on the host, through a callback under `jit`. For training, prefer
    `from_unconstrained`, which stays on the device.
    """
    values, _ = as_measure(values, "values", as_family(family).n)
    require(jnp.isfinite(values).all(), "values must be finite to have a nearest member.")
    return _project(family, values)
