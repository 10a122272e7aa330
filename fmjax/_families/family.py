"""What every family can do. The work is done in the modules that build on this one, so they are imported late."""

from abc import ABC, abstractmethod
from typing import Any

import jax

from fmjax._core.checks import ArrayLike
from fmjax._families.forms import Form
from fmjax._families.statements import Statement
from fmjax._geometry.conditions import Condition
from fmjax._geometry.description import Description
from fmjax._geometry.spaces import Coefficients
from fmjax._process.settings import array_function


class Family(ABC):
    """A set of fuzzy measures on `n` criteria: a frozen, hashable value that can be a static argument."""

    n: int

    @abstractmethod
    def _describe(self) -> Description:
        """The conditions on the 2**n values."""

    def _form(self) -> Form | None:
        """The family in terms of Moebius coefficients, statements aside, if it can be put so."""
        return None

    def _compact_conditions(self, space: Coefficients) -> tuple[Condition, ...]:
        """What it asks of the coefficients beyond its form."""
        return ()

    @property
    def dimension(self) -> int:
        """The number of free parameters, after every stated or hidden equality."""
        from fmjax._families.geometry import dimension_of

        return dimension_of(self)

    def dual(self) -> "Family":
        """The family of the duals, mu*(A) = 1 - mu(N - A), of this family's members."""
        from fmjax._families.combined import Dual

        return Dual(self)

    def __and__(self, other: "Family") -> "Family":
        """The measures in both families. Both must be convex, and must have a member in common."""
        from fmjax._families.combined import intersect

        return intersect(self, other) if isinstance(other, Family) else NotImplemented

    def where(self, *statements: Statement) -> "Family":
        """The members that meet every statement.

        Raises a ConflictError, which names a minimal set of conflicting statements, if there is no such member.
        """
        from fmjax._families.combined import constrain

        return constrain(self, statements)

    @array_function
    def contains(self, mu: ArrayLike, atol: float | None = None) -> jax.Array:
        """One bool per measure: whether no condition is off by more than `atol`. False for NaN.

        `atol` defaults to 1e-5 in float32 and 1e-9 in float64.
        """
        from fmjax._families.members import contains

        return contains(self, mu, atol)

    def check(self, mu: ArrayLike, atol: float | None = None) -> None:
        """Raise a ValueError naming the first measure outside the family and the subsets at fault."""
        from fmjax._families.members import check

        check(self, mu, atol)

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)


def as_family(family: Any) -> Family:
    if not isinstance(family, Family):
        raise TypeError(f"family must be a family such as fmjax.Monotone(4), but got {family!r}.")
    return family
