"""Preference statements: linear demands on a measure, for `family.where`. Criteria count from 0."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fmjax._core.checks import ArrayLike, as_integer, as_real, as_real_array, criteria_count
from fmjax._geometry import functionals
from fmjax._geometry.conditions import Condition
from fmjax._geometry.description import Description
from fmjax._geometry.interior import is_empty

Bound = float | None


@dataclass(frozen=True, repr=False)
class Statement:
    """One call of a statement function. It means something once a family gives it an n."""

    kind: str
    arguments: tuple[Any, ...]

    def __repr__(self) -> str:
        shown = (list(argument) if isinstance(argument, tuple) else argument for argument in self.arguments)
        return f"{self.kind}({', '.join(map(repr, shown))})"


class ConflictError(ValueError):
    """No member of a family meets all of `statements`, though some member meets any fewer of them."""

    def __init__(self, message: str, statements: Sequence[Statement] = ()) -> None:
        super().__init__(message)
        self.statements = tuple(statements)


def _vector(values: ArrayLike, name: str) -> tuple[float, ...]:
    array = np.asarray(as_real_array(values, name), np.float64)
    if array.ndim != 1 or len(array) < 2:
        raise ValueError(f"{name} must be a vector of at least two numbers, but has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but got {array.tolist()}.")
    return tuple(array.tolist())


def _alternatives(x: ArrayLike, y: ArrayLike) -> tuple[tuple[float, ...], tuple[float, ...]]:
    first, second = _vector(x, "x"), _vector(y, "y")
    if len(first) != len(second):
        raise ValueError(f"x has {len(first)} scores and y has {len(second)}; each needs one per criterion.")
    return first, second


def _pair(i: int, j: int) -> tuple[int, int]:
    pair = as_integer(i, "i", 0), as_integer(j, "j", 0)
    if i == j:
        raise ValueError(f"i and j must be different criteria, but both are {i}.")
    return pair


def _band(low: Bound, high: Bound) -> tuple[Bound, Bound]:
    low = None if low is None or low == -math.inf else as_real(low, "low")
    high = None if high is None or high == math.inf else as_real(high, "high")
    if low is not None and high is not None and low > high:
        raise ValueError(f"low must not exceed high, but got low = {low} and high = {high}.")
    return low, high


def prefer(x: ArrayLike, y: ArrayLike, margin: float = 0) -> Statement:
    """choquet(mu, x) >= choquet(mu, y) + margin."""
    return Statement("prefer", (*_alternatives(x, y), as_real(margin, "margin")))


def indifferent(x: ArrayLike, y: ArrayLike, tolerance: float = 0) -> Statement:
    """|choquet(mu, x) - choquet(mu, y)| <= tolerance."""
    return Statement("indifferent", (*_alternatives(x, y), as_real(tolerance, "tolerance", 0)))


def more_important(i: int, j: int, margin: float = 0) -> Statement:
    """shapley(mu)[i] >= shapley(mu)[j] + margin."""
    return Statement("more_important", (*_pair(i, j), as_real(margin, "margin")))


def importance_between(i: int, low: Bound = None, high: Bound = None) -> Statement:
    """low <= shapley(mu)[i] <= high. None or an infinity leaves an end open, here and in every band."""
    return Statement("importance_between", (as_integer(i, "i", 0), *_band(low, high)))


def interaction_between(i: int, j: int, low: Bound = None, high: Bound = None) -> Statement:
    """low <= pair_interaction(mu)[i, j] <= high."""
    return Statement("interaction_between", (*_pair(i, j), *_band(low, high)))


def orness_between(low: Bound = None, high: Bound = None) -> Statement:
    """low <= orness(mu) <= high."""
    return Statement("orness_between", _band(low, high))


def value_between(subset: int | Iterable[int], low: Bound = None, high: Bound = None) -> Statement:
    """low <= mu[subset] <= high, where `subset` is a bitmask or a collection of criteria."""
    if isinstance(subset, Iterable) and getattr(subset, "shape", None) != ():
        subset = sum({1 << as_integer(i, "Each criterion in subset", 0, 62) for i in subset})
    return Statement("value_between", (as_integer(subset, "subset", 0), *_band(low, high)))


def linear(coefficients: ArrayLike, low: Bound = None, high: Bound = None) -> Statement:
    """low <= coefficients @ mu <= high, with one coefficient per subset in binary order."""
    weights = _vector(coefficients, "coefficients")
    criteria_count((len(weights),), "coefficients")
    return Statement("linear", (weights, *_band(low, high)))


STATEMENT_FUNCTIONS: dict[str, Callable[..., Statement]] = {
    function.__name__: function
    for function in (
        prefer,
        indifferent,
        more_important,
        importance_between,
        interaction_between,
        orness_between,
        value_between,
        linear,
    )
}


def _linear_form(statement: Statement, n: int) -> tuple[np.ndarray, Bound, Bound]:
    """Weights on the subsets, and the bounds on their sum."""

    def criterion(i: int) -> int:
        return as_integer(i, f"With n = {n}, a criterion in {statement}", 0, n - 1)

    def importance(*criteria: int) -> np.ndarray:
        return functionals.shapley_interaction(n, sum(1 << criterion(i) for i in criteria))

    def lead(x: Sequence[float], y: Sequence[float]) -> np.ndarray:
        if len(x) != n:
            raise ValueError(f"{statement} has {len(x)} scores per alternative, but the family has n = {n}.")
        return functionals.choquet_lead(np.array(x), np.array(y))

    call: list[Any] = [statement.kind, *statement.arguments]
    match call:
        case ("prefer", x, y, margin):
            return lead(x, y), margin, None
        case ("indifferent", x, y, tolerance):
            return lead(x, y), -tolerance, tolerance
        case ("more_important", i, j, margin):
            return importance(i) - importance(j), margin, None
        case ("importance_between" | "interaction_between", *criteria, low, high):
            return importance(*criteria), low, high
        case ("orness_between", low, high):
            return functionals.orness(n), low, high
        case ("value_between", subset, low, high):
            as_integer(subset, f"With n = {n}, the bitmask in {statement}", 0, (1 << n) - 1)
            return (np.arange(1 << n) == subset).astype(float), low, high
    coefficients, low, high = statement.arguments
    criteria_count((len(coefficients),), "coefficients", n)
    return np.array(coefficients), low, high


def _condition(statement: Statement, n: int) -> Condition:
    weights, low, high = _linear_form(statement, n)
    equality = low is not None and low == high
    ends = [(sign, bound) for sign, bound in ((1, low), (-1, None if equality else high)) if bound is not None]
    rows = np.zeros((len(ends), 1 << n))
    for row, (sign, bound) in zip(rows, ends, strict=True):
        row[1:] = sign * weights[1:]
        row[-1] -= sign * bound
        # Scaling makes tolerances mean the same for scores in millions and in millionths.
        row /= abs(row).max() or 1
    return Condition(f"the statement {statement}", sparse.csr_array(rows), equality)


def describe_statements(n: int, statements: Sequence[Statement]) -> Description:
    return Description(n, tuple(_condition(statement, n) for statement in statements), labels=tuple(range(n)))


def find_conflict(base: Description, name: str, statements: Sequence[Statement]) -> ConflictError:
    """Drop runs of statements, ever shorter, for as long as the rest stay contradictory."""
    kept, run = list(statements), len(statements)
    while run > 1:
        run, start = (run + 1) // 2, 0
        while start < len(kept):
            rest = kept[:start] + kept[start + run :]
            if rest and is_empty(base & describe_statements(base.n, rest)):
                kept = rest
            else:
                start += run
    listed = "".join(f"\n  {statement}" for statement in kept)
    if len(kept) == 1:
        return ConflictError(f"No measure in {name} meets this statement:{listed}", kept)
    return ConflictError(
        f"No measure in {name} meets these {len(kept)} statements, which conflict together and not "
        f"when any one is left out:{listed}",
        kept,
    )
