"""A convex family as a full-dimensional polytope, and an order polytope as comparisons and bounds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmjax._families.description import Description, solve_equalities, without_noise
from fmjax._families.interior import THINNEST, find_room, relative_interior, solve_linear_program
from fmjax._measures.games import PlanningSpace
from fmjax._measures.space import distinct_rows, stack
from fmjax._runtime.messages import stage
from fmjax._runtime.process import one_blas_thread

_MOST_EASY_DIMENSIONS = 500


@dataclass(frozen=True, eq=False)
class Polytope:
    """The vectors `offset + basis @ x` with `rows @ x + constants >= 0`, where x is `mu[free]`.

    No equality is left, stated or hidden: every row has slack at `interior`. The rows are distinct, each
    has a largest weight of 1, and some may be redundant. The free sets are in order of size.
    """

    space: PlanningSpace
    free: np.ndarray
    offset: np.ndarray
    basis: sparse.csr_array
    rows: sparse.csr_array
    constants: np.ndarray
    interior: np.ndarray

    @property
    def n(self) -> int:
        return self.space.n

    @property
    def dimension(self) -> int:
        return len(self.free)

    @cached_property
    def values_are_coordinates(self) -> bool:
        """Whether each value of a member is a constant or a copy of one coordinate."""
        lengths = np.diff(self.basis.indptr)
        return bool(lengths.max() <= 1 and (self.basis.data == 1).all() and not self.offset[lengths == 1].any())

    @property
    def comparisons(self) -> np.ndarray:
        """Which rows compare two coordinates, or one with a constant."""
        lengths = np.diff(self.rows.indptr)
        return (lengths == 1) | (lengths == 2) & (self.rows.sum(axis=1) == 0) & (self.constants == 0)

    @property
    def is_order_polytope(self) -> bool:
        return self.values_are_coordinates and bool(self.comparisons.all())

    @property
    def inside(self) -> np.ndarray:
        return self.measure(self.interior)

    def with_rows(self, kept: np.ndarray) -> "Polytope":
        """The larger set that only some of the rows bound."""
        return replace(self, rows=self.rows[np.flatnonzero(kept)], constants=self.constants[kept])

    def measure(self, x: np.ndarray) -> np.ndarray:
        return self.offset + self.basis @ x

    def slack(self, x: np.ndarray) -> np.ndarray:
        return self.rows @ x + self.constants

    def minimiser(self, weights: np.ndarray) -> np.ndarray:
        """A vertex at which `weights @ mu` is least."""
        if not self.dimension:
            return self.offset
        bounds = np.array([(0, 1)] * self.dimension + [(1, 1)], float)
        rows = sparse.hstack([self.rows, sparse.csr_array(self.constants[:, None])])
        # Where many rows meet in each vertex, the simplex method can stall for ten times as long.
        is_degenerate = self.dimension > _MOST_EASY_DIMENSIONS and self.rows.shape[0] > 8 * self.dimension
        solution = solve_linear_program(np.append(weights @ self.basis, 0), rows, bounds, interior_first=is_degenerate)
        if solution is None:
            raise ValueError("The linear program found no member of a family that has some.")
        return self.measure(solution[:-1])


def _largest_weights(rows: sparse.csr_array) -> np.ndarray:
    largest, filled = np.zeros(rows.shape[0]), np.diff(rows.indptr) > 0
    largest[filled] = np.maximum.reduceat(abs(rows.data), rows.indptr[:-1][filled])
    return largest


def _restated(description: Description, point: np.ndarray, tight: np.ndarray) -> Polytope:
    """Solve the stated equalities and the tight inequalities, and write the others in what is left free."""
    inequalities = description.inequalities()
    equalities = stack(description.space.size, [description.equalities(), inequalities[np.flatnonzero(tight)]])
    solution, free = solve_equalities(description.space, equalities)

    restated = without_noise(inequalities[np.flatnonzero(~tight)] @ solution)
    scales = _largest_weights(restated[:, :-1])
    # Values lie between 0 and 1, so a bound far beyond them says nothing.
    in_reach = restated[:, [len(free)]].toarray()[:, 0] <= 2 * abs(restated[:, :-1]).sum(axis=1)
    binding = np.flatnonzero((scales > THINNEST / 10) & in_reach)
    restated = restated[binding]
    restated.data /= np.repeat(scales[binding], np.diff(restated.indptr))
    restated = restated[distinct_rows(restated)[0]]
    restated.sort_indices()

    last = [len(free)]
    return Polytope(
        description.space,
        free,
        solution[:, last].toarray()[:, 0],
        solution[:, :-1],
        restated[:, :-1],
        restated[:, last].toarray()[:, 0],
        point[free],
    )


def with_room(description: Description, base: Description, inside: np.ndarray) -> Polytope | None:
    """The polytope, if the conditions that `description` adds to `base` plainly leave room. `inside` is in `base`.

    That needs no linear program. The only hidden equalities that it sees are the base's and opposite rows.
    """
    inequalities, base_slack = description.inequalities(), base.inequalities() @ inside
    added = inequalities[len(base_slack) :]
    groups = distinct_rows(stack(added.shape[1], [added, -added]))[1]
    tight = np.append(base_slack < THINNEST / 4, np.isin(groups[: added.shape[0]], groups[added.shape[0] :]))
    with one_blas_thread():
        polytope = _restated(description, inside, tight)
        if not polytope.dimension or (x := find_room(polytope.rows, polytope.constants, polytope.interior)) is None:
            return None
    point = polytope.measure(x)
    misses = np.append(-(inequalities @ point), abs(description.equalities() @ point))
    return replace(polytope, interior=x) if misses.max() < THINNEST / 100 else None


def reduce_to_polytope(description: Description) -> Polytope:
    """Find every hidden equality by linear programming, and solve them with the stated ones."""
    with stage("planning", 2) as advance, one_blas_thread():
        point, tight = relative_interior(description)
        advance(1)
        polytope = _restated(description, point, tight)
    if polytope.slack(polytope.interior).min(initial=1) <= 0:
        raise ValueError(
            f"The conditions leave a region about {THINNEST:g} wide, too thin to tell from an equality. "
            "Widen the narrowest band or state it as an equality."
        )
    return polytope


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
