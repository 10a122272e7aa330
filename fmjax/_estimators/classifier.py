"""Choquistic regression."""

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from fmjax._estimators.base import ChoquetEstimator
from fmjax._learning.calibrated import fit_classes
from fmjax._learning.features import class_order


class ChoquetClassifier(ClassifierMixin, ChoquetEstimator):
    """Logistic regression on a Choquet integral, for two classes or several ordered ones.

    The chance of the classes up to `order_[i]` is `sigmoid(thresholds_[i] - slope_ * choquet(measure_, features))`.

    Args:
        family, scale, directions, penalty: as for `ChoquetRegressor`.
        order: the classes from lowest to highest. By default an ordered pandas Categorical and numbers keep their own
            order, and that of other labels is learned.

    Attributes:
        classes_: the labels, sorted, as the columns of `predict_proba` are.
        order_: the labels from lowest to highest.
        thresholds_: and the others of `ChoquetRegressor`, but for `intercept_`.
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
        kind = getattr(y, "dtype", None)
        order = list(kind.categories) if self.order is None and getattr(kind, "ordered", False) else self.order  # type: ignore[union-attr]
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
        rows = self._rows(X)
        return self._model.probabilities(rows)[:, self._places]

    def predict(self, X: Any) -> np.ndarray:
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]
