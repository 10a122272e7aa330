"""Indices that sum a measure up, per criterion or as one number."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._measures.conversion import per_measure, unwrap
from fmjax._measures.space import LinearIndex, MeasureSpace, chain_share
from fmjax._measures.transforms import per_subset
from fmjax._runtime.arrays import pairwise_sum, rows_at
from fmjax._runtime.checks import ArrayLike, as_measure
from fmjax._runtime.fusion import transposed
from fmjax._runtime.run import per_row
from fmjax._runtime.settings import array_function
from fmjax._runtime.task import bind

# The linear indices. Each definition here serves values, compact measures and statements.


def _shapley(group_size: int, n: int, inside: int, outside: int) -> Fraction:
    return (-1) ** (group_size - inside) * chain_share(n - group_size, outside)


def _banzhaf(group_size: int, n: int, inside: int, outside: int) -> Fraction:
    return Fraction((-1) ** (group_size - inside), 2 ** (n - group_size))


def _mean_value(group_size: int, held: int, n: int, inside: int, outside: int) -> Fraction | int:
    """The weight that averages over the sizes 1..n-1, and at each over the sets that hold so many of the group."""
    counts = inside == held and 0 < inside + outside < n
    return Fraction(1, (n - 1) * math.comb(n - group_size, outside)) if counts else 0


IMPORTANCE = LinearIndex("importance", 1, partial(_shapley, 1))
INTERACTION = LinearIndex("interaction", 2, partial(_shapley, 2))
BANZHAF = LinearIndex("banzhaf", 1, partial(_banzhaf, 1))
BANZHAF_INTERACTION = LinearIndex("banzhaf_interaction", 2, partial(_banzhaf, 2))
ORNESS = LinearIndex("orness", 0, partial(_mean_value, 0, 0))
FAVOR = LinearIndex("favor", 1, partial(_mean_value, 1, 1))
VALUE_WITHOUT = LinearIndex("value_without", 1, partial(_mean_value, 1, 0))


def _evaluate_block(rows: jax.Array, space: MeasureSpace, index: LinearIndex) -> jax.Array:
    by_group = space.evaluate(index, rows)
    if index.group_size < 2:
        return by_group if index.group_size else by_group[:, 0]
    # Each entry of the matrix reads its pair's column, and the diagonal an extra column of zeros.
    place = np.full((space.n, space.n), by_group.shape[1], np.int32)
    place[np.triu_indices(space.n, 1)] = np.arange(by_group.shape[1])
    return jnp.pad(by_group, ((0, 0), (0, 1)))[:, np.minimum(place, place.T)]


def evaluate(index: LinearIndex, mu: ArrayLike) -> jax.Array:
    """The index as (...), as (..., n), or for pairs as a symmetric (..., n, n) with a zero diagonal."""
    space, rows = unwrap(mu)
    footprint = max(space.n**2, space.size) if index.group_size == 2 else 0
    return per_measure(bind(_evaluate_block, index=index), space, rows, footprint=footprint)


@array_function
def shapley(mu: ArrayLike) -> jax.Array:
    r"""The Shapley value: each criterion's mean increment over all orderings of the criteria.

    $$\phi_i = \sum_{A \subseteq N \setminus \{i\}} \frac{|A|! \, (n - |A| - 1)!}{n!} \, (\mu(A \cup \{i\}) - \mu(A))$$

    It is the usual answer to how important a criterion is. The values sum to 1, and for an additive measure they are
    its weights.

    Args:
        mu: Measures of shape `(..., 2**n)`, or a `Compact` of any n, which is not expanded.

    Returns:
        One value per criterion, of shape `(..., n)`.

    Examples:
        >>> import fmjax
        >>> fmjax.shapley([0, 0.25, 0.5, 1]).tolist()
        [0.375, 0.625]
    """
    return evaluate(IMPORTANCE, mu)


@array_function
def banzhaf(mu: ArrayLike) -> jax.Array:
    r"""The Banzhaf value: each criterion's mean increment over all sets without it.

    $$\beta_i = \frac{1}{2^{n-1}} \sum_{A \subseteq N \setminus \{i\}} (\mu(A \cup \{i\}) - \mu(A))$$

    Use it in place of `shapley` when every coalition is equally likely, as in voting. It is not rescaled, so the
    values need not sum to 1.

    Args:
        mu: Measures of shape `(..., 2**n)`, or a `Compact` of any n, which is not expanded.

    Returns:
        One value per criterion, of shape `(..., n)`.

    Examples:
        >>> import fmjax
        >>> majority = [0, 0, 0, 1, 0, 1, 1, 1]
        >>> fmjax.banzhaf(majority).tolist()
        [0.5, 0.5, 0.5]
    """
    return evaluate(BANZHAF, mu)


@array_function
def favor(mu: ArrayLike) -> jax.Array:
    r"""Marichal's favor index: how far a good score on one criterion is enough for a good result.

    $$\operatorname{favor}_i = \frac{1}{n - 1} \sum_{i \in A \subsetneq N} \frac{\mu(A)}{\binom{n - 1}{|A| - 1}}$$

    That is the mean, over the sizes 1 to n - 1, of the mean value of the sets that hold the criterion. It is 1 just
    when the Choquet integral is never below that criterion's score.

    Args:
        mu: Measures of shape `(..., 2**n)`, or a `Compact` of any n, which is not expanded.

    Returns:
        One index from 0 to 1 per criterion, of shape `(..., n)`.

    Examples:
        >>> import fmjax
        >>> fmjax.favor([0, 1, 0.5, 1]).tolist()
        [1.0, 0.5]
    """
    return evaluate(FAVOR, mu)


@array_function
def veto(mu: ArrayLike) -> jax.Array:
    r"""Marichal's veto index: how far a bad score on one criterion is enough for a bad result.

    $$\operatorname{veto}_i = 1 - \frac{1}{n - 1} \sum_{\emptyset \ne A \subseteq N \setminus \{i\}}
    \frac{\mu(A)}{\binom{n - 1}{|A|}}$$

    That is 1 less the mean, over the sizes 1 to n - 1, of the mean value of the sets that lack the criterion. It is 1
    just when the Choquet integral is never above that criterion's score.

    Args:
        mu: Measures of shape `(..., 2**n)`, or a `Compact` of any n, which is not expanded.

    Returns:
        One index from 0 to 1 per criterion, of shape `(..., n)`.

    Examples:
        >>> import fmjax
        >>> fmjax.veto([0, 0.25, 0, 1]).tolist()
        [1.0, 0.75]
    """
    return 1 - evaluate(VALUE_WITHOUT, mu)


@array_function
def orness(mu: ArrayLike) -> jax.Array:
    r"""How close the Choquet integral is to the maximum: 0 for the minimum, and 1 for the maximum.

    $$\operatorname{orness} = \frac{1}{n - 1} \sum_{0 < |A| < n} \frac{\mu(A)}{\binom{n}{|A|}}$$

    That is the mean, over the sizes 1 to n - 1, of the mean value at that size. Use it to tell a tolerant measure,
    which a few good scores satisfy, from a demanding one. Every additive measure has 1/2.

    Args:
        mu: Measures of shape `(..., 2**n)`, or a `Compact` of any n, which is not expanded.

    Returns:
        One number per measure, of shape `(...)`.

    Examples:
        >>> import fmjax
        >>> minimum, mean, maximum = [0, 0, 0, 1], [0, 0.5, 0.5, 1], [0, 1, 1, 1]
        >>> fmjax.orness([minimum, mean, maximum]).tolist()
        [0.0, 0.5, 1.0]
    """
    return evaluate(ORNESS, mu)


def _over_increments(rows: jax.Array, n: int, term: Callable[[jax.Array], jax.Array]) -> jax.Array:
    """The mean over all orderings of the sum of `term` over the increments along the ordering."""
    mu, others = transposed(rows), jnp.arange(1 << n - 1, dtype=np.int32)

    def add_criterion(i: jax.Array, total: jax.Array) -> jax.Array:
        bit = (1 << i).astype(np.int32)
        # A zero slipped in at bit i turns the subsets of n - 1 criteria into those without i.
        without = ((others & -bit) << 1) | (others & (bit - 1))
        return total + term(rows_at(mu, without | bit) - rows_at(mu, without))

    total = jax.lax.fori_loop(0, n, add_criterion, jnp.zeros_like(mu[: len(others)]))
    shares = per_subset([float(chain_share(n - 1, size)) for size in range(n)], total.T)
    return pairwise_sum(shares[:, None] * total)


def _surprise(increment: jax.Array) -> jax.Array:
    """-t log t, with the value and the slope 0 at t = 0, where the true slope is infinite."""
    vanishing = increment < np.finfo(increment.dtype).tiny
    safe = jnp.where(vanishing, 1, increment)
    return -safe * jnp.log(safe)


@array_function
def entropy(mu: ArrayLike, normalized: bool = False) -> jax.Array:
    r"""Marichal's entropy: the mean, over all orderings of the criteria, of the Shannon entropy of the increments.

    $$H = \sum_{i \in N} \sum_{A \subseteq N \setminus \{i\}} \frac{|A|! \, (n - |A| - 1)!}{n!} \,
    h(\mu(A \cup \{i\}) - \mu(A))$$

    Here $h(t) = -t \ln t$, whose value and slope at 0 are taken as 0. Use it to see how evenly the Choquet integral
    draws on the scores. It is 0 for a measure of 0s and 1s, and $\ln n$, its largest value, for $\mu(A) = |A| / n$.

    Args:
        mu: Measures of shape `(..., 2**n)`. A `Compact` is expanded first.
        normalized: Whether to divide by $\ln n$, as kappalab does. Otherwise it is in nats, as in pyfmtools.

    Returns:
        One number per measure, of shape `(...)`.

    Examples:
        >>> import fmjax
        >>> mean = [0, 0.5, 0.5, 1]
        >>> print(f"{fmjax.entropy(mean):.3f} {fmjax.entropy(mean, normalized=True):.3f}")
        0.693 1.000
    """
    mu, n = as_measure(mu)
    nats = per_row(_over_increments, mu, n=n, term=_surprise, temporaries=3)
    return nats / math.log(n) if normalized else nats


@array_function
def variance(mu: ArrayLike) -> jax.Array:
    r"""The variance of the increments, scaled to run from 0 for the plain mean to 1 for a measure of 0s and 1s.

    $$V = \frac{n S - 1}{n - 1}, \qquad S = \sum_{i \in N} \sum_{A \subseteq N \setminus \{i\}}
    \frac{|A|! \, (n - |A| - 1)!}{n!} \, (\mu(A \cup \{i\}) - \mu(A))^2$$

    Like `entropy`, it says how evenly the Choquet integral draws on the scores, but it is quadratic in the measure.
    By default `representative` gives the member of a family where it is least. The scale is kappalab's.

    Args:
        mu: Measures of shape `(..., 2**n)`. A `Compact` is expanded first.

    Returns:
        One number per measure, of shape `(...)`.

    Examples:
        >>> import fmjax
        >>> fmjax.variance([[0, 0.5, 0.5, 1], [0, 0.25, 0.75, 1], [0, 0, 0, 1]]).tolist()
        [0.0, 0.25, 1.0]
    """
    mu, n = as_measure(mu)
    return (per_row(_over_increments, mu, n=n, term=jnp.square, temporaries=3) - 1 / n) / (1 - 1 / n)
