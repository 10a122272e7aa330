"""A kernel, with what a pilot run or a diagnosis needs to test it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from fmjax._core.lattice import membership, subset_sizes
from fmjax._engine.run import run
from fmjax._engine.task import Draws, Task
from fmjax._sampling.kernels.base import Kernel

STARTS = 4


class Observables(NamedTuple):
    """The coordinates in which states are compared, and some totals of them that are known to be slow."""

    totals: sparse.csr_array
    # A state with no scale of its own is compared by its positive and negative parts, over this row's value on them.
    scale: np.ndarray | None = None

    def coordinates(self, states: np.ndarray) -> np.ndarray:
        """A row for each row of `states`."""
        if self.scale is None:
            return states
        parts = (states if len(self.scale) == states.shape[1] else np.hstack([states, -states])).clip(0)
        return parts / (parts @ self.scale.astype(parts.dtype))[:, None]


def _advance(states: jax.Array, kernel: Kernel, sweeps: jax.Array, keys: jax.Array) -> jax.Array:
    return kernel.advance(keys, states.T, sweeps).T


class Chain(NamedTuple):
    method: str
    kernel: Kernel
    # States that lie far from one another, as rows. They owe nothing to the kernel.
    starts: np.ndarray
    observables: Observables

    @property
    def dimension(self) -> int:
        return self.starts.shape[1]

    def task(self, function: Callable[..., Any], work: int, *, output: int = 0, **counts: int) -> Task:
        """For the engine. A row costs as much as `work` sweeps, and returns `output` numbers."""
        cost = self.kernel.cost
        footprint, work = max(cost.footprint, 2 * output), cost.work * max(work, 1)
        fewest = cost.fewest_chains if footprint == cost.footprint else 1
        return Task(
            function, footprint=footprint, work=work, counts=(*counts.items(),), fewest_rows=fewest, bit_exact=True
        )

    def advanced(self, words: jax.Array, states: np.ndarray, sweeps: int) -> np.ndarray:
        """States, one to a row, after more sweeps."""
        # A pilot tries many lengths, and would rather wait on the host than compile for each.
        shared, draws = {"kernel": self.kernel, "sweeps": np.int32(sweeps)}, Draws(words, (len(states),))
        return np.asarray(run(self.task(_advance, sweeps), states, shared=shared, draws=draws))


def trial_draws(count: int) -> Draws:
    """From a fixed stream, so that what a trial finds belongs to the family and not to any user's key."""
    return Draws(jax.device_put(np.zeros(2, np.uint32)), (count,))


def stateless(method: str, kernel: Kernel) -> Chain:
    return Chain(method, kernel, np.zeros((STARTS, 0)), Observables(sparse.csr_array((0, 0))))


def observables_of_values(n: int, lift: sparse.csr_array) -> Observables:
    """Totals by size, by criterion and overall. `lift` maps a state to values."""
    sizes = subset_sizes(n)
    return Observables(
        sparse.csr_array(np.vstack([sizes == np.arange(1, n)[:, None], membership(n).T - 0.5, sizes > 0]) @ lift)
    )
