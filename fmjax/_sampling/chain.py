"""A kernel, with what a pilot run or a diagnosis needs to watch it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmjax._core.lattice import by_size, membership, subset_sizes
from fmjax._engine.task import Task
from fmjax._geometry.polytope import Polytope
from fmjax._sampling.kernels.base import Kernel

_WATCHED_VALUES = 32
_MOST_WATCHED_ROWS = 128


class Watch(NamedTuple):
    """Statistics of the state that are likely to move slowest, as rows."""

    features: sparse.csr_array
    # For a state with no scale of its own: the rows act on its positive and negative parts, over this row's value.
    total: np.ndarray | None = None

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """A row per statistic, from a row per state."""
        if self.total is None:
            return self.features @ states.T
        parts = np.vstack([states.T, -states.T])[: len(self.total)].clip(0)
        return self.features @ parts / (self.total @ parts)


class Chain(NamedTuple):
    method: str
    kernel: Kernel
    # Three states, as rows: a central one, and two near the boundary on either side of it.
    starts: np.ndarray
    watch: Watch

    @property
    def dimension(self) -> int:
        return self.starts.shape[1]

    def task(self, function: object, sweeps: int, *settings: object, output: int = 0) -> Task:
        """For the engine. `output` is how many numbers a row returns."""
        kernel, footprint = self.kernel, max(self.kernel.footprint, 2 * output)
        fewest = kernel.fewest if footprint == kernel.footprint else 1
        return Task(function, footprint, settings, kernel.work * max(sweeps, 1), fewest, chaotic=True)  # type: ignore[arg-type]


def stateless(method: str, kernel: Kernel) -> Chain:
    return Chain(method, kernel, np.zeros((3, 0)), Watch(sparse.csr_array((0, 0))))


def some_of(rows: sparse.csr_array, most: int = _WATCHED_VALUES) -> sparse.csr_array:
    return rows[np.unique(np.linspace(0, rows.shape[0] - 1, min(most, rows.shape[0])).astype(int))]


def slack_features(rows: sparse.csr_array) -> sparse.csr_array:
    """Slacks, and the coordinates that each weighs most. If a row is too narrow to move along, those are stuck."""
    rows = some_of(rows, _MOST_WATCHED_ROWS)
    heaviest = np.unique(np.argsort(-abs(rows.toarray()), axis=1, kind="stable")[:, :2])
    return sparse.vstack([rows, sparse.eye_array(rows.shape[1], format="csr")[heaviest]], format="csr")


def watch_values(n: int, lift: sparse.csr_array, *more: sparse.csr_array) -> Watch:
    """Totals by size, by criterion and overall, then single values and coordinates. `lift` maps a state to values."""
    sizes, coordinates = subset_sizes(n), sparse.eye_array(lift.shape[1], format="csr")
    totals = sparse.csr_array(np.vstack([sizes == np.arange(1, n)[:, None], membership(n).T - 0.5, sizes > 0]) @ lift)
    return Watch(sparse.vstack([totals, some_of(lift[by_size(n)[1:-1]]), some_of(coordinates), *more], format="csr"))


def three_starts(polytope: Polytope, centre: np.ndarray) -> np.ndarray:
    closing = polytope.rows.sum(axis=1) / polytope.slack(centre)
    return centre + 0.9 * np.array([0, -1 / closing.max(), -1 / closing.min()])[:, None]
