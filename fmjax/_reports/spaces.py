"""Reports give a measure by its values wherever those are few, and otherwise in the space that holds it."""

from typing import Any

from fmjax._families.limits import MOST_DENSE_CRITERIA
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.conversion import values_of
from fmjax._spaces.measures import unwrap
from fmjax._spaces.values import Values


def reported_space(held: MeasureSpace) -> MeasureSpace:
    return Values(held.n) if held.n <= MOST_DENSE_CRITERIA else held


def as_reported(mu: Any, atol: float) -> Any:
    """A value that rounding took past 1, by at most `atol`, becomes 1."""
    held = unwrap(mu)[0]
    return mu if reported_space(held) == held else values_of(mu, atol)
