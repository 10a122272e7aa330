"""The moves of a family: which sets can move, what moves with them, and which inequalities stop them."""

import numpy as np
from scipy import sparse

from fmjax._core.lattice import by_size, subset_sizes
from fmjax._families.family import Family
from fmjax._families.geometry import description_of, polytope_of
from fmjax._families.ordered import KTolerant
from fmjax._geometry.description import Construction
from fmjax._geometry.frame import Plane, plane_of
from fmjax._geometry.linear_map import LONGEST_GATHERED_ROW, LinearMap, linear_map
from fmjax._geometry.maxima import Maxima, Terms, pack
from fmjax._geometry.polytope import Polytope
from fmjax._numerics.arrays import Table, as_tables, static, tables
from fmjax._process.cache import cached
from fmjax._spaces.conditions import distinct_rows, padded_rows

_ROUNDING = 1e-10


@tables
class MoveFacets:
    """The inequalities that can stop a move."""

    slack: LinearMap
    # From the slacks to each move's lowest step, and then to its highest step negated.
    limits: Maxima


@tables
class NearWalls:
    """By move, the few inequalities that it touches. Each is divided by the size of its rate along the move."""

    # A (moves, facets) table for each term.
    columns: tuple[Table, ...]
    weights: tuple[Table, ...]
    # Whether the slack grows (+1) or shrinks (-1) along the move; 0 fills a short list.
    signs: Table
    # Rows too long to gather, and their rates by move.
    long_rows: Table
    long_rates: Table


@tables
class MoveOrder:
    """The sets that hold a place in the order of values. Twins, whose values are tied, share one."""

    # One set for each place, or None if every set has its own.
    representatives: Table
    # By subset: the set that represents it, and its position among sets of equal value.
    representative_of: Table
    tie_breaks: Table


@tables
class Moves:
    """Move j adds t times direction j to a measure. One more move, the last, is the one that does nothing."""

    n: int = static()
    move_of: Table  # by subset
    subset_of: Table  # by move
    order: MoveOrder
    # Each move changes one value. Monotonicity is then read off its neighbours, and is left out of the facets.
    is_coordinatewise: bool = static()
    facets: MoveFacets | None
    # A move changes one value and its twins and meets few facets, or else has a direction and must keep to a plane.
    near: NearWalls | None
    directions: Table
    plane: Plane | None
    # Set for a k-maxitive or k-minitive family, whose other values are recomputed after a move.
    maxitive: Construction | None = static()

    @property
    def count(self) -> int:
        return len(self.subset_of) - 1


def is_proper(n: int) -> np.ndarray:
    """Marks every set but the empty one and N."""
    return subset_sizes(n) % n > 0


def _scaling_directions(polytope: Polytope) -> tuple[np.ndarray, np.ndarray]:
    """Directions that change one free set and no other, and let mu(N) change, as strategies S5 to S7 do.

    Freeing mu(N) frees one more set, the smallest that depends on it. If that set is fixed, mu(N) stays.
    """
    basis, offset = polytope.basis.toarray().T, polytope.offset
    extra = next(subset for subset in by_size(polytope.n) if abs(offset[subset]) > _ROUNDING)
    if not basis[:, extra].any():
        return polytope.free, basis
    scaling = offset / offset[extra]
    return np.append(polytope.free, extra), np.vstack([basis - np.outer(basis[:, extra], scaling), scaling])


def _rows_on_values(polytope: Polytope) -> sparse.csr_array:
    """The polytope's rows as weights on the subsets."""
    columns = np.append(polytope.free, (1 << polytope.n) - 1)
    spread = sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)))
    rows = sparse.hstack([polytope.rows, sparse.csr_array(polytope.constants[:, None])], format="csr") @ spread
    return rows.sorted_indices()


def _facets(inequalities: sparse.csr_array, rates: sparse.csr_array) -> MoveFacets:
    """`rates` has a row per move, the idle one included."""
    moves, entries = rates.shape[0], rates.tocoo()
    # A growing slack limits the step down, and a shrinking one the step up. With no limit, only the idle move stays.
    owners = entries.row + moves * (entries.data < 0)
    unstopped = np.setdiff1d(np.arange(2 * moves), owners)
    shape = (entries.nnz + len(unstopped), inequalities.shape[0])
    matrix = sparse.csr_array((-1 / abs(entries.data), (np.arange(entries.nnz), entries.col)), shape)
    constants = np.append(np.zeros(entries.nnz), np.where(unstopped % moves == moves - 1, 0, -np.inf))
    terms = Terms(matrix, constants, np.append(owners, unstopped))
    return MoveFacets(linear_map(inequalities), pack(terms, 2 * moves, may_merge=True))


