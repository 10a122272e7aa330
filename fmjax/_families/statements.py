"""Preference statements: linear constraints on a measure, for `family.where` and `condition`. Criteria count from 0."""

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce, wraps
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._measures.indices import IMPORTANCE, INTERACTION, ORNESS
from fmjax._measures.space import LinearIndex
from fmjax._runtime.checks import (
    ArrayLike,
    as_floats,
    as_integer,
    as_real,
    as_real_array,
    batch_shape,
    criteria_count,
    is_traced,
    require,
)
from fmjax._runtime.placement import whole_on_each_device
from fmjax._runtime.subsets import MOST_COMPACT_CRITERIA
from fmjax._stored import stored

# The arguments of a statement function, where they hold many statements or traced numbers.

_VECTORS = ("x", "y", "coefficients")
_CRITERIA = ("i", "j")
_PAIRS = ("first", "second")
# The one infinity that an argument may take, at which its row asks nothing.
_OPEN_ENDS = {"margin": -math.inf, "low": -math.inf, "high": math.inf, "tolerance": math.inf}
_NOT_NEGATIVE = ("tolerance", "ratio", "subset", *_CRITERIA)


def as_pair(pair: Any, name: str, example: str) -> tuple[Any, Any]:
    try:
        first, second = pair
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair such as {example}, but got {pair!r}.") from None
    return first, second


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "shape", None) != ()


def as_bitmask(subset: Any) -> int:
    if _is_collection(subset):
        subset = sum({1 << as_integer(i, "Each criterion in subset", 0, MOST_COMPACT_CRITERIA - 1) for i in subset})
    return as_integer(subset, "subset", 0)


def _depth(value: Any) -> int:
    """How many axes it has, by its first entries, so that ragged input is left for the checks to name."""
    if isinstance(value, list | tuple | set | frozenset | range):
        return 1 + _depth(next(iter(value), None))
    return getattr(value, "ndim", 0)


def has_rows(kind: str, given: dict[str, Any]) -> bool:
    """Whether the arguments are more than the concrete numbers of one statement."""
    usual = dict.fromkeys((*_VECTORS, "subset"), 1) | dict.fromkeys(_PAIRS, 2 if kind == "prefer_more" else 1)
    return any(_depth(value) > usual.get(name, 0) for name, value in given.items()) or is_traced(given)


def _checked(value: Any, name: str, role: str) -> Any:
    """One argument as an array, in float64 or int64 unless it is traced. `role` says what it holds."""
    array, is_whole = as_real_array(value, name), role in (*_CRITERIA, "subset")
    if is_whole and array.size and not jnp.issubdtype(array.dtype, jnp.integer):
        raise TypeError(f"{name} must hold integers, but got {array.dtype}.")
    if is_traced(array):
        array = whole_on_each_device(jax.lax.stop_gradient(jnp.asarray(array)))
        if is_whole:
            return array.astype(np.int32)
        return as_floats(jnp.where(array >= 0, array, jnp.nan) if role in _NOT_NEGATIVE else array, name)
    if array.dtype == np.float32 and role not in _VECTORS:
        # As for one statement, a float32 is taken as the decimal that it prints as.
        array = np.asarray(array).astype(str)
    array = np.asarray(array).astype(np.int64 if is_whole else np.float64)
    open_end = f" or {_OPEN_ENDS[role]}" if role in _OPEN_ENDS else ""
    for bad in array[~np.isfinite(array) & (array != _OPEN_ENDS.get(role, 0))]:
        raise ValueError(f"{name} must be finite{open_end}, but holds {bad}.")
    require(role not in _NOT_NEGATIVE or (array >= 0).all(), f"{name} must not be negative.")
    return array


def _bitmasks(subset: Any, has_many_bounds: bool) -> Any:
    """Whole numbers list one set's criteria, as for one statement. Beside many bounds they are bitmasks instead."""
    is_one_set = isinstance(subset, set | frozenset | range) or (_depth(subset) < 2 and not has_many_bounds)
    if not is_traced(subset):
        return np.array(as_bitmask(subset) if is_one_set or not _depth(subset) else [*map(as_bitmask, subset)], object)
    numbers = _checked(subset, "subset", "subset")
    if numbers.ndim == 2 or (numbers.ndim == 1 and is_one_set):
        # A criterion out of range gives a negative bitmask, which is out of range too.
        bits = jnp.where((numbers >= 0) & (numbers < 31), 1 << numbers, -1)
        return reduce(jnp.bitwise_or, jnp.moveaxis(bits, -1, 0), jnp.zeros(numbers.shape[:-1], np.int32))
    return numbers


