"""Preference statements: linear demands on a measure, for `family.where`. Criteria count from 0."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from fmjax._analysis.linear_indices import IMPORTANCE, INTERACTION, ORNESS
from fmjax._core.checks import ArrayLike, as_integer, as_real, as_real_array, criteria_count
from fmjax._core.layout import MOST_COMPACT_CRITERIA
from fmjax._spaces.linear_index import LinearIndex

Bound = float | None


@dataclass(frozen=True, repr=False)
class Statement:
    """One call of a statement function such as `prefer`. It means something once a family gives it an n.

    Attributes:
        kind: the function's name.
        arguments: what it was given, with vectors as tuples.
    """

    kind: str
    arguments: tuple[Any, ...]

    def __repr__(self) -> str:
        shown = (list(argument) if isinstance(argument, tuple) else argument for argument in self.arguments)
        return f"{self.kind}({', '.join(map(repr, shown))})"


# By kind. A manifest and a statement file name their statements so.
STATEMENT_FUNCTIONS: dict[str, Callable[..., Statement]] = {}
_Function = TypeVar("_Function", bound=Callable[..., Statement])


def _listed(function: _Function) -> _Function:
    STATEMENT_FUNCTIONS[function.__name__] = function
    return function


def _number(value: Any, name: str, low: float = -math.inf) -> float:
    """A float32 is taken as the decimal that it prints as, so that 0.2, 0.3 and 0.5 still add up to 1."""
    number = as_real(value, name, low)
    return float(str(np.float32(number))) if getattr(value, "dtype", None) == np.float32 else number


def _vector(values: ArrayLike, name: str) -> tuple[float, ...]:
    array = np.asarray(as_real_array(values, name), np.float64)
    if array.ndim != 1 or len(array) < 2:
        raise ValueError(f"{name} must be a vector of at least two numbers, but has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but got {array.tolist()}.")
    return tuple(array.tolist())


def _alternatives(**named: ArrayLike) -> list[tuple[float, ...]]:
    vectors = {name: _vector(values, name) for name, values in named.items()}
    if len(set(map(len, vectors.values()))) > 1:
        counts = " and ".join(f"{name} has {len(vector)} scores" for name, vector in vectors.items())
        raise ValueError(f"{counts}; each needs one per criterion.")
    return list(vectors.values())


def _two(pair: Any, name: str, example: str) -> tuple[Any, Any]:
    try:
        first, second = pair
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair such as {example}, but got {pair!r}.") from None
    return first, second


def _pair(i: int, j: int) -> tuple[int, int]:
    pair = as_integer(i, "i", 0), as_integer(j, "j", 0)
    if i == j:
        raise ValueError(f"i and j must be different criteria, but both are {i}.")
    return pair


def _band(low: Bound, high: Bound) -> tuple[Bound, Bound]:
    low = None if low is None or low == -math.inf else _number(low, "low")
    high = None if high is None or high == math.inf else _number(high, "high")
    if low is not None and high is not None and low > high:
        raise ValueError(f"low must not exceed high, but got low = {low} and high = {high}.")
    return low, high


def index_between(index: LinearIndex, group: Sequence[int], low: Bound, high: Bound) -> Statement:
    """A band on any linear index. The public function for it must be called `<index.name>_between`."""
    return Statement(f"{index.name}_between", (*group, *_band(low, high)))


@_listed
def prefer(x: ArrayLike, y: ArrayLike, margin: float = 0) -> Statement:
    """choquet(mu, x) >= choquet(mu, y) + margin."""
    return Statement("prefer", (*_alternatives(x=x, y=y), _number(margin, "margin")))


@_listed
def indifferent(x: ArrayLike, y: ArrayLike, tolerance: float = 0) -> Statement:
    """|choquet(mu, x) - choquet(mu, y)| <= tolerance."""
    return Statement("indifferent", (*_alternatives(x=x, y=y), _number(tolerance, "tolerance", 0)))


@_listed
def prefer_more(first: Sequence[ArrayLike], second: Sequence[ArrayLike], margin: float = 0) -> Statement:
    """For first = (x, y) and second = (z, w): x leads y by at least as much as z leads w, plus `margin`."""
    (x, y), (z, w) = _two(first, "first", "(x, y)"), _two(second, "second", "(z, w)")
    x, y, z, w = _alternatives(x=x, y=y, z=z, w=w)
    return Statement("prefer_more", ((x, y), (z, w), _number(margin, "margin")))


@_listed
def score_between(x: ArrayLike, low: Bound = None, high: Bound = None) -> Statement:
    """low <= choquet(mu, x) <= high, as sorting alternatives into classes needs."""
    return Statement("score_between", (_vector(x, "x"), *_band(low, high)))


@_listed
def more_important(i: int, j: int, margin: float = 0, ratio: float = 1) -> Statement:
    """shapley(mu)[i] >= ratio * shapley(mu)[j] + margin."""
    ratio = _number(ratio, "ratio", 0)
    arguments = (*_pair(i, j), _number(margin, "margin"))
    # Stored statements have no ratio unless it says something.
    return Statement("more_important", arguments if ratio == 1 else (*arguments, ratio))


@_listed
def stronger_interaction(first: Sequence[int], second: Sequence[int], margin: float = 0) -> Statement:
    """For first = (i, j) and second = (k, l): pair_interaction[i, j] >= pair_interaction[k, l] + margin."""
    pairs = _pair(*_two(first, "first", "(0, 1)")), _pair(*_two(second, "second", "(2, 3)"))
    if set(pairs[0]) == set(pairs[1]):
        raise ValueError(f"first and second must be different pairs, but both are {pairs[0]}.")
    return Statement("stronger_interaction", (*pairs, _number(margin, "margin")))


@_listed
def importance_between(i: int, low: Bound = None, high: Bound = None) -> Statement:
    """low <= shapley(mu)[i] <= high. None or an infinity leaves an end open, here and in every band."""
    return index_between(IMPORTANCE, [as_integer(i, "i", 0)], low, high)


@_listed
def interaction_between(i: int, j: int, low: Bound = None, high: Bound = None) -> Statement:
    """low <= pair_interaction(mu)[i, j] <= high."""
    return index_between(INTERACTION, _pair(i, j), low, high)


@_listed
def orness_between(low: Bound = None, high: Bound = None) -> Statement:
    """low <= orness(mu) <= high."""
    return index_between(ORNESS, (), low, high)


@_listed
def value_between(subset: int | Iterable[int], low: Bound = None, high: Bound = None) -> Statement:
    """low <= mu[subset] <= high, where `subset` is a bitmask or a collection of criteria."""
    if isinstance(subset, Iterable) and getattr(subset, "shape", None) != ():
        subset = sum({1 << as_integer(i, "Each criterion in subset", 0, MOST_COMPACT_CRITERIA - 1) for i in subset})
    return Statement("value_between", (as_integer(subset, "subset", 0), *_band(low, high)))


@_listed
def linear(coefficients: ArrayLike, low: Bound = None, high: Bound = None) -> Statement:
    """low <= coefficients @ mu <= high, with one coefficient per subset in binary order."""
    weights = _vector(coefficients, "coefficients")
    criteria_count((len(weights),), "coefficients")
    return Statement("linear", (weights, *_band(low, high)))
