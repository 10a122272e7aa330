"""The one place where a family's description is matched to a kernel."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from fmjax._core.checks import is_traced
from fmjax._core.lattice import by_size, membership, subset_sizes
from fmjax._engine.arrays import as_tables
from fmjax._families.base import Family, description_of, polytope_of
from fmjax._families.ordered import maxitive_piece
from fmjax._geometry.polytope import Polytope, reduce_to_polytope
from fmjax._sampling.kernels.base import Kernel
from fmjax._sampling.kernels.billiard import billiard, require_affordable
from fmjax._sampling.kernels.direct import Constructed, Point
from fmjax._sampling.kernels.maxitive import Maxitive
from fmjax._sampling.kernels.order import order_kernel
from fmjax._sampling.kernels.sparse_layout import sparse_kernel

_Result = TypeVar("_Result")
_LONGEST_SPARSE_ROW = 4
# Single values cannot cross a polytope much longer, diagonally, than it is wide.
_MOST_ELONGATION = 300
_WATCHED_VALUES = 32


class Chain(NamedTuple):
    """A kernel, and what a pilot run or a diagnosis needs to watch it."""

    kernel: Kernel
    # Three states, as rows: a central one, and two near the boundary on either side of it.
    starts: np.ndarray
    # Linear functions of the state that are likely to move slowest, as rows.
    features: sparse.csr_array

    @property
    def dimension(self) -> int:
        return self.starts.shape[1]


def outside_any_trace(compute: Callable[[], _Result]) -> _Result:
    """Run `compute` eagerly, even when the caller is inside jit. JAX's traces belong to one thread."""
    if not is_traced(jax.device_put(0)) and jax.sharding.get_abstract_mesh().empty:
        return compute()
    x64 = jax.enable_x64.value

    def with_settings() -> _Result:
        with jax.enable_x64(x64):
            return compute()

    with ThreadPoolExecutor(1) as elsewhere:
        return elsewhere.submit(with_settings).result()


def _features(n: int, lift: sparse.csr_array) -> sparse.csr_array:
    """Totals by size, by criterion and overall, then single values and coordinates. `lift` maps a state to values."""
    sizes = subset_sizes(n)
    totals = np.vstack([sizes == np.arange(1, n)[:, None], membership(n).T - 0.5, sizes > 0])

    def some(rows: sparse.csr_array) -> sparse.csr_array:
        return rows[np.unique(np.linspace(0, rows.shape[0] - 1, _WATCHED_VALUES).astype(int))]

    coordinates = sparse.eye_array(lift.shape[1], format="csr")
    return sparse.vstack(
        [sparse.csr_array(totals @ lift), some(lift[by_size(n)[1:-1]]), some(coordinates)], format="csr"
    )


def _three_starts(polytope: Polytope, centre: np.ndarray) -> np.ndarray:
    closing = polytope.rows.sum(axis=1) / polytope.slack(centre)
    return centre + 0.9 * np.array([0, -1 / closing.max(), -1 / closing.min()])[:, None]


def _stateless(kernel: Kernel) -> Chain:
    return Chain(kernel, np.zeros((3, 0)), sparse.csr_array((0, 0)))


def _polytope_chain(polytope: Polytope) -> Chain:
    if polytope.dimension == 0:
        return _stateless(Point(polytope.n, polytope.offset.clip(0, 1)))

    def on_values(kernel: Kernel, subsets: np.ndarray, centre: np.ndarray, shift: np.ndarray) -> Chain:
        order = polytope.basis[subsets].indices
        starts = (_three_starts(polytope, centre) - shift)[:, order]
        return Chain(kernel, starts, _features(polytope.n, polytope.basis[:, order]))

    if polytope.is_order_polytope:
        layered = order_kernel(polytope)
        return on_values(layered, layered.copies.subset_of, polytope.interior, 0 * polytope.interior)

    from fmjax._geometry.centre import inner_ellipsoid  # Its imports are slow, and Monotone does without.

    is_sparse = polytope.values_are_coordinates and np.diff(polytope.rows.indptr).max() <= _LONGEST_SPARSE_ROW
    if not is_sparse:
        require_affordable(polytope)
    centre, axes = inner_ellipsoid(polytope)
    stiffness = polytope.rows.power(2).T @ polytope.slack(centre) ** -2
    if is_sparse and (stiffness * (axes**2).sum(axis=1)).max() <= _MOST_ELONGATION:
        coloured = sparse_kernel(polytope, centre)
        return on_values(coloured, coloured.copies.subset_of, centre, centre)
    require_affordable(polytope)
    walk = billiard(polytope, centre, axes)
    starts = (_three_starts(polytope, centre) - centre) @ walk.inverse_axes.T
    return Chain(walk, starts, _features(polytope.n, sparse.csr_array(walk.axes)))


def _choose(family: Family) -> Chain:
    construction = description_of(family).construction
    if construction is None:
        return _polytope_chain(polytope_of(family))
    if construction.kind != "maxitive":
        return _stateless(Constructed(family.n, construction))
    piece = _polytope_chain(reduce_to_polytope(maxitive_piece(family.n, construction.k)))
    return piece._replace(kernel=Maxitive(piece.kernel, family.n, construction.k, construction.dual))


@lru_cache(maxsize=32)
def chain_of(family: Family, dtype: np.dtype) -> Chain:
    """The family's chain, with its tables on the default device."""
    # One thread gives the same bits on any number of cores, which reproducible datasets rely on.
    with threadpool_limits(1):
        chain = _choose(family)
    return chain._replace(kernel=outside_any_trace(lambda: jax.device_put(as_tables(chain.kernel, dtype))))
