"""The mean and covariance of the uniform law on a polytope, approximately, by expectation propagation.

Each facet is stood in for by a Gaussian factor in its slack, and all are tuned until each gives the same mean and
variance as the true facet would among the others (Braunstein, Muntoni and Pagnani, 2017). Unlike the inner ellipsoid,
the result keeps its shape when the facets far outnumber the dimensions.
"""

import numpy as np
from scipy import linalg, special

from fmjax._families.centre import Ellipsoid, inner_ellipsoid
from fmjax._families.polytope import Polytope

_ROUNDS = (8, 40)
_MOST_PRODUCTS = 1e11
_DAMPING = 0.5
_SETTLED = 0.01


def _truncated_moments(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of a Gaussian that is kept to positive values."""
    depth = np.maximum(mean / np.sqrt(variance), -100)
    push = np.sqrt(2 / np.pi) / special.erfcx(-np.minimum(depth, 20) / np.sqrt(2))
    return np.sqrt(variance) * (depth + push), variance * (1 - push * (push + depth))


def typical_ellipsoid(polytope: Polytope) -> Ellipsoid:
    """A centre inside the polytope, and axes of about one standard deviation."""
    centre, axes = inner_ellipsoid(polytope)
    # In these coordinates every slack is 1 + normals @ z, and the inner ellipsoid is the unit ball.
    normals = polytope.rows @ axes / polytope.slack(centre)[:, None]
    precision, pull = np.ones(len(normals)), np.ones(len(normals))
    mean, root, before = np.zeros(len(centre)), np.eye(len(centre)), np.inf
    for _ in range(int(np.clip(_MOST_PRODUCTS / (normals.size * len(centre)), *_ROUNDS))):
        try:
            factor = linalg.cholesky(normals.T * precision @ normals)
        except linalg.LinAlgError:
            break
        root = linalg.solve_triangular(factor, np.eye(len(centre)))
        mean = root @ ((pull - precision) @ normals @ root)
        slack, variance = 1 + normals @ mean, np.square(normals @ root).sum(axis=1)
        if abs(np.log(variance) - before).max() < _SETTLED:
            break
        before = np.log(variance)
        rest_precision = np.maximum(1 / variance - precision, 1e-6 / variance)
        rest_pull = slack / variance - pull
        true_mean, true_variance = _truncated_moments(rest_pull / rest_precision, 1 / rest_precision)
        precision += _DAMPING * (np.maximum(1 / true_variance - rest_precision, 1e-9) - precision)
        pull += _DAMPING * (true_mean / true_variance - rest_pull - pull)
    # The mean is approximate, so it is kept clear of the facets.
    share = min(1.0, 0.9 / max(float(-(normals @ mean).min()), 1e-9))
    return Ellipsoid(centre + axes @ (share * mean), axes @ root)
