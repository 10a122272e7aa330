"""Choose the coordinates of the weights kernel, and lay out its tables.

Single weights cannot move along an equality or a narrow band. So, as in the simplex method, such a row's slack becomes
a coordinate, and the weight that it replaces becomes a row.

No one choice suits every motion. A replaced weight takes up what the others shed, and when it runs out they are held
by its row. So a sweep has two passes. The first replaces weights only where it must, and the second where it helps.

Against a tight row, a weight can take only what those just before it gave up. In one fixed order of visits, mass would
creep along the index like heat along a rod. So the two passes then have unrelated orders.
"""

from itertools import product
from typing import NamedTuple

import jax
import numpy as np

from fmjax._families.centre import best_step, random_emphasis
from fmjax._families.description import Description
from fmjax._families.interior import THINNEST
from fmjax._measures.games import Games
from fmjax._runtime.arrays import padded_height, with_idle_rows
from fmjax._sampling.kernels.weights import Passes, Readout, Weights, packed_sides

# Mixtures of games under statements, left unscaled, with one signed weight per set.

_MOST_NEWTON_STEPS = 300
_CLOSE_ENOUGH = 1e-6


class Cone(NamedTuple):
    """Rows have the axes (side of zero, row, set), and act on how far each weight is from zero on that side.

    A weight that can only be negative is turned over, so that only those that are `two_sided` use the second side.
    """

    games: Games
    # Per set: -1 if it is turned over, 0 if its weight is always zero, and otherwise 1.
    signs: np.ndarray
    two_sided: np.ndarray
    # The most that a two-sided weight can be in size, as a share of the total.
    limits: np.ndarray
    total: np.ndarray
    equalities: np.ndarray
    inequalities: np.ndarray


