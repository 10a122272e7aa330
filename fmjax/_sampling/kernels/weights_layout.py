"""Choose the coordinates of the weights kernel, and lay out its tables.

Single weights cannot move along an equality or a narrow band. So, as in the simplex method, such a row's slack becomes
a coordinate, and the weight that it replaces becomes a row.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from fmjax._geometry.cone import Cone, typical_weights
from fmjax._sampling.kernels.slacks import NO_LIMIT, reach_table
from fmjax._sampling.kernels.weights import Readout, Side, Weights

# A row is narrow for a coordinate whose usual size would change it by this many times its usual slack.
_NARROW = 2.0
# A pair of unknown sign costs rows when it is replaced, so it must suit this many times better than any other.
_RELUCTANCE = 8.0
_MOST_STRAIGHT_PAIRS = (3, 10)
_NEGLIGIBLE = 1e-8
_FLATTEST_RATE = 1e-9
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

    def solve_equalities(self, appeal: np.ndarray) -> None:
        """`appeal` weighs each name as a column to give up. An equality that the others imply is left as it is."""
        for row in np.flatnonzero(self.kinds[self.rows] == _ZERO):
            slopes = self._slopes(np.array([row]))[0] * appeal[self.columns]
            if slopes.max() > _NEGLIGIBLE:
                self._exchange(int(row), int(slopes.argmax()))

    def widen_once(self, appeal: np.ndarray) -> bool:
        """Exchange the narrowest row. One that hinders a single coordinate merely gives it a short range."""
        rows = np.flatnonzero(self.kinds[self.rows] == _POSITIVE)
        slopes = self._slopes(rows)
        slopes *= ((slopes > _NARROW).sum(axis=1) > 1)[:, None] * appeal[self.columns]
        if slopes.max(initial=0) <= _NARROW:
            return False
        row, column = np.unravel_index(slopes.argmax(), slopes.shape)
        self._exchange(rows[row], int(column))
        return True


class Laid(NamedTuple):
    kernel: Weights
    starts: np.ndarray
    # Rows on the state's parts: the total, and then whatever is worth watching.
    watched: np.ndarray


def _straightened(rows: np.ndarray, straight: np.ndarray) -> np.ndarray:
    """Rows with the kink of some pairs moved into the weights of their criteria."""
    rows = rows.copy()
    slopes = (rows[0][:, straight] - rows[1][:, straight]) / 2
    rows[0][:, straight], rows[1][:, straight] = slopes, -slopes
    return rows


def _walls(cone: Cone, straight: np.ndarray) -> np.ndarray:
    """What was one weight being positive, for each choice of signs of the straightened pairs at its criterion."""
    members, walls = cone.games.layout.members, [np.zeros((0, len(straight)))]
    for criterion in np.unique(members[straight]):
        pairs = np.flatnonzero(straight & (members == criterion).any(axis=1))
        if len(pairs) > _MOST_STRAIGHT_PAIRS[1]:
            raise ValueError(
                f"Equalities tie {len(pairs)} interactions of criterion {criterion + 1} to others, and the limit is "
                f"{_MOST_STRAIGHT_PAIRS[1]} where their signs are open. State the signs with interaction_between."
            )
        walls.append(np.zeros((1 << len(pairs), len(straight))))
        walls[-1][:, criterion], walls[-1][:, pairs] = 1, list(product((-0.5, 0.5), repeat=len(pairs)))
    up = np.vstack(walls)
    return np.stack([up, -up * straight])


def _tableau(
    cone: Cone, t: np.ndarray, sizes: np.ndarray, straight: np.ndarray
) -> tuple[_Tableau, np.ndarray, np.ndarray]:
    """The tableau before any exchange, its rows on the weights, and the value of every name at the weights `t`."""
    t, sizes = t.copy(), sizes.copy()
    for criteria in cone.games.layout.members[straight].T:
        np.add.at(t, criteria, abs(t[straight]) / 2)
        np.add.at(sizes, criteria, sizes[straight] / 2)
    own = _straightened(np.concatenate([cone.total, cone.equalities, cone.inequalities], axis=1), straight)
    rows = np.concatenate([own, _walls(cone, straight)], axis=1)
    values = rows[0] @ np.maximum(t, 0) + rows[1] @ np.maximum(-t, 0)
    kinds = np.full(len(values), _POSITIVE)
    kinds[: 1 + cone.equalities.shape[1]] = [_FREE] + [_ZERO] * cone.equalities.shape[1]
    of_weights = np.where(cone.signs == 0, _ZERO, np.where(cone.two_sided, _FREE, _POSITIVE))
    usual = np.append(np.where(cone.signs == 0, 1, sizes), np.where(kinds == _POSITIVE, values, 1))
    return _Tableau(rows * (cone.signs != 0), np.append(of_weights, kinds), usual), rows, np.append(t, values)


def _pairs_to_straighten(cone: Cone, tableau: _Tableau) -> np.ndarray:
    """A trial run that takes every pair for linear shows which ones are needed."""
    count, members = len(cone.signs), cone.games.layout.members
    appeal = np.ones(len(tableau.kinds))
    appeal[:count][cone.two_sided] = 1 / _RELUCTANCE
    tableau.solve_equalities(appeal)
    straight = np.zeros(count, bool)
    for _ in range(3 * len(tableau.rows)):
        straight |= cone.two_sided & ~np.isin(np.arange(count), tableau.columns)
        crowded = np.bincount(members[straight].ravel(), minlength=cone.games.n) >= _MOST_STRAIGHT_PAIRS[0]
        appeal[:count][cone.two_sided & ~straight & crowded[members].any(axis=1)] = 0
        if not tableau.widen_once(appeal):
            break
    return straight


def _sides(columns: np.ndarray, rates: np.ndarray, two_sided: np.ndarray) -> np.ndarray:
    """`columns` has the axes coordinate, side and row."""
    rising = columns > 1 / NO_LIMIT
    # A row that only the other side can satisfy shuts this side out for as long as it is short.
    level = (abs(columns) <= 1 / NO_LIMIT) & rising.any(axis=1, keepdims=True)
    nearest = np.where(rising, -1 / np.where(rising, columns, 1), -NO_LIMIT * level)
    rates = np.where(abs(rates) < _FLATTEST_RATE, _FLATTEST_RATE, rates)
    is_open = np.column_stack([np.ones(len(rates)), two_sided])[:, : rates.shape[1]]
    by_side = (
        table.swapaxes(0, 1) for table in (columns, nearest, reach_table(columns), rates[..., None], is_open[..., None])
    )
    return np.stack([side.packed() for side in map(Side, *by_side)], axis=1)


def _three_starts(columns: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The start, and two states most of the way to the boundary from it, by scaling alternate coordinates."""
    shares = (np.stack([start.clip(0), (-start).clip(0)], axis=1)[:, : columns.shape[1], None] * columns).sum(axis=1)
    slack, turn = shares.sum(axis=0), (-1.0) ** np.arange(len(start))
    change = turn @ shares / np.where(slack > 0, slack, 1)
    steps = np.array([0, 1 / max(1, -change.min()), -1 / max(1, change.max())])
    return start * (1 + 0.9 * steps[:, None] * turn)


