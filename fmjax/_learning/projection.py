"""The nearest member of a convex family, exactly, as a quadratic program on the host."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg, sparse

from fmjax._families.family import Family, as_family
from fmjax._families.polytope import Polytope
from fmjax._families.quadratic import Minimum, minimise_over
from fmjax._families.structure import dense_polytope
from fmjax._runtime.arrays import monotone_rows
from fmjax._runtime.checks import ArrayLike, as_measure, is_traced, or_nan, require
from fmjax._runtime.messages import showing_progress, stage
from fmjax._runtime.placement import is_split, varying_like
from fmjax._runtime.process import one_blas_thread
from fmjax._runtime.run import per_row
from fmjax._runtime.settings import array_function

_ROUNDING = 1e-12


def _solve(polytope: Polytope, values: np.ndarray) -> Minimum:
    x = values[polytope.free]
    if polytope.slack(x).min(initial=0) >= -_ROUNDING and abs(polytope.measure(x) - values).max() < _ROUNDING:
        return Minimum(values, 0.0, np.zeros(len(polytope.constants), bool))
    return minimise_over(polytope, sparse.eye_array(len(values), format="csr"), -values)


def _face(polytope: Polytope, values: np.ndarray) -> np.ndarray:
    """Orthonormal columns, filled out with zeros, that span the face which the projection lands on."""
    held = polytope.rows[np.flatnonzero(_solve(polytope, values).holding)].toarray()
    face = np.linalg.qr(polytope.basis @ linalg.null_space(held) if len(held) else polytope.basis.toarray())[0]
    return np.pad(face, ((0, 0), (0, polytope.dimension - face.shape[1])))


def _each_row(values: np.ndarray, family: Family, faces: bool) -> np.ndarray:
    """The nearest members, or with `faces` the faces that they lie on. NaN for a row that is not finite."""
    polytope, values = dense_polytope(family, "project"), np.asarray(values)
    results = np.full((*values.shape, polytope.dimension) if faces else values.shape, np.nan, values.dtype)
    with one_blas_thread(), stage("projecting", values.size // values.shape[-1], "measures") as advance:
        for index in np.ndindex(values.shape[:-1]):
            if np.isfinite(row := values[index].astype(float)).all():
                results[index] = _face(polytope, row) if faces else _solve(polytope, row).x
            advance(1)
    return results


def _by_callback(values: jax.Array, family: Family, faces: bool) -> jax.Array:
    result = jax.ShapeDtypeStruct((*values.shape, family.dimension) if faces else values.shape, values.dtype)
    on_host = partial(_each_row, family=family, faces=faces)
    return varying_like(values, jax.pure_callback(on_host, result, values, vmap_method="expand_dims"))


def _on_host(values: jax.Array, family: Family, *, faces: bool) -> jax.Array:
    if is_traced(values) or is_split(values):
        return per_row(_by_callback, values, family=family, faces=faces)
    return jnp.asarray(_each_row(np.asarray(values), family, faces))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _project(family: Family, values: jax.Array) -> jax.Array:
    return per_row(monotone_rows, _on_host(values, family, faces=False))


@_project.defjvp
@array_function
def _project_jvp(family: Family, primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    face = _on_host(jax.lax.stop_gradient(primals[0]), family, faces=True)
    along_face = jnp.einsum("...sd,...td,...t->...s", face, face, tangents[0], precision="highest")
    return _project(family, primals[0]), along_face


@array_function
def project(family: Family, values: ArrayLike, *, progress: bool = False) -> jax.Array:
    r"""The member of a convex family nearest to each set function, in Euclidean distance over all subsets.

    $$\operatorname*{arg\,min}_{\mu \in F} \; \sum_{A \subseteq N} \bigl(\mu(A) - v(A)\bigr)^2$$

    Use it to repair values that were elicited, rounded or estimated. It is differentiable. It is solved in float64 on
    the host, through a callback under `jit`, and each answer's optimality is checked. For training, prefer
    `from_unconstrained`, which stays on the device.

    Args:
        family: a convex family on up to 12 criteria, with or without statements.
        values: finite set functions of shape `(..., 2**n)`, which need not be monotone or normalised.
        progress: show how many have been projected.

    Returns:
        Members of shape `(..., 2**n)`.

    Raises:
        ValueError: if the family is not convex or is too large, or a value is not finite.

    Examples:
        >>> import fmjax
        >>> nearest = fmjax.project(fmjax.Additive(2), [0, 0.4, 0.8, 1])
        >>> [round(value, 3) for value in nearest.tolist()]
        [0.0, 0.3, 0.7, 1.0]
    """
    values, _ = as_measure(values, "values", as_family(family).n)
    are_finite = require(jnp.isfinite(values), "values must be finite to have a nearest member.")
    with showing_progress(progress):
        dense_polytope(family, "project")
        return or_nan(_project(family, values), are_finite)
