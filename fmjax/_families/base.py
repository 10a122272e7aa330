"""What every family can do, and the families made from others: duals, intersections, statements."""

import operator
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, as_integer, as_real, as_real_array, criteria_count, is_traced, working_dtype
from fmjax._core.spread import collected
from fmjax._engine.memory import format_bytes
from fmjax._families.statements import Statement, describe_statements, find_conflict
from fmjax._geometry import membership
from fmjax._geometry.description import Description
from fmjax._geometry.interior import EmptyFamilyError
from fmjax._geometry.polytope import Polytope, reduce_to_polytope

_DEFAULT_ATOL = {4: 1e-5, 8: 1e-9}


class Family(ABC):
    """A set of fuzzy measures on `n` criteria: a frozen, hashable value that can be a static argument."""

    n: int

    @abstractmethod
    def _describe(self) -> Description: ...

    @property
    def dimension(self) -> int:
        """The number of free parameters, after every stated or hidden equality."""
        return polytope_of(self).dimension

    def dual(self) -> "Family":
        """The family of the duals, mu*(A) = 1 - mu(N - A), of this family's members."""
        return Dual(self)

    def __and__(self, other: "Family") -> "Family":
        """The measures in both families. Both must be convex, and must have a member in common."""
        if not isinstance(other, Family):
            return NotImplemented
        if other.n != self.n:
            raise ValueError(f"{self} has n = {self.n} and {other} has n = {other.n}; they must be equal.")
        (own_parts, own_statements), (other_parts, other_statements) = split(self), split(other)
        parts = tuple(sorted(set(own_parts + other_parts), key=repr))
        for part in parts:
            require_convex(part, "An intersection")
        parts = tuple(part for part in parts if description_of(part).conditions) or parts[:1]
        both = parts[0] if len(parts) == 1 else Intersection(parts)
        if len(parts) > 1:
            try:
                polytope_of(both)
            except EmptyFamilyError:
                raise ValueError(f"{both} is empty: no fuzzy measure is in all of them.") from None
        return both.where(*own_statements, *other_statements)

    def where(self, *statements: Statement) -> "Family":
        """The members that meet every statement.

        Raises a ValueError naming a minimal set of conflicting statements if there is no such member.
        """
        for statement in statements:
            if not isinstance(statement, Statement):
                raise TypeError(
                    f"where takes statements such as fmjax.prefer(x, y), but got {statement!r}. "
                    "Unpack a list with where(*statements)."
                )
        if not statements:
            return self
        base, earlier = (self.base, self.statements) if isinstance(self, Constrained) else (self, ())
        require_convex(base, "where")
        constrained = Constrained(base, tuple(dict.fromkeys(earlier + statements)))
        try:
            polytope_of(constrained)
        except EmptyFamilyError:
            raise find_conflict(description_of(base), repr(base), constrained.statements) from None
        return constrained

    def contains(self, mu: ArrayLike, atol: float | None = None) -> jax.Array:
        """One bool per measure: whether no condition is off by more than `atol`. False for NaN.

        `atol` defaults to 1e-5 in float32 and 1e-9 in float64.
        """
        measures, batch, atol = self._flatten(mu, atol)
        if is_traced(measures):
            measures = measures.astype(working_dtype(measures))
            return membership.contains_traced(description_of(self), measures, atol).reshape(batch)
        return jnp.asarray(membership.contains(description_of(self), measures, atol).reshape(batch))

    def check(self, mu: ArrayLike, atol: float | None = None) -> None:
        """Raise a ValueError naming the first measure outside the family and the subsets at fault."""
        measures, batch, atol = self._flatten(mu, atol)
        if is_traced(measures):
            raise TypeError("check needs concrete values. Inside jit, vmap or scan, use contains.")
        outside = np.flatnonzero(~membership.contains(description_of(self), measures, atol))
        if len(outside):
            index = ", ".join(str(i) for i in np.unravel_index(outside[0], batch))
            reason = membership.fault(description_of(self), measures[outside[0]], atol)
            tally = f" In all, {len(outside)} of {len(measures)} measures fail." if batch else ""
            raise ValueError(f"{f'mu[{index}]' if batch else 'mu'} is not in {self}: {reason}.{tally}")

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _flatten(self, mu: ArrayLike, atol: float | None) -> tuple[Any, tuple[int, ...], float]:
        array = as_real_array(mu, "mu")
        criteria_count(array.shape, "mu", self.n)
        atol = _DEFAULT_ATOL[working_dtype(array).itemsize] if atol is None else as_real(atol, "atol", 0)
        array = collected(array) if is_traced(array) else np.asarray(array)
        return array.reshape(-1, 1 << self.n), array.shape[:-1], atol


