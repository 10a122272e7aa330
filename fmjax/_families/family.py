"""What every family can do, the three ways to make one from others, and the base of those that have a name."""

import operator
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar

import jax

from fmjax._families.constraints import find_conflict, one_by_one
from fmjax._families.description import Description
from fmjax._families.interior import EmptyFamilyError
from fmjax._families.normal_form import MobiusPattern, NormalForm, Term, are_members, check_members
from fmjax._families.sizes import require_few_statements, require_plannable, supported_n
from fmjax._families.statements import Statement
from fmjax._runtime.checks import ArrayLike, as_integer
from fmjax._runtime.limits import MOST_DENSE_CRITERIA
from fmjax._runtime.settings import array_function
from fmjax._runtime.subsets import layout_of
from fmjax._stored import stored


class Family(ABC):
    """A set of fuzzy measures on n criteria.

    Start from a named one such as `Monotone` or `KAdditive`. `family.dual()` holds the duals of its members, and
    `family.where(...)` those that meet some statements. `a & b` holds the measures in both; it raises a `ValueError`
    if there is none, or if either family is not convex.

    A family is a frozen, hashable value, so it can be a static argument under `jit`.

    Attributes:
        n: The number of criteria.

    Examples:
        >>> import fmjax
        >>> family = fmjax.KAdditive(4, 2) & fmjax.Submodular(4)
        >>> family.n, family.dimension
        (4, 9)
    """

    n: int

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("fmjax._families."):
            stored(cls)

    @abstractmethod
    def _normal_form(self) -> NormalForm: ...

    @property
    def dimension(self) -> int:
        """The number of free parameters, after every stated or hidden equality."""
        return self._normal_form().dimension

    def dual(self) -> "Family":
        r"""The family of the duals, $\mu^*(A) = 1 - \mu(N \setminus A)$, of this family's members.

        Statements that were made before it hold of the members' duals, and later ones of the members themselves.

        Returns:
            The dual family, by its own name if it has one.

        Examples:
            >>> import fmjax
            >>> fmjax.Supermodular(3).dual()
            Submodular(n=3)
            >>> fmjax.Superadditive(3).dual()
            Superadditive(n=3).dual()
        """
        return Dual(self)

    def __and__(self, other: "Family") -> "Family":
        """The measures in both families. Both must be convex, and must have a member in common."""
        return _intersect(self, other) if isinstance(other, Family) else NotImplemented

    def where(self, *statements: Statement) -> "Family":
        """The members that meet every statement.

        Use it to narrow a convex family down to what a decision maker has said.

        Args:
            *statements: Results of `prefer`, `more_important`, `orness_between` and their like. Each may have
                many rows.

        Returns:
            The narrower family, or this one if there is no statement.

        Raises:
            ConflictError: If there is no such member. It names a minimal set of statements that conflict.
            ValueError: If the family is not convex or is too large, or if a statement does not fit its n.
            TypeError: If a statement holds a traced number. `condition` takes those.

        Examples:
            >>> import fmjax
            >>> family = fmjax.Monotone(2).where(fmjax.more_important(0, 1))
            >>> family.contains([[0, 0.5, 0.25, 1], [0, 0.25, 0.5, 1]]).tolist()
            [True, False]
        """
        for statement in statements:
            if not isinstance(statement, Statement):
                raise TypeError(
                    f"where takes statements such as fmjax.prefer(x, y), but got {statement!r}. "
                    "Unpack a list with where(*statements)."
                )
        space = self._normal_form().space.measure_space
        singles = tuple(single for statement in statements for single in one_by_one(statement, space))
        return _constrain(self, singles) if singles else self

    @array_function
    def contains(self, mu: ArrayLike, atol: float | None = None) -> jax.Array:
        """Whether each measure is in the family: whether no condition is off by more than `atol`.

        It also runs under `jit`. To learn why a measure is outside, use `check`.

        Args:
            mu: Measures of shape `(..., 2**n)`, or a `Compact`.
            atol: By how much a condition may be missed. The default is 1e-5 in float32 and 1e-9 in float64.

        Returns:
            One bool per measure, of shape `(...)`. It is False for a measure with a NaN.

        Examples:
            >>> import fmjax
            >>> fmjax.Monotone(2).contains([[0, 0.25, 0.5, 1], [0, 1.25, 0.5, 1]]).tolist()
            [True, False]
        """
        return are_members(self._normal_form(), mu, atol)

    def check(self, mu: ArrayLike, atol: float | None = None) -> None:
        """Raise an error unless every measure is in the family.

        It needs concrete values. Inside a JAX transformation, use `contains`.

        Args:
            mu: Measures of shape `(..., 2**n)`, or a `Compact`.
            atol: By how much a condition may be missed. The default is 1e-5 in float32 and 1e-9 in float64.

        Raises:
            ValueError: If a measure is outside. It names the first such measure, and the subsets at fault.

        Examples:
            >>> import fmjax
            >>> fmjax.Monotone(2).check([0, 0.25, 0.5, 1])
            >>> fmjax.Monotone(2).check([0, 1.25, 0.5, 1])
            Traceback (most recent call last):
            ValueError: mu is not in Monotone(n=2): it breaks monotonicity: mu({1,2}) - mu({1}) is -0.25 and ...
        """
        check_members(self._normal_form(), mu, atol, str(self))

    def _set(self, **fields: object) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)


