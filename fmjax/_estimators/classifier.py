"""Choquistic regression."""

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from fmjax._estimators.base import ChoquetEstimator
from fmjax._learning.calibrated import fit_classes
from fmjax._learning.features import class_order


class ChoquetClassifier(ClassifierMixin, ChoquetEstimator):
    r"""Logistic regression on a Choquet integral, for two classes or several ordered ones.

    $$P(y \le c_i \mid x) = \sigma\bigl(t_i - a \, C_\mu(s(x))\bigr)$$

    That is, the chance of the classes up to `order_[i]` is
    `sigmoid(thresholds_[i] - slope_ * choquet(measure_, scaled features))`. The method is known as choquistic
    regression. Use it for grades or decisions that rise or fall with each feature. Classes in no order suit a
    multinomial model better.

    Args:
        family: a convex `Family`, with any statements, or a name as the command takes it, such as "2-additive".
            "monotone" stands for 2-additive past 8 features, with a warning.
        scale: "range" maps each feature linearly to 0..1, "rank" by its ranks, and "none" leaves features that share
            a scale. "auto" takes ranks where they plainly suit a linear fit better.
        directions: "benefit", "cost" or "auto", for all features, in a list for each, or in a dict by name.
        penalty: how hard interactions are pulled towards zero, and so the measure towards an additive one. It
            multiplies a pull that is chosen from the data, by their marginal likelihood. 0 is none.
        order: the classes from lowest to highest. By default an ordered pandas Categorical and numbers keep their own
            order, and that of other labels is learned.

    Attributes:
        classes_: the labels, sorted, as the columns of `predict_proba` are.
        order_: the labels from lowest to highest.
        thresholds_: the rising $t_i$, one fewer than the classes.
        measure_: the values in a NumPy array, or a `Compact` for a 2-additive, belief or plausibility family.
        shapley_: each feature's Shapley value, in a dict by name.
        feature_importances_: the same as an array of shape `(n,)`.
        interactions_: the interaction indices, in a dict by pair of names.
        directions_: "benefit" or "cost", in a dict by name.
        family_: the family that was fitted.
        scale_: the scale that was used: "range", "rank" or "none".
        slope_: $a$, which is never negative.

    Examples:
        >>> from fmjax.sklearn import ChoquetClassifier
        >>> X, y = [[0, 0], [1, 0], [0, 1], [1, 1]], ["fail", "fail", "fail", "pass"]
        >>> model = ChoquetClassifier().fit(X, y)
        >>> model.predict([[1, 1], [1, 0]]).tolist()
        ['pass', 'fail']
    """

    def __init__(
        self,
        family: Any = "monotone",
        *,
        scale: str = "auto",
        directions: Any = None,
        penalty: float = 1.0,
        order: Any = None,
    ) -> None:
        super().__init__(family, scale=scale, directions=directions, penalty=penalty)
        self.order = order

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # scikit-learn's yardstick is three blobs in no order, which an ordinal model cannot be expected to separate.
        tags.classifier_tags.poor_score = True
        return tags

    def _ranking(self, order: Any, X: np.ndarray, codes: np.ndarray, weights: np.ndarray, costs: Any) -> np.ndarray:
        """Positions in `classes_`, from the lowest class to the highest."""
        if order is not None:
            labels = self.classes_.tolist()
            ranking = [labels.index(label) for label in order if label in labels]
            if sorted(ranking) != list(range(len(labels))):
                raise ValueError(f"order must list each of the classes {labels} once, but got {list(order)}.")
            return np.array(ranking)
        if self.classes_.dtype.kind in "biuf":
            return np.arange(len(self.classes_))
        return class_order(X, codes, weights, costs)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "ChoquetClassifier":
        """Learn the order, scales and directions, and then the measure, the slope and the thresholds.

        Args:
            X: finite features of shape `(rows, n)`, with n at least 2. A DataFrame gives them names.
            y: labels of shape `(rows,)`.
            sample_weight: how many rows each row counts as, of shape `(rows,)`. By default 1.

        Returns:
            This estimator, fitted.

        Raises:
            ValueError: if a parameter is invalid or does not suit the data, or there is only one class.

        Examples:
            >>> from fmjax.sklearn import ChoquetClassifier
            >>> model = ChoquetClassifier().fit([[0, 0], [1, 1], [2, 2]], ["low", "mid", "high"])
            >>> model.order_.tolist()
            ['low', 'mid', 'high']
        """
        order, dtype = self.order, getattr(y, "dtype", None)
        if order is None and dtype is not None and getattr(dtype, "ordered", False):
            order = list(dtype.categories)
        X, y, weights, settings = self._prepare(X, y, sample_weight)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError(f"A classifier needs two classes or more, but y holds one class, {self.classes_[0]!r}.")
        ranking = self._ranking(order, X, codes, weights, settings.is_cost)
        self._places, self.order_ = np.argsort(ranking), self.classes_[ranking]
        self._keep(fit_classes(self.family_, X, self._places[codes], weights, settings))
        self.thresholds_ = np.array(self._model.thresholds) - self._model.intercept
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """The chance of each class for each row.

        Args:
            X: features of shape `(rows, n)`, in the units and columns that were fitted.

        Returns:
            An array of shape `(rows, classes)`, with columns as in `classes_` and rows that sum to 1.

        Examples:
            >>> from fmjax.sklearn import ChoquetClassifier
            >>> model = ChoquetClassifier().fit([[0, 0], [1, 1], [2, 2]], ["low", "mid", "high"])
            >>> model.classes_.tolist()
            ['high', 'low', 'mid']
            >>> print(model.predict_proba([[0, 0]]).round())
            [[0. 1. 0.]]
        """
        rows = self._rows(X)
        return self._model.probabilities(rows)[:, self._places]

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class for each row.

        Args:
            X: features of shape `(rows, n)`, in the units and columns that were fitted.

        Returns:
            Labels of shape `(rows,)`.

        Examples:
            >>> from fmjax.sklearn import ChoquetClassifier
            >>> model = ChoquetClassifier().fit([[0, 0], [1, 1], [2, 2]], ["low", "mid", "high"])
            >>> model.predict([[2, 2], [0, 0]]).tolist()
            ['high', 'low']
        """
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
