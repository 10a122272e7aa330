"""Predictions for rows that a fit has not seen."""

from collections.abc import Callable

import numpy as np

from fmjax._process.progress import stage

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
