"""Which sets of a family can move, what moves with them, and how far: the ratio test along a set's direction.

It is found for every set of a measure, or, far faster, for the one set that a move picks.
"""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse

from fmjax._families.centre import Plane, plane_of
from fmjax._families.description import Construction
from fmjax._families.family import Family, as_family
from fmjax._families.membership import LONGEST_GATHERED_ROW, LinearMap, Maxima, Terms, linear_map, pack
from fmjax._families.ordered import KTolerant
from fmjax._families.polytope import Polytope
from fmjax._families.structure import description_of, polytope_of
from fmjax._measures.space import distinct_rows, padded_rows
from fmjax._runtime.arrays import Table, as_tables, larger, rows_at, smaller, static, tables
from fmjax._runtime.cache import cached
from fmjax._runtime.checks import ArrayLike, as_measure
from fmjax._runtime.fusion import computed_once, in_row_order, transposed
from fmjax._runtime.run import run
from fmjax._runtime.settings import array_function
from fmjax._runtime.subsets import by_size, subset_sizes
from fmjax._runtime.task import LANES, Task, power_of_two_within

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


# What follows a set in the order of values. Measures are rows here, and each has a set and a direction of its own.


def value_at(mu: jax.Array, subsets: jax.Array) -> jax.Array:
    """Each measure's value at its own set, or at several on a last axis."""
    picked = jnp.take_along_axis(mu, subsets.reshape(len(mu), -1), axis=1, mode="promise_in_bounds")
    return picked.reshape(subsets.shape)


