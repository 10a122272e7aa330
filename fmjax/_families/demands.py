"""What a statement demands, as rows in whichever space a family is planned."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fmjax._analysis.linear_indices import IMPORTANCE, INTERACTION
from fmjax._core.checks import as_integer, criteria_count
from fmjax._core.lattice import members
from fmjax._families.statements import Bound, Statement
from fmjax._spaces.base import Space
from fmjax._spaces.conditions import Condition
from fmjax._spaces.linear_index import INDICES, LinearIndex

# Equalities that miss one another by no more than this were meant to agree, and were rounded to float32.
_ROUNDING = 2e-6


def _banded_index(statement: Statement) -> LinearIndex | None:
    """The index, for a statement that `index_between` made."""
    return INDICES.get(statement.kind.removesuffix("_between"))


def linear_form(statement: Statement, space: Space) -> tuple[np.ndarray, Bound, Bound]:
    """Weights on the space's variables, and the bounds on their sum."""
    n = space.n

    def weights(index: LinearIndex, *group: int) -> np.ndarray:
        for criterion in group:
            as_integer(criterion, f"With n = {n}, a criterion in {statement}", 0, n - 1)
        return space.index_weights(index, group)

    def scores(x: Sequence[float]) -> np.ndarray:
        if len(x) != n:
            raise ValueError(f"{statement} has {len(x)} scores per alternative, but the family has n = {n}.")
        return np.array(x)

    def lead(x: Sequence[float], y: Sequence[float]) -> np.ndarray:
        return space.lead_weights(scores(x), scores(y))

    call: list[Any] = [statement.kind, *statement.arguments]
    match call:
        case ("prefer", x, y, margin):
            return lead(x, y), margin, None
        case ("indifferent", x, y, tolerance):
            return lead(x, y), -tolerance, tolerance
        case ("prefer_more", first, second, margin):
            rounding = 8 * np.spacing(np.abs([first, second]).max())
            return _without_rounding(lead(*first) - lead(*second), rounding), margin, None
        case ("score_between", x, low, high):
            return space.choquet_weights(scores(x)), low, high
        case ("more_important", i, j, margin, *ratio):
            return weights(IMPORTANCE, i) - (ratio[0] if ratio else 1) * weights(IMPORTANCE, j), margin, None
        case ("stronger_interaction", first, second, margin):
            return weights(INTERACTION, *first) - weights(INTERACTION, *second), margin, None
        case ("value_between", subset, low, high):
            as_integer(subset, f"With n = {n}, the bitmask in {statement}", 0, (1 << n) - 1)
            return space.value_weights(members(subset)), low, high
        case ("linear", coefficients, low, high):
            criteria_count((len(coefficients),), "coefficients", n)
            return space.linear_weights(np.array(coefficients)), low, high
        case (_, *group, low, high) if index := _banded_index(statement):
            return weights(index, *group), low, high
    raise ValueError(f"{statement} was not made by a statement function such as fmjax.prefer.")


def _without_rounding(row: np.ndarray, rounding: float) -> np.ndarray:
    return np.where(abs(row) > rounding, row, 0)


def condition_of(statement: Statement, space: Space) -> Condition:
    weights, low, high = linear_form(statement, space)
    equality = low is not None and low == high
    sides = [(1, low)] if equality else [(1, low), (-1, high)]
    ends = [(sign, bound) for sign, bound in sides if bound is not None]
    rows = np.zeros((len(ends), len(weights)))
    for row, (sign, bound) in zip(rows, ends, strict=True):
        row[:] = _without_rounding(sign * (weights - bound * space.total_weights()), 4 * np.spacing(abs(bound)))
        # Scaling makes tolerances mean the same for scores in millions and in millionths.
        row /= abs(row).max() or 1
    return Condition(f"the statement {statement}", sparse.csr_array(rows), equality)


def reconciled(conditions: Sequence[Condition], space: Space, fixed: sparse.csr_array) -> tuple[Condition, ...]:
    """The conditions, with equalities that all but agree moved until they do.

    A vector is `fixed @ [x, 1]` for some free x.
    """
    stated = [condition for condition in conditions if condition.equality]
    rows = (sparse.vstack([condition.matrix for condition in stated]) @ fixed).toarray()
    if abs(rows[:, :-1]).max(initial=0) < 1e-12:
        rows[:, :-1] = 0
    misses = rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1], 1e-10)[0]
    if not 1e-13 < abs(misses).max() <= _ROUNDING:
        return tuple(conditions)
    moved = {
        condition: replace(condition, matrix=sparse.csr_array(condition.matrix - miss * space.total_weights()[None]))
        for condition, miss in zip(stated, misses, strict=True)
    }
    return tuple(moved.get(condition, condition) for condition in conditions)


def symmetry_labels(n: int, statements: Sequence[Statement]) -> tuple[int, ...]:
    """Criteria that no statement singles out share a label, which keeps the linear programs small."""
    singled_out: set[int] = set()
    for statement in statements:
        if index := _banded_index(statement):
            singled_out.update(statement.arguments[: index.group_size])
        elif statement.kind == "more_important":
            singled_out.update(statement.arguments[:2])
        else:
            return tuple(range(n))
    labels = [i if i in singled_out else -1 for i in range(n)]
    return tuple(np.unique(labels, return_inverse=True)[1].tolist())