def _pair_of_criteria(pair: Any, name: str) -> tuple[Any, Any]:
    table = as_real_array(pair, name)
    # Two arrays in a tuple may be meant as the two columns.
    is_ambiguous = table.ndim == 2 and isinstance(pair, tuple) and hasattr(pair[0], "shape")
    if table.shape[-1:] != (2,) or is_ambiguous:
        raise ValueError(f"{name} must be a pair, or one array of shape (m, 2) with a pair in each row.")
    return table[..., 0], table[..., 1]


def _pair_of_alternatives(pair: Any, name: str) -> tuple[Any, Any]:
    if _depth(pair) == 3 and isinstance(pair[0], tuple):
        raise ValueError(f"{name} must be a pair (x, y) of tables with a row per statement, and not a list of pairs.")
    return as_pair(pair, name, "(x, y)")


def _require_plain_meaning(given: dict[str, Any], shapes: dict[str, tuple[int, ...]]) -> None:
    """Refuse rows that are more likely a slip."""
    with_rows = {name: shape for name, shape in shapes.items() if shape}
    if with_rows == {"low": (2,)} and isinstance(given["low"], list | tuple) and given["high"] is None:
        raise ValueError(f"low holds two numbers, {given['low']}. For a band, give low and high as two arguments.")
    if with_rows.get("subset", (1,)) != (1,) and (1,) in with_rows.values():
        raise ValueError("subset lists several bitmasks, but there is one bound. For one set of criteria, use a set.")


class _Part(NamedTuple):
    """An argument as an array, or one half of an argument that is a pair."""

    name: str
    array: Any
    is_vector: bool

    @property
    def rows(self) -> tuple[int, ...]:
        if not self.is_vector <= self.array.ndim <= self.is_vector + 1:
            one = "a vector" if self.is_vector else "a number"
            raise ValueError(f"{self.name} must be {one}, or one in each row, but has shape {self.array.shape}.")
        return self.array.shape[: self.array.ndim - self.is_vector]

    def spread(self, rows: tuple[int, ...]) -> Any:
        xp = jnp if is_traced(self.array) else np
        return xp.broadcast_to(self.array, rows + self.array.shape[len(self.rows) :])


def _parts_of(name: str, kind: str, given: dict[str, Any]) -> list[_Part]:
    value = given[name]
    if value is None and name in ("low", "high"):
        return []
    if name == "subset":
        return [_Part(name, _bitmasks(value, any(_depth(given[end]) for end in ("low", "high"))), False)]
    if name not in _PAIRS:
        return [_Part(name, _checked(value, name, name), name in _VECTORS)]
    role, split = ("x", _pair_of_alternatives) if kind == "prefer_more" else ("i", _pair_of_criteria)
    halves = {f"{name}[{place}]": half for place, half in enumerate(split(value, name))}
    return [_Part(label, _checked(half, label, role), role in _VECTORS) for label, half in halves.items()]


def as_rows(kind: str, given: dict[str, Any]) -> tuple[Any, ...]:
    """The arguments in their order, each with a first axis of one length. An open end stays None."""
    parts = {name: _parts_of(name, kind, given) for name in given}
    shapes = {part.name: part.rows for own in parts.values() for part in own}
    _require_plain_meaning(given, shapes)
    rows = batch_shape(**shapes) or (1,)
    spread = {name: tuple(part.spread(rows) for part in own) for name, own in parts.items()}
    named: dict[str, Any] = {name: own if name in _PAIRS else next(iter(own), None) for name, own in spread.items()}
    if named.get("low") is not None and named.get("high") is not None:
        require(named["low"] <= named["high"], "low must not exceed high, but does in some row.")
    return tuple(named.values())


# A number, an array with one in each row, or None for an open end.
Bound = ArrayLike


@stored
@dataclass(frozen=True, repr=False)
class Statement:
    """A linear constraint on a measure: one call of a statement function such as `prefer`.

    Make one with those functions, and pass it to `Family.where` or to `condition`. It means something once a family
    gives it an n. With concrete numbers it is a frozen, hashable value. Traced numbers are for `condition` alone.

    Any argument of those functions may have m rows, on a first axis, which makes m statements in one. A row may then
    ask nothing: it compares a thing with itself by no margin, or its bound is infinite.

    Attributes:
        kind: The function's name.
        arguments: What it was given, with vectors as tuples.

    Examples:
        >>> import fmjax
        >>> statement = fmjax.prefer([8, 4], [4, 8])
        >>> statement.kind, statement.arguments
        ('prefer', ((8.0, 4.0), (4.0, 8.0), 0.0))
    """

    kind: str
    arguments: tuple[Any, ...]

    @property
    def _is_listed(self) -> bool:
        return self.kind in STATEMENT_FUNCTIONS

    def __repr__(self) -> str:
        shown = (list(argument) if isinstance(argument, tuple) else argument for argument in self.arguments)
        return f"{self.kind}({', '.join(map(repr, shown))})"


