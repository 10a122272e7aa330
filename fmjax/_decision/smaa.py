"""Stochastic multicriteria acceptability analysis: how alternatives rank over a sample of measures."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._decision.tally import as_alternatives, count_firsts, tally
from fmjax._measures.conversion import unwrap
from fmjax._runtime.checks import ArrayLike, WithExtras, is_traced, require, working_dtype
from fmjax._runtime.memory import require_memory
from fmjax._runtime.messages import showing_progress
from fmjax._runtime.settings import array_function
from fmjax._stored import stored

# The totals in float64, and those of the calls in flight.
BYTES_PER_TOTAL = 48


class _Shares(NamedTuple):
    rank_acceptability: jax.Array
    pairwise_winning: jax.Array
    central_measures: Any


@stored
@jax.tree_util.register_pytree_node_class
class Acceptability(WithExtras, _Shares):
    """What `smaa` found, for A alternatives. It unpacks as its first three attributes.

    Attributes:
        rank_acceptability: Shape `(A, A)`. Entry `[a, r]` is the share of the measures that give alternative `a` the
            rank `r`, with 0 the best.
        pairwise_winning: Shape `(A, A)`. Entry `[a, b]` is the share in which `a` beats `b`. A tie counts a half, so
            the diagonal is 1/2. None if it was not asked for.
        central_measures: Shape `(A, 2**n)`, or a `Compact` if the measures were. The mean of the measures that rank an
            alternative first, or NaN if none does.
        confidence: Shape `(A,)`. The share of the tables in which an alternative comes first under its central
            measure, or NaN if it has none. It is no item of the tuple.

    Examples:
        >>> import fmjax
        >>> result = fmjax.smaa([0, 0.5, 0.5, 1], [[1, 2], [0, 1]])
        >>> ranks, wins, centres = result
        >>> wins.tolist()
        [[0.5, 1.0], [0.0, 0.5]]
        >>> result.confidence.tolist()
        [1.0, nan]
    """

    _extras = ("confidence",)
    confidence: Any = None

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (*self, self.confidence), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Any) -> "Acceptability":
        return cls(*leaves[:-1], confidence=leaves[-1])


@array_function
def smaa(mu: ArrayLike, alternatives: ArrayLike, *, pairwise: bool = True, progress: bool = False) -> Acceptability:
    r"""Rank alternatives by their Choquet integral under every measure of a batch.

    This is stochastic multicriteria acceptability analysis. Over measures $\mu_1, \dots, \mu_M$, the acceptability of
    rank $r$ for alternative $a$ is

    $$b_a^r = \frac{1}{M} \, \bigl|\{m : a \text{ has rank } r \text{ under } \mu_m\}\bigr|.$$

    Use it on draws from `sample`, to see how far a ranking depends on what is not known of the measure. It works in
    bounded memory, and under `jit`.

    Tied alternatives share their ranks equally, so every row and column of `rank_acceptability` sums to 1. Scores tie
    when they differ by at most 8 units of rounding of the table's range: 1e-6 of it in float32.

    Args:
        mu: Measures of shape `(..., 2**n)`, or a `Compact`. All batch axes are pooled.
        alternatives: A table of shape `(A, n)`. For uncertain scores, one table per measure, of shape `(..., A, n)`.
        pairwise: False leaves out `pairwise_winning`, which costs `A**2` per measure where ranks cost one sort.
        progress: Whether to show a bar on standard error.

    Returns:
        An `Acceptability`, with the shares of ranks and of wins, and each alternative's central measure.

    Raises:
        ValueError: If there is no measure, or a measure or a score is not finite.

    Examples:
        >>> import fmjax
        >>> mu = fmjax.additive([[0.9, 0.1], [0.8, 0.2], [0.7, 0.3], [0.2, 0.8]])
        >>> fmjax.smaa(mu, [[1, 0], [0, 1]]).rank_acceptability.tolist()
        [[0.75, 0.25], [0.25, 0.75]]
    """
    space, array = unwrap(mu)
    dtype, draws = working_dtype(array), math.prod(array.shape[:-1])
    if not draws:
        raise ValueError(f"mu must hold at least one measure, but has shape {array.shape}.")
    table = as_alternatives(alternatives, space.n, array.shape[:-1])
    count = table.shape[-2]
    needed = BYTES_PER_TOTAL * count * (count * (1 + pairwise) + space.size)
    require_memory(needed, f"The ranks of {count:,} alternatives", "`fmjax rank --top` keeps only the first ranks.")
    # A large array on the host is converted a chunk at a time.
    array = array if array.dtype in (np.float32, np.float64) else array.astype(dtype)

    with showing_progress(progress):
        totals = tally(array, space, table, count, pairwise)
        xp: Any = jnp if is_traced(totals) else np
        ranks, _, wins, firsts = jax.tree.map(xp.asarray, totals)
        are_finite = require(xp.isfinite(firsts), "mu holds NaN or inf, so the alternatives cannot be ranked.")
        is_winner = ranks[:, :1] > 0
        centres = (firsts / xp.where(is_winner, ranks[:, :1], 1)).astype(dtype)
        # Under jit it is not known which alternatives ever win, so all are tried.
        tried = np.arange(count) if xp is jnp else np.flatnonzero(is_winner)
        shares = xp.asarray(count_firsts(centres[tried], tried, space, table)) / math.prod(table.shape[:-2])
    place_among_tried = np.searchsorted(tried, np.arange(count)).clip(max=len(tried) - 1)
    confidence = xp.where(is_winner[:, 0], shares[place_among_tried], np.nan)
    results = ranks / draws, wins / draws if pairwise else None, xp.where(is_winner, centres, np.nan), confidence
    if xp is jnp:
        results = jax.tree.map(
            lambda own: jnp.where(are_finite.all() & jnp.isfinite(table).all(), own, np.nan), results
        )
    ranks, wins, centres, confidence = jax.tree.map(lambda result: jax.device_put(result.astype(dtype)), results)
    return Acceptability(ranks, wins, space.wrap(centres), confidence=confidence)
