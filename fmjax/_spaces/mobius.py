"""The formulas of compact measures, on blocks with a measure in each column. They take NumPy and JAX arrays."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from fmjax._core.lattice import over_subsets
from fmjax._core.layout import Layout
from fmjax._numerics.arrays import fold_over_subsets, module_of, pairwise_sum, rows_at


def sum_over_neighbours(values: Any, table: np.ndarray) -> Any:
    """Row j is the sum of the rows `table[:, j]` of `values`."""
    if isinstance(values, np.ndarray):
        return values[table].sum(axis=0)
    return pairwise_sum(rows_at(values, table.ravel()).reshape(*table.shape, values.shape[1]))


def superset_sums(layout: Layout, m: Any, size: int, shares: Sequence[float] | None = None) -> Any:
    """For each set A of one size, the sum over B holding A of `shares[|B| - |A|] * m(B)`, by default of m(B).

    Adding one criterion at a time reaches a set that is j larger in j! ways, which Horner's scheme divides out.
    """
    shares = shares or [1.0] * (layout.k - size + 1)
    if not size:
        return pairwise_sum(np.array(shares, m.dtype)[layout.sizes, None] * m)[None]
    total = shares[-1] * m[layout.of_size(layout.k)]
    for level in range(layout.k - 1, size - 1, -1):
        inherited = sum_over_neighbours(total, layout.supersets[level - 1]) / (level - size + 1)
        total = shares[level - size] * m[layout.of_size(level)] + inherited
    return total


def dual_coefficients(layout: Layout, m: Any) -> Any:
    """m*(A) = (-1)**(|A| + 1) times the sum over B holding A of m(B)."""
    levels = [(-1) ** (size + 1) * superset_sums(layout, m, size) for size in range(1, layout.k + 1)]
    return module_of(m).concatenate(levels)


def least_increments(layout: Layout, m: Any) -> Any:
    """Per criterion, m_i plus the negative coefficients of its larger sets.

    No increment mu(A + i) - mu(A) is smaller. Up to k = 2 some increment equals it, so it decides monotonicity.
    """
    xp = module_of(m)
    return superset_sums(layout, xp.concatenate([m[: layout.n], xp.minimum(m[layout.n :], 0)]), 1)


def expanded(layout: Layout, m: Any) -> Any:
    """mu(A) = the sum of the coefficients of A's subsets, for all 2**n sets."""
    row = np.full(1 << layout.n, layout.count, np.int32)
    row[layout.bitmasks] = np.arange(layout.count)
    if isinstance(m, np.ndarray):
        return over_subsets(np.pad(m, ((0, 1), (0, 0)))[row].T, 1).T
    return fold_over_subsets(jnp.add, rows_at(jnp.pad(m, ((0, 1), (0, 0))), row))


def low_order_coefficients(layout: Layout, mu: Any) -> Any:
    """The Moebius coefficients of the layout's sets, which need the values of those sets alone."""
    sets = np.append(0, layout.bitmasks)
    rising, m = np.argsort(sets), mu[sets]
    for bit in 1 << np.arange(layout.n):
        without = rising[np.searchsorted(sets, sets & ~bit, sorter=rising)]
        m = module_of(m).where((sets & bit != 0)[:, None], m - m[without], m)
    return m[1:]


def least_scores(layout: Layout, x: Any) -> Any:
    """Each set's least score, on the last axis. The Choquet integral is their product with the coefficients."""
    least = x[..., layout.members[:, 0]]
    for column in layout.members.T[1:]:
        least = module_of(x).minimum(least, x[..., column])
    return least
