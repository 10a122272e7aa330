"""Members of a polytope that lie far from one another in every direction, found without any Markov chain.

Each is near the point that maximises a random weighted sum of the logarithms of the slacks. Exponential weights would
give about the spread of uniform draws, whatever the polytope's shape. These have a heavier tail.
"""

import math
from typing import Any

import numpy as np

_NEWTON_STEPS = 8
_SOLVER_STEPS = (4, 16)
_MOST_PRODUCTS = 1e9
# No Newton step takes more of a slack than this.
_LARGEST_LOSS = 0.6


def random_emphasis(walls: int, dimension: int, count: int) -> np.ndarray:
    """A (walls, count) array of weights.

    Their variance grows as the root of the dimension, and so does the noise in which a slow direction must be found.
    """
    random, boost = np.random.default_rng(0), math.sqrt(dimension)
    boosted = random.random((walls, count)) < 1 / boost
    return 0.25 + random.exponential(size=(walls, count)) * (1 + boost * boosted)


def scattered_points(rows: Any, constants: np.ndarray, inside: np.ndarray, count: int) -> np.ndarray:
    """`count` points with `rows @ x + constants > 0`, as rows, by a few rough Newton steps from the point `inside`.

    `rows` is a sparse or a dense array.
    """
    emphasis, across = random_emphasis(*rows.shape, count), rows.T
    squares, x = across**2, np.tile(inside[:, None], count)
    solver_steps = int(np.clip(_MOST_PRODUCTS / (rows.size * count * _NEWTON_STEPS), *_SOLVER_STEPS))

    def newton_step(slack: np.ndarray) -> np.ndarray:
        """Conjugate gradients for all the points at once. A few thin bands cost them only a few more steps."""
        curvature, residual = emphasis / slack**2, across @ (emphasis / slack)
        diagonal, step, direction, before = squares @ curvature, np.zeros_like(x), np.zeros_like(x), np.ones(count)
        for _ in range(solver_steps):
            size = (residual**2 / diagonal).sum(axis=0) + 1e-30
            direction = residual / diagonal + size / before * direction
            response = across @ (curvature * (rows @ direction))
            length = size / ((direction * response).sum(axis=0) + 1e-15)
            step, residual, before = step + length * direction, residual - length * response, size
        return step

    for _ in range(_NEWTON_STEPS):
        slack = rows @ x + constants[:, None]
        step = newton_step(slack)
        x += step / np.maximum(1, -(rows @ step / slack).min(axis=0) / _LARGEST_LOSS)
    return x.T
