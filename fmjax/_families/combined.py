"""The families made from others: duals, intersections, and families under statements."""

import operator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from fmjax._families.conflicts import find_conflict
from fmjax._families.demands import condition_of, reconciled, symmetry_labels
from fmjax._families.family import Family
from fmjax._families.forms import ANY_ORDER, Form
from fmjax._families.geometry import (
    COMPACT_ROUTE,
    description_in,
    description_of,
    games_of,
    polytope_in,
    polytope_of,
    quick_polytope,
    require_convex,
    require_dense_size,
    require_plannable,
)
from fmjax._families.statements import Statement
from fmjax._geometry.conditions import Condition
from fmjax._geometry.description import Description
from fmjax._geometry.interior import EmptyFamilyError, is_empty, is_large
from fmjax._geometry.spaces import Coefficients, Values

_MOST_CRITERIA_WITH_STATEMENTS = 14
# Statements times Moebius coefficients.
_MOST_COMPACT_ENTRIES = 2_100_000


@dataclass(frozen=True, repr=False)
class Dual(Family):
    base: Family

    def __post_init__(self) -> None:
        self._set(n=self.base.n)

    def _describe(self) -> Description:
        return description_of(self.base).dual()

    def _form(self) -> Form | None:
        form = self.base._form()
        return form.dual() if form else None

    def _compact_conditions(self, space: Coefficients) -> tuple[Condition, ...]:
        own = self.base._compact_conditions(space)
        return tuple(replace(c, name=f"{c.name} of the dual", matrix=c.matrix @ space.duality) for c in own)

    def dual(self) -> Family:
        return self.base

    def __repr__(self) -> str:
        return f"{_bracketed(self.base)}.dual()"


@dataclass(frozen=True, repr=False)
class Intersection(Family):
    parts: tuple[Family, ...]

    def __post_init__(self) -> None:
        self._set(n=self.parts[0].n)

    def _describe(self) -> Description:
        require_dense_size(self.n, "An intersection")
        return reduce(operator.and_, map(description_of, self.parts))

    def _form(self) -> Form | None:
        forms = [form for part in self.parts if (form := part._form())]
        return reduce(operator.and_, forms) if len(forms) == len(self.parts) else None

    def _compact_conditions(self, space: Coefficients) -> tuple[Condition, ...]:
        return sum((part._compact_conditions(space) for part in self.parts), ())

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

    def _describe(self) -> Description:
        require_dense_size(self.n, "where", _MOST_CRITERIA_WITH_STATEMENTS)
        base, space = description_of(self.base), Values(self.n)
        conditions = tuple(condition_of(statement, space) for statement in self.statements)
        if any(condition.equality for condition in conditions):
            polytope = polytope_of(self.base)
            conditions = reconciled(conditions, space, sparse.hstack([polytope.basis, polytope.offset[:, None]]))
        return base & Description(self.n, conditions, labels=symmetry_labels(self.n, self.statements))

    def _form(self) -> Form | None:
        return self.base._form()

    def _compact_conditions(self, space: Coefficients) -> tuple[Condition, ...]:
        conditions = tuple(condition_of(statement, space) for statement in self.statements)
        if any(condition.equality for condition in conditions):
            # The first coefficient is 1 less the others.
            others = space.layout.count - 1
            first = np.append(-np.ones(others), 1)[None]
            conditions = reconciled(conditions, space, sparse.vstack([first, sparse.eye_array(others, others + 1)]))
        return self.base._compact_conditions(space) + conditions

    def __repr__(self) -> str:
        return f"{_bracketed(self.base)}.where({', '.join(map(repr, self.statements))})"


def _bracketed(family: Family) -> str:
    return f"({family})" if isinstance(family, Intersection) else repr(family)


def split(family: Family) -> tuple[tuple[Family, ...], tuple[Statement, ...]]:
    """The families that this one intersects, and its statements."""
    if isinstance(family, Constrained):
        return split(family.base)[0], family.statements
    return (family.parts if isinstance(family, Intersection) else (family,)), ()


def order_of(family: Family) -> int | None:
    """The k for which every member is k-additive by construction, if there is one."""
    if isinstance(family, Dual):
        return order_of(family.base)
    form, parts = family._form(), split(family)[0]
    orders = [form.k] if form else [order_of(part) or ANY_ORDER for part in parts if part is not family]
    return min((k for k in orders if k != ANY_ORDER), default=None)


def compact_order(family: Family) -> int:
    if (k := order_of(family)) is None:
        raise ValueError(
            f"compact=True needs a family that is k-additive by construction, and {family} is not. "
            f"Intersect it with KAdditive(n, k). {COMPACT_ROUTE}"
        )
    return k


def _asks_anything(part: Family) -> bool:
    return part._form() != Form() if part._form() else bool(description_of(part).conditions)


def intersect(first: Family, second: Family) -> Family:
    if second.n != first.n:
        raise ValueError(f"{first} has n = {first.n} and {second} has n = {second.n}; they must be equal.")
    (own_parts, own_statements), (other_parts, other_statements) = split(first), split(second)
    parts = tuple(sorted(set(own_parts + other_parts), key=repr))
    for part in parts:
        require_convex(part, "An intersection")
    parts = tuple(filter(_asks_anything, parts)) or parts[:1]
    both = parts[0] if len(parts) == 1 else Intersection(parts)
    games = games_of(both)
    # Mixtures of games always exist, unless a part brings statements of its own.
    if len(parts) > 1 and (games is None or description_in(both, games).conditions):
        try:
            polytope_in(both, games)
        except EmptyFamilyError:
            raise ValueError(f"{both} is empty: no fuzzy measure is in all of them.") from None
    return both.where(*own_statements, *other_statements)


def _has_no_member(family: Constrained) -> bool:
    games = games_of(family)
    description = description_in(family, games)
    if games is None and is_large(description):
        # Statements that contradict one another on their own show it in a program with few rows.
        alone = description.conditions[-len(family.statements) :]
        if any(c.matrix.shape[0] for c in alone) and is_empty(
            replace(description, conditions=alone, implies_monotone=True)
        ):
            return True
    return quick_polytope(family, games) is None and is_empty(description)


def constrain(family: Family, statements: tuple[Statement, ...]) -> Family:
    for statement in statements:
        if not isinstance(statement, Statement):
            raise TypeError(
                f"where takes statements such as fmjax.prefer(x, y), but got {statement!r}. "
                "Unpack a list with where(*statements)."
            )
    if not statements:
        return family
    base, earlier = (family.base, family.statements) if isinstance(family, Constrained) else (family, ())
    require_convex(base, "where")
    constrained, games = Constrained(base, tuple(dict.fromkeys(earlier + statements))), games_of(base)
    if games:
        require_plannable(games, "where")
        if len(constrained.statements) > (most := _MOST_COMPACT_ENTRIES // games.layout.count) and base.n > 12:
            raise ValueError(
                f"With {games.layout.count:,} Moebius coefficients, where takes up to {most:,} statements, but got "
                f"{len(constrained.statements):,}. Drop those that others imply, or lower n or k."
            )
    try:
        polytope_in(constrained, games)
    except EmptyFamilyError:
        every = constrained.statements
        raise find_conflict(lambda some: _has_no_member(Constrained(base, some)), repr(base), every) from None
    return constrained
