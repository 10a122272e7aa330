"""Compact measures in files: whether they are fuzzy measures, and the way to and from dense ones, in float64."""

import math

import numpy as np

from fmjax._analysis.coefficients import dual_coefficients, expanded, least_increments
from fmjax._analysis.compact import Compact, require_expandable
from fmjax._core.lattice import MAX_CRITERIA, over_subsets, subset_sizes
from fmjax._core.layout import layout_of
from fmjax._geometry.compact_membership import CompactJudge
from fmjax._geometry.description import Description
from fmjax._geometry.membership import Judge
from fmjax._geometry.spaces import Games
from fmjax._process.memory import require_memory

_NUMBERS_PER_CHUNK = 1 << 20


def values_of(mu: Compact, atol: float) -> np.ndarray:
    """Dense measures in the coefficients' own precision."""
    require_expandable(mu.n)
    layout, rows = layout_of(mu.n, mu.k), np.asarray(mu.coefficients).reshape(-1, mu.coefficients.shape[-1])
    require_memory(len(rows) * rows.itemsize << mu.n, "The dense form of these measures", "Use compact=True.")
    values, step = np.empty((len(rows), 1 << mu.n), rows.dtype), max(1, _NUMBERS_PER_CHUNK >> mu.n)
    for start in range(0, len(rows), step):
        values[start : start + step] = expanded(layout, rows[start : start + step].T).T
    values[abs(values[:, -1] - 1) <= atol, -1] = 1
    values[(values > 1) & (values <= 1 + atol)] = 1
    return values.reshape(*mu.shape, 1 << mu.n)


def coefficients_of(values: np.ndarray, atol: float) -> Compact:
    """At the lowest order that loses no more than rounding."""
    n, m = values.shape[-1].bit_length() - 1, over_subsets(values, -1)
    largest = abs(m).reshape(-1, 1 << n).max(axis=0, initial=0)
    k = int(subset_sizes(n)[largest > atol].max(initial=1))
    while k < n and abs(over_subsets(m * (subset_sizes(n) > k), 1)).max(initial=0) > atol:
        k += 1
    return Compact(m[..., layout_of(n, k).bitmasks].astype(values.dtype), n, k)


class CompactValidity:
    """Judges rows of coefficients as `Judge` does values."""

    def __init__(self, n: int, k: int) -> None:
        self.layout = layout_of(n, k)
        self.exact = CompactJudge(self.layout, Games(n, k, either=k == 2), ()) if k <= 2 else None

    def _values(self, row: np.ndarray) -> np.ndarray:
        return expanded(self.layout, row[:, None]).T

    def _is_valid(self, row: np.ndarray, atol: float) -> bool:
        m = np.asarray(row, np.float64)[:, None]
        if not np.isfinite(m).all() or abs(m.sum() - 1) > atol:
            return False
        if any(least_increments(self.layout, side).min() >= -atol for side in (m, dual_coefficients(self.layout, m))):
            return True
        if self.layout.n > MAX_CRITERIA:
            raise ValueError(
                f"Whether measures of order {self.layout.k} are monotone can be checked up to n = {MAX_CRITERIA}, or "
                f"for belief and plausibility measures, but these have n = {self.layout.n} and are neither."
            )
        return bool(Judge(Description(self.layout.n)).on_host(self._values(row), atol)[0])

    def on_host(self, rows: np.ndarray, atol: float) -> np.ndarray:
        if self.exact:
            return self.exact.on_host(rows, atol)
        n, k, step = self.layout.n, self.layout.k, max(1, _NUMBERS_PER_CHUNK >> min(self.layout.n, 30))
        if 1 << n > 64 * self.layout.count:
            return np.array([self._is_valid(row, atol) for row in rows], bool)
        chunks = (values_of(Compact(rows[i : i + step], n, k), 0) for i in range(0, len(rows), step))
        return np.concatenate([np.zeros(0, bool), *(Judge(Description(n)).on_host(chunk, atol) for chunk in chunks)])

    def fault(self, row: np.ndarray, atol: float) -> str | None:
        if self.exact:
            return self.exact.fault(row, atol)
        if not math.isclose(total := float(row.sum(dtype=np.float64)), 1, abs_tol=atol):
            return f"its coefficients add up to {total:.9g} and must add up to 1"
        return Judge(Description(self.layout.n)).fault(self._values(row)[0], atol)
