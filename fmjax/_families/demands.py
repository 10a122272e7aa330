"""What a statement demands, as rows in whichever space a family is planned."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fmjax._core.checks import as_integer, criteria_count
from fmjax._core.lattice import members
from fmjax._families.statements import Bound, Statement
from fmjax._geometry.conditions import Condition
from fmjax._geometry.spaces import Space, Values

# Equalities that miss one another by no more than this were meant to agree, and were rounded to float32.
_ROUNDING = 2e-6


def linear_form(statement: Statement, space: Space) -> tuple[np.ndarray, Bound, Bound]:
    """Weights on the space's variables, and the bounds on their sum."""
    n = space.n

    def index(*criteria: int) -> np.ndarray:
        return space.interaction(
            [as_integer(i, f"With n = {n}, a criterion in {statement}", 0, n - 1) for i in criteria]
        )

    def scores(x: Sequence[float]) -> np.ndarray:
        if len(x) != n:
            raise ValueError(f"{statement} has {len(x)} scores per alternative, but the family has n = {n}.")
        return np.array(x)

    def lead(x: Sequence[float], y: Sequence[float]) -> np.ndarray:
        return space.lead(scores(x), scores(y))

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
            return space.choquet(scores(x)), low, high
        case ("more_important", i, j, margin, *ratio):
            return index(i) - (ratio[0] if ratio else 1) * index(j), margin, None
        case ("stronger_interaction", first, second, margin):
            return index(*first) - index(*second), margin, None
        case ("importance_between" | "interaction_between", *criteria, low, high):
            return index(*criteria), low, high
        case ("orness_between", low, high):
            return space.orness(), low, high
        case ("value_between", subset, low, high):
            as_integer(subset, f"With n = {n}, the bitmask in {statement}", 0, (1 << n) - 1)
            return space.value(members(subset)), low, high
    coefficients, low, high = statement.arguments
    criteria_count((len(coefficients),), "coefficients", n)
    return space.linear(np.array(coefficients)), low, high


def _without_rounding(row: np.ndarray, rounding: float) -> np.ndarray:
    return np.where(abs(row) > rounding, row, 0)


def condition_of(statement: Statement, space: Space) -> Condition:
    weights, low, high = linear_form(statement, space)
    equality = low is not None and low == high
    ends = [(sign, bound) for sign, bound in ((1, low), (-1, None if equality else high)) if bound is not None]
    rows = np.zeros((len(ends), len(weights)))
    for row, (sign, bound) in zip(rows, ends, strict=True):
        row[:] = _without_rounding(sign * (weights - bound * space.total()), 4 * np.spacing(abs(bound)))
        if isinstance(space, Values):
            row[0] = 0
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
        condition: replace(condition, matrix=sparse.csr_array(condition.matrix - miss * space.total()[None]))
        for condition, miss in zip(stated, misses, strict=True)
    }
    return tuple(moved.get(condition, condition) for condition in conditions)


def symmetry_labels(n: int, statements: Sequence[Statement]) -> tuple[int, ...]:
    """Criteria that no statement singles out share a label, which keeps the linear programs small."""
    singled_out: set[int] = set()
    for statement in statements:
        if statement.kind in ("more_important", "interaction_between", "importance_between"):
            singled_out |= set(statement.arguments[: 1 if statement.kind == "importance_between" else 2])
        elif statement.kind != "orness_between":
            return tuple(range(n))
    return tuple(np.unique([i if i in singled_out else -1 for i in range(n)], return_inverse=True)[1].tolist())
