"""The one protocol of every kernel, and a chain: a kernel with what a pilot run or a diagnosis needs to test it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import numpy as np
from scipy import sparse

from fmjax._measures.space import MeasureSpace
from fmjax._runtime.checks import ArrayLike, Tree
from fmjax._runtime.run import run
from fmjax._runtime.subsets import membership, subset_sizes
from fmjax._runtime.task import LANES, Draws, Task


class Unsuitable(ValueError):
    """Why a kernel cannot sample a family, and what a user could do about that."""

    def __init__(self, reason: str, advice: str = "") -> None:
        super().__init__(reason)
        self.advice = advice


class Cost(NamedTuple):
    """What one chain of a kernel takes."""

    # About how many numbers it keeps in use, which decides how many chains run together.
    footprint: int
    # About how many numbers it reads in a sweep. Plans compare kernels by it, never by a clock.
    work: int
    # The fewest chains that run well together.
    fewest_chains: int = LANES
    # How often a sweep updates each coordinate.
    passes: int = 1


class Kernel(ABC):
    """A Markov chain that keeps a family's uniform law. `keys` is (2, chains); measures are columns in `space`."""

    @property
    @abstractmethod
    def cost(self) -> Cost: ...

    @abstractmethod
    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        """The (coordinates, chains) state of some members."""

    @abstractmethod
    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array: ...

    @abstractmethod
    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        """The members at a state. Values are exactly monotone and normalised."""

    def within(self, rows: jax.Array) -> Self:
        """The kernel for the members with `rows @ mu >= 0`, which may be traced. `condition` needs it."""
        raise NotImplementedError

    def adapted(self, state: jax.Array, distinct: jax.Array) -> tuple[Self, jax.Array]:
        """The kernel that suits a population with so many distinct particles, and the population in its terms."""
        return self, state

    def shuffled(self, words: jax.Array) -> Self:
        """The kernel with whatever it draws once for a whole population, such as an order of visits."""
        return self

    def watched(self, state: jax.Array, measures: jax.Array) -> jax.Array:
        """The coordinates in which a population's autocorrelation is measured."""
        return measures


class ClosedForm(Kernel):
    """A kernel with no state: every draw is fresh, which keeps the uniform law as any chain does."""

    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        return mu[:0]

    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        return state


class Proposal(ClosedForm):
    """A closed form whose draws can be tested against statements before they are finished."""

    @abstractmethod
    def unscaled(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        """A positive multiple of each draw, in the variables of the family's description."""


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

    def task(self, function: Callable[..., Tree], work: int, *, output: int = 0, **counts: int) -> Task:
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
