"""Preference statements: linear constraints on a measure, for `family.where` and `condition`. Criteria count from 0."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import jax

from fmjax._families.arguments import checked_arguments
from fmjax._measures.indices import IMPORTANCE, INTERACTION, ORNESS
from fmjax._measures.space import LinearIndex
from fmjax._runtime.checks import (
    ArrayLike,
    as_real_array,
    criteria_count,
    require,
)
from fmjax._stored import stored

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
    STATEMENT_FUNCTIONS[function.__name__] = function
    return function


def _statement(kind: str, **given: ArrayLike) -> Statement:
    named, has_rows = checked_arguments(kind, given)
    if has_rows:
        return StatementRows(kind, tuple(named.values()))
    # A row may ask nothing, but a statement that stands alone and compares a thing with itself is a slip.
    pairs = [named["first"], named["second"]] if kind == "stronger_interaction" else []
    for i, j in [(named["i"], named["j"])] if "j" in named else pairs:
        require(i != j, f"i and j must be different criteria, but both are {i}.")
    if pairs and set(pairs[0]) == set(pairs[1]):
        raise ValueError(f"first and second must be different pairs, but both are {pairs[0]}.")
    # Stored statements have no ratio unless it says something.
    return Statement(kind, tuple(value for name, value in named.items() if name != "ratio" or value != 1))


def index_between(index: LinearIndex, group: Sequence[ArrayLike], low: Bound, high: Bound) -> Statement:
    """A band on any linear index. The public function for it must be called `<index.name>_between`."""
    return _statement(f"{index.name}_between", **dict(zip("ij", group, strict=False)), low=low, high=high)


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
    return _statement("prefer", x=x, y=y, margin=margin)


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
    return _statement("indifferent", x=x, y=y, tolerance=tolerance)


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
    return _statement("prefer_more", first=first, second=second, margin=margin)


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
    return _statement("score_between", x=x, low=low, high=high)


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
    return _statement("more_important", i=i, j=j, margin=margin, ratio=ratio)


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
    return _statement("stronger_interaction", first=first, second=second, margin=margin)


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
    return index_between(IMPORTANCE, [i], low, high)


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
    return index_between(INTERACTION, [i, j], low, high)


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
    return _statement("value_between", subset=subset, low=low, high=high)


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
    criteria_count(as_real_array(coefficients, "coefficients").shape, "coefficients")
    return _statement("linear", coefficients=coefficients, low=low, high=high)


@stored
class ConflictError(ValueError):
    """No member of a family meets all of some statements, though some member meets any fewer of them.

    `Family.where` raises it. Catch it to ask which of those statements should be given up. Others may conflict too.

    Attributes:
        statements: Those statements, as a tuple.

    Examples:
        >>> import fmjax
        >>> said = fmjax.orness_between(0.75), fmjax.more_important(0, 1), fmjax.orness_between(0, 0.5)
        >>> try:
        ...     fmjax.Monotone(3).where(*said)
        ... except fmjax.ConflictError as error:
        ...     print(error.statements)
        (orness_between(0.75, None), orness_between(0.0, 0.5))
    """

    def __init__(self, message: str, statements: Sequence[Statement] = ()) -> None:
        super().__init__(message)
        self.statements = tuple(statements)
