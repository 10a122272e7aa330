"""A fitted model of raw rows: their scales, a measure, and what turns its integral into a number or a class."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fmjax._measures.conversion import unwrap
from fmjax._runtime.messages import stage
from fmjax._stored import stored

# Criteria put on one scale on which more is better. Learned from one table, and then applied to any rows.

SCALES = ("none", "range", "rank")


def _knots(column: np.ndarray, method: str, weights: np.ndarray | None) -> tuple[tuple[float, ...], tuple[float, ...]]:
    values, places = np.unique(column, return_inverse=True)
    counts = np.bincount(places, weights)
    if len(values) == 1:
        return (float(values[0]),), (0.5,)
    if method == "range":
        return (float(values[0]), float(values[-1])), (0.0, 1.0)
    # A row is not counted against itself. With weights, that is one row, or the lightest if it weighs less.
    own = 1 if weights is None else min(1, weights.min())
    mean_ranks = np.cumsum(counts) - (counts + own) / 2
    return tuple(values.tolist()), tuple((mean_ranks / (counts.sum() - own)).tolist())


def are_on_one_scale(rows: np.ndarray, units: Sequence[str]) -> bool:
    """False if that is plainly not so. Marks out of 1, 10 or 100 may differ much by chance; larger numbers may not."""
    low, high, sizes = rows.min(axis=0), rows.max(axis=0), abs(rows).max(axis=0)
    # A percentage is a fraction by now, and so is a Yes or a No.
    if len(set(units) - {"", "%", "yes/no"}) > 1:
        return False
    # Marks that are all 1 are the lowest of some scale, not the highest of 0..1.
    sizes = np.where((low == 1) & (high == 1), min(sizes.max(), 10), sizes)
    least, most = sizes[sizes > 0].min(initial=np.inf), sizes.max()
    if most > 100:
        return bool(most < 2.5 * least and low.max() <= high.min())
    are_apart = len(rows) > 3 and most > 10 and low.max() - high.min() > (high - low).max()
    spans_two_scales = least <= 1 < most or least <= 10 < most
    return not (are_apart or (spans_two_scales and most >= 4 * least))


@stored
@dataclass(frozen=True)
class Scaling:
    """A monotone map for each column.

    "range" is linear, from 0 at a column's worst value to 1 at its best, and goes on beyond them. "rank" is the
    share of the other rows that a value beats, a tie counting a half; it is linear between the values seen and
    constant beyond them. Under both, a constant column is 1/2. "none" only mirrors the costs.
    """

    method: str
    is_cost: tuple[bool, ...]
    # A cost x becomes mirror - x, after the map.
    mirror: float
    # For each column, rising raw values and what they map to.
    knots: tuple[tuple[float, ...], ...] = ()
    levels: tuple[tuple[float, ...], ...] = ()

    @classmethod
    def learn(
        cls,
        table: ArrayLike,
        method: str | None = None,
        is_cost: Sequence[bool] | None = None,
        weights: np.ndarray | None = None,
    ) -> "Scaling":
        """From a table of shape (rows, columns). With no method, it is "range" if there is a cost, or else "none"."""
        rows = np.asarray(table, np.float64)
        if rows.ndim != 2 or not rows.size or not np.isfinite(rows).all():
            raise ValueError(f"A scale is learned from rows and columns of finite numbers, but got shape {rows.shape}.")
        costs = (False,) * rows.shape[1] if is_cost is None else tuple(map(bool, is_cost))
        if len(costs) != rows.shape[1]:
            raise ValueError(f"The table has {rows.shape[1]} columns, but got directions for {len(costs)}.")
        method = method or ("range" if any(costs) else "none")
        if method not in SCALES:
            raise ValueError(f"scale must be one of {', '.join(SCALES)}, but got {method!r}.")
        if method == "none":
            # The columns share a scale, whose ends the whole table shows better than any one column.
            return cls(method, costs, float(rows.min() + rows.max()))
        knots, levels = zip(*(_knots(column, method, weights) for column in rows.T), strict=True)
        return cls(method, costs, 1.0, knots, levels)

    def apply(self, rows: ArrayLike) -> np.ndarray:
        """Raw rows of shape (..., columns), scaled, in float64."""
        scaled = np.array(rows, np.float64)
        if scaled.shape[-1:] != (len(self.is_cost),):
            raise ValueError(f"The scale is for {len(self.is_cost)} columns, but got shape {scaled.shape}.")
        for column, (knots, levels) in enumerate(zip(self.knots, self.levels, strict=True)):
            if self.method == "range" and len(knots) == 2:
                scaled[..., column] = (scaled[..., column] - knots[0]) / (knots[1] - knots[0])
            else:
                scaled[..., column] = np.interp(scaled[..., column], knots, levels)
        return np.where(self.is_cost, self.mirror - scaled, scaled)

    def to_data(self) -> dict[str, Any]:
        """Plain lists, numbers and text, as JSON holds them."""
        return {
            "method": self.method,
            "directions": ["cost" if is_cost else "benefit" for is_cost in self.is_cost],
            "mirror": self.mirror,
            "knots": list(map(list, self.knots)),
            "levels": list(map(list, self.levels)),
        }

    @classmethod
    def from_data(cls, data: Any) -> "Scaling":
        """The inverse of `to_data`."""
        try:
            costs = tuple({"cost": True, "benefit": False}[direction] for direction in data["directions"])
            knots, levels = (tuple(tuple(map(float, column)) for column in data[key]) for key in ("knots", "levels"))
            scaling = cls(data["method"], costs, float(data["mirror"]), knots, levels)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"The saved scale is incomplete or damaged: {error}.") from None
        is_sound = (
            scaling.method in SCALES
            and len(knots) == len(levels) == len(costs) * (scaling.method != "none")
            and np.isfinite(np.hstack([scaling.mirror, *knots, *levels])).all()
            and all(0 < len(x) == len(y) and (np.diff(x) > 0).all() for x, y in zip(knots, levels, strict=True))
        )
        if not is_sound:
            raise ValueError("The saved scale is damaged: it needs a known method, and rising knots for each column.")
        return scaling


_NUMBERS_PER_CHUNK = 1 << 21


@stored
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


# Predictions for rows that a fit has not seen.

FOLDS = 5


def held_out(
    predict: Callable[[np.ndarray, np.ndarray], np.ndarray], y: np.ndarray, folds_used: int
) -> tuple[np.ndarray, np.ndarray]:
    """Some rows' numbers, and `predict(training rows, those rows)` for them, fold by fold.

    Rows are dealt out in the order of their targets, so every fold sees the whole range and each class.
    """
    random = np.random.default_rng(0)
    dealt = np.lexsort((random.random(len(y)), y))
    folds = [dealt[fold::FOLDS] for fold in (2, 0, 4, 1, 3)[:folds_used] if fold < len(y)]
    predictions = []
    with stage("validating", len(folds), "folds") as advance:
        for fold in folds:
            predictions.append(predict(np.setdiff1d(dealt, fold), fold))
            advance(1)
    return np.concatenate(folds), np.concatenate(predictions)
