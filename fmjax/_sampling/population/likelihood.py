"""A caller's log likelihood, as a population uses it."""

from collections.abc import Callable
from typing import Any

import jax

from fmjax._sampling.population.mover import Likelihood
from fmjax._sampling.user_function import Traced, parted
from fmjax._spaces.base import MeasureSpace


def parted_likelihood(
    log_likelihood: Callable[[Any], Any], output: MeasureSpace, dtype: Any, beside: Any
) -> tuple[Traced, list]:
    program, data, like = parted(log_likelihood, "log_likelihood", output, dtype, beside)
    if (shape := getattr(like, "shape", None)) != ():
        raise ValueError(
            f"log_likelihood must give one number for one measure, but gave {f'shape {shape}' if shape else like}. "
            "Add up the terms of independent observations."
        )
    return program, data


def likelihood_of(
    program: Traced, data: list[Any], example: jax.Array, space: MeasureSpace, output: MeasureSpace
) -> Likelihood:
    """For columns in `space`, such as `example`. The caller's function takes a row in `output`."""

    def log(mu: jax.Array) -> jax.Array:
        return program.on_columns(data, space.convert(mu, output))[0].astype(mu.dtype)

    try:
        jax.eval_shape(jax.grad(lambda mu: log(mu).sum()), example)
    except (ValueError, TypeError, NotImplementedError):
        # A while loop or a callback has no gradient.
        return Likelihood(log, space, has_gradient=False)
    return Likelihood(log, space, has_gradient=True)
