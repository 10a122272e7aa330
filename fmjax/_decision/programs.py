"""A linear program over a polytope, with some auxiliary variables."""

from typing import Any

import numpy as np
from scipy import sparse

from fmjax._geometry.interior import solve_linear_program
from fmjax._geometry.polytope import Polytope


def minimise_auxiliary(
    polytope: Polytope, rows: Any, columns: Any, constants: np.ndarray, *, cost: float, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The point x and the y >= `least` that minimise `cost * sum(y)` with `rows @ x + columns @ y + constants >= 0`."""
    dimension, count = polytope.dimension, columns.shape[1]
    blocks = [[polytope.rows, None, polytope.constants[:, None]], [rows, columns, constants[:, None]]]
    bounds = np.array([(0, 1)] * dimension + [(least, np.inf)] * count + [(1, 1)], float)
    costs = np.r_[np.zeros(dimension), np.full(count, cost), 0]
    solution = solve_linear_program(costs, sparse.block_array(blocks), bounds)
    assert solution is not None
    return solution[:dimension], solution[dimension:-1]
