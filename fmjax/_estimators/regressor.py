"""Choquet regression."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from fmjax._estimators.base import ChoquetEstimator
from fmjax._learning.calibrated import fit_numbers


class ChoquetRegressor(RegressorMixin, ChoquetEstimator):
    """Predicts `intercept_ + slope_ * choquet(measure_, scaled features)`, fitted by penalised least squares.

    Args:
        family: a convex `Family`, with any statements, or a name as the command takes it, such as "2-additive".
            "monotone" stands for 2-additive past 8 features, with a warning.
        scale: "range" maps each feature linearly to 0..1, "rank" by its ranks, and "none" leaves features that share
            a scale. "auto" takes ranks where they plainly suit a linear fit better.
        directions: "benefit", "cost" or "auto", for all features, in a list for each, or in a dict by name.
        penalty: how hard interactions are pulled towards zero, and so the measure towards an additive one. It
            multiplies a pull that is chosen from the data, by their marginal likelihood. 0 is none.

    Attributes:
        measure_: the values in a NumPy array, or a `Compact` for a 2-additive, belief or plausibility family.
        shapley_, interactions_, directions_: dicts by feature name, or by pair of names.
        feature_importances_: the Shapley values as an array.
        family_, scale_, slope_, intercept_: as fitted.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "ChoquetRegressor":
        X, y, weights, settings = self._prepare(X, y, sample_weight, y_numeric=True)
        self._keep(fit_numbers(self.family_, X, y.astype(np.float64), weights, settings))
        self.intercept_ = self._model.intercept
        return self

    def predict(self, X: Any) -> np.ndarray:
        rows = self._rows(X)
        return self._model.output(rows)
