"""A convex quadratic over a polytope, by Mehrotra's interior-point method in float64."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from fmjax._geometry.centre import inner_ellipsoid
from fmjax._geometry.polytope import Polytope

_MOST_ITERATIONS = 100
_TARGET_GAP = 1e-13
_TO_BOUNDARY = 0.99


class Minimum(NamedTuple):
    measure: np.ndarray
    # The objective is at most this far above its least value on the polytope.
    gap: float


def _longest_step(values: np.ndarray, change: np.ndarray) -> float:
    return 1 / max(1.0, float((-change / values).max()) / _TO_BOUNDARY)


def minimise_quadratic(polytope: Polytope, curvature: np.ndarray, slope: np.ndarray) -> Minimum:
    """Minimise `mu @ curvature @ mu / 2 + slope @ mu`. Every iterate is a member."""
    if not polytope.dimension:
        return Minimum(polytope.offset, 0.0)
    centre, axes = inner_ellipsoid(polytope)
    anchor, lift = polytope.measure(centre), polytope.basis @ axes
    # A band far thinner than the rest must be rounded before it is squared, at the price of dense rows.
    slack_at_centre = polytope.slack(centre)
    rows = sparse.diags_array(1 / slack_at_centre) @ polytope.rows
    is_thin = slack_at_centre < 1e-3 * np.median(slack_at_centre)
    dense = is_thin | (np.diff(rows.indptr) > 8)
    wide, narrow = rows[np.flatnonzero(dense)] @ axes, rows[np.flatnonzero(~dense)]

    def walls(z: np.ndarray) -> np.ndarray:
        return np.concatenate([wide @ z, narrow @ (axes @ z)])

    def forces(multipliers: np.ndarray) -> np.ndarray:
        return multipliers[: len(wide)] @ wide + multipliers[len(wide) :] @ narrow @ axes

    def stiffness(weights: np.ndarray) -> np.ndarray:
        of_narrow = narrow.T @ sparse.diags_array(weights[len(wide) :]) @ narrow
        return wide.T * weights[: len(wide)] @ wide + axes.T @ (of_narrow @ axes)

    with threadpool_limits(1):
        hessian, gradient = lift.T @ curvature @ lift, (curvature @ anchor + slope) @ lift
        scale = float(abs(hessian).max() + abs(gradient).max()) or 1.0
        hessian, gradient = hessian / scale, gradient / scale
        z, slack, multipliers = np.zeros(len(centre)), np.ones(rows.shape[0]), np.ones(rows.shape[0])

        def newton(factor: tuple[np.ndarray, bool], aim: np.ndarray | float) -> tuple[np.ndarray, ...]:
            """The step towards `slack * multipliers == aim`, cut to stay inside."""
            step = linalg.cho_solve(factor, forces(aim / slack) - hessian @ z - gradient)
            opening = walls(step)
            easing = (aim - multipliers * (slack + opening)) / slack
            length = min(_longest_step(slack, opening), _longest_step(multipliers, easing))
            return length * step, length * opening, length * easing, opening * easing

        best = (np.inf, z)
        for _ in range(_MOST_ITERATIONS):
            # No member is further from the centre than there are walls, in these coordinates.
            imbalance = np.linalg.norm(hessian @ z + gradient - forces(multipliers))
            gap = float(slack @ multipliers + 2 * len(slack) * imbalance)
            best = min(best, (gap, z), key=lambda pair: pair[0])
            if slack @ multipliers < _TARGET_GAP:
                break
            try:
                factor = linalg.cho_factor(hessian + stiffness(multipliers / slack))
            except linalg.LinAlgError:
                break
            _, opening, easing, second_order = newton(factor, 0.0)
            progress = (slack + opening) @ (multipliers + easing) / (slack @ multipliers)
            step, opening, easing, _ = newton(factor, progress**3 * np.mean(slack * multipliers) - second_order)
            z, slack, multipliers = z + step, slack + opening, multipliers + easing
    return Minimum(anchor + lift @ best[1], scale * best[0])
