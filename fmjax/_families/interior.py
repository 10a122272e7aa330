"""The search for a point inside a description, and for the inequalities that hold there as equalities."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmjax._families.description import Description
from fmjax._measures.space import distinct_rows

# A quick search for a point with slack in every row, which spares a large linear program when there is one.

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


# Linear programs that find a point inside a description, and the inequalities that are tight all over it.

# A band narrower than this counts as an equality.
THINNEST = 1e-9
# Capping each row's reward spreads the reward over many rows, so that few programs find all the loose ones.
_REWARD_CAP = 1e-4
_MOST_EASY_UNKNOWNS = 100


class EmptyFamilyError(ValueError):
    """No fuzzy measure meets the conditions."""


class Interior(NamedTuple):
    point: np.ndarray
    tight: np.ndarray


def solve_linear_program(
    cost: np.ndarray,
    at_least_zero: sparse.sparray,
    bounds: np.ndarray,
    zero: sparse.sparray | None = None,
    *,
    interior_first: bool = False,
) -> np.ndarray | None:
    """The x within `bounds` that minimises cost @ x subject to homogeneous rows, or None if there is none."""
    from scipy.optimize import linprog  # Slow to import, and the common families need no program.

    for method, presolve in (
        ("highs-ipm" if interior_first else "highs", True),
        ("highs-ds", False),
        ("highs-ipm", False),
    ):
        result = linprog(
            cost,
            A_ub=-at_least_zero,
            b_ub=np.zeros(at_least_zero.shape[0]),
            A_eq=zero,
            b_eq=None if zero is None else np.zeros(zero.shape[0]),
            bounds=bounds,
            method=method,
            options={"presolve": presolve, "primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        if result.status == 0:
            return result.x
        # Presolve can call a set of one point infeasible, so that verdict needs a second opinion.
        if result.status == 2 and not presolve:
            return None
    raise ValueError(f"The conditions are too ill-conditioned for the linear program: {result.message}")


class _SymmetricProgram:
    """The description among the measures that share its symmetry.

    Averaging over the symmetries keeps a point inside, so these few variables decide every question.
    """

    def __init__(self, description: Description) -> None:
        self.orbit = description.space.orbits(description.classes)
        self.unknowns = np.unique(self.orbit[description.space.unknowns])
        subsets = np.arange(len(self.orbit))
        spread = sparse.csr_array((np.ones(len(subsets)), (subsets, self.orbit)))
        inequalities, equalities = description.inequalities() @ spread, description.equalities() @ spread
        first, self.row_group = distinct_rows(inequalities)
        self.inequalities = inequalities[first]
        self.equalities = equalities[distinct_rows(equalities)[0]]

    def maximise(self, claims: sparse.sparray, cap: float) -> tuple[np.ndarray, np.ndarray]:
        """A member, and margins of the largest sum such that `claims @ margins` fits in the rows' slack."""
        values, margins = self.inequalities.shape[1], claims.shape[1]
        bounds = np.zeros((values + margins, 2))
        bounds[self.unknowns, 1], bounds[values - 1], bounds[values:, 1] = 1, 1, cap
        solution = solve_linear_program(
            np.concatenate([np.zeros(values), -np.ones(margins)]),
            sparse.hstack([self.inequalities, -claims]),
            bounds,
            sparse.hstack([self.equalities, sparse.csr_array((self.equalities.shape[0], margins))]),
        )
        if solution is None:
            raise EmptyFamilyError("No fuzzy measure meets all of the conditions.")
        return solution[:values], solution[values:]

    def deepest(self, loose: np.ndarray) -> tuple[np.ndarray, float]:
        point, (depth,) = self.maximise(sparse.csr_array(loose[:, None].astype(float)), 1.0)
        return point, depth


def is_large(description: Description) -> bool:
    """Whether its linear programs would take long enough to try something else first."""
    return description.space.orbits(description.classes).max() > _MOST_EASY_UNKNOWNS


def is_empty(description: Description) -> bool:
    program = _SymmetricProgram(description)
    try:
        program.deepest(np.zeros(program.inequalities.shape[0], bool))
    except EmptyFamilyError:
        return True
    return False


def relative_interior(description: Description) -> Interior:
    """A member at which every inequality that can have slack has some, and a mask of those that cannot."""
    even = description.space.even
    slack = description.inequalities() @ even
    if slack.min() > min(1e-3, 0.5 / len(even)) and abs(description.equalities() @ even).max(initial=0) < 1e-12:
        return Interior(even, np.zeros(len(slack), bool))

    program = _SymmetricProgram(description)
    loose = np.ones(program.inequalities.shape[0], bool)
    point, depth = program.deepest(loose)
    if depth <= THINNEST / 2:
        loose[:] = False
        while not loose.all():
            claims = sparse.eye_array(len(loose), format="csc")[:, np.flatnonzero(~loose)]
            found = ~loose & (program.inequalities @ program.maximise(claims, _REWARD_CAP)[0] > THINNEST)
            if not found.any():
                break
            loose |= found
        point, _ = program.deepest(loose)
    return Interior(point[program.orbit], ~loose[program.row_group])
