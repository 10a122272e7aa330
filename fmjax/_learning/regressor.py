"""Choquet regression for scikit-learn, and what the classifier shares with it."""

import warnings
from collections.abc import Hashable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from fmjax._families.family import Family
from fmjax._families.indexed import KAdditive
from fmjax._families.names import parse_family
from fmjax._families.ordered import Monotone
from fmjax._learning.calibrated import Fitted, Settings, fit_numbers
from fmjax._learning.model import SCALES
from fmjax._measures.conversion import unwrap
from fmjax._measures.indices import IMPORTANCE, INTERACTION
from fmjax._runtime.checks import ArrayLike, as_choice, as_real
from fmjax._stored import stored

# What the two estimators share: their parameters, their checks, and what they tell about the measure.

# Past this, one quadratic program on all 2**n values takes seconds, and a classifier solves several.
_MOST_GENERAL_FEATURES = 8
_IS_COST: dict[Any, bool | None] = {
    **dict.fromkeys(("cost", "min", -1), True),
    **dict.fromkeys(("benefit", "max", 1), False),
    **dict.fromkeys(("auto", 0, None), None),
}


class ChoquetEstimator(BaseEstimator):
    def __init__(
        self, family: str | Family = "auto", *, scale: str = "auto", directions: Any = None, penalty: float = 1.0
    ) -> None:
        self.family, self.scale, self.directions, self.penalty = family, scale, directions, penalty

    def _names(self) -> list[str]:
        return list(getattr(self, "feature_names_in_", [f"x{i}" for i in range(self.n_features_in_)]))

    def _family(self) -> Family:
        n = self.n_features_in_
        if isinstance(self.family, Family):
            if self.family.n != n:
                raise ValueError(f"family has n = {self.family.n}, but X has {n} features.")
            return self.family
        if not isinstance(self.family, str):
            raise TypeError(f"family must be a name such as '2-additive', or a Family, but got {self.family!r}.")
        if self.family == "auto":
            return KAdditive(n, 2) if n > _MOST_GENERAL_FEATURES else Monotone(n)
        return parse_family(self.family, n, None, None, None)

    def _from_series(self, series: Any, columns: list[Hashable]) -> Any:
        """A pandas Series counts by its labels, never by position."""
        labels = list(series.keys())
        if len(set(labels)) < len(labels):
            raise ValueError(f"directions names a feature twice: {labels}.")
        if set(labels) <= set(columns):
            return [series.get(column) for column in columns]
        for unknown in (label for label in labels if columns and label not in columns):
            raise ValueError(f"directions names {unknown!r}, but the columns are {columns}.")
        return dict(series.items())

    def _costs(self, columns: list[Hashable]) -> list[bool | None]:
        names, given = self._names(), self.directions
        if hasattr(given, "items") and not isinstance(given, Mapping):
            given = self._from_series(given, columns)
        if isinstance(given, Mapping):
            for unknown in (key for key in given if key not in names and key not in range(len(names))):
                raise ValueError(f"directions names {unknown!r}, but the features are {', '.join(names)}.")
            given = [given.get(name, given.get(number)) for number, name in enumerate(names)]
        elif given is None or isinstance(given, str | int):
            given = [given] * len(names)
        if len(given) != len(names) or any(way not in _IS_COST for way in given):
            raise ValueError(
                f"directions must give 'benefit', 'cost' or 'auto' for each of the {len(names)} features, or for some "
                f"by name in a dict, but got {self.directions!r}."
            )
        return [_IS_COST[way] for way in given]

    def _prepare(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike, **checks: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Settings]:
        """The rows, their targets and weights, and the settings."""
        columns = list(getattr(X, "columns", ()))
        X, y = validate_data(self, X, y, dtype=np.float64, ensure_min_features=2, **checks)
        weights = np.asarray(1 if sample_weight is None else sample_weight, np.float64)
        weights = weights if weights.ndim else np.full(len(X), weights)
        if weights.shape != (len(X),) or not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError(
                f"sample_weight must hold {len(X)} finite numbers, none negative, but has shape {weights.shape}."
            )
        if not weights.any():
            raise ValueError("Every sample weight is zero, so there is nothing to fit.")
        # Only whole numbers can be counts of rows. Others say nothing of how much data there is.
        if not np.allclose(weights, weights.round(), rtol=1e-6, atol=0):
            weights = weights / weights[weights > 0].mean()
        settings = Settings(
            as_choice(self.scale, "scale", ("auto", *SCALES)), self._costs(columns), as_real(self.penalty, "penalty", 0)
        )
        self.family_ = self._family()
        return X, y, weights, settings

    def _keep(self, fitted: Fitted) -> None:
        if not fitted.converged:
            warnings.warn("The fit stopped before it had settled. Raise the penalty.", ConvergenceWarning, stacklevel=3)
        self._model, names, mu = fitted.model, self._names(), fitted.model.measure
        space, vector = unwrap(mu)
        self.measure_, self.slope_, self.scale_ = mu, fitted.model.slope, fitted.model.scaling.method
        self.directions_ = dict(zip(names, fitted.model.scaling.to_data()["directions"], strict=True))
        self.feature_importances_ = np.array([space.index_weights(IMPORTANCE, [i]) @ vector for i in range(len(names))])
        self.shapley_ = dict(zip(names, self.feature_importances_.tolist(), strict=True))
        pairs = combinations(range(len(names)), 2)
        self.interactions_ = {
            (names[i], names[j]): float(space.index_weights(INTERACTION, [i, j]) @ vector) for i, j in pairs
        }

    def _rows(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self, "measure_")
        return validate_data(self, X, dtype=np.float64, reset=False)


@stored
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

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None) -> "ChoquetRegressor":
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

    def predict(self, X: ArrayLike) -> np.ndarray:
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
