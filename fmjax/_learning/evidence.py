"""How much interaction the data bear out, by their marginal likelihood in the model without the family's walls."""

import numpy as np
from scipy import linalg, sparse

from fmjax._learning.program import Quadratic

_POWERS = range(-3, 4)
_BASE = 3.0
# Gives a proper prior to the free numbers, and to weights of games that cancel.
_RIDGE = 1e-6


class Prior:
    """Gaussian priors of precision `m * varied + fixed`, for the vectors that a basis spans."""

    def __init__(self, basis: sparse.csr_array, varied: sparse.csr_array, fixed: sparse.csr_array) -> None:
        self.basis, self.varied, self.fixed = basis, varied, fixed
        self._part, self._rest = self._on_basis(varied), self._on_basis(fixed) + _RIDGE * np.eye(basis.shape[1])
        self._diagonals = {power: self._root(power).diagonal().copy() for power in _POWERS}

    def _on_basis(self, form: sparse.csr_array) -> np.ndarray:
        return (self.basis.T @ form @ self.basis).toarray()

    def _root(self, power: int, data: np.ndarray | float = 0) -> np.ndarray:
        return linalg.cholesky(_BASE**power * self._part + self._rest + data, lower=True)

    def best_multiple(self, loss: Quadratic, rows: float | None = None) -> float:
        """The m that makes the data likeliest.

        `loss` is their negative log-likelihood. With `rows`, it is half the squared error of so many standardised
        targets, whose noise is not known.
        """
        data, slope = self._on_basis(loss.curvature), loss.slope @ self.basis

        def deviance(power: int) -> float:
            root = self._root(power, data)
            explained = float(np.sum(linalg.solve_triangular(root, slope, lower=True) ** 2))
            misfit = -explained if rows is None else rows * np.log(max(1 - explained / rows, 1e-12))
            # The last term keeps the multiple near 1 where the data say little.
            return misfit + 2 * np.log(root.diagonal() / self._diagonals[power]).sum() + power**2 / 4

        return float(_BASE ** min(_POWERS, key=deviance))
