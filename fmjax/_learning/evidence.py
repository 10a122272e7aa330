"""How much interaction the data bear out, by their marginal likelihood in the model without the family's facets."""

import numpy as np
from scipy import linalg, sparse

from fmjax._learning.program import Quadratic

_POWERS = range(-3, 4)
_BASE = 3.0
# Gives a proper prior to the free numbers, and to weights of games that cancel.
_RIDGE = 1e-6


class Prior:
    """Gaussian priors of precision `m * varied + fixed`."""

    def __init__(self, varied: sparse.csr_array, fixed: sparse.csr_array) -> None:
        self.varied, self.fixed = varied, fixed
        self._part, self._rest = varied.toarray(), fixed.toarray() + _RIDGE * np.eye(fixed.shape[0])
        self._diagonals = {power: self._root(power).diagonal().copy() for power in _POWERS}

    def _root(self, power: int, data: np.ndarray | float = 0) -> np.ndarray:
        return linalg.cholesky(_BASE**power * self._part + self._rest + data, lower=True)

    def best_multiple(self, loss: Quadratic, rows: float | None = None) -> float:
        """The m that makes the data likeliest.

        `loss` is their negative log-likelihood. With `rows`, it is half the squared error of so many standardised
        targets, whose noise is not known.
        """
        data, slope = loss.curvature.toarray(), loss.slope

        def deviance(power: int) -> float:
            root = self._root(power, data)
            explained = float(np.sum(linalg.solve_triangular(root, slope, lower=True) ** 2))
            misfit = -explained if rows is None else rows * np.log(max(1 - explained / rows, 1e-12))
            # The last term keeps the multiple near 1 where the data say little.
            return misfit + 2 * np.log(root.diagonal() / self._diagonals[power]).sum() + power**2 / 4

        return float(_BASE ** min(_POWERS, key=deviance))