def lay_out(cone: Cone) -> Laid:
    count, sides = len(cone.signs), 1 + cone.games.either
    t, sizes = typical_weights(cone)
    straight = np.zeros(count, bool)
    if cone.two_sided.any():
        straight = _pairs_to_straighten(cone, _tableau(cone, t, sizes, straight)[0])
    tableau, on_weights, values = _tableau(cone, t, sizes, straight)
    appeal = np.append(~cone.two_sided | straight, np.ones(len(tableau.rows)))
    tableau.solve_equalities(appeal)
    for _ in range(3 * len(tableau.rows)):
        if not tableau.widen_once(appeal):
            break

    moving = np.flatnonzero(tableau.kinds[tableau.columns] != _ZERO)
    names, entries = tableau.columns[moving], tableau.entries[:sides][:, :, moving]
    two_sided = tableau.kinds[names] == _FREE
    entries[1:] *= two_sided
    entries[abs(entries) < 1e-14] = 0
    flat = entries.transpose(1, 0, 2).reshape(entries.shape[1], -1)
    # A row that no coordinate can lower bounds nothing. One row is kept, so that no table is empty.
    bounding = np.flatnonzero((tableau.kinds[tableau.rows] == _POSITIVE) & (flat < 0).any(axis=1))
    columns = entries[:, bounding].transpose(2, 0, 1) if len(bounding) else np.zeros((len(moving), sides, 1))

    replaced = np.flatnonzero(tableau.rows < count)
    place = np.full(len(tableau.kinds), len(names) + len(replaced))
    place[np.append(names, tableau.rows[replaced])] = np.arange(len(names) + len(replaced))
    to_weights = Readout(flat[replaced], place[:count], tableau.sizes[:count] * cone.signs)
    # On the way in, a weight has its own sign, and a one-sided negative one is all in its downward part.
    slacks = on_weights[:, names[names >= count] - count]
    slacks = np.where(cone.signs < 0, slacks[::-1], slacks)[:sides].transpose(1, 0, 2).reshape(-1, sides * count)
    source = np.where(names < count, names, count + np.cumsum(names >= count) - 1)
    from_weights = Readout(
        slacks, source, np.append(cone.signs, np.ones(len(tableau.rows)))[names] / tableau.sizes[names]
    )

    kernel = Weights(
        cone.games, _sides(columns, entries[:, 0].T, two_sided), to_weights, from_weights, straight[cone.games.n :]
    )
    return Laid(kernel, _three_starts(columns, values[names] / tableau.sizes[names]), flat[np.append(0, bounding)])
