"""Choquet regression and classification for scikit-learn. They need the `sklearn` extra."""

from fmjax._estimators.classifier import ChoquetClassifier
from fmjax._estimators.regressor import ChoquetRegressor

__all__ = ["ChoquetClassifier", "ChoquetRegressor"]
