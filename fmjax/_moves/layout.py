"""The moves of a family: which sets can move, what moves with them, and which inequalities stop them."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from fmjax._core.lattice import by_size, subset_sizes
from fmjax._engine.arrays import Table, as_tables, static, tables
from fmjax._families.base import Family, description_of, polytope_of
from fmjax._families.ordered import KTolerant
from fmjax._geometry.conditions import distinct_rows, padded_rows
from fmjax._geometry.description import Construction
from fmjax._geometry.elimination import without_noise
from fmjax._geometry.frame import orthonormal_basis
from fmjax._geometry.linear_map import LinearMap, linear_map
from fmjax._geometry.polytope import Polytope


@tables
class Moves:
    """Move j adds t times direction j to a measure. One more move, the last, is the one that does nothing."""

    move_of: Table  # by subset
    subset_of: Table  # by move
    # Sets whose values are tied share a number and one place in the order. -1 keeps a set out of the order.
    twins: Table
    slack: LinearMap
    # By move: the inequalities that it touches, and how fast their slack grows with t.
    touched: Table
    rates: Table
    # None where a move changes one value and its twins, and nothing else.
    directions: Table
    # The family's plane, as a member and an orthonormal basis, to which a moved measure is returned.
    anchor: Table
    plane: Table
    maxitive: Construction | None = static()

    @property
    def count(self) -> int:
        return len(self.subset_of) - 1


def _scaling_directions(polytope: Polytope) -> tuple[np.ndarray, np.ndarray]:
    """Directions that change one free set and no other, and let mu(N) change, as strategies S5 to S7 do.

    Freeing mu(N) frees one more set, the smallest that depends on it. If that set is fixed, mu(N) stays.
    """
    basis, offset = polytope.basis.toarray().T, polytope.offset
    extra = next(subset for subset in by_size(polytope.n) if abs(offset[subset]) > 1e-10)
    if not basis[:, extra].any():
        return polytope.free, basis
    scaling = offset / offset[extra]
    return np.append(polytope.free, extra), np.vstack([basis - np.outer(basis[:, extra], scaling), scaling])


def _on_whole_measures(polytope: Polytope) -> sparse.csr_array:
    """The polytope's rows as weights on the subsets."""
    columns = np.append(polytope.free, (1 << polytope.n) - 1)
    spread = sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)))
    return sparse.hstack([polytope.rows, sparse.csr_array(polytope.constants[:, None])], format="csr") @ spread


@lru_cache(maxsize=32)
def moves_of(family: Family, dtype: np.dtype) -> Moves:
    description = description_of(family)
    maxitive = None if description.convex else description.construction
    if maxitive:
        # The larger sets follow the others, so until they are recomputed they bound nothing.
        looser = KTolerant(family.n, maxitive.k + 1)
        family = looser.dual() if maxitive.dual else looser
    polytope = polytope_of(family)

    directions = plane = None
    if polytope.values_are_coordinates:
        subsets, inequalities, rates = polytope.free, _on_whole_measures(polytope), polytope.rows.T.tocsr()
    else:
        subsets, directions = _scaling_directions(polytope)
        inequalities, plane = description.inequalities(), orthonormal_basis(polytope)
        rates = sparse.csr_array(directions @ inequalities.T)
        rates.data[abs(rates.data) < 1e-10] = 0
        directions = np.pad(directions, ((0, 1), (0, 0)))
    touched, rates = padded_rows(sparse.vstack([without_noise(rates), sparse.csr_array((1, rates.shape[1]))], "csr"))

    _, twins = distinct_rows(sparse.hstack([polytope.basis, sparse.csr_array(polytope.offset[:, None])], "csr"))
    move_of = np.full(twins.max() + 1, len(subsets))
    move_of[twins[subsets]] = np.arange(len(subsets))
    move_of = move_of[twins]
    if maxitive:
        twins[(move_of == len(subsets)) & (subset_sizes(family.n) % family.n > 0)] = -1
    # A row of zeros gives the idle move something to read.
    slack = linear_map(sparse.vstack([inequalities, sparse.csr_array((1, 1 << family.n))], "csr"))
    anchor = polytope.measure(polytope.interior)
    return as_tables(
        Moves(move_of, np.append(subsets, 0), twins, slack, touched, rates, directions, anchor, plane, maxitive), dtype
    )