def as_family(family: object) -> Family:
    if not isinstance(family, Family):
        raise TypeError(f"family must be a family such as fmjax.Monotone(4), but got {family!r}.")
    return family


def normal_form(family: Family) -> NormalForm:
    return as_family(family)._normal_form()


def require_convex(family: Family, purpose: str) -> None:
    if not normal_form(family).is_convex:
        raise ValueError(f"{purpose} needs a convex family, and {family} is a union of several polytopes.")


# These three record how a family was built, for its name, equality and manifest. All work is on the normal form.


@dataclass(frozen=True, repr=False)
class Dual(Family):
    base: Family

    def __post_init__(self) -> None:
        self._set(n=self.base.n)

    def _normal_form(self) -> NormalForm:
        return normal_form(self.base).dual()

    def dual(self) -> Family:
        return self.base

    def __repr__(self) -> str:
        return f"{_bracketed(self.base)}.dual()"


@dataclass(frozen=True, repr=False)
class Intersection(Family):
    parts: tuple[Family, ...]

    def __post_init__(self) -> None:
        self._set(n=self.parts[0].n)

    def _normal_form(self) -> NormalForm:
        return reduce(operator.and_, map(normal_form, self.parts))

    def dual(self) -> Family:
        return reduce(operator.and_, (part.dual() for part in self.parts))

    def __repr__(self) -> str:
        return " & ".join(map(repr, self.parts))


@dataclass(frozen=True, repr=False)
class Constrained(Family):
    base: Family
    statements: tuple[Statement, ...]

    def __post_init__(self) -> None:
        self._set(n=self.base.n)

    def _normal_form(self) -> NormalForm:
        form = normal_form(self.base)
        return replace(form, statements=form.statements + tuple(map(Term, self.statements)))

    def __repr__(self) -> str:
        return f"{_bracketed(self.base)}.where({', '.join(map(repr, self.statements))})"


def _bracketed(family: Family) -> str:
    return f"({family})" if isinstance(family, Intersection) else repr(family)


def _base_and_statements(family: Family) -> tuple[Family, tuple[Statement, ...]]:
    return (family.base, family.statements) if isinstance(family, Constrained) else (family, ())


def _asks_anything(family: Family) -> bool:
    form = normal_form(family)
    if form.statements:
        return True
    return form.pattern != MobiusPattern() if form.pattern else bool(form.description.conditions)


def _intersect(first: Family, second: Family) -> Family:
    if second.n != first.n:
        raise ValueError(f"{first} has n = {first.n} and {second} has n = {second.n}; they must be equal.")
    distinct, statements = set[Family](), list[Statement]()
    for base, own in map(_base_and_statements, (first, second)):
        distinct.update(base.parts if isinstance(base, Intersection) else [base])
        statements += own
    parts = sorted(distinct, key=repr)
    for part in parts:
        require_convex(part, "An intersection")
    parts = list(filter(_asks_anything, parts)) or parts[:1]
    if len(parts) == 1:
        return parts[0].where(*statements)
    both = Intersection(tuple(parts))
    if not _has_member(normal_form(both)):
        raise ValueError(f"{both} is empty: no fuzzy measure is in all of them.")
    return both.where(*statements)


def _constrain(family: Family, statements: tuple[Statement, ...]) -> Family:
    base, earlier = _base_and_statements(family)
    require_convex(base, "where")
    constrained = Constrained(base, tuple(dict.fromkeys(earlier + statements)))
    form = normal_form(constrained)
    if games := form.games:
        require_plannable(games, "where")
        require_few_statements(games, len(form.statements))
    if not _has_member(form):
        raise find_conflict(
            lambda some: normal_form(Constrained(base, some)).is_empty(), repr(base), constrained.statements
        )
    return constrained


def _has_member(form: NormalForm) -> bool:
    """It works out the dimension, and with it the polytope that nearly every use will need."""
    try:
        return form.dimension >= 0
    except EmptyFamilyError:
        return False


class Part(Family):
    """A family that describes itself. Every other family is made from such."""

    # Up to here its conditions can be listed on the 2**n values.
    _max_n: ClassVar[int] = MOST_DENSE_CRITERIA
    _max_compact_n: ClassVar[int | None] = None
    # Where it can be sampled for every k, if that differs.
    _max_sampled_n: ClassVar[int | None] = None

    @abstractmethod
    def _describe(self) -> Description:
        """The conditions on the 2**n values."""

    def _pattern(self) -> MobiusPattern | None:
        """The same in terms of Moebius coefficients, if it can be put so."""
        return None

    def _normal_form(self) -> NormalForm:
        return NormalForm(self.n, (Term(self),))


@dataclass(frozen=True)
class Named(Part):
    """A part whose first parameter is n."""

    n: int

    def __post_init__(self) -> None:
        self._set(n=supported_n(self.n, type(self).__name__, self._max_n, self._max_compact_n, self._max_sampled_n))


@dataclass(frozen=True)
class NamedWithK(Named):
    """A named family with a parameter k from 1 to n."""

    k: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(k=as_integer(self.k, "k", 1, self.n))
        if self.n > self._max_n:
            # Only mixtures of games are left, and their coefficients must fit.
            if self._normal_form().games is None:
                supported_n(self.n, f"{type(self).__name__} with k >= 3", self._max_n, None, self._max_sampled_n)
            layout_of(self.n, self.k)