def _near_facets(inequalities: sparse.csr_array, rates: sparse.csr_array) -> NearWalls:
    is_long = np.diff(inequalities.indptr) > LONGEST_GATHERED_ROW
    long, short = np.flatnonzero(is_long), np.flatnonzero(~is_long)
    touched, own_rates = padded_rows(rates[:, short], len(short))
    columns, weights = (np.pad(table, ((0, 1), (0, 0)))[touched] for table in padded_rows(inequalities[short]))
    weights = weights / np.where(own_rates == 0, 1, abs(own_rates))[..., None]
    columns, weights = (tuple(table.transpose(2, 0, 1)) for table in (columns, weights))
    return NearWalls(columns, weights, np.sign(own_rates), inequalities[long].toarray().T, rates[:, long].toarray())


def _order(n: int, twins: np.ndarray) -> MoveOrder:
    """Sets with the same number in `twins` are tied, and -1 keeps a set out of the order."""
    numbers, firsts, place_of = np.unique(twins, return_index=True, return_inverse=True)
    representatives = None if len(firsts) == len(twins) else firsts[numbers >= 0]
    return MoveOrder(representatives, firsts[place_of], np.argsort(by_size(n))[firsts[place_of]].astype(float))


def _are_monotonicity(rows: sparse.csr_array) -> np.ndarray:
    """Which rows say only that a set is worth no less than one of its subsets."""
    columns, weights = (np.pad(table, ((0, 0), (0, 1)))[:, :2] for table in padded_rows(rows))
    lengths, is_nested = np.diff(rows.indptr), columns[:, 0] & ~columns[:, 1] == 0
    is_above_zero = (lengths == 1) & (weights[:, 0] > 0)
    return is_above_zero | ((lengths == 2) & is_nested & (weights == [-1, 1]).all(axis=1))


def _without_rounding(rates: np.ndarray) -> sparse.csr_array:
    rates[abs(rates) < _ROUNDING] = 0
    return sparse.csr_array(rates)


@cached
def moves_of(family: Family, dtype: np.dtype) -> Moves:
    n, description = family.n, description_of(family)
    maxitive = None if description.convex else description.construction
    if maxitive:
        # The larger sets follow the others, so until they are recomputed they bound nothing.
        looser = KTolerant(n, maxitive.k + 1)
        family = looser.dual() if maxitive.dual else looser
    polytope = polytope_of(family)

    # `rates[j, i]` is how fast move j changes the slack of inequality i.
    directions = plane = None
    if polytope.values_are_coordinates:
        subsets, inequalities, rates = polytope.free, _rows_on_values(polytope), polytope.rows.T.tocsr()
    else:
        subsets, directions = _scaling_directions(polytope)
        inequalities, plane = description.inequalities(), plane_of(polytope)
        rates, directions = _without_rounding(directions @ inequalities.T), np.pad(directions, ((0, 1), (0, 0)))
    idle, rates = len(subsets), sparse.vstack([rates, sparse.csr_array((1, rates.shape[1]))], "csr")

    _, twins = distinct_rows(sparse.hstack([polytope.basis, sparse.csr_array(polytope.offset[:, None])], "csr"))
    move_of_twins = np.full(twins.max() + 1, idle)
    move_of_twins[twins[subsets]] = np.arange(len(subsets))
    move_of = move_of_twins[twins]
    if maxitive:
        twins[(move_of == idle) & is_proper(n)] = -1
    is_coordinatewise = plane is None and not maxitive and bool((move_of != idle).sum() == len(subsets))
    if is_coordinatewise:
        others = np.flatnonzero(~_are_monotonicity(inequalities))
        inequalities, rates = inequalities[others], rates[:, others]
    facets = _facets(inequalities, rates) if rates.nnz else None
    near = _near_facets(inequalities, rates) if facets and plane is None else None
    subset_of, order = np.append(subsets, 0), _order(n, twins)
    moves = Moves(n, move_of, subset_of, order, is_coordinatewise, facets, near, directions, plane, maxitive)
    return as_tables(moves, dtype)
