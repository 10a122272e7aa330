"""An order polytope as comparisons and bounds."""

from typing import NamedTuple

import numpy as np

from fmjax._geometry.polytope import Polytope


class Order(NamedTuple):
    """The x with `x[lower] <= x[upper]` and `floor <= x <= ceiling`."""

    lower: np.ndarray
    upper: np.ndarray
    floor: np.ndarray
    ceiling: np.ndarray

    @property
    def least(self) -> np.ndarray:
        """The member that is nowhere above another."""
        return _pushed_up(self.floor, self.lower, self.upper)

    @property
    def greatest(self) -> np.ndarray:
        return -_pushed_up(-self.ceiling, self.upper, self.lower)


def _pushed_up(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    values = values.copy()
    while (values[lower] > values[upper]).any():
        np.maximum.at(values, upper, values[lower])
    return values


def order_of(polytope: Polytope) -> Order:
    """All the rows must be comparisons."""
    rows = polytope.rows
    lengths, starts = np.diff(rows.indptr), rows.indptr[:-1]
    paired = starts[lengths == 2]
    rising = rows.data[paired] < 0
    floor, ceiling = np.zeros(polytope.dimension), np.ones(polytope.dimension)
    for sign, limits, tighten in ((1, floor, np.maximum), (-1, ceiling, np.minimum)):
        single = (lengths == 1) & (rows.data[starts] == sign)
        tighten.at(limits, rows.indices[starts[single]], -sign * polytope.constants[single] + 0.0)
    return Order(rows.indices[paired + ~rising], rows.indices[paired + rising], floor, ceiling)


def order_by_inclusion(polytope: Polytope) -> Order | None:
    """The order, if the polytope only bounds its free values, and compares each with those of its supersets.

    It decides which map a stored theta of logits means, so what it accepts must never change.
    """
    if not polytope.dimension or not polytope.is_order_polytope:
        return None
    order = order_of(polytope)
    return None if (polytope.free[order.lower] & ~polytope.free[order.upper]).any() else order
