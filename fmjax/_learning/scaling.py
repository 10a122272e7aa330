"""Criteria put on one scale on which more is better. Learned from one table, and then applied to any rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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
