"""The nearest member of a convex family, exactly, as a quadratic program on the host."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg, sparse

from fmjax._core.checks import ArrayLike, as_measure, is_traced, require
from fmjax._engine.placement import is_split, varying_like
from fmjax._engine.run import per_row
from fmjax._families.family import Family, as_family
from fmjax._families.geometry import dense_polytope
from fmjax._geometry.polytope import Polytope
from fmjax._geometry.quadratic import Minimum, minimise_over
from fmjax._numerics.arrays import monotone_rows
from fmjax._process.progress import showing_progress, stage
from fmjax._process.settings import array_function, one_blas_thread

_ROUNDING = 1e-12


def _solve(polytope: Polytope, values: np.ndarray) -> Minimum:
    x = values[polytope.free]
    if polytope.slack(x).min(initial=0) >= -_ROUNDING and abs(polytope.measure(x) - values).max() < _ROUNDING:
        return Minimum(values, 0.0, np.zeros(len(polytope.constants), bool))
    return minimise_over(polytope, sparse.eye_array(len(values), format="csr"), -values)


def _nearest(polytope: Polytope, values: np.ndarray) -> np.ndarray:
    return _solve(polytope, values).x


def _free_directions(polytope: Polytope, values: np.ndarray) -> np.ndarray:
    """Orthonormal columns, filled out with zeros, that span the face which the projection lands on."""
    held = polytope.rows[np.flatnonzero(_solve(polytope, values).holding)].toarray()
    face = np.linalg.qr(polytope.basis @ linalg.null_space(held) if len(held) else polytope.basis.toarray())[0]
    return np.pad(face, ((0, 0), (0, polytope.dimension - face.shape[1])))


def _each_row(family: Family, directions: bool, values: np.ndarray) -> np.ndarray:
    polytope, values = dense_polytope(family, "project"), np.asarray(values)
    results = np.full(values.shape + (polytope.dimension,) * directions, np.nan, values.dtype)
    with one_blas_thread(), stage("projecting", values.size // values.shape[-1], "measures") as advance:
        for index in np.ndindex(values.shape[:-1]):
            if np.isfinite(values[index]).all():
                results[index] = (_free_directions if directions else _nearest)(polytope, values[index].astype(float))
            advance(1)
    return results


def _by_callback(values: jax.Array, family: Family, directions: bool) -> jax.Array:
    result = jax.ShapeDtypeStruct(values.shape + (family.dimension,) * directions, values.dtype)
    return varying_like(
        values, jax.pure_callback(partial(_each_row, family, directions), result, values, vmap_method="expand_dims")
    )


def _on_host(family: Family, directions: bool, values: jax.Array) -> jax.Array:
    if is_traced(values) or is_split(values):
        return per_row(_by_callback, values, family=family, directions=directions)
    return jnp.asarray(_each_row(family, directions, np.asarray(values)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _project(family: Family, values: jax.Array) -> jax.Array:
    return per_row(monotone_rows, _on_host(family, False, values))


@_project.defjvp
@array_function
def _project_jvp(family: Family, primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    face = _on_host(family, True, jax.lax.stop_gradient(primals[0]))
    along_face = jnp.einsum("...sd,...td,...t->...s", face, face, tangents[0], precision="highest")
    return _project(family, primals[0]), along_face


@array_function
def project(family: Family, values: ArrayLike, *, progress: bool = False) -> jax.Array:
    """The member of a convex family nearest to each set function, in Euclidean distance over all subsets.

    It is solved in float64 on the host, through a callback under `jit`, and each answer's optimality is checked. For
    training, prefer `from_unconstrained`, which stays on the device.
    """
    values, _ = as_measure(values, "values", as_family(family).n)
    require(jnp.isfinite(values).all(), "values must be finite to have a nearest member.")
    with showing_progress(progress):
        dense_polytope(family, "project")
        return _project(family, values)
