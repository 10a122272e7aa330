"""A table of scores, one alternative to a row, put on a scale that float32 can resolve."""

from typing import Any

import numpy as np

from fmjax._core.checks import ArrayLike, as_real_array, is_traced


def as_alternatives(alternatives: ArrayLike, n: int) -> Any:
    """Scores from 0 to 1. One shift and one scale for all of them changes no comparison of Choquet integrals."""
    table = as_real_array(alternatives, "alternatives")
    if table.ndim != 2 or table.shape[1] != n or not len(table):
        raise ValueError(
            f"alternatives must have shape (at least 1, {n}), one score per criterion, but has shape {table.shape}."
        )
    if not is_traced(table):
        table = np.asarray(table, np.float64)
        for row, column in np.argwhere(~np.isfinite(table)):
            raise ValueError(f"alternatives[{row}, {column}] is {table[row, column]}; every score must be finite.")
    span = table.max() - table.min()
    return (table - table.min()) / (span + (span == 0))