@stored
@dataclass(frozen=True, eq=False, repr=False)
class StatementRows(Statement):
    """Many statements of one kind, or traced ones. Each array among the arguments has a row per statement."""

    # Arrays cannot be compared or hashed.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __repr__(self) -> str:
        rows = len(jax.tree.leaves(self.arguments)[0])
        return f"{self.kind}({rows} {'row' if rows == 1 else 'rows'})"


# By kind. A manifest and a statement file name their statements so.
STATEMENT_FUNCTIONS: dict[str, Callable[..., Statement]] = {}
_Function = TypeVar("_Function", bound=Callable[..., Statement])


def _listed(function: _Function) -> _Function:
    """Lists a function of one statement's concrete numbers, and lets it take rows and traced numbers too."""
    kind, signature = function.__name__, inspect.signature(function)

    @wraps(function)
    def state(*arguments: Any, **named: Any) -> Statement:
        call = signature.bind(*arguments, **named)
        call.apply_defaults()
        if has_rows(kind, call.arguments):
            return StatementRows(kind, as_rows(kind, call.arguments))
        return function(*arguments, **named)

    STATEMENT_FUNCTIONS[kind] = state
    return cast(_Function, state)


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
def prefer(x: ArrayLike, y: ArrayLike, margin: ArrayLike = 0) -> Statement:
    r"""State that one alternative is at least as good as another.

    $$C_\mu(x) \ge C_\mu(y) + \text{margin}$$

    Here $C_\mu$ is `choquet`. Use it for each comparison of two alternatives that a decision maker is sure of.

    Args:
        x: The scores of the better alternative, of shape `(n,)`.
        y: The scores of the other, of shape `(n,)`.
        margin: The least lead, in the units of the scores. At 0 a tie is allowed.

    Returns:
        A statement for `Family.where` or `condition`. Arguments with m rows make m of them.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Monotone(2).where(fmjax.prefer([8, 4], [4, 8]))
        >>> family.contains([[0, 0.5, 0.25, 1], [0, 0.25, 0.5, 1]]).tolist()
        [True, False]
    """
    return Statement("prefer", (*_alternatives(x=x, y=y), _number(margin, "margin")))


@_listed
def indifferent(x: ArrayLike, y: ArrayLike, tolerance: ArrayLike = 0) -> Statement:
    r"""State that two alternatives are equally good, or nearly so.

    $$|C_\mu(x) - C_\mu(y)| \le \text{tolerance}$$

    Here $C_\mu$ is `choquet`. Use it for a trade-off: so much less on one criterion makes up for so much on another.

    Args:
        x: The scores of one alternative, of shape `(n,)`.
        y: The scores of the other, of shape `(n,)`.
        tolerance: The largest gap, in the units of the scores. At 0 the statement is an equality.

    Returns:
        A statement for `Family.where` or `condition`. Arguments with m rows make m of them.

    Examples:
        >>> import fmjax
        >>> fmjax.Monotone(2).dimension, fmjax.Monotone(2).where(fmjax.indifferent([8, 4], [4, 8])).dimension
        (2, 1)
    """
    return Statement("indifferent", (*_alternatives(x=x, y=y), _number(tolerance, "tolerance", 0)))


@_listed
def prefer_more(first: Sequence[ArrayLike], second: Sequence[ArrayLike], margin: ArrayLike = 0) -> Statement:
    r"""State that x leads y by at least as much as z leads w.

    $$C_\mu(x) - C_\mu(y) \ge C_\mu(z) - C_\mu(w) + \text{margin}$$

    Here $C_\mu$ is `choquet`. Use it to compare the strength of two preferences. It does not say that either lead is
    positive; `prefer` does.

    Args:
        first: The pair `(x, y)` of scores, each of shape `(n,)`, or `(m, n)` for m rows.
        second: The pair `(z, w)`.
        margin: The least by which the first lead exceeds the second, in the units of the scores.

    Returns:
        A statement for `Family.where` or `condition`. Arguments with m rows make m of them.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Monotone(2).where(fmjax.prefer_more(([8, 4], [4, 4]), ([4, 6], [4, 4])))
        >>> family.contains([[0, 0.5, 0.75, 1], [0, 0.25, 0.75, 1]]).tolist()
        [True, False]
    """
    (x, y), (z, w) = as_pair(first, "first", "(x, y)"), as_pair(second, "second", "(z, w)")
    x, y, z, w = _alternatives(x=x, y=y, z=z, w=w)
    return Statement("prefer_more", ((x, y), (z, w), _number(margin, "margin")))