def _slices(values: jax.Array, axis: int) -> list[jax.Array]:
    """Equal pieces along an axis, padded with infinity. Along a row they stay a vector wide."""
    length, unit = values.shape[axis], LANES if axis else 1
    count = min(LANES, -(-length // unit))
    padding = [(0, -length % (count * unit) * (axis == other)) for other in (0, 1)]
    return jnp.split(jnp.pad(values, padding, constant_values=jnp.inf), count, axis)


def _fold(keep_second: bool, axis: int, firsts: jax.Array, *seconds: jax.Array) -> tuple[jax.Array, ...]:
    """One round of a tournament among the slices. `seconds` are the next least of the round before."""
    best, *others = _slices(firsts, axis)
    earlier = [piece for second in seconds for piece in _slices(second, axis)]
    next_best = reduce(smaller, earlier, jnp.full_like(best, jnp.inf))
    for other in others:
        best, next_best = smaller(best, other), smaller(next_best, larger(best, other))
    return (best, next_best) if keep_second else (best,)


def least(values: jax.Array, axis: int, keep_second: bool = False) -> tuple[jax.Array, ...]:
    """The least along an axis, and perhaps the next least. Folding slices vectorises, where a reduction does not."""
    found = computed_once(partial(_fold, keep_second, axis, values))
    while found[0].shape[axis] > (LANES if axis else 1):
        found = computed_once(partial(_fold, keep_second, axis, *found))
    if axis:
        found = _fold(keep_second, 0, *(transposed(in_row_order(partial(jnp.asarray, part))) for part in found))
    return tuple(part[0] for part in found)


def values_ahead(order: MoveOrder, mu: jax.Array, subset: jax.Array, sign: jax.Array) -> jax.Array:
    """Each measure's values times its direction, and infinity for the sets that are not ahead."""

    def thresholds() -> tuple[jax.Array, ...]:
        factor = sign.astype(mu.dtype)
        own = value_at(mu, order.representative_of[subset]) * factor
        just_below = smaller(jnp.nextafter(lax.stop_gradient(own), -jnp.inf), own - np.finfo(mu.dtype).tiny)
        return factor, own, just_below, order.tie_breaks[subset] * factor

    factor, own, just_below, tie_break = (column[:, None] for column in computed_once(thresholds))
    # A set that wins the tie has only to reach the value. One comparison is several times faster than three.
    threshold = jnp.where(order.tie_breaks[None] * factor > tie_break, just_below, own)
    return jnp.where(mu * factor > threshold, mu * factor, jnp.inf)


def one_per_place(order: MoveOrder, values: jax.Array) -> jax.Array:
    return values if order.representatives is None else values[:, order.representatives]


_LONG_BLOCK, _MOST_NUMBERS = 256, 1 << 20


def maxitive_view(moves: Moves, columns: jax.Array) -> jax.Array:
    """A k-minitive measure turned into a k-maxitive one, or back, with no rounding."""
    return -columns[::-1] if moves.maxitive and moves.maxitive.dual else columns


def _is_sole_top(moves: Moves, columns: jax.Array) -> jax.Array:
    """Marks the k-set at 1 in a k-maxitive measure that has only one. It cannot move."""
    assert moves.maxitive
    values = jnp.where((subset_sizes(moves.n) == moves.maxitive.k)[:, None], maxitive_view(moves, columns), -jnp.inf)
    top = values == values.max(axis=0, keepdims=True)
    sole = top & (top.sum(axis=0, keepdims=True) == 1)
    return sole[::-1] if moves.maxitive.dual else sole


def _adjacent_sets(subsets: jax.Array, n: int) -> tuple[jax.Array, jax.Array]:
    """On a new first axis, the sets with one criterion less, and those with one more. A gap holds {} or N."""
    bits = 1 << jnp.arange(n, dtype=np.int32)[:, None]
    holds = subsets[None] & bits != 0
    return jnp.where(holds, subsets[None] ^ bits, 0), jnp.where(holds, (1 << n) - 1, subsets[None] ^ bits)


def _ends(value: jax.Array, lows: list, highs: list, is_fixed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The tightest of some bounds. Staying put is always allowed, even where rounding has made a slack negative."""
    low, high = smaller(reduce(larger, lows or [value]), value), larger(reduce(smaller, highs or [value]), value)
    return jnp.where(is_fixed, value, low), jnp.where(is_fixed, value, high)


def _room(slack: jax.Array, rates: jax.Array) -> tuple[jax.Array, jax.Array]:
    """How far each row can step down and up before some `slack + step * rates` is negative."""
    reach = computed_once(lambda: slack / jnp.where(rates == 0, 1, abs(rates)))
    return least(jnp.where(rates > 0, reach, jnp.inf), 1)[0], least(jnp.where(rates < 0, reach, jnp.inf), 1)[0]


def _room_among_near_facets(near: NearWalls, mu: jax.Array, move: jax.Array) -> tuple[jax.Array, jax.Array]:
    def slack() -> jax.Array:
        terms = zip(near.columns, near.weights, strict=True)
        return reduce(jnp.add, (value_at(mu, rows_at(at, move)) * rows_at(weights, move) for at, weights in terms))

    down, up = _room(in_row_order(slack), in_row_order(lambda: rows_at(near.signs, move)))
    if not near.long_rows.size:
        return down, up
    far_down, far_up = _room(jnp.matmul(mu, near.long_rows, precision="highest"), near.long_rates[move])
    return smaller(down, far_down), smaller(up, far_up)


def _room_along_direction(moves: Moves, mu: jax.Array, move: jax.Array) -> tuple[jax.Array, jax.Array]:
    assert moves.facets
    columns, direction = transposed(mu), transposed(in_row_order(lambda: rows_at(moves.directions, move)))
    slack, rates = moves.facets.slack @ columns, moves.facets.slack @ direction
    noise = 4 * np.finfo(mu.dtype).eps
    # Each facet's rate as a share of its slack. The fastest to close, on each side, is the first to be met.
    shares = computed_once(lambda: jnp.where(abs(rates) > noise, rates, 0) / larger(slack, jnp.full_like(slack, 1e-30)))
    fastest = (-least(side, 0)[0] for side in (-shares, shares))
    down, up = (jnp.where(speed > 0, 1 / jnp.where(speed > 0, speed, 1), jnp.inf) for speed in fastest)
    return down, up


def range_of_one(moves: Moves, mu: jax.Array, subset: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The lowest, the present and the highest value of each row's own set."""
    move, value = computed_once(lambda: (moves.move_of[subset], value_at(mu, subset)))
    lows, highs, is_fixed = [], [], move == moves.count
    if moves.is_coordinatewise:
        lows, highs = ([value_at(mu, sets) for sets in side] for side in _adjacent_sets(subset, moves.n))
    if moves.facets:
        near = moves.near
        down, up = _room_among_near_facets(near, mu, move) if near else _room_along_direction(moves, mu, move)
        lows, highs = [*lows, value - down], [*highs, value + up]
    if moves.maxitive:
        is_fixed |= value_at(_is_sole_top(moves, mu.T).T, subset)
    low, high = _ends(value, lows, highs, is_fixed)
    return computed_once(lambda: (low, value, high))


def _adjacent_values(mu: jax.Array, n: int) -> tuple[list[jax.Array], list[jax.Array]]:
    """`_adjacent_sets` for every set at once. Each criterion is one shift of the whole block, which needs no gather."""
    margin, subsets = 1 << n - 1, jnp.arange(1 << n, dtype=np.int32)[None]
    padded = computed_once(lambda: jnp.pad(mu.ravel(), margin))

    def shifted(by: int) -> jax.Array:
        return padded[margin + by : margin + by + mu.size].reshape(mu.shape)

    below = [jnp.where(subsets >> i & 1, shifted(-1 << i), -jnp.inf) for i in range(n)]
    return below, [jnp.where(subsets >> i & 1, jnp.inf, shifted(1 << i)) for i in range(n)]


def _ranges_of_all(mu: jax.Array, moves: Moves) -> tuple[jax.Array, jax.Array]:
    lows, highs = _adjacent_values(mu, moves.n) if moves.is_coordinatewise else ([], [])
    is_fixed = (moves.move_of == moves.count)[None]
    if facets := moves.facets:
        columns = transposed(mu)
        limits = computed_once(lambda: facets.limits(computed_once(lambda: facets.slack @ columns), 2))
        down, negated_up = (transposed(in_row_order(partial(rows_at, side, moves.move_of))) for side in limits)
        lows, highs = [*lows, mu + down], [*highs, mu - negated_up]
    if moves.maxitive:
        is_fixed |= _is_sole_top(moves, mu.T).T
    return _ends(mu, lows, highs, is_fixed)


@array_function
def allowable_range(family: Family, mu: ArrayLike) -> tuple[jax.Array, jax.Array]:
    r"""The least and the greatest value that each set can take while the measure stays in the family.

    Among all fuzzy measures, the range of $\mu(A)$ is

    $$\max_{i \in A} \mu(A \setminus \{i\}) \le \mu(A) \le \min_{i \notin A} \mu(A \cup \{i\}),$$

    and another family's conditions narrow it. Use it to see how far one value may be changed by hand.

    In a p-symmetric family a set moves with its twins, the sets that symmetry ties to it. In a k-additive,
    k-nonadditive or k-nonmodular family, larger sets follow as in strategies S5 to S7. The ends are then values before
    normalising, and the upper one can be infinite.

    Args:
        family: The family that the measures are in, and stay in.
        mu: Members of it, of shape `(..., 2**n)`.

    Returns:
        `(lower, upper)`, each shaped like `mu`, and equal to it where a set cannot move.

    Examples:
        >>> import fmjax
        >>> lower, upper = fmjax.allowable_range(fmjax.Supermodular(2), [0, 0.25, 0.5, 1])
        >>> lower.tolist(), upper.tolist()
        ([0.0, 0.0, 0.0, 1.0], [0.0, 0.5, 0.75, 1.0])
    """
    mu, n = as_measure(mu, n=as_family(family).n)
    moves = moves_of(family, np.dtype(mu.dtype))
    terms = moves.facets.limits.constants.size if moves.facets else 0
    footprint = (1 << n) + terms // 4
    # Each term is a loop along the block's measures, which only a long block makes quick.
    fewest = min(power_of_two_within(_MOST_NUMBERS // footprint), _LONG_BLOCK) if terms else 1
    task = Task(_ranges_of_all, footprint=footprint, work=(n << n) + 4 * terms, fewest_rows=fewest)
    return run(task, mu, shared={"moves": moves})
