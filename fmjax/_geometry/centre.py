"""The analytic centre of a polytope, and the ellipsoid that its Hessian gives."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from fmjax._geometry.polytope import Polytope
from fmjax._process.cache import cached
from fmjax._process.settings import one_blas_thread

_MOST_NEWTON_STEPS = 300
_CLOSE_ENOUGH = 1e-3
# Beyond this spread of the slacks, the normal equations lose the wide directions to rounding.
_WIDEST_SAFE_SPREAD = 1e5


class Ellipsoid(NamedTuple):
    """The points `centre + axes @ z` with |z| <= 1. `axes` is upper triangular."""

    centre: np.ndarray
    axes: np.ndarray


def _hessian_root(rows: sparse.csr_array, slack: np.ndarray) -> np.ndarray:
    scaled = sparse.diags_array(1 / slack) @ rows
    if slack.max() > _WIDEST_SAFE_SPREAD * slack.min():
        return np.asarray(np.linalg.qr(scaled.toarray(), mode="r"))
    is_long = np.diff(scaled.indptr) > 0.05 * scaled.shape[1]
    long, short = scaled[np.flatnonzero(is_long)].toarray(), scaled[np.flatnonzero(~is_long)]
    return linalg.cholesky(long.T @ long + (short.T @ short).toarray())


def best_step(relative_change: np.ndarray, emphasis: np.ndarray | float = 1.0) -> float:
    """The t that maximises the sum of emphasis * log(1 + t * relative_change), by bisection."""
    low, high = 0.0, -1 / relative_change.min()
    for _ in range(40):
        middle = (low + high) / 2
        rising = (emphasis * relative_change / (1 + middle * relative_change)).sum() > 0
        low, high = (middle, high) if rising else (low, middle)
    return low


@cached
def inner_ellipsoid(polytope: Polytope) -> Ellipsoid:
    """Newton's method on the logarithmic barrier. The polytope must have at least one dimension."""
    x = polytope.interior
    with one_blas_thread():
        for _ in range(_MOST_NEWTON_STEPS):
            slack = polytope.slack(x)
            root = _hessian_root(polytope.rows, slack)
            pull = linalg.solve_triangular(root, polytope.rows.T @ (1 / slack), trans="T")
            if np.linalg.norm(pull) < _CLOSE_ENOUGH:
                break
            direction = linalg.solve_triangular(root, pull)
            x = x + best_step(polytope.rows @ direction / slack) * direction
        return Ellipsoid(x, linalg.solve_triangular(root, np.eye(len(x))))
