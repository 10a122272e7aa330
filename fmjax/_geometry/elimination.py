"""Solve equalities: write every value of a measure in terms of a few free ones."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmjax._core.lattice import by_size
from fmjax._engine.memory import format_bytes

_NEGLIGIBLE = 1e-10
# A pivot this far below its row's largest weight would magnify rounding too much.
_SMALLEST_PIVOT = 1e-3
_MOST_DENSE_UNKNOWNS = 1 << 12


class Solution(NamedTuple):
    """mu = matrix @ [mu[free], 1]. The free sets are as small as the equalities allow."""

    matrix: sparse.csr_array
    free: np.ndarray


def without_noise(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.data[abs(matrix.data) < 1e-13] = 0
    matrix.eliminate_zeros()
    return matrix


def _unconstrained(n: int) -> Solution:
    free = by_size(n)[1:-1]
    columns = np.arange(len(free) + 1)
    matrix = sparse.csr_array((np.ones(len(columns)), (np.append(free, (1 << n) - 1), columns)))
    return Solution(matrix, free)


def _merge_ties_and_pins(rows: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
    """Solve the rows x = y and x = c as a graph, which scales to any n. The last column is the constant."""
    from scipy.sparse.csgraph import connected_components

    count = rows.shape[1] - 1
    unknowns, constants = rows[:, :-1], rows[:, [count]].toarray()[:, 0]
    lengths, starts = np.diff(unknowns.indptr), unknowns.indptr[:-1]
    ties = starts[(lengths == 2) & (constants == 0) & (unknowns.sum(axis=1) == 0)]
    links = (np.ones(len(ties)), (unknowns.indices[ties], unknowns.indices[ties + 1]))
    groups, group = connected_components(sparse.csr_array(links, (count, count)), directed=False)

    pins = np.flatnonzero(lengths == 1)
    pins = pins[abs(unknowns.data[starts[pins]]) > _NEGLIGIBLE]
    pinned_at = np.full(groups, np.nan)
    pinned_at[group[unknowns.indices[starts[pins]]]] = -constants[pins] / unknowns.data[starts[pins]]
    moving = np.isnan(pinned_at)
    kept = np.sort(np.unique(group, return_index=True)[1][moving])
    column = np.full(groups, len(kept))
    column[group[kept]] = np.arange(len(kept))
    weights = np.append(np.where(moving, 1.0, pinned_at)[group], 1.0)
    return sparse.csr_array((weights, (np.arange(count + 1), np.append(column[group], len(kept))))), kept


def _eliminate(rows: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
    """Gauss-Jordan elimination that solves each row for the last unknown that it can."""
    count = rows.shape[1] - 1
    if count > _MOST_DENSE_UNKNOWNS:
        raise ValueError(
            f"Solving this family's equalities in {count} values would need "
            f"{format_bytes(8 * count**2)} of memory. It is supported up to n = 12."
        )
    solved = np.eye(count + 1)
    moving = np.ones(count + 1, bool)
    for start, stop in zip(rows.indptr[:-1], rows.indptr[1:], strict=True):
        columns = np.flatnonzero(moving)
        row = rows.data[start:stop] @ solved[np.ix_(rows.indices[start:stop], columns)]
        size = abs(row[:-1])
        if size.max(initial=0) <= _NEGLIGIBLE * max(1.0, abs(rows.data[start:stop]).sum()):
            continue
        pivot = np.flatnonzero(size >= _SMALLEST_PIVOT * size.max())[-1]
        users, used = np.flatnonzero(solved[:, columns[pivot]]), np.flatnonzero(row)
        solved[np.ix_(users, columns[used])] -= np.outer(solved[users, columns[pivot]], row[used] / row[pivot])
        moving[columns[pivot]] = False
    return sparse.csr_array(solved[:, moving]), np.flatnonzero(moving[:-1])


def solve_equalities(n: int, equalities: sparse.csr_array) -> Solution:
    """All set functions with mu(empty) = 0, mu(N) = 1 and `equalities @ mu == 0`, known to be consistent."""
    solution = _unconstrained(n)
    for solve in (_merge_ties_and_pins, _eliminate):
        rows = without_noise(equalities @ solution.matrix)
        rows = rows[np.flatnonzero(np.diff(rows[:, :-1].indptr))]
        if rows.shape[0]:
            substitution, kept = solve(rows[np.argsort(np.diff(rows.indptr), kind="stable")])
            solution = Solution(without_noise(solution.matrix @ substitution), solution.free[kept])
    return solution
