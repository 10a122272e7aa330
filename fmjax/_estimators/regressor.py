"""Choquet regression."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from fmjax._estimators.base import ChoquetEstimator
from fmjax._learning.calibrated import fit_numbers


class ChoquetRegressor(RegressorMixin, ChoquetEstimator):
    r"""Regression on a Choquet integral of scaled features, fitted by penalised least squares.

    $$\hat y = b + a \, C_\mu\bigl(s(x)\bigr)$$

    That is `intercept_ + slope_ * choquet(measure_, scaled features)`. Use it where features in raw units interact,
    and the prediction must be monotone in each. For scores and targets on one scale, `fmjax.fit` needs no slope.

    Args:
        family: a convex `Family`, with any statements, or a name as the command takes it, such as "2-additive".
            "auto" is general up to 8 features, and 2-additive past that.
        scale: "range" maps each feature linearly to 0..1, "rank" by its ranks, and "none" leaves features that share
            a scale. "auto" takes ranks where they plainly suit a linear fit better.
        directions: "benefit", "cost" or "auto", for all features, in a list for each, or by name in a dict or a
            pandas Series.
        penalty: how hard interactions are pulled towards zero, and so the measure towards an additive one. It
            multiplies a pull that is chosen from the data, by their marginal likelihood. 0 is none.

    Attributes:
        measure_: the values in a NumPy array, or a `Compact` for a 2-additive, belief or plausibility family.
        shapley_: each feature's Shapley value, in a dict by name.
        feature_importances_: the same as an array of shape `(n,)`.
        interactions_: the interaction indices, in a dict by pair of names.
        directions_: "benefit" or "cost", in a dict by name.
        family_: the family that was fitted.
        scale_: the scale that was used: "range", "rank" or "none".
        slope_: $a$, which is never negative.
        intercept_: $b$.

    Examples:
        >>> from fmjax.sklearn import ChoquetRegressor
        >>> X, y = [[0, 0], [1, 0], [0, 1], [1, 1]], [10, 12, 14, 20]
        >>> model = ChoquetRegressor(penalty=0).fit(X, y)
        >>> print(model.measure_.round(2), round(model.slope_, 2), round(model.intercept_, 2))
        [0.  0.2 0.4 1. ] 10.0 10.0
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "ChoquetRegressor":
        """Learn the scales and directions, and then the measure, the slope and the intercept.

        Args:
            X: finite features of shape `(rows, n)`, with n at least 2. A DataFrame gives them names.
            y: numbers of shape `(rows,)`.
            sample_weight: of shape `(rows,)`. Whole numbers count as repeats, and others are scaled to a mean of 1.

        Returns:
            This estimator, fitted.

        Raises:
            ValueError: if a parameter is invalid, or does not suit the features.

        Examples:
            >>> from fmjax.sklearn import ChoquetRegressor
            >>> model = ChoquetRegressor(penalty=0).fit([[0, 0], [1, 0], [0, 1], [1, 1]], [14, 20, 10, 12])
            >>> model.directions_
            {'x0': 'benefit', 'x1': 'cost'}
        """
        X, y, weights, settings = self._prepare(X, y, sample_weight, y_numeric=True)
        used = weights > 0
        self._keep(fit_numbers(self.family_, X[used], y[used].astype(np.float64), weights[used], settings))
        self.intercept_ = self._model.intercept
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The predicted number for each row.

        Args:
            X: features of shape `(rows, n)`, in the units and columns that were fitted.

        Returns:
            An array of shape `(rows,)`.

        Examples:
            >>> from fmjax.sklearn import ChoquetRegressor
            >>> model = ChoquetRegressor(penalty=0).fit([[0, 0], [1, 0], [0, 1], [1, 1]], [10, 12, 14, 20])
            >>> print(model.predict([[1, 0.5]]).round(2))
            [16.]
        """
        rows = self._rows(X)
        return self._model.output(rows)
