"""Convex quadratic programs, solved by PIQP in float64 and checked before they are returned."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmjax._families.piqp_solver import fills_in, solved
from fmjax._families.polytope import Polytope
from fmjax._measures.space import Matrix
from fmjax._runtime.helper import interruptibly

_FEASIBLE = 1e-9
# The objective is scaled to a largest coefficient of 1 for these.
_OPTIMAL = 1e-7
_POLISHING_ROUNDS = 3
# With fewer entries than this in its matrices, and few unknowns, a run takes well under a second.
_MOST_QUICK_ENTRIES, _MOST_QUICK_UNKNOWNS = 100_000, 300


class Minimum(NamedTuple):
    x: np.ndarray
    # The objective is at most this far above its least value, among points within 1 of x in every coordinate.
    gap: float
    # Which rows hold x back.
    holding: np.ndarray


def _solved(
    curvature: Matrix, slope: np.ndarray, rows: sparse.csr_array, constants: np.ndarray, dense: bool, equal: bool
) -> tuple:
    arguments = curvature, slope, rows, constants, dense, equal
    entries = np.prod(rows.shape) if dense else rows.nnz
    is_quick = len(slope) <= _MOST_QUICK_UNKNOWNS and entries <= _MOST_QUICK_ENTRIES
    return solved(*arguments) if is_quick else interruptibly(solved, *arguments)


def minimise(curvature: Matrix, slope: np.ndarray, rows: sparse.csr_array, constants: np.ndarray) -> Minimum:
    """Minimise `x @ curvature @ x / 2 + slope @ x` subject to `rows @ x + constants >= 0`."""
    curvature, rows = sparse.csr_array(curvature), sparse.csr_array(rows)
    scale = float(max(abs(curvature).max(), abs(slope).max())) or 1.0
    curvature, slope = curvature / scale, slope / scale
    can_be_dense = np.prod(rows.shape) < 3e7
    prefers_dense = (fills_in(curvature) and len(slope) < 400) or (
        rows.nnz + curvature.nnz > 0.2 * np.prod(rows.shape) + 0.4 * np.prod(curvature.shape)
    )

    def excess(x: np.ndarray, forces: np.ndarray) -> float:
        """By weak duality, whatever the solver claims."""
        slack, imbalance = rows @ x + constants, curvature @ x + slope - forces @ rows
        feasible = slack.min(initial=0) >= -_FEASIBLE * abs(x).max(initial=1)
        return float(abs(forces @ slack) + abs(imbalance).sum()) if feasible else np.inf

    gap = np.inf
    # The solver's own regularisation can swamp the flattest directions. Magnifying the objective lifts them clear.
    for dense, zoom in product((prefers_dense, not prefers_dense)[: 1 + can_be_dense], (1.0, 1e4)):
        x, forces = _solved(zoom * curvature, zoom * slope, rows, constants, dense, equal=False)
        forces = forces.clip(0) / zoom
        if not (gap := excess(x, forces)) <= _OPTIMAL * abs(x).max(initial=1):
            continue
        # An interior-point method stops short of a facet that the optimum only just touches. Solving on the facets
        # that hold it back gives the last digits.
        holding = forces > rows @ x + constants
        touched = holding
        for _ in range(_POLISHING_ROUNDS):
            exact = _solved(curvature, slope, rows[np.flatnonzero(touched)], constants[touched], dense, equal=True)[0]
            if not (crossed := (rows @ exact + constants < -_FEASIBLE / 100) & ~touched).any():
                break
            touched = touched | crossed
        rise = (exact - x) @ (curvature @ (exact + x) / 2 + slope)
        is_better = (rows @ exact + constants).min(initial=0) >= -_FEASIBLE / 100 and rise <= 1e-13
        return Minimum(exact if is_better else x, scale * gap, holding)
    raise ValueError(
        f"The solver's answer could not be shown to be optimal: it may be {scale * gap:.2g} above the least value. "
        "Widen any very narrow band, and bring the numbers to one scale."
    )


def minimise_over(polytope: Polytope, curvature: Matrix, slope: np.ndarray) -> Minimum:
    """The same for a quadratic in the polytope's vectors, over the polytope. The result is such a vector."""
    if not polytope.dimension:
        return Minimum(polytope.offset, 0.0, np.zeros(0, bool))
    # Measured from a member, the constants are slacks and nothing large has to cancel.
    basis, origin = polytope.basis, polytope.inside
    reduced = basis.T @ (basis.T @ curvature).T
    found = minimise(reduced, (curvature @ origin + slope) @ basis, polytope.rows, polytope.slack(polytope.interior))
    return found._replace(x=origin + basis @ found.x)
