"""A kernel's steps on a whole population. States and measures are columns, and each gets a key from `words`."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from fmjax._engine.run import run
from fmjax._engine.task import Draws, Task, bind
from fmjax._sampling.kernels.base import Cost, Kernel
from fmjax._spaces.base import MeasureSpace

# A population's rows depend on one another anyway, so its sums need no fixed order.
times = partial(jnp.matmul, precision="highest")


class Particles(NamedTuple):
    """States as columns, with their log likelihoods, and the gradients of those if the mover can use them."""

    state: jax.Array
    value: jax.Array
    gradient: Any = None


class Likelihood(NamedTuple):
    # Of measures as columns in `space`.
    log: Callable[[jax.Array], jax.Array]
    space: MeasureSpace
    has_gradient: bool


class MetropolisKernel(Kernel):
    """One that can also make Metropolis-Hastings proposals, for a likelihood."""

    def weighed(self, likelihood: Likelihood, state: jax.Array) -> Particles:
        return Particles(state, likelihood.log(self.leave(state[:0], state, likelihood.space)))

    @abstractmethod
    def proposed(
        self, words: jax.Array, old: Particles, likelihood: Likelihood, power: jax.Array, stride: jax.Array
    ) -> tuple[Particles, jax.Array]:
        """A step of each column's `stride` times a sweep, and its log odds under a power of the likelihood."""


def fractions_from(words: jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
    return jax.random.uniform(jax.random.wrap_key_data(words, impl="threefry2x32"), shape, dtype)


def _on_rows(*rows: jax.Array, on_columns: Callable[..., Any], **named: Any) -> Any:
    return jax.tree.map(jnp.transpose, on_columns(*(own.T for own in rows), **named))


def per_chain(function: Callable[..., Any], cost: Cost, words: jax.Array | None, *columns: Any, **shared: Any) -> Any:
    """`function(*columns, keys=..., **shared)` in the engine's blocks. Without words it gets no keys."""
    task = Task(bind(_on_rows, on_columns=function), footprint=cost.footprint, fewest_rows=cost.fewest_chains)
    draws = None if words is None else Draws(words, columns[0].shape[1:])
    return jax.tree.map(jnp.transpose, run(task, *(own.T for own in columns), shared=shared, draws=draws))


def _enter(mu: jax.Array, kernel: Kernel, keys: jax.Array, space: MeasureSpace) -> jax.Array:
    return kernel.enter(keys, mu, space)


def entered(kernel: Kernel, words: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
    return per_chain(bind(_enter, space=space), kernel.cost, words, mu, kernel=kernel)


def _sweep(state: jax.Array, kernel: Kernel, keys: jax.Array) -> jax.Array:
    return kernel.advance(keys, state, 1)


def swept(kernel: Kernel, words: jax.Array, state: jax.Array) -> jax.Array:
    return per_chain(_sweep, kernel.cost, words, state, kernel=kernel)