@_listed
def score_between(x: ArrayLike, low: Bound = None, high: Bound = None) -> Statement:
    r"""State bounds on the overall score of an alternative.

    $$\text{low} \le C_\mu(x) \le \text{high}$$

    Here $C_\mu$ is `choquet`. Use it when alternatives are sorted into classes with known thresholds.

    Args:
        x: The alternative's scores, of shape `(n,)`.
        low: The least that is allowed. `None` or minus infinity leaves this end open.
        high: The most that is allowed. `None` or infinity leaves this end open.

    Returns:
        A statement for `Family.where` or `condition`. Arguments with m rows make m of them.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Monotone(2).where(fmjax.score_between([8, 4], low=6))
        >>> family.contains([[0, 0.75, 0.5, 1], [0, 0.25, 0.5, 1]]).tolist()
        [True, False]
    """
    return Statement("score_between", (_vector(x, "x"), *_band(low, high)))


@_listed
def more_important(i: ArrayLike, j: ArrayLike, margin: ArrayLike = 0, ratio: ArrayLike = 1) -> Statement:
    r"""State that one criterion is at least as important as another.

    $$\phi_i \ge \text{ratio} \cdot \phi_j + \text{margin}$$

    Here $\phi$ is the `shapley` value. Use it to rank criteria without giving them weights.

    Args:
        i: The more important criterion, counting from 0.
        j: Another criterion.
        margin: The least lead. The importances of all criteria sum to 1.
        ratio: At least how many times as important i is. It must not be negative.

    Returns:
        A statement for `Family.where` or `condition`. Arguments with m rows make m of them.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Additive(2).where(fmjax.more_important(0, 1, ratio=2))
        >>> family.contains(fmjax.additive([[3, 1], [3, 2]])).tolist()
        [True, False]
    """
    ratio = _number(ratio, "ratio", 0)
    arguments = (*_pair(i, j), _number(margin, "margin"))
    # Stored statements have no ratio unless it says something.
    return Statement("more_important", arguments if ratio == 1 else (*arguments, ratio))


@_listed
def stronger_interaction(first: ArrayLike, second: ArrayLike, margin: ArrayLike = 0) -> Statement:
    r"""State that one pair of criteria has at least the interaction of another.

    $$I_{ij} \ge I_{pq} + \text{margin}$$

    Here $I$ is Shapley's `pair_interaction`. Use it to say which pair complements each other more. The signs count, so
    of two pairs that overlap, the one that overlaps less comes first.

    Args:
        first: The pair `(i, j)` of criteria, counting from 0. For m rows, of shape `(m, 2)`.
        second: Another pair `(p, q)`, which may share a criterion with the first.
        margin: The least lead. An interaction runs from -1 to 1.

    Returns:
        A statement for `Family.where` or `condition`. Arguments with m rows make m of them.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Monotone(3).where(fmjax.stronger_interaction((0, 1), (1, 2)))
        >>> needs_0_and_1, needs_1_and_2 = [0, 0, 0, 1, 0, 0, 0, 1], [0, 0, 0, 0, 0, 0, 1, 1]
        >>> family.contains([needs_0_and_1, needs_1_and_2]).tolist()
        [True, False]
    """
    pairs = _pair(*as_pair(first, "first", "(0, 1)")), _pair(*as_pair(second, "second", "(2, 3)"))
    if set(pairs[0]) == set(pairs[1]):
        raise ValueError(f"first and second must be different pairs, but both are {pairs[0]}.")
    return Statement("stronger_interaction", (*pairs, _number(margin, "margin")))


@_listed
def importance_between(i: ArrayLike, low: Bound = None, high: Bound = None) -> Statement:
    r"""State bounds on the importance of a criterion.

    $$\text{low} \le \phi_i \le \text{high}$$

    Here $\phi$ is the `shapley` value, which sums to 1 over the criteria. Use it for a weight that is known roughly, or
    with equal bounds for one that is known exactly.

    Args:
        i: The criterion, counting from 0.
        low: The least that is allowed. `None` or minus infinity leaves this end open.
        high: The most that is allowed. `None` or infinity leaves this end open.

    Returns:
        A statement for `Family.where` or `condition`. Arguments with m rows make m of them.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Additive(2).where(fmjax.importance_between(0, 0.2, 0.3))
        >>> family.contains(fmjax.additive([[1, 3], [1, 1]])).tolist()
        [True, False]
    """
    return index_between(IMPORTANCE, [as_integer(i, "i", 0)], low, high)


