"""What a population needs of the chain that moves it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from fmjax._engine.run import run
from fmjax._engine.task import Draws, Task, bind
from fmjax._sampling.kernels.base import Cost, Kernel
from fmjax._spaces.base import MeasureSpace

# A population's rows depend on one another anyway, so its sums need no fixed order.
times = partial(jnp.matmul, precision="highest")


class Point(NamedTuple):
    """States as columns, with their log likelihoods, and the slopes of those if the mover can use them."""

    state: jax.Array
    value: jax.Array
    slope: Any = None


class Likelihood(NamedTuple):
    # Of measures as columns.
    log: Callable[[jax.Array], jax.Array]
    has_slope: bool


class Mover(ABC):
    """A chain on a family that takes further rows, which may be traced. States and measures are columns.

    `words` is a stream of random bits, from which each column gets a key.
    """

    # Of its measures, and so of the rows.
    space: MeasureSpace

    @abstractmethod
    def enter(self, words: jax.Array, mu: jax.Array) -> jax.Array: ...

    @abstractmethod
    def measures(self, state: jax.Array) -> jax.Array: ...

    def watched(self, state: jax.Array, measures: jax.Array) -> jax.Array:
        """The coordinates in which to look for a slow motion."""
        return measures

    def adapted(self, state: jax.Array, distinct: jax.Array) -> tuple[Self, jax.Array]:
        """The mover that suits a population with so many distinct members, and the population in its terms."""
        return self, state

    @abstractmethod
    def within(self, rows: jax.Array) -> Any:
        """The tables for the members with `rows @ mu >= 0`."""

    @abstractmethod
    def swept(self, tables: Any, words: jax.Array, state: jax.Array) -> jax.Array:
        """A step that keeps the uniform law on those members."""


class WeighingMover(Mover):
    """One that can also make Metropolis steps, for a likelihood."""

    def weighed(self, likelihood: Likelihood, state: jax.Array) -> Point:
        return Point(state, likelihood.log(self.measures(state)))

    @abstractmethod
    def proposed(
        self, tables: Any, words: jax.Array, old: Point, likelihood: Likelihood, power: jax.Array, stride: jax.Array
    ) -> tuple[Point, jax.Array]:
        """A step of each column's `stride` times a sweep, and its log odds under a power of the likelihood."""


def _enter(mu: jax.Array, mover: "KernelMover", keys: jax.Array) -> jax.Array:
    return mover.kernel.enter(keys, mu, mover.space)


class KernelMover(Mover):
    """One whose state is that of a kernel of `sample`."""

    kernel: Kernel

    def enter(self, words: jax.Array, mu: jax.Array) -> jax.Array:
        return per_chain(_enter, self.kernel.cost, words, mu, mover=self)

    def measures(self, state: jax.Array) -> jax.Array:
        return self.kernel.leave(state[:0], state, self.space)


def fractions_from(words: jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
    return jax.random.uniform(jax.random.wrap_key_data(words, impl="threefry2x32"), shape, dtype)


def _on_rows(*rows: jax.Array, on_columns: Callable[..., Any], **named: Any) -> Any:
    return jax.tree.map(jnp.transpose, on_columns(*(own.T for own in rows), **named))


def per_chain(function: Callable[..., Any], cost: Cost, words: jax.Array | None, *columns: Any, **shared: Any) -> Any:
    """`function(*columns, keys=..., **shared)` in the engine's blocks. Without words it gets no keys."""
    task = Task(bind(_on_rows, on_columns=function), footprint=cost.footprint, fewest_rows=cost.fewest_chains)
    draws = None if words is None else Draws(words, columns[0].shape[1:])
    return jax.tree.map(jnp.transpose, run(task, *(own.T for own in columns), shared=shared, draws=draws))
