"""Stochastic multicriteria acceptability analysis: how alternatives rank over a sample of measures."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._analysis.integrals import choquet
from fmjax._core.checks import ArrayLike, as_floats, as_real_array, criteria_count, is_traced, require
from fmjax._core.spread import collected
from fmjax._decision.alternatives import as_alternatives
from fmjax._engine.arrays import smaller
from fmjax._engine.fusion import CACHED_NUMBERS

_NUMBERS_PER_CALL = 1 << 22
# Scores this many units of rounding apart, on a scale of 0 to 1, are tied.
_TIE_WIDTH = 8


class Acceptability(NamedTuple):
    """What `smaa` found, for A alternatives.

    Attributes:
        rank_acceptability: (A, A). Entry [a, r] is the share of measures that give a rank r, 0 the best.
        pairwise_winning: (A, A). Entry [a, b] is the share in which a beats b. A tie counts a half, so the
            diagonal is 1/2.
        central_measures: (A, 2**n). The mean of the measures that rank a first, or NaN if none does.
    """

    rank_acceptability: jax.Array
    pairwise_winning: jax.Array
    central_measures: jax.Array


def _tally_block(mu: jax.Array, counted: jax.Array, alternatives: jax.Array) -> tuple[jax.Array, ...]:
    scores = choquet(mu[None], alternatives[:, None])
    width = _TIE_WIDTH * np.finfo(mu.dtype).eps

    def snap(snapped: jax.Array, other: jax.Array) -> tuple[jax.Array, None]:
        return jnp.where(other[None] >= scores - width, smaller(snapped, other[None]), snapped), None

    # Giving near scores one value first keeps ties transitive, so that ranks add up.
    scores = lax.scan(snap, scores, scores)[0]

    def compare(counts: tuple[jax.Array, jax.Array], other: jax.Array) -> tuple[Any, jax.Array]:
        beats, ties = (other[None] > scores).astype(mu.dtype), (other[None] == scores).astype(mu.dtype)
        return (counts[0] + beats, counts[1] + ties), ((beats + ties / 2) * counted[None]).sum(axis=1)

    (ahead, level), wins = lax.scan(compare, (jnp.zeros_like(scores),) * 2, scores)
    share = counted[None] / level

    def at_rank(rank: jax.Array) -> jax.Array:
        return jnp.where((ahead <= rank) & (rank < ahead + level), share, 0)

    ranks = lax.map(lambda rank: at_rank(rank).sum(axis=1), jnp.arange(len(scores), dtype=mu.dtype)).T
    return ranks, wins, jnp.matmul(at_rank(jnp.zeros((), mu.dtype)), mu, precision="highest")


@jax.jit
def _tally(mu: jax.Array, alternatives: jax.Array) -> tuple[jax.Array, ...]:
    length = min(len(mu), max(16, CACHED_NUMBERS // (8 * len(alternatives) + mu.shape[1])))

    def add(totals: Any, first: jax.Array) -> tuple[Any, None]:
        # The last block steps back to stay in range, and must not count those rows twice.
        start = jnp.minimum(first, len(mu) - length)
        counted = (start + jnp.arange(length) >= first).astype(mu.dtype)
        block = _tally_block(lax.dynamic_slice_in_dim(mu, start, length), counted, alternatives.astype(mu.dtype))
        return jax.tree.map(jnp.add, totals, block), None

    count = len(alternatives)
    zeros = tuple(jnp.zeros((count, width), mu.dtype) for width in (count, count, mu.shape[1]))
    return lax.scan(add, zeros, jnp.arange(0, len(mu), length))[0]


def smaa_over_chunks(chunks: Iterable[ArrayLike], alternatives: ArrayLike, n: int) -> Acceptability:
    """`smaa` of the (measures, 2**n) chunks laid end to end, holding one at a time."""
    alternatives, count = as_alternatives(alternatives, n), 0
    totals: list[Any] = [0, 0, 0]
    for chunk in chunks:
        mu = as_floats(chunk, "mu")
        require(jnp.isfinite(mu).all(), "mu holds NaN or inf, so the alternatives cannot be ranked.")
        tallies = _tally(mu, alternatives)
        totals = [
            t + (part if is_traced(part) else np.asarray(part, np.float64))
            for t, part in zip(totals, tallies, strict=True)
        ]
        count += len(mu)
    ranks, wins, firsts = totals
    with np.errstate(invalid="ignore"):
        results = ranks / count, wins / count, firsts / firsts[:, -1:]
    return Acceptability(*(jnp.asarray(result, mu.dtype) for result in results))


def smaa(mu: ArrayLike, alternatives: ArrayLike) -> Acceptability:
    """Rank (A, n) alternatives by their Choquet integral under every measure of a batch, in bounded memory.

    Tied alternatives share their ranks equally, so every row and column of `rank_acceptability` sums to 1.
    Scores tie when they differ by at most 8 units of rounding of the table's range: 1e-6 of it in float32.
    """
    mu = collected(as_real_array(mu, "mu"))
    n = criteria_count(mu.shape)
    if not mu.size:
        raise ValueError(f"mu must hold at least one measure, but has shape {mu.shape}.")
    rows = mu if mu.ndim == 2 else mu.reshape(-1, 1 << n)
    length = len(rows) if is_traced(mu, alternatives) else max(1, _NUMBERS_PER_CALL >> n)
    return smaa_over_chunks((rows[start : start + length] for start in range(0, len(rows), length)), alternatives, n)
