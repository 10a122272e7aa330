"""Between compact and dense NumPy measures, computed in float64 whatever JAX is set to."""

import numpy as np

from fmjax._core.lattice import over_subsets, subset_sizes
from fmjax._core.layout import layout_of
from fmjax._core.phrases import option
from fmjax._process.memory import require_memory
from fmjax._spaces.compact import Compact, require_expandable
from fmjax._spaces.measures import unwrap

_NUMBERS_PER_CHUNK = 1 << 20


def values_of(mu: Compact, atol: float) -> np.ndarray:
    """Dense measures in the coefficients' own precision. Totals and overshoots within `atol` of 1 become 1."""
    require_expandable(mu.n)
    space, coefficients = unwrap(mu)
    rows = np.asarray(coefficients).reshape(-1, space.size)
    require_memory(len(rows) * rows.itemsize << mu.n, "The dense form of these measures", f"Use {option('compact')}.")
    values, step = np.empty((len(rows), 1 << mu.n), rows.dtype), max(1, _NUMBERS_PER_CHUNK >> mu.n)
    for start in range(0, len(rows), step):
        values[start : start + step] = space.to_values(rows[start : start + step].T).T
    values[abs(values[:, -1] - 1) <= atol, -1] = 1
    values[(values > 1) & (values <= 1 + atol)] = 1
    return values.reshape(*mu.shape, 1 << mu.n)


def coefficients_of(values: np.ndarray, atol: float) -> Compact:
    """At the lowest k that changes no coefficient and no value by more than `atol`."""
    n, m = values.shape[-1].bit_length() - 1, over_subsets(values, -1)
    largest = abs(m).reshape(-1, 1 << n).max(axis=0, initial=0)
    k = int(subset_sizes(n)[largest > atol].max(initial=1))
    while k < n and abs(over_subsets(m * (subset_sizes(n) > k), 1)).max(initial=0) > atol:
        k += 1
    return Compact(m[..., layout_of(n, k).bitmasks].astype(values.dtype), n, k)
