"""How much interaction the data bear out, by their marginal likelihood in the model without the family's walls."""

import numpy as np
from scipy import linalg, sparse

from fmjax._learning.program import Quadratic

_POWERS = range(-3, 4)
_BASE = 3.0
# Gives a proper prior to the free numbers, and to weights of games that cancel.
_RIDGE = 1e-6


def best_multiple(
    basis: sparse.csr_array, loss: Quadratic, varied: sparse.sparray, fixed: sparse.sparray, rows: float | None = None
) -> float:
    """The m for which a Gaussian prior of precision `m * varied + fixed` on the basis makes the data likeliest.

    `loss` is their negative log-likelihood. With `rows`, it is half the squared error of so many standardised targets,
    whose noise is not known.
    """
    data, part, rest = ((basis.T @ form @ basis).toarray() for form in (loss.curvature, varied, fixed))
    rest, slope = rest + _RIDGE * np.eye(len(rest)), loss.slope @ basis

    def deviance(power: int) -> float:
        prior = _BASE**power * part + rest
        before, after = (linalg.cholesky(matrix, lower=True) for matrix in (prior, prior + data))
        explained = float(np.sum(linalg.solve_triangular(after, slope, lower=True) ** 2))
        misfit = -explained if rows is None else rows * np.log(max(1 - explained / rows, 1e-12))
        # The last term keeps the multiple near 1 where the data say little.
        return misfit + 2 * np.log(after.diagonal() / before.diagonal()).sum() + power**2 / 4

    return float(_BASE ** min(_POWERS, key=deviance))
