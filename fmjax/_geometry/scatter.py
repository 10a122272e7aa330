"""Members of a polytope that lie far from one another in every direction, found without any Markov chain.

Each starts near the point that maximises a random weighted sum of the logarithms of the slacks. Exponential weights
would give about the spread of uniform draws, whatever the polytope's shape, and these have a heavier tail. Where the
facets far outnumber the dimensions, their weights average out. So each point is then thrown outside and pulled back.
"""

import math
from typing import Any

import numpy as np

_NEWTON_STEPS = 6
_SOLVER_STEPS = (4, 12)
_MOST_PRODUCTS = 2e8
# No Newton step takes more of a slack than this.
_LARGEST_LOSS = 0.6
# In units of a coordinate's room among its facets.
_THROW = 8.0
_RETURN_STEPS = 30
# The share of its usual slack that each facet asks of a point on its way back.
_AIM = 0.3


def random_emphasis(facets: int, dimension: int, count: int) -> np.ndarray:
    """A (facets, count) array of weights.

    Their variance grows as the root of the dimension, and so does the noise in which a slow direction must be found.
    """
    random, boost = np.random.default_rng(0), math.sqrt(dimension)
    boosted = random.random((facets, count)) < 1 / boost
    return 0.25 + random.exponential(size=(facets, count)) * (1 + boost * boosted)


def _towards_weighted_centres(rows: Any, constants: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A few rough Newton steps, for a point in each column."""
    emphasis, squares = random_emphasis(len(constants), *x.shape), rows.T**2
    solver_steps = int(np.clip(_MOST_PRODUCTS / (rows.size * x.shape[1] * _NEWTON_STEPS), *_SOLVER_STEPS))

    def newton_step(slack: np.ndarray) -> np.ndarray:
        """By conjugate gradients, which a few thin bands cost only a few more steps."""
        curvature, residual = emphasis / slack**2, rows.T @ (emphasis / slack)
        diagonal, step, direction, before = squares @ curvature, np.zeros_like(x), np.zeros_like(x), 1.0
        for _ in range(solver_steps):
            size = (residual**2 / diagonal).sum(axis=0) + 1e-30
            direction = residual / diagonal + size / before * direction
            response = rows.T @ (curvature * (rows @ direction))
            length = size / ((direction * response).sum(axis=0) + 1e-15)
            step, residual, before = step + length * direction, residual - length * response, size
        return step

    for _ in range(_NEWTON_STEPS):
        slack = rows @ x + constants
        step = newton_step(slack)
        x = x + step / np.maximum(1, -(rows @ step / slack).min(axis=0) / _LARGEST_LOSS)
    return x


def _thrown_and_pulled_back(rows: Any, constants: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each point goes nine tenths of the way to where a descent on the shortfalls brings it, or to the first facet."""
    slack, squares = rows @ x + constants, rows**2
    usual = slack.mean(axis=1, keepdims=True)
    room = (squares.T @ usual**-2) ** -0.5
    stiffness = 1 / (squares @ room**2)
    far = x + _THROW * len(x) ** 0.25 * room * np.random.default_rng(1).normal(size=x.shape)
    shortfall, direction, before = _AIM * usual - constants - rows @ far, np.zeros_like(x), 1.0
    for _ in range(_RETURN_STEPS):
        pressing = stiffness * (shortfall > 0)
        pull = room * (rows.T @ (pressing * shortfall))
        size = (pull**2).sum(axis=0) + 1e-30
        direction = room * pull + np.minimum(size / before, 0.9) * direction
        change = rows @ direction
        length = (pull * direction / room).sum(axis=0) / (np.einsum("wp,wp,wp->p", pressing, change, change) + 1e-30)
        far, shortfall, before = far + length * direction, shortfall - length * change, size
    return x + 0.9 * (far - x) / np.maximum(1, (rows @ (x - far) / slack).max(axis=0))


def scattered_points(rows: Any, constants: np.ndarray, inside: np.ndarray, count: int) -> np.ndarray:
    """`count` points, as rows, that have `rows @ x + constants > 0` as `inside` does. `rows` may be sparse."""
    centres = _towards_weighted_centres(rows, constants[:, None], np.tile(inside[:, None], count))
    return _thrown_and_pulled_back(rows, constants[:, None], centres).T
