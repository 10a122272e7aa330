"""Fuzzy integrals. The leading axes of the measures and the inputs broadcast."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from fmjax._core.checks import ArrayLike, as_floats, as_per_criterion, common_batch
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Task, bind
from fmjax._process.settings import array_function
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.measures import unwrap


def _integrate(integral: Callable[..., jax.Array], mu: ArrayLike, x: ArrayLike) -> jax.Array:
    space, rows = unwrap(mu)
    rows, x = as_floats(rows, "mu"), as_per_criterion(x, "x", space.n)
    common_batch(mu=rows, x=x)
    task = Task(bind(integral, space=space), footprint=space.footprint // 2, fewest_rows=LANES, broadcasts=True)
    return run(task, rows, x)


def _choquet(rows: jax.Array, x: jax.Array, space: MeasureSpace) -> jax.Array:
    return space.choquet(rows, x)


@array_function
def choquet(mu: ArrayLike, x: ArrayLike) -> jax.Array:
    """The sum over k of (x_(k) - x_(k-1)) mu({i: x_i >= x_(k)}), with x ascending and x_(0) = 0.

    Inputs may tie, be negative or exceed 1. `choquet(mu[:, None], x)` scores every input under every measure.
    """
    return _integrate(_choquet, mu, x)


def _sipos(rows: jax.Array, x: jax.Array, space: MeasureSpace) -> jax.Array:
    gains = jnp.where(x < 0, 0, x)
    return space.choquet(rows, gains) - space.choquet(rows, gains - x)


@array_function
def sipos(mu: ArrayLike, x: ArrayLike) -> jax.Array:
    """The symmetric Choquet integral: choquet(mu, max(x, 0)) - choquet(mu, max(-x, 0))."""
    return _integrate(_sipos, mu, x)


def _sugeno(rows: jax.Array, x: jax.Array, space: MeasureSpace) -> jax.Array:
    return space.sugeno(rows, x)


@array_function
def sugeno(mu: ArrayLike, x: ArrayLike) -> jax.Array:
    """The largest over i of min(x_i, mu({j: x_j >= x_i})). It is meant for inputs on the measure's scale, 0 to 1."""
    return _integrate(_sugeno, mu, x)
