"""Statements as rows in whichever space a family is planned, and which of them conflict."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._families.statements import STATEMENT_FUNCTIONS, Bound, ConflictError, Statement, StatementRows
from fmjax._measures.indices import IMPORTANCE, INTERACTION
from fmjax._measures.space import INDICES, Condition, LinearIndex, Space
from fmjax._runtime.arrays import without_rounding
from fmjax._runtime.checks import Array, ArrayLike, as_integer, criteria_count, is_traced
from fmjax._runtime.messages import stage

# Equalities that miss one another by no more than this were meant to agree, and were rounded to float32.
_ROUNDING = 2e-6


def _banded_index(statement: Statement) -> LinearIndex | None:
    """The index, for a statement that `index_between` made."""
    return INDICES.get(statement.kind.removesuffix("_between"))


def _index_weights(statement: Statement, space: Space, index: LinearIndex, *group: ArrayLike) -> Array:
    """For a group of criteria, or one in each row. A pair of one criterion with itself has no weights."""

    def of_group(*criteria: int) -> np.ndarray:
        for criterion in criteria:
            as_integer(criterion, f"With n = {space.n}, a criterion in {statement}", 0, space.n - 1)
        return space.index_weights(index, criteria) if len(set(criteria)) == len(criteria) else np.zeros(space.size)

    def of_groups(*columns: np.ndarray) -> np.ndarray:
        rows = [of_group(*criteria) for criteria in zip(*(own.ravel().tolist() for own in columns), strict=True)]
        return np.reshape(rows, (*columns[0].shape, space.size))

    if not is_traced(group):
        return of_groups(*group) if group and np.ndim(group[0]) else of_group(*group)
    table = jnp.asarray(of_groups(*np.indices((space.n,) * len(group))))
    in_range = reduce(jnp.logical_and, ((own >= 0) & (own < space.n) for own in group))
    return jnp.where(in_range[:, None], table[group], jnp.nan)


def _value_weights(statement: Statement, space: Space, subset: ArrayLike) -> Array:
    """A set's value is the score of an alternative with 1 on its criteria and 0 on the others."""
    if is_traced(subset):
        holds = (subset[:, None] >> np.arange(space.n).clip(max=31) & 1).astype(float)
        return jnp.where((subset >> min(space.n, 31) == 0)[:, None], space.choquet_weights(holds), jnp.nan)
    bitmasks = np.asarray(subset, object)
    as_integer(bitmasks.max(initial=0), f"With n = {space.n}, the bitmask in {statement}", 0, (1 << space.n) - 1)
    return space.choquet_weights((bitmasks[..., None] >> np.arange(space.n).astype(object) & 1).astype(float))


def _as_array(numbers: ArrayLike) -> Any:
    return numbers if is_traced(numbers) else np.asarray(numbers, float)


def linear_form(statement: Statement, space: Space) -> tuple[Any, Bound, Bound]:
    """Weights on the space's variables, and the bounds on their sum. For `StatementRows` each has rows."""
    weights = partial(_index_weights, statement, space)

    def scores(x: ArrayLike) -> Any:
        if (count := np.shape(x)[-1]) != space.n:
            raise ValueError(f"{statement} has {count} scores per alternative, but the family has n = {space.n}.")
        return _as_array(x)

    def lead(x: ArrayLike, y: ArrayLike) -> Any:
        return space.lead_weights(scores(x), scores(y))

    call: list[Any] = [statement.kind, *statement.arguments]
    match call:
        case ("prefer", x, y, margin):
            return lead(x, y), margin, None
        case ("indifferent", x, y, tolerance):
            return lead(x, y), -tolerance, tolerance
        case ("prefer_more", first, second, margin):
            return without_rounding(lead(*first) - lead(*second), 8, *map(scores, first + second)), margin, None
        case ("score_between", x, low, high):
            return space.choquet_weights(scores(x)), low, high
        case ("more_important", i, j, margin, *ratio):
            times = _as_array(ratio[0] if ratio else 1)[..., None]
            return weights(IMPORTANCE, i) - times * weights(IMPORTANCE, j), margin, None
        case ("stronger_interaction", first, second, margin):
            return weights(INTERACTION, *first) - weights(INTERACTION, *second), margin, None
        case ("value_between", subset, low, high):
            return _value_weights(statement, space, subset), low, high
        case ("linear", coefficients, low, high):
            criteria_count(np.shape(coefficients), "coefficients", space.n)
            return space.linear_weights(_as_array(coefficients)), low, high
        case (_, *group, low, high) if index := _banded_index(statement):
            return weights(index, *group), low, high
    raise ValueError(f"{statement} was not made by a statement function such as fmjax.prefer.")