@dataclass(frozen=True)
class Named(Family):
    """A family with a name of its own and a largest supported n."""

    n: int
    _max_n: ClassVar[int] = 12

    def __post_init__(self) -> None:
        self._set(n=supported_n(self.n, type(self).__name__, self._max_n))


@dataclass(frozen=True)
class OfOrder(Named):
    """A named family with an order k from 1 to n."""

    k: int

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(k=as_integer(self.k, "k", 1, self.n))


def supported_n(n: int, name: str, largest: int) -> int:
    n = as_integer(n, "n", 2)
    if n > largest:
        one_measure = 4 << min(n, 100)
        raise ValueError(
            f"{name} is supported up to n = {largest}, but got n = {n}. One float32 measure would need "
            f"{format_bytes(one_measure)} of memory, and the family's tables at least "
            f"{format_bytes(4 * n * one_measure)}."
        )
    return n


@dataclass(frozen=True, repr=False)
class Dual(Family):
    base: Family

    def __post_init__(self) -> None:
        self._set(n=self.base.n)

    def _describe(self) -> Description:
        return description_of(self.base).dual()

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
        _require_dense_size(self.n, "An intersection")
        return reduce(operator.and_, map(description_of, self.parts))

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
        _require_dense_size(self.n, "where")
        return description_of(self.base) & describe_statements(self.n, self.statements)

    def __repr__(self) -> str:
        return f"{_bracketed(self.base)}.where({', '.join(map(repr, self.statements))})"


def has_dense_size(n: int) -> bool:
    return n <= Named._max_n


def _require_dense_size(n: int, what: str) -> None:
    if not has_dense_size(n):
        raise ValueError(
            f"{what} is supported up to n = {Named._max_n}, but got n = {n}, where a dense basis would "
            f"need {format_bytes(8 << 2 * n)} of memory."
        )


def _bracketed(family: Family) -> str:
    return f"({family})" if isinstance(family, Intersection) else repr(family)


def split(family: Family) -> tuple[tuple[Family, ...], tuple[Statement, ...]]:
    """The families that this one intersects, and its statements."""
    if isinstance(family, Constrained):
        return split(family.base)[0], family.statements
    return (family.parts if isinstance(family, Intersection) else (family,)), ()


def as_family(family: Any) -> Family:
    if not isinstance(family, Family):
        raise TypeError(f"family must be a family such as fmjax.Monotone(4), but got {family!r}.")
    return family


def require_convex(family: Family, purpose: str) -> None:
    if not description_of(family).convex:
        raise ValueError(f"{purpose} needs a convex family, and {family} is a union of several polytopes.")


@lru_cache(maxsize=64)
def description_of(family: Family) -> Description:
    return family._describe()


@lru_cache(maxsize=64)
def polytope_of(family: Family) -> Polytope:
    return reduce_to_polytope(description_of(family))


def convex_polytope(family: Family, purpose: str) -> Polytope:
    """The polytope, for a purpose that needs a convex family and dense matrices."""
    require_convex(family, purpose)
    _require_dense_size(family.n, purpose)
    return polytope_of(family)
