"""Whether numbers were worked out from other numbers, judged without their labels."""

from collections.abc import Sequence

import numpy as np


def could_be_weights(values: Sequence[float]) -> bool:
    """Whether these are shares of 1 or of 100, perhaps rounded."""
    return len(values) > 1 and min(values) >= 0 and any(abs(sum(values) / whole - 1) <= 0.011 for whole in (1, 100))


def could_be_ranks(values: np.ndarray) -> bool:
    """Ties may share a rank such as 1.5."""
    return bool(1 <= values.min() < 2 and values.max() <= len(values) and not (2 * values % 1).any())


def is_ranked_by(values: np.ndarray, ranks: np.ndarray) -> bool:
    steps = np.diff(values[np.argsort(ranks, kind="stable")])
    return bool(np.isfinite(steps).all() and steps.any() and ((steps <= 0).all() or (steps >= 0).all()))


def is_summary(values: np.ndarray, others: np.ndarray, share: float = 1) -> bool:
    """Whether one statistic of the columns of `others` gives this share of a row's values."""
    known = np.isfinite(values) & np.isfinite(others).all(axis=0)
    if len(others) < 2 or not known.any():
        return False
    values, others = values[known], others[:, known]
    squares = (others**2).sum(axis=0)
    statistics = [f(others, axis=0) for f in (np.sum, np.mean, np.median, np.std, np.var, np.ptp)]
    statistics += [others.std(axis=0, ddof=1), others.var(axis=0, ddof=1), squares, np.sqrt(squares), len(others)]
    # A value may be off by the rounding that it shows, and at most by 5%.
    decimals = np.array([len(f"{value:.6f}".rstrip("0").partition(".")[2]) for value in values])
    matches = [abs(values - s) <= np.minimum(0.51 * 10.0**-decimals, 0.05 * abs(s)) + 1e-9 for s in statistics]
    matches.append((values == others.min(axis=0)) | (values == others.max(axis=0)))
    return any(match.mean() >= share for match in matches)


def formula_of(values: np.ndarray, others: np.ndarray, is_hinted: bool) -> str | None:
    """How a column follows from the columns of `others`. Without a hint in its name, chance must be ruled out."""
    count, width = others.shape
    if width < 2 or not np.isfinite(others).all() or not np.isfinite(values).all() or not np.ptp(values):
        return None
    slack = 0.006 * abs(values).max() if is_hinted else 1e-9
    if (is_hinted or len(np.unique(values)) >= 3) and abs(values - others.sum(axis=1)).max() <= slack:
        return "the sum of the criteria"
    if (is_hinted or count >= 4) and abs(values - others.mean(axis=1)).max() <= slack and np.ptp(others, axis=1).any():
        return "the mean of the criteria"
    if is_hinted and count > width + 1 and abs(values - others @ np.linalg.lstsq(others, values)[0]).max() <= slack:
        return "a weighted sum of the criteria"
    return None
