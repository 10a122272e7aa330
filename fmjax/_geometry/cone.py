"""Mixtures of games under statements, left unscaled, with one signed weight per set."""

from typing import NamedTuple

import numpy as np

from fmjax._geometry.centre import best_step
from fmjax._geometry.description import Description
from fmjax._geometry.interior import THINNEST
from fmjax._geometry.scatter import random_emphasis
from fmjax._spaces.games import Games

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
