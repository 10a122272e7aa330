"""One run of PIQP. This module needs no JAX, so that a helper process starts quickly."""

import numpy as np
from scipy import sparse

_SETTINGS = {"eps_abs": 1e-11, "eps_rel": 1e-12, "eps_duality_gap_rel": 1e-13, "max_iter": 100}
# Rounding leaves a gap that grows with the rows. Asked for less, the solver runs on to its last iteration.
_GAP_PER_ROW = 1e-14


def fills_in(curvature: sparse.csr_array) -> bool:
    """With so many entries to a row, its factor is all but dense."""
    return bool(curvature.nnz > 20 * curvature.shape[0])


def _lower_bounds(rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows that bound one unknown from below, which cost the solver nothing; their unknowns, and their entries."""
    single = np.flatnonzero(np.diff(rows.indptr) == 1)
    single = single[rows.data[rows.indptr[single]] > 1e-6]
    unknowns, first = np.unique(rows.indices[rows.indptr[single]], return_index=True)
    return single[first], unknowns, rows.data[rows.indptr[single[first]]]


def solved(
    curvature: sparse.csr_array,
    slope: np.ndarray,
    rows: sparse.csr_array,
    constants: np.ndarray,
    dense: bool,
    equal: bool,
) -> tuple:
    import piqp

    def matrix(entries: sparse.sparray) -> np.ndarray | sparse.csc_matrix:
        # PIQP trusts the indices to be sorted, and reports a wrong answer as solved if they are not.
        return entries.toarray(order="F") if dense else sparse.csc_matrix(entries).sorted_indices()

    dense = dense or (equal and fills_in(curvature))
    solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
    if not dense and fills_in(curvature):
        solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_ineq_cond
    for name, value in _SETTINGS.items():
        setattr(solver.settings, name, value)
    solver.settings.eps_duality_gap_abs = _GAP_PER_ROW * max(len(constants), 10)
    if equal:
        solver.setup(P=matrix(curvature), c=slope, **({"A": matrix(rows), "b": -constants} if len(constants) else {}))
        solver.solve()
        return np.array(solver.result.x), None
    simple, bounded, sizes = _lower_bounds(rows)
    others, lowest = np.setdiff1d(np.arange(len(constants)), simple), np.full(len(slope), -np.inf)
    lowest[bounded] = -constants[simple] / sizes
    facets = {"G": matrix(rows[others]), "h_l": -constants[others]} if len(others) else {}
    solver.setup(P=matrix(curvature), c=slope, x_l=lowest, **facets)
    solver.solve()
    forces = np.zeros(len(constants))
    forces[others], forces[simple] = solver.result.z_l, solver.result.z_bl[bounded] / sizes
    return np.array(solver.result.x), forces
