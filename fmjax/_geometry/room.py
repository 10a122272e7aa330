"""A quick search for a point with slack in every row, which spares a large linear program when there is one."""

import numpy as np
from scipy import sparse

# Each round asks every facet for this share of the distance that the start keeps from most of the facets.
_AIMS = (0.2, 1e-2, 3e-4)
_STEPS_PER_ROUND = 400


def find_room(rows: sparse.csr_array, constants: np.ndarray, start: np.ndarray) -> np.ndarray | None:
    """An x with `rows @ x + constants > 0`, by descending on the squared shortfalls. None proves nothing."""
    from scipy.optimize import minimize

    lengths = np.sqrt(rows.power(2).sum(axis=1))
    rows, constants = sparse.csr_array(sparse.diags_array(1 / lengths) @ rows), constants / lengths
    across, distances = rows.T.tocsr(), rows @ start + constants
    if not (distances > 0).any():
        return None
    usual, x = float(np.median(distances[distances > 0])), start

    for aim in usual * np.array(_AIMS):

        def shortfall(scaled: np.ndarray, aim: float = aim) -> tuple[float, np.ndarray]:
            missing = np.maximum(1 - rows @ scaled - constants / aim, 0)
            # Half of the aim is room enough, and a loss of zero ends the descent.
            return (missing @ missing / 2, -(across @ missing)) if missing.max() > 0.5 else (0.0, 0 * scaled)

        options = {"maxiter": _STEPS_PER_ROUND, "ftol": 1e-7, "gtol": 1e-9}
        x = aim * minimize(shortfall, x / aim, jac=True, method="L-BFGS-B", options=options).x
        if (rows @ x + constants).min() > aim / 4:
            return x
    return None
