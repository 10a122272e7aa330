"""Families with a name of their own, and the largest n that each supports."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from fmjax._core.checks import as_integer
from fmjax._core.layout import layout_of
from fmjax._families.family import Family
from fmjax._families.limits import MOST_DENSE_CRITERIA, compact_route
from fmjax._families.normal_form import NormalForm, Term
from fmjax._families.patterns import MobiusPattern
from fmjax._geometry.description import Description
from fmjax._process.memory import format_bytes


def supported_n(n: int, name: str, largest: int, largest_compact: int | None = None, sampled: int | None = None) -> int:
    n = as_integer(n, "n", 2)
    if largest_compact and n > largest_compact:
        raise ValueError(
            f"{name} is supported up to n = {largest}, and in compact form up to n = {largest_compact}, "
            f"but got n = {n}."
        )
    if not largest_compact and n > largest:
        one_measure = 4 << min(n, 100)
        memory = (
            f"One float32 measure would need {format_bytes(one_measure)} of memory, and the family's tables at least "
            f"{format_bytes(4 * n * one_measure)}."
        )
        # The lower limits are set by the time to plan, and not by memory.
        advice = f"{memory} {compact_route()}" if n > MOST_DENSE_CRITERIA else compact_route()
        less = f", and for k >= 3 sampled up to n = {sampled}" if sampled and sampled < largest else ""
        raise ValueError(f"{name} is supported up to n = {largest}{less}, but got n = {n}. {advice}")
    return n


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
