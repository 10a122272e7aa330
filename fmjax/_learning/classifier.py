"""Choquistic regression."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets

from fmjax._families.family import Family
from fmjax._learning.calibrated import Fitted, Settings, class_order, fit_classes
from fmjax._learning.regressor import ChoquetEstimator
from fmjax._runtime.checks import ArrayLike, as_real
from fmjax._stored import stored

# Numbered classes give up their own order for one that makes the data this much likelier, for each order there is.
_LOG_ODDS_TO_REORDER = 5.0
# Stands for a chance of zero, which a calibrator could not take.
_LEAST_LOG_CHANCE = -700.0


@stored
class ChoquetClassifier(ClassifierMixin, ChoquetEstimator):
    r"""Logistic regression on a Choquet integral, for two classes or several ordered ones.

    $$P(y \le c_i \mid x) = \sigma\bigl(t_i - a \, C_\mu(s(x))\bigr)$$

    That is, the chance of the classes up to `order_[i]` is
    `sigmoid(thresholds_[i] - slope_ * choquet(measure_, scaled features))`. The method is known as choquistic
    regression. Use it for grades or decisions that rise or fall with each feature. Classes in no order suit a
    multinomial model better.

    Args:
        family: a convex `Family`, with any statements, or a name as the command takes it, such as "2-additive".
            "auto" is general up to 8 features, and 2-additive past that.
        scale: "range" maps each feature linearly to 0..1, "rank" by its ranks, and "none" leaves features that share
            a scale. "auto" takes ranks where they plainly suit a linear fit better.
        directions: "benefit", "cost" or "auto", for all features, in a list for each, or by name in a dict or a
            pandas Series.
        penalty: how hard interactions are pulled towards zero, and so the measure towards an additive one. It
            multiplies a pull that is chosen from the data, by their marginal likelihood. 0 is none.
        order: the classes from lowest to highest. It also holds inside a wrapper that recodes them as 0, 1, 2. By
            default an ordered pandas Categorical keeps its own order, and that of words is learned. Numbers keep
            theirs unless the data plainly contradict it, which gives a warning.
        class_weight: how many rows a row of each class counts as, in a dict by label; or "balanced", for classes of
            equal total weight. It multiplies `sample_weight`.

    Attributes:
        classes_: the labels, sorted, as the columns of `predict_proba` are.
        order_: the labels from lowest to highest, without any class that has no weight and so no chance.
        thresholds_: the rising $t_i$, one fewer than `order_` has.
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
        family: str | Family = "auto",
        *,
        scale: str = "auto",
        directions: Any = None,
        penalty: float = 1.0,
        order: Any = None,
        class_weight: Any = None,
    ) -> None:
        super().__init__(family, scale=scale, directions=directions, penalty=penalty)
        self.order, self.class_weight = order, class_weight

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.2 had no class weights.
        super().__setstate__({"class_weight": None} | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # scikit-learn's yardstick is three blobs in no order, which an ordinal model cannot be expected to separate.
        tags.classifier_tags.poor_score = True
        return tags

    def _positions(self, labels: list[Any], known: Any = None) -> list[int | None]:
        """Where each label is in `classes_`. A wrapper may have put for each of those `known` its sorted place."""
        classes, in_alphabet = self.classes_.tolist(), sorted(set(labels if known is None else known))
        # Without the last code, a class might have been missing when the others were numbered.
        are_codes = set(classes) <= set(range(len(in_alphabet))) and classes[-1] == len(in_alphabet) - 1
        if (
            are_codes
            and not set(classes) <= set(in_alphabet)
            and (known is not None or set(classes).isdisjoint(labels))
        ):
            labels = [in_alphabet.index(label) if label in in_alphabet else None for label in labels]
        return [classes.index(label) if label in classes else None for label in labels]

    def _class_weights(self, codes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        given, factors = self.class_weight, np.ones(len(self.classes_))
        if isinstance(given, str) and given == "balanced":
            totals = np.bincount(codes, weights)
            return totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
        if given is None:
            return factors
        if not hasattr(given, "items"):
            raise ValueError(f"class_weight must be 'balanced' or a dict by label, but got {given!r}.")
        positions = self._positions(list(given.keys()), self.order)
        for position, (label, factor) in zip(positions, given.items(), strict=True):
            if position is not None:
                factors[position] = as_real(factor, f"class_weight[{label!r}]", 0)
            elif len(set(positions) - {None}) < len(factors):
                raise ValueError(
                    f"class_weight names {label!r}, but the classes are {self.classes_.tolist()}. If a wrapper "
                    "recodes them, give `order`. For words it is enough to name every class."
                )
        return factors

    def _ranked_fit(
        self, order: Any, X: np.ndarray, codes: np.ndarray, weights: np.ndarray, settings: Settings
    ) -> tuple[np.ndarray, Fitted]:
        """The classes that occur, as positions in `classes_` from lowest to highest, and the fit in that order."""
        present, codes = np.unique(codes, return_inverse=True)
        if len(present) < 2:
            only = self.classes_[present].tolist()
            raise ValueError(f"A classifier needs two classes or more, but y holds one class with weight, {only}.")

        def fitted(ranking: np.ndarray) -> Fitted:
            return fit_classes(self.family_, X, np.argsort(ranking)[codes], weights, settings)

        def log_likelihood(ranking: np.ndarray, fit: Fitted) -> float:
            own = fit.model.log_probabilities(X)[np.arange(len(X)), np.argsort(ranking)[codes]]
            return float(np.average(own, weights=weights) * max(weights.sum(), len(X)))

        if order is not None:
            ranking = np.array([at for at in self._positions(list(order), order) if at in present])
            if sorted(ranking) != present.tolist():
                labels = self.classes_.tolist()
                raise ValueError(
                    f"order must list each of the classes {labels} once, but got {list(order)}. "
                    "Inside a wrapper that recodes them, it must list no others."
                )
            return ranking, fitted(np.searchsorted(present, ranking))
        learned, own = class_order(X, codes, weights, settings.is_cost), np.arange(len(present))
        if self.classes_.dtype.kind not in "biuf":
            return present[learned], fitted(learned)
        first = fitted(own)
        # Directions that are learned turn round with the order, so its reverse is the same model.
        is_reversible = all(told is None for told in settings.is_cost or ())
        if (learned == own).all() or (is_reversible and (learned[::-1] == own).all()):
            return present, first
        second = fitted(learned)
        if log_likelihood(learned, second) - log_likelihood(own, first) < _LOG_ODDS_TO_REORDER + math.lgamma(
            len(own) + 1
        ):
            return present, first
        warnings.warn(
            f"The data contradict the classes' own order, so it is taken as {self.classes_[present[learned]].tolist()} "
            "from lowest to highest. A wrapper may have numbered words by the alphabet. Pass `order` to settle it.",
            stacklevel=3,
        )
        return present[learned], second

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike = None) -> "ChoquetClassifier":
        """Learn the order, scales and directions, and then the measure, the slope and the thresholds.

        Args:
            X: finite features of shape `(rows, n)`, with n at least 2. A DataFrame gives them names.
            y: labels of shape `(rows,)`.
            sample_weight: of shape `(rows,)`. Whole numbers count as repeats, and others are scaled to a mean of 1.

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
        weights = weights * self._class_weights(codes, weights)[codes]
        used = weights > 0
        ranking, fitted = self._ranked_fit(order, X[used], codes[used], weights[used], settings)
        # A class with no weight takes the place after the last.
        self._places, self.order_ = np.full(len(self.classes_), len(ranking)), self.classes_[ranking]
        self._places[ranking] = np.arange(len(ranking))
        self._keep(fitted)
        self.thresholds_ = np.array(self._model.thresholds) - self._model.intercept
        return self

    def _log_chances(self, X: ArrayLike) -> np.ndarray:
        rows = self._rows(X)
        return np.pad(self._model.log_probabilities(rows), ((0, 0), (0, 1)), constant_values=-np.inf)[:, self._places]

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        r"""The log-odds of each class against all the others, $\log p - \log(1 - p)$.

        Args:
            X: features of shape `(rows, n)`, in the units and columns that were fitted.

        Returns:
            An array of shape `(rows, classes)`, with columns as in `classes_`. For two classes it has shape `(rows,)`,
            and is positive where `classes_[1]` is the likelier.

        Examples:
            >>> from fmjax.sklearn import ChoquetClassifier
            >>> model = ChoquetClassifier().fit([[0, 0], [1, 0], [0, 1], [1, 1]], ["fail", "fail", "fail", "pass"])
            >>> print(model.decision_function([[1, 1], [0, 0]]) > 0)
            [ True False]
        """
        own = self._log_chances(X)
        others = np.column_stack([special.logsumexp(np.delete(own, at, axis=1), axis=1) for at in range(own.shape[1])])
        odds = np.nan_to_num(own - others, neginf=_LEAST_LOG_CHANCE)
        return odds[:, 1] if len(self.classes_) == 2 else odds

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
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
        return np.exp(self._log_chances(X))

    def predict(self, X: ArrayLike) -> np.ndarray:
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
