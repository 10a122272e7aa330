"""What a plain linear fit tells about raw features: their scale, their directions, and the order of classes."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from fmjax._learning.scaling import Scaling

_RIDGE = 1e-3
# Ranks lose the distances between values, so they must leave this share of the range's error to be chosen.
_RANK_ADVANTAGE = 0.95


def _standardised(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centred = x - np.average(x, axis=0, weights=weights)
    spread = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    return centred / np.where(spread > 1e-12 * abs(x).max(axis=0), spread, np.inf)


def linear_fit(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Standardised slopes, and the share of y's variance that they leave."""
    x, y, shares = _standardised(x, weights), _standardised(y[:, None], weights)[:, 0], weights / weights.sum()
    slopes = np.linalg.solve(x.T * shares @ x + _RIDGE * np.eye(x.shape[1]), (shares * y) @ x)
    return slopes, float(shares @ (y - x @ slopes) ** 2)


def scales_differ(x: np.ndarray) -> bool:
    """One column lies wholly above another or is far wider, in too many rows for that to be chance."""
    widths = np.ptp(x, axis=0)
    is_wider = widths.max() >= 4 * widths.min(where=widths > 0, initial=np.inf)
    return len(x) >= 10 and bool(is_wider or x.min(axis=0).max() > x.max(axis=0).min())


def learn_scaling(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, scale: str, is_cost: Sequence[bool | None] | None
) -> Scaling:
    """A direction that is not given is the sign of the feature's slope, so the model contains the linear one."""
    methods = ("range", "rank") if scale == "auto" else (scale,)
    fits = {method: linear_fit(Scaling.learn(x, method, None, weights).apply(x), y, weights) for method in methods}
    method = min(methods, key=lambda method: fits[method][1] / (_RANK_ADVANTAGE if method == "rank" else 1))
    given = is_cost or [None] * x.shape[1]
    costs = [slope < -1e-12 if told is None else told for slope, told in zip(fits[method][0], given, strict=True)]
    return Scaling.learn(x, method, costs, weights)


def class_order(
    x: np.ndarray, codes: np.ndarray, weights: np.ndarray, is_cost: Sequence[bool | None] | None
) -> np.ndarray:
    """Classes from lowest to highest, along the line that best separates them.

    Of the line's two ends, the higher is the one that the features point to: those of known direction, or else all
    as benefits.
    """
    x, members = _standardised(x, weights), (codes == np.arange(codes.max() + 1)[:, None]) * weights
    means, shares = members @ x / members.sum(axis=1)[:, None], members.sum(axis=1) / weights.sum()
    total = x.T * (weights / weights.sum()) @ x + _RIDGE * np.eye(x.shape[1])
    signs = np.array([{True: -1, False: 1, None: 1e-3}[told] for told in is_cost or [None] * x.shape[1]])
    places = means @ linalg.eigh(means.T * shares @ means, total)[1][:, -1]
    return np.argsort(places * (1 if (shares * places) @ means @ signs >= 0 else -1), kind="stable")
