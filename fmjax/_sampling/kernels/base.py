"""What every sampling kernel offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import jax

from fmjax._core.checks import ArrayLike
from fmjax._engine.task import LANES
from fmjax._spaces.base import MeasureSpace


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
