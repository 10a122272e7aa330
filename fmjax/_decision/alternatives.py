"""Tables of scores, one alternative to a row, put on a scale that float32 can resolve."""

from typing import Any

import numpy as np

from fmjax._core.checks import ArrayLike, as_real_array, is_traced
from fmjax._engine.placement import is_split


def as_alternatives(alternatives: ArrayLike, n: int, batch: tuple[int, ...] = ()) -> Any:
    """One table, or one per position of `batch`, with scores from 0 to 1.

    One shift and one scale for all of them changes no comparison of Choquet integrals.
    """
    table = as_real_array(alternatives, "alternatives")
    if table.ndim < 2 or table.shape[:-2] not in ((), batch) or table.shape[-1] != n or not table.size:
        each = f", or ({', '.join(map(str, batch))}, at least 1, {n}) for one table per measure" if batch else ""
        raise ValueError(
            f"alternatives must have shape (at least 1, {n}), one score per criterion{each}, "
            f"but has shape {table.shape}."
        )
    if not is_traced(table) and not is_split(table):
        table = np.asarray(table, np.float64)
    if not is_traced(table) and not np.isfinite(table).all():
        at = tuple(np.argwhere(~np.isfinite(table))[0].tolist())
        raise ValueError(f"alternatives{list(at)} is {np.asarray(table)[at]}; every score must be finite.")
    span = table.max() - table.min()
    return (table - table.min()) / (span + (span == 0))
