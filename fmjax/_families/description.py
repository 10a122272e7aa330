"""What a family says about itself, and the solution of its equalities. Everything else is computed from this."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from fmjax._measures.games import Games, PlanningSpace
from fmjax._measures.space import Condition, MeasureSpace, stack
from fmjax._measures.values import Values
from fmjax._runtime.limits import MOST_ENTRIES_OF_EQUALITIES
from fmjax._runtime.messages import format_bytes


def dual_condition(condition: Condition, space: MeasureSpace) -> Condition:
    """The same constraint, made of mu*(A) = mu(N) - mu(N - A)."""
    return replace(condition, name=f"{condition.name} of the dual", matrix=space.dual_weights(condition.matrix))


@dataclass(frozen=True)
class Construction:
    """A direct way to build uniform members, or their duals, from their values."""

    kind: Literal["sorted_by_size", "maxitive"]
    k: int
    dual: bool = False


@dataclass(frozen=True, eq=False)
class Description:
    """The fuzzy measures on n criteria that meet some conditions. Monotonicity goes without saying."""

    n: int
    conditions: tuple[Condition, ...] = ()
    # The conditions make monotonicity redundant, so a sampler need not carry its n 2^(n-1) rows.
    implies_monotone: bool = False
    # Criteria with one label are interchangeable: swapping them maps the family onto itself. None: all are.
    labels: tuple[int, ...] | None = None
    construction: Construction | None = None
    # The conditions are on the weights of these games, and not on the 2**n values.
    games: Games | None = None

    @property
    def space(self) -> PlanningSpace:
        return self.games or Values(self.n)

    @property
    def classes(self) -> tuple[int, ...]:
        return self.labels or (0,) * self.n

    @property
    def convex(self) -> bool:
        return all(condition.alternatives == 1 for condition in self.conditions)

    @property
    def all_conditions(self) -> tuple[Condition, ...]:
        return self.space.own_conditions + self.conditions

    def _rows(self, equality: bool) -> sparse.csr_array:
        needed = self.conditions if self.implies_monotone else self.all_conditions
        return stack(self.space.size, [condition.matrix for condition in needed if condition.equality == equality])

    def inequalities(self) -> sparse.csr_array:
        return self._rows(equality=False)

    def equalities(self) -> sparse.csr_array:
        return self._rows(equality=True)

    def dual(self) -> "Description":
        construction = self.construction and replace(self.construction, dual=not self.construction.dual)
        conditions = tuple(dual_condition(condition, Values(self.n)) for condition in self.conditions)
        return replace(self, conditions=conditions, construction=construction)

    def named(self, name: str) -> "Description":
        return replace(self, conditions=tuple(condition.named(name) for condition in self.conditions))

    def __and__(self, other: "Description") -> "Description":
        labels = np.unique(np.multiply(self.classes, self.n) + other.classes, return_inverse=True)[1]
        return Description(
            self.n,
            self.conditions + other.conditions,
            self.implies_monotone or other.implies_monotone,
            tuple(labels.tolist()),
            games=self.games,
        )


# Solve equalities: write every value of a measure in terms of a few free ones.

_NEGLIGIBLE = 1e-10
# A pivot this far below its row's largest weight would magnify rounding too much.
_SMALLEST_PIVOT = 1e-3


class Solution(NamedTuple):
    """mu = matrix @ [mu[free], 1]. The free sets are as small as the equalities allow."""

    matrix: sparse.csr_array
    free: np.ndarray


def without_noise(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.data[abs(matrix.data) < 1e-13] = 0
    matrix.eliminate_zeros()
    return matrix


def _unconstrained(space: PlanningSpace) -> Solution:
    columns = np.arange(len(space.unknowns) + 1)
    matrix = sparse.csr_array((np.ones(len(columns)), (np.append(space.unknowns, space.size - 1), columns)))
    return Solution(matrix, space.unknowns)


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
    if (entries := min(rows.shape[0], count) * count) > MOST_ENTRIES_OF_EQUALITIES:
        raise ValueError(
            f"Solving this family's {rows.shape[0]:,} equalities in {count:,} values would need "
            f"{format_bytes(8 * entries)} of memory, and the limit is {format_bytes(8 * MOST_ENTRIES_OF_EQUALITIES)}. "
            "Lower n."
        )
    # Row i of `solved` writes the unknown `pivots[i]` in terms of those that still move.
    solved, place, pivots = np.zeros((min(rows.shape[0], count), count + 1)), np.full(count + 1, -1), list[int]()
    for start, stop in pairwise(rows.indptr):
        columns, weights, moving = rows.indices[start:stop], rows.data[start:stop], np.flatnonzero(place < 0)
        known = place[columns] >= 0
        row = np.bincount(columns[~known], weights[~known], count + 1)[moving].astype(float)
        row += weights[known] @ solved[np.ix_(place[columns[known]], moving)]
        size = abs(row[:-1])
        if size.max(initial=0) <= _NEGLIGIBLE * max(1.0, abs(weights).sum()):
            continue
        pivot = np.flatnonzero(size >= _SMALLEST_PIVOT * size.max())[-1]
        place[moving[pivot]], solved[len(pivots), moving[pivot]] = len(pivots), 1
        pivots.append(moving[pivot])
        users, used = np.flatnonzero(solved[: len(pivots), moving[pivot]]), np.flatnonzero(row)
        solved[np.ix_(users, moving[used])] -= np.outer(solved[users, moving[pivot]], row[used] / row[pivot])
    moving = np.flatnonzero(place < 0)
    both = sparse.vstack([sparse.csr_array(solved[: len(pivots), moving]), sparse.eye_array(len(moving))], "csr")
    return both[np.argsort(np.concatenate([pivots, moving]))], moving[:-1]


def solve_equalities(space: PlanningSpace, equalities: sparse.csr_array) -> Solution:
    """All vectors of a space with `equalities @ mu == 0`. A row that those before it contradict is passed over."""
    solution = _unconstrained(space)
    for solve in (_merge_ties_and_pins, _eliminate):
        rows = without_noise(equalities @ solution.matrix)
        rows = rows[np.flatnonzero(np.diff(rows[:, :-1].indptr))]
        if rows.shape[0]:
            substitution, kept = solve(rows[np.argsort(np.diff(rows.indptr), kind="stable")])
            solution = Solution(without_noise(solution.matrix @ substitution), solution.free[kept])
    return solution