def _bounds_on_pairs(games: Games, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bounds that rows on a single pair's coefficient set, and which rows give no more than its sign."""
    count = games.layout.count
    low, high, only_signs = np.full(count, -1.0), np.full(count, 1.0), np.zeros(len(rows), bool)
    for number, row in enumerate(rows if games.signed_pairs else ()):
        own = np.flatnonzero(abs(row - row[0]) > 1e-13)
        if len(own) == 2 and own[0] >= games.n and own[1] - own[0] == count - games.n:
            slope, pair = row[own[0]] - row[0], own[0]
            only_signs[number] = abs(row[0]) < 1e-13
            bound = 0 if only_signs[number] else -row[0] / slope
            if slope > 0:
                low[pair] = max(low[pair], bound)
            else:
                high[pair] = min(high[pair], bound)
    return low, high, only_signs


def cone_of(description: Description, games: Games, inside: np.ndarray) -> Cone:
    """`inside` is a point at which only the hidden equalities have no slack."""
    count, n = games.layout.count, games.n
    rows = np.vstack([np.zeros((0, games.size)), *(c.matrix.toarray() for c in description.conditions)])[:, :-1]
    stated = np.array([c.equality for c in description.conditions for _ in range(c.matrix.shape[0])], bool)
    tight = stated | (rows @ inside[:-1] < THINNEST / 4)
    low, high, only_signs = _bounds_on_pairs(games, np.vstack([rows, -rows[tight]]))

    def by_side(lifted: np.ndarray) -> np.ndarray:
        down = np.zeros((len(lifted), count))
        down[:, count - (lifted.shape[1] - count) :] = lifted[:, count:]
        return np.stack([lifted[:, :count], down])

    alive = by_side(inside[None, :-1])[:, 0] > THINNEST / 4
    rises, falls = alive[0] & (high > 0), alive[1] & (low < 0) & (np.arange(count) >= n)
    signs, two_sided = np.where(rises, 1.0, -1.0 * falls), rises & falls

    def arranged(lifted: np.ndarray) -> np.ndarray:
        up, down = by_side(lifted)
        return np.stack([np.where(signs < 0, down, up) * (signs != 0), down * two_sided])

    kept = ~only_signs[: len(rows)] & rows.any(axis=1)
    total, limits = arranged(np.ones((1, games.size - 1))), np.maximum(-low, high)
    return Cone(games, signs, two_sided, limits, total, arranged(rows[kept & tight]), arranged(rows[kept & ~tight]))


def _tilted_weights(cone: Cone, starts: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """The upward and downward parts of a central point, and then of so many scattered ones.

    The first are the means of independent exponentials, tilted until they meet every equality and leave each inequality
    the slack that it would usually have. The others give each weight and slack a random emphasis.
    """
    used = np.append(cone.signs != 0, cone.two_sided)
    equalities, inequalities = (np.hstack([*rows])[:, used] for rows in (cone.equalities, cone.inequalities))
    _, strengths, directions = np.linalg.svd(equalities, full_matrices=False)
    rows, bounded = np.vstack([inequalities, directions[strengths > 1e-8 * np.sqrt(used.sum())]]), len(inequalities)
    # The reciprocals of the weights and of the slacks are `offset + matrix @ tilts`, with one tilt per row.
    matrix = np.vstack([-rows.T, np.eye(bounded, len(rows))])
    offset = np.append(np.ones(used.sum()), np.zeros(bounded))
    guess = offset + matrix @ ((np.arange(len(rows)) < bounded) / (1 + 2 * abs(inequalities).sum(axis=0).max()))
    central = _best_reciprocals(matrix, guess, np.ones(len(matrix)))

    def parts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        both = np.zeros(len(used))
        both[used] = values[: used.sum()]
        return both[: len(cone.signs)], both[len(cone.signs) :]

    emphases = random_emphasis(len(matrix), len(cone.signs), starts).T
    return [parts(1 / central), *(parts(own / _best_reciprocals(matrix, central, own)) for own in emphases)]


def _best_reciprocals(matrix: np.ndarray, reciprocals: np.ndarray, emphasis: np.ndarray) -> np.ndarray:
    """Newton's method on `emphasis @ log(reciprocals)`, along the columns of `matrix`."""
    root = np.sqrt(emphasis)
    for _ in range(_MOST_NEWTON_STEPS if matrix.size else 0):
        basis = np.linalg.qr(matrix * (root / reciprocals)[:, None])[0]
        change = basis @ (root @ basis) / root
        if np.linalg.norm(change) < _CLOSE_ENOUGH:
            # A last full step makes the rows hold to rounding.
            return reciprocals / (1 - change)
        reciprocals = reciprocals * (1 + change * (best_step(change, emphasis) if change.min() < 0 else 1))
    return reciprocals


class Landmarks(NamedTuple):
    """Signed weights inside a cone."""

    centre: np.ndarray
    # The usual size of each weight.
    sizes: np.ndarray
    # As rows, far from one another.
    starts: np.ndarray


def landmarks_of(cone: Cone, starts: int) -> Landmarks:
    def signed(up: np.ndarray, down: np.ndarray) -> np.ndarray:
        t = up - down
        # The weight that a pair's two games have in common is the same measure as that much more on each criterion.
        for criteria in cone.games.layout.members.T:
            np.add.at(t, criteria, np.minimum(up, down))
        return t

    (up, down), *scattered = _tilted_weights(cone, starts)
    sizes = np.where(cone.two_sided, np.minimum(np.maximum(up, down), cone.limits * (up + down).sum()), up)
    points = np.array([signed(*parts) * (up + down).sum() / np.sum(parts) for parts in scattered])
    return Landmarks(signed(up, down), sizes, points)


# A row is narrow for a coordinate whose usual size would change it by this many times its usual slack.
_NARROW, _VERY_NARROW = 2.0, 4.0
# The second pass also exchanges a row that some coordinate raises by this share of its usual slack.
_WORTH_FREEING = 0.7
# If a pass uses up no slack more often than this, the natural order of visits mixes a little better.
_MOST_TURNOVER = 10
# A pair of unknown sign costs rows when it is replaced, so it must suit this many times better than any other.
_RELUCTANCE = 2.0
# At one criterion: by choice, and where equalities force them. Each doubles the criterion's rows.
_MOST_LINEAR_PAIRS = (3, 10)
_NEGLIGIBLE = 1e-8
_FREE, _POSITIVE, _ZERO = range(3)


class _Tableau:
    """Rows in terms of columns, each divided by its usual size. Both are named by number: weights, then rows."""

    def __init__(self, entries: np.ndarray, kinds: np.ndarray, sizes: np.ndarray) -> None:
        count = entries.shape[2]
        self.kinds, self.sizes = kinds, sizes
        self.columns, self.rows = np.arange(count), np.arange(count, len(kinds))
        # Axes: side of zero, row, column.
        self.entries = entries * sizes[:count] / sizes[count:, None]

    def _exchange(self, row: int, column: int) -> None:
        up, down = self.entries[:, :, column].copy()
        slope = (up - down) / 2 if self.kinds[self.columns[column]] == _FREE else up
        solved = -self.entries[:, row] / slope[row]
        solved[:, column] = 1 / slope[row], 0
        self.entries[:, :, column] = 0
        self.entries += slope[:, None] * solved[:, None]
        self.entries[:, row] = solved
        self.columns[column], self.rows[row] = self.rows[row], self.columns[column]
        if self.kinds[self.columns[column]] == _ZERO:
            self.entries[:, :, column] = 0

    def _slopes(self, rows: np.ndarray) -> np.ndarray:
        up, down = self.entries[:, rows]
        return abs(np.where(self.kinds[self.columns] == _FREE, (up - down) / 2, up))

    def solve_equalities(self, priority: np.ndarray) -> None:
        """`priority` weighs each name as a column to give up. An equality that the others imply is left as it is."""
        for row in np.flatnonzero(self.kinds[self.rows] == _ZERO):
            slopes = self._slopes(np.array([row]))[0] * priority[self.columns]
            if slopes.max() > _NEGLIGIBLE:
                self._exchange(int(row), int(slopes.argmax()))

    def _exchange_steepest(self, rows: np.ndarray, slopes: np.ndarray, least: float) -> bool:
        if slopes.max(initial=0) <= least:
            return False
        row, column = np.unravel_index(slopes.argmax(), slopes.shape)
        self._exchange(rows[row], int(column))
        return True

    def widen_once(self, priority: np.ndarray, narrow: float) -> bool:
        """Exchange the narrowest row, if some coordinate's usual size would change it by `narrow` times its slack."""
        rows = np.flatnonzero(self.kinds[self.rows] == _POSITIVE)
        return self._exchange_steepest(rows, self._slopes(rows) * priority[self.columns], narrow)

    def widen(self, priority: np.ndarray, narrow: float) -> None:
        for _ in range(3 * len(self.rows)):
            if not self.widen_once(priority, narrow):
                break

    def exchange_for_raisers(self, priority: np.ndarray) -> None:
        """Exchange each row, once, for a coordinate that raises it. Those that raise it are then free to fall."""
        rows, columns = self.rows.copy(), self.columns.copy()
        while True:
            untouched = np.flatnonzero((self.rows == rows) & (self.kinds[rows] == _POSITIVE))
            raising = (self.entries[0, untouched] > 0) | (self.kinds[columns] == _FREE)
            slopes = self._slopes(untouched) * raising * (self.columns == columns) * priority[columns]
            if not self._exchange_steepest(untouched, slopes, _WORTH_FREEING):
                return


class _Basis(NamedTuple):
    """A tableau's coordinates in the order of visits, and its rows on their parts."""

    names: np.ndarray
    two_sided: np.ndarray
    row_names: np.ndarray
    # Axes: row, side of zero, coordinate. The first row is the total.
    rows: np.ndarray
    bounding: np.ndarray

    @property
    def turnover(self) -> float:
        """About how often one pass uses up and renews the tightest slack."""
        return float(np.minimum(self.rows[self.bounding] ** 2, 1).mean(axis=1).sum(axis=1).max(initial=0))

    def shuffled(self, random: np.random.Generator) -> "_Basis":
        order = random.permutation(len(self.names))
        return self._replace(names=self.names[order], two_sided=self.two_sided[order], rows=self.rows[..., order])

    def readout(self, names: np.ndarray, factor: np.ndarray, height: int = 0) -> Readout:
        """From these coordinates to the values of some names, through at least `height` rows."""
        needed = np.flatnonzero(np.isin(self.row_names, names))
        height = padded_height(max(height, len(needed)), len(self.names))
        rows = with_idle_rows(self.rows[needed].reshape(len(needed), self.rows[0].size), height)
        place = np.full(max(names.max(), self.names.max(), self.row_names.max()) + 1, len(self.names) + len(rows))
        place[np.append(self.names, self.row_names[needed])] = np.arange(len(self.names) + len(needed))
        return Readout(rows, place[names], factor)


def _basis(tableau: _Tableau, sides: int) -> _Basis:
    moving = np.flatnonzero(tableau.kinds[tableau.columns] != _ZERO)
    names, rows = tableau.columns[moving], tableau.entries[:sides][:, :, moving].swapaxes(0, 1)
    two_sided = tableau.kinds[names] == _FREE
    rows[:, 1:] *= two_sided
    rows[abs(rows) < 1e-14] = 0
    # A row that no coordinate can lower bounds nothing.
    bounding = (tableau.kinds[tableau.rows] == _POSITIVE) & (rows < 0).any(axis=(1, 2))
    return _Basis(names, two_sided, tableau.rows.copy(), rows, bounding)


def _linearised(rows: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """Rows with the kink of some pairs moved into the weights of their criteria."""
    rows = rows.copy()
    slopes = (rows[0][:, linear] - rows[1][:, linear]) / 2
    rows[0][:, linear], rows[1][:, linear] = slopes, -slopes
    return rows


def _facets(cone: Cone, linear: np.ndarray) -> np.ndarray:
    """What was one weight being positive, for each choice of signs of the linearised pairs at its criterion."""
    members, facets = cone.games.layout.members, [np.zeros((0, len(linear)))]
    for criterion in np.unique(members[linear]):
        pairs = np.flatnonzero(linear & (members == criterion).any(axis=1))
        if len(pairs) > _MOST_LINEAR_PAIRS[1]:
            raise ValueError(
                f"Equalities tie {len(pairs)} interactions of criterion {criterion + 1} to others, and the limit is "
                f"{_MOST_LINEAR_PAIRS[1]} where their signs are open. State the signs with interaction_between."
            )
        facets.append(np.zeros((1 << len(pairs), len(linear))))
        facets[-1][:, criterion], facets[-1][:, pairs] = 1, list(product((-0.5, 0.5), repeat=len(pairs)))
    up = np.vstack(facets)
    return np.stack([up, -up * linear])


def _linearised_weights(cone: Cone, t: np.ndarray, linear: np.ndarray) -> np.ndarray:
    t = t.copy()
    for criteria in cone.games.layout.members[linear].T:
        np.add.at(t, criteria, abs(t[linear]) / 2)
    return t


def _values_by_name(cone: Cone, rows: np.ndarray, t: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """The weights and then the rows, at the signed weights `t`."""
    t = _linearised_weights(cone, t, linear)
    return np.append(t, rows[0] @ np.maximum(t, 0) + rows[1] @ np.maximum(-t, 0))


def _tableau(cone: Cone, t: np.ndarray, sizes: np.ndarray, linear: np.ndarray) -> tuple[_Tableau, np.ndarray]:
    """The tableau before any exchange, and its rows on the weights. Slacks are measured by their values at `t`."""
    # At the centre a pair's two signs cancel, which leaves its criteria far more weight than they usually have.
    usual_member = np.append(sizes[: cone.games.n], t[cone.games.n :])
    sizes = _linearised_weights(cone, sizes, linear)
    own = _linearised(np.concatenate([cone.total, cone.equalities, cone.inequalities], axis=1), linear)
    rows = np.concatenate([own, _facets(cone, linear)], axis=1)
    at_centre, at_usual = (_values_by_name(cone, rows, at, linear)[len(t) :] for at in (t, usual_member))
    values = np.where(np.arange(len(at_centre)) < own.shape[1], at_centre, at_usual)
    kinds = np.full(len(values), _POSITIVE)
    kinds[: 1 + cone.equalities.shape[1]] = [_FREE] + [_ZERO] * cone.equalities.shape[1]
    of_weights = np.where(cone.signs == 0, _ZERO, np.where(cone.two_sided, _FREE, _POSITIVE))
    usual = np.append(np.where(cone.signs == 0, 1, sizes), np.where(kinds == _POSITIVE, values, 1))
    return _Tableau(rows * (cone.signs != 0), np.append(of_weights, kinds), usual), rows


def _pairs_to_linearise(cone: Cone, tableau: _Tableau) -> np.ndarray:
    """A trial run that takes every pair for linear shows which ones are needed."""
    count, members = len(cone.signs), cone.games.layout.members
    priority = np.ones(len(tableau.kinds))
    priority[:count][cone.two_sided] = 1 / _RELUCTANCE
    tableau.solve_equalities(priority)
    linear = np.zeros(count, bool)
    for _ in range(3 * len(tableau.rows)):
        linear |= cone.two_sided & ~np.isin(np.arange(count), tableau.columns)
        is_full = np.bincount(members[linear].ravel(), minlength=cone.games.n) >= _MOST_LINEAR_PAIRS[0]
        priority[:count][cone.two_sided & ~linear & is_full[members].any(axis=1)] = 0
        if not tableau.widen_once(priority, _NARROW):
            break
    return linear


def _passes(first: _Basis, second: _Basis) -> Passes:
    # One row is kept, so that no table is empty.
    height = padded_height(int(max(1, first.bounding.sum(), second.bounding.sum())), len(first.names))
    exchanged = len(np.setdiff1d(first.names, second.names))

    def tables(own: _Basis, following: _Basis) -> Passes:
        columns, rates = with_idle_rows(own.rows[own.bounding], height).transpose(2, 1, 0), own.rows[0].T
        sides = packed_sides(columns, rates, np.column_stack([np.ones(len(rates)), own.two_sided])[:, : rates.shape[1]])
        return Passes(sides, own.readout(following.names, np.ones(len(own.names)), exchanged))

    return jax.tree.map(lambda *both: np.stack(both), tables(first, second), tables(second, first))


def _from_weights(cone: Cone, on_weights: np.ndarray, names: np.ndarray, sizes: np.ndarray) -> Readout:
    count, sides = len(cone.signs), 1 + cone.games.signed_pairs
    # On the way in, a weight has its own sign, and a one-sided negative one is all in its downward part.
    slacks = on_weights[:, names[names >= count] - count]
    slacks = np.where(cone.signs < 0, slacks[::-1], slacks)[:sides].transpose(1, 0, 2).reshape(-1, sides * count)
    slacks = with_idle_rows(slacks, padded_height(len(slacks), len(names)))
    source = np.where(names < count, names, count + np.cumsum(names >= count) - 1)
    return Readout(slacks, source, np.append(cone.signs, np.ones(len(sizes) - count))[names] / sizes[names])


def weights_kernel(cone: Cone, starts: int) -> tuple[Weights, np.ndarray, np.ndarray]:
    """The kernel, so many scattered states, and the row on a state's parts that gives its total."""
    count, sides = len(cone.signs), 1 + cone.games.signed_pairs
    t, sizes, scattered = landmarks_of(cone, starts)
    linear = np.zeros(count, bool)
    if cone.two_sided.any():
        linear = _pairs_to_linearise(cone, _tableau(cone, t, sizes, linear)[0])
    tableau, on_weights = _tableau(cone, t, sizes, linear)
    priority = np.append(~cone.two_sided | linear, np.ones(len(tableau.rows)))
    tableau.solve_equalities(priority)
    tableau.widen(priority, _VERY_NARROW)
    first = _basis(tableau, sides)
    tableau.exchange_for_raisers(priority)
    tableau.widen(priority, _NARROW)
    second = _basis(tableau, sides)
    if max(first.turnover, second.turnover) > _MOST_TURNOVER:
        random = np.random.default_rng(0)
        first, second = first.shuffled(random), second.shuffled(random)

    kernel = Weights(
        cone.games,
        _passes(first, second),
        first.readout(np.arange(count), tableau.sizes[:count] * cone.signs),
        _from_weights(cone, on_weights, first.names, tableau.sizes),
        linear[cone.games.n :],
    )
    states = np.array([_values_by_name(cone, on_weights, own, linear)[first.names] for own in scattered])
    return kernel, states / tableau.sizes[first.names], first.rows[0].ravel()
