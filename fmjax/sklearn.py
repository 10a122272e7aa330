"""Choquet regression and classification for scikit-learn. They need the `sklearn` extra."""

from importlib.util import find_spec as _find_spec

if _find_spec("sklearn") is None:
    raise ImportError(
        "fmjax.sklearn needs scikit-learn, the `sklearn` extra. Install it with: pip install scikit-learn"
    )

from fmjax._learning.classifier import ChoquetClassifier
from fmjax._learning.regressor import ChoquetRegressor

__all__ = ["ChoquetClassifier", "ChoquetRegressor"]
