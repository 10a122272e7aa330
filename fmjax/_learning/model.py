"""A fitted model of raw rows: scales, a measure, and what turns its integral into a number or a class."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from fmjax._learning.scaling import Scaling
from fmjax._spaces.measures import unwrap

_NUMBERS_PER_CHUNK = 1 << 21


@dataclass(frozen=True, eq=False)
class Model:
    """It predicts `intercept + slope * integral`. With thresholds, that is the logit which they cut into classes."""

    # Values or a `Compact`, in NumPy.
    measure: Any
    scaling: Scaling
    slope: float = 1.0
    intercept: float = 0.0
    thresholds: tuple[float, ...] = ()

    def output(self, raw: np.ndarray) -> np.ndarray:
        (space, vector), scores = unwrap(self.measure), self.scaling.apply(raw)
        chunks = np.array_split(scores, 1 + len(scores) * len(vector) // _NUMBERS_PER_CHUNK)
        return self.intercept + self.slope * np.concatenate([space.choquet_weights(chunk) @ vector for chunk in chunks])

    def log_probabilities(self, raw: np.ndarray) -> np.ndarray:
        """A column per class, from the lowest to the highest."""
        cuts = np.array([-np.inf, *self.thresholds, np.inf])
        margins = cuts - self.output(raw)[:, None]
        # The difference of two logistic functions as a product, which keeps the digits of a small one.
        gaps = np.log(-np.expm1(-np.diff(cuts).clip(1e-300)))
        return special.log_expit(margins[:, 1:]) + special.log_expit(-margins[:, :-1]) + gaps

    def probabilities(self, raw: np.ndarray) -> np.ndarray:
        return np.exp(self.log_probabilities(raw))

    def predict(self, raw: np.ndarray) -> np.ndarray:
        """Numbers, or the likeliest class's place in the order."""
        return self.probabilities(raw).argmax(axis=1) if self.thresholds else self.output(raw)
