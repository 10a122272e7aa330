"""A caller's log likelihood, parted into a program and the arrays that it closes over.

The arrays are then arguments, so new data of the same shape compile nothing, and vmap can map them.
"""

import hashlib
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from fmjax._engine.placement import varying_like
from fmjax._sampling.population.mover import Likelihood
from fmjax._spaces.base import MeasureSpace


@dataclass(frozen=True)
class Program:
    """Equal to another just when both compute the same."""

    jaxpr: Any = field(compare=False)
    identity: Hashable

    def __call__(self, data: list[Any], row: jax.Array) -> jax.Array:
        return jaxpr_as_fun(ClosedJaxpr(self.jaxpr, data))(row)[0]

    def on(self, data: list[Any], example: jax.Array, space: MeasureSpace, output: MeasureSpace) -> Likelihood:
        """For columns in `space`, such as `example`. The caller's function takes a row in `output`."""

        def log(mu: jax.Array) -> jax.Array:
            return jax.vmap(self, (None, 1))(data, space.convert(mu, output))

        try:
            jax.eval_shape(jax.grad(lambda mu: log(mu).sum()), example)
        except (ValueError, TypeError, NotImplementedError):
            # A while loop or a callback has no slope.
            return Likelihood(log, has_slope=False)
        return Likelihood(log, has_slope=True)


def parted(log_likelihood: Callable[[Any], Any], output: MeasureSpace, beside: Any, dtype: Any) -> tuple[Program, list]:
    """`beside` is whatever else the measures will depend on."""
    if not callable(log_likelihood):
        raise TypeError(f"log_likelihood must be a function of one measure, but got {log_likelihood!r}.")

    def traced(row: jax.Array) -> ClosedJaxpr:
        def of_row(row: jax.Array) -> jax.Array:
            value = jnp.asarray(log_likelihood(output.wrap(row)), dtype)
            if value.shape:
                raise ValueError(
                    f"log_likelihood must give one number for one measure, but gave shape {value.shape}. "
                    "Add up the terms of independent observations."
                )
            return varying_like(row, value)

        return jax.make_jaxpr(of_row)(row)

    row = varying_like(beside, jnp.zeros(output.size, dtype))
    closed = traced(row)
    if jax.typeof(wider := varying_like(closed.consts, row)) != jax.typeof(row):
        closed = traced(wider)
    own, data = Program(closed.jaxpr, object()), list(closed.consts)
    if not jax.sharding.get_abstract_mesh().empty:
        return own, data
    # The function itself would not do as an identity: it may read a list that has grown since the last call.
    shapes = jax.eval_shape(lambda: (data, row))
    text = jax.jit(own.__call__, keep_unused=True).lower(*shapes).as_text()
    return own if "callback" in text else Program(closed.jaxpr, hashlib.sha256(text.encode()).digest()), data