def _rows_for(weights: Array, sign: int, bound: Bound, space: Space) -> Array:
    """`sign * (weights @ mu - bound) >= 0` as rows with no constant. An infinite bound gives a row of zeros."""
    xp, bound = jnp if is_traced(weights, bound) else np, _as_array(bound)[..., None]
    is_open = sign * bound == -np.inf
    bound = xp.where(is_open, 0, bound)
    rows = xp.where(is_open, 0, without_rounding(sign * (weights - bound * space.total_weights()), 4, bound))
    # Scaling makes tolerances mean the same for scores in millions and in millionths.
    largest = abs(rows).max(axis=-1, keepdims=True)
    return rows / xp.where(largest > 0, largest, 1)


def sides_of(statement: Statement, space: Space) -> tuple[list[Array], ArrayLike]:
    """A table of rows for each bound that it has, and by row whether the two bounds are equal."""
    weights, low, high = linear_form(statement, space)
    sides = (_rows_for(weights, sign, end, space) for sign, end in ((1, low), (-1, high)) if end is not None)
    return [side.reshape(-1, space.size) for side in sides], low is not None and high is not None and low == high


def condition_of(statement: Statement, space: Space) -> Condition:
    sides, equality = sides_of(statement, space)
    rows = np.reshape(sides[:1] if equality else sides, (-1, space.size))
    return Condition(f"the statement {statement}", sparse.csr_array(rows), equality)


def one_by_one(statement: Statement, space: Space) -> list[Statement]:
    """The single statements in one that may have rows, without the rows that ask nothing."""
    if not isinstance(statement, StatementRows):
        return [statement]
    if is_traced(statement.arguments):
        raise TypeError(
            f"where needs concrete numbers, but {statement} holds traced ones. Inside jit, vmap or scan, "
            "use fmjax.condition(key, family, count, *statements)."
        )
    weights, low, high = linear_form(statement, space)
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    asks = np.where(weights.any(axis=-1), np.isfinite(low) | np.isfinite(high), (low > 0) | (high < 0))
    state = STATEMENT_FUNCTIONS[statement.kind]
    return [state(*jax.tree.map(itemgetter(row), statement.arguments)) for row in np.flatnonzero(asks)]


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


def find_conflict(
    is_empty: Callable[[tuple[Statement, ...]], bool], name: str, statements: tuple[Statement, ...]
) -> ConflictError:
    """Drop runs of statements, ever shorter, for as long as the rest stay contradictory."""
    kept, run = statements, len(statements)
    with stage("finding the conflict", (run - 1).bit_length(), "passes") as advance:
        while run > 1:
            run, start = (run + 1) // 2, 0
            while start < len(kept):
                rest = kept[:start] + kept[start + run :]
                if rest and is_empty(rest):
                    kept = rest
                else:
                    start += run
            advance(1)
    listed = "".join(f"\n  {statement}" for statement in kept)
    if len(kept) == 1:
        return ConflictError(f"No measure in {name} meets this statement:{listed}", kept)
    return ConflictError(
        f"No measure in {name} meets these {len(kept)} statements, which conflict together and not "
        f"when any one is left out:{listed}",
        kept,
    )
