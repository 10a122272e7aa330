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
    r"""The Choquet integral: a weighted mean in which sets of criteria have weights of their own.

    With the scores sorted as $x_{(1)} \le \dots \le x_{(n)}$, and $x_{(0)} = 0$,

    $$C_\mu(x) = \sum_{j=1}^{n} (x_{(j)} - x_{(j-1)}) \, \mu(\{i : x_i \ge x_{(j)}\}).$$

    Use it to score alternatives whose criteria share one numeric scale. Scores may tie, be negative or exceed 1, and
    adding a constant to them all adds it to the result.

    Args:
        mu: Measures of shape `(..., 2**n)`, or a `Compact` of any n, which is not expanded.
        x: Scores of shape `(..., n)`. The leading axes broadcast with the batch of `mu`.

    Returns:
        The integrals, in the broadcast shape of the two batches. So `choquet(mu[:, None], x)` scores every input under
        every measure.

    Examples:
        >>> import fmjax
        >>> fmjax.choquet([0, 0.25, 0.5, 1], [[8, 4], [4, 8]]).tolist()
        [5.0, 6.0]
    """
    return _integrate(_choquet, mu, x)


def _sipos(rows: jax.Array, x: jax.Array, space: MeasureSpace) -> jax.Array:
    gains = jnp.where(x < 0, 0, x)
    return space.choquet(rows, gains) - space.choquet(rows, gains - x)


@array_function
def sipos(mu: ArrayLike, x: ArrayLike) -> jax.Array:
    r"""The symmetric Choquet integral, which weighs gains and losses apart and by the same measure.

    $$\operatorname{sipos}_\mu(x) = C_\mu(\max(x, 0)) - C_\mu(\max(-x, 0))$$

    Here $C_\mu$ is `choquet`. Use it on a scale where 0 is neutral: negating the scores then negates the result. With
    no negative score the two integrals are equal.

    Args:
        mu: Measures of shape `(..., 2**n)`, or a `Compact` of any n, which is not expanded.
        x: Scores of shape `(..., n)`. The leading axes broadcast with the batch of `mu`.

    Returns:
        The integrals, in the broadcast shape of the two batches.

    Examples:
        >>> import fmjax
        >>> fmjax.sipos([0, 0.25, 0.5, 1], [[8, -2], [-8, 2]]).tolist()
        [1.0, -1.0]
    """
    return _integrate(_sipos, mu, x)


def _sugeno(rows: jax.Array, x: jax.Array, space: MeasureSpace) -> jax.Array:
    return space.sugeno(rows, x)


@array_function
def sugeno(mu: ArrayLike, x: ArrayLike) -> jax.Array:
    r"""The Sugeno integral: the highest level that the scores of a set and that set's value both reach.

    $$S_\mu(x) = \max_{i \in N} \min(x_i, \mu(\{j : x_j \ge x_i\}))$$

    It only compares numbers, so use it for ordinal scores. They should be on the measure's own scale, 0 to 1.

    Args:
        mu: Measures of shape `(..., 2**n)`, or a `Compact` of any n, which is not expanded.
        x: Scores of shape `(..., n)`. The leading axes broadcast with the batch of `mu`.

    Returns:
        The integrals, in the broadcast shape of the two batches.

    Examples:
        >>> import fmjax
        >>> fmjax.sugeno([0, 0.25, 0.5, 1], [[0.75, 0.125], [0.125, 0.75]]).tolist()
        [0.25, 0.5]
    """
    return _integrate(_sugeno, mu, x)
