"""Fuzzy integrals, and the law of the Choquet integral. The leading axes of the measures and the inputs broadcast.

Given the order of the inputs, the integral is a flat Dirichlet mixture of the values along that chain of subsets. So
its law is the mean over all chains of a B-spline, and both are worked out on the lattice, not chain by chain.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._measures.conversion import unwrap
from fmjax._measures.space import MeasureSpace
from fmjax._measures.transforms import mean_over_members, per_subset
from fmjax._runtime.arrays import as_tables, pairwise_sum, rows_at
from fmjax._runtime.cache import cached
from fmjax._runtime.checks import ArrayLike, as_floats, as_measure, as_per_criterion, common_batch
from fmjax._runtime.limits import MOST_CRITERIA_FOR_CDF
from fmjax._runtime.run import per_row, run
from fmjax._runtime.settings import array_function
from fmjax._runtime.task import LANES, Task, bind
from fmjax._stored import stored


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


class _Spans(NamedTuple):
    """The pairs of sets A inside B that differ by some number of criteria."""

    smaller: np.ndarray
    larger: np.ndarray
    # Per criterion of the difference: among the spans that are one shorter, (A, B less it) and (A with it, B).
    lowered: np.ndarray
    raised: np.ndarray


@cached
def _spans_by_length(n: int) -> list[_Spans]:
    # Digit i of a span's number is 0 for a criterion outside B, 1 for one in A, and 2 for one between.
    powers, bits = 3 ** np.arange(n), 1 << np.arange(n)
    digits = (np.arange(3**n)[:, None] // powers % 3).astype(np.int8)
    lengths, place, levels = (digits == 2).sum(axis=1), np.zeros(3**n, int), []
    for length in range(n + 1):
        own = np.flatnonzero(lengths == length)
        place[own] = np.arange(len(own))
        steps = powers[np.nonzero(digits[own] == 2)[1]].reshape(len(own), length).T
        smaller, larger = (digits[own] == 1) @ bits, (digits[own] > 0) @ bits
        levels.append(_Spans(smaller, larger, place[own - 2 * steps], place[own - steps]))
    return as_tables(levels, np.float32)


def _cdf(rows: jax.Array, y: jax.Array, levels: list[_Spans]) -> jax.Array:
    """De Boor's recurrence, averaged over the chains of each span. Its weights are shares, so it is stable."""
    mu, y = rows.T, y.T
    below = (rows_at(mu, levels[0].smaller) <= y).astype(mu.dtype)
    for spans in levels[1:]:
        low, high = rows_at(mu, spans.smaller), rows_at(mu, spans.larger)
        share = jnp.where(y >= high, 1, (y - low).clip(0) / jnp.where(high > low, high - low, 1))
        lowered = reduce(jnp.add, (rows_at(below, line) for line in spans.lowered))
        raised = reduce(jnp.add, (rows_at(below, line) for line in spans.raised))
        below = (share * lowered + (1 - share) * raised) / len(spans.lowered)
    return below[0]


def _moments(rows: jax.Array, n: int) -> tuple[jax.Array, jax.Array]:
    on_chain = per_subset([1 / math.comb(n, size) for size in range(n + 1)], rows)[:, None]
    mean = pairwise_sum(on_chain * rows.T) / (n + 1)
    centred = rows.T - mean[None]

    def one_size_more(_: jax.Array, sums: jax.Array) -> jax.Array:
        """The mean over the chains up to each set of the sum of their values."""
        return centred + mean_over_members(n, lambda i, rest: rows_at(sums, rest))

    products = on_chain * centred * jax.lax.fori_loop(0, n, one_size_more, centred)
    return mean, jnp.sqrt(2 * pairwise_sum(products) / ((n + 1) * (n + 2)))


@stored
class ChoquetLaw(NamedTuple):
    """The law of the Choquet integral of independent uniform scores, as `choquet_law` gives it.

    Attributes:
        mean: The integral's mean under each measure, of shape `(...)`.
        sd: Its standard deviation, of shape `(...)`.
        measure: The measures as values, of shape `(..., 2**n)`.

    Examples:
        >>> import fmjax
        >>> minimum = [0, 0, 0, 1]
        >>> law = fmjax.choquet_law(minimum)
        >>> print(f"{law.mean:.3f} {law.sd:.3f}")
        0.333 0.236
    """

    mean: jax.Array
    sd: jax.Array
    measure: jax.Array

    @array_function
    def cdf(self, y: ArrayLike) -> jax.Array:
        r"""The chance $P(C_\mu(X) \le y)$ that the integral is at most y.

        Use it to turn a score into the share of random alternatives that do no better.

        Args:
            y: Levels, in a shape that broadcasts with the batch of measures.

        Returns:
            The chances, in the broadcast shape.

        Raises:
            ValueError: If n is above 13, since it works on $3^n$ pairs of sets.

        Examples:
            >>> import fmjax
            >>> maximum = [0, 1, 1, 1]
            >>> fmjax.choquet_law(maximum).cdf([0.25, 0.5, 1]).tolist()
            [0.0625, 0.25, 1.0]
        """
        mu, n = as_measure(self.measure)
        if n > MOST_CRITERIA_FOR_CDF:
            raise ValueError(
                f"cdf works on 3**n pairs of sets and is supported up to n = {MOST_CRITERIA_FOR_CDF}, but got n = {n}. "
                "The mean and the sd have no such limit."
            )
        y = as_floats(y, "y").astype(mu.dtype)[..., None]
        common_batch(mu=mu, y=y)
        return run(Task(_cdf, footprint=3**n, work=n * 3**n), mu, y, shared={"levels": _spans_by_length(n)})


@array_function
def choquet_law(mu: ArrayLike) -> ChoquetLaw:
    r"""The exact law of the Choquet integral of scores that are independent and uniform from 0 to 1.

    Its mean is

    $$E[C_\mu(X)] = \frac{1}{n + 1} \sum_{A \subseteq N} \frac{\mu(A)}{\binom{n}{|A|}}.$$

    Use it to see which results a measure tends to give, or to judge one result, without simulating any scores.

    Args:
        mu: Measures of shape `(..., 2**n)`. A `Compact` is expanded first.

    Returns:
        A `ChoquetLaw`, with `.mean`, `.sd` and `.cdf(y)`.

    Examples:
        >>> import fmjax
        >>> law = fmjax.choquet_law([0, 0.5, 0.5, 1])
        >>> print(f"{law.mean:.3f} {law.sd:.3f} {law.cdf(0.25):.3f}")
        0.500 0.204 0.125
    """
    mu, n = as_measure(mu)
    mean, sd = per_row(_moments, mu, n=n, temporaries=4)
    return ChoquetLaw(mean, sd, mu)