@_listed
def interaction_between(i: ArrayLike, j: ArrayLike, low: Bound = None, high: Bound = None) -> Statement:
    r"""State bounds on the interaction of two criteria.

    $$\text{low} \le I_{ij} \le \text{high}$$

    Here $I$ is Shapley's `pair_interaction`, which runs from -1 to 1. Use `low=0` for criteria that complement each
    other, and `high=0` for criteria that overlap.

    Args:
        i: One criterion, counting from 0.
        j: Another criterion.
        low: The least that is allowed. `None` or minus infinity leaves this end open.
        high: The most that is allowed. `None` or infinity leaves this end open.

    Returns:
        A statement for `Family.where` or `condition`. Arguments with m rows make m of them.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Monotone(2).where(fmjax.interaction_between(0, 1, low=0))
        >>> family.contains([[0, 0.25, 0.5, 1], [0, 0.75, 0.5, 1]]).tolist()
        [True, False]
    """
    return index_between(INTERACTION, _pair(i, j), low, high)


@_listed
def orness_between(low: Bound = None, high: Bound = None) -> Statement:
    r"""State bounds on the `orness`, which is 0 for the minimum and 1 for the maximum.

    $$\text{low} \le \operatorname{orness}(\mu) \le \text{high}$$

    Use it to say how far good scores make up for bad ones: below 1/2 less than in a weighted mean, and above it more.

    Args:
        low: The least that is allowed. `None` or minus infinity leaves this end open.
        high: The most that is allowed. `None` or infinity leaves this end open.

    Returns:
        A statement for `Family.where` or `condition`. Arguments with m rows make m of them.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Monotone(2).where(fmjax.orness_between(high=0.3))
        >>> minimum, maximum = [0, 0, 0, 1], [0, 1, 1, 1]
        >>> family.contains([minimum, maximum]).tolist()
        [True, False]
    """
    return index_between(ORNESS, (), low, high)


@_listed
def value_between(subset: ArrayLike, low: Bound = None, high: Bound = None) -> Statement:
    r"""State bounds on the value of one set of criteria.

    $$\text{low} \le \mu(A) \le \text{high}$$

    That value is the overall score of an alternative with 1 on those criteria and 0 on the others. Use it when such an
    alternative can be judged directly.

    Args:
        subset: The set $A$, as a bitmask such as `0b101`, or as criteria that count from 0, such as `{0, 2}`.
            For m rows, give a list of m sets, or m bitmasks together with m bounds.
        low: The least that is allowed. `None` or minus infinity leaves this end open.
        high: The most that is allowed. `None` or infinity leaves this end open.

    Returns:
        A statement for `Family.where` or `condition`. Arguments with m rows make m of them.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Monotone(2).where(fmjax.value_between({1}, 0.4, 0.6))
        >>> family.contains([[0, 0.25, 0.5, 1], [0, 0.5, 0.25, 1]]).tolist()
        [True, False]
    """
    return Statement("value_between", (as_bitmask(subset), *_band(low, high)))


@_listed
def linear(coefficients: ArrayLike, low: Bound = None, high: Bound = None) -> Statement:
    r"""State bounds on any weighted sum of the values.

    $$\text{low} \le \sum_{A \subseteq N} c_A \, \mu(A) \le \text{high}$$

    Use it for a constraint that no other statement makes.

    Args:
        coefficients: The weights $c$, one per subset in binary order, of shape `(2**n,)`.
        low: The least that is allowed. `None` or minus infinity leaves this end open.
        high: The most that is allowed. `None` or infinity leaves this end open.

    Returns:
        A statement for `Family.where` or `condition`. Arguments with m rows make m of them.

    Examples:
        >>> import fmjax
        >>> first_is_worth_double = fmjax.linear([0, 1, -2, 0], low=0)
        >>> family = fmjax.Monotone(2).where(first_is_worth_double)
        >>> family.contains([[0, 0.75, 0.25, 1], [0, 0.75, 0.5, 1]]).tolist()
        [True, False]
    """
    weights = _vector(coefficients, "coefficients")
    criteria_count((len(weights),), "coefficients")
    return Statement("linear", (weights, *_band(low, high)))
