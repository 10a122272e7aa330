"""Stochastic multicriteria acceptability analysis: how alternatives rank over a sample of measures."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, is_traced, require, working_dtype
from fmjax._core.results import WithExtras
from fmjax._decision.alternatives import as_alternatives
from fmjax._decision.tally import count_firsts, tally
from fmjax._process.memory import require_memory
from fmjax._process.progress import showing_progress
from fmjax._process.settings import array_function
from fmjax._spaces.measures import unwrap

# The totals in float64, and those of the calls in flight.
BYTES_PER_TOTAL = 48


class _Shares(NamedTuple):
    rank_acceptability: jax.Array
    pairwise_winning: jax.Array
    central_measures: Any


@jax.tree_util.register_pytree_node_class
class Acceptability(WithExtras, _Shares):
    """What `smaa` found, for A alternatives.

    Attributes:
        rank_acceptability: (A, A). Entry [a, r] is the share of measures that give a rank r, 0 the best.
        pairwise_winning: (A, A). Entry [a, b] is the share in which a beats b. A tie counts a half, so the
            diagonal is 1/2. None if it was not asked for.
        central_measures: (A, 2**n), or a `Compact` if the measures were. The mean of the measures that rank a
            first, or NaN if none does.
        confidence: (A,). The share of the tables in which a comes first under its central measure, or NaN if it has
            none. It is no item of the tuple.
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
    """Rank alternatives by their Choquet integral under every measure of a batch, in bounded memory.

    Tied alternatives share their ranks equally, so every row and column of `rank_acceptability` sums to 1.
    Scores tie when they differ by at most 8 units of rounding of the table's range: 1e-6 of it in float32.

    Args:
        alternatives: an (A, n) table, or for uncertain scores one table per measure, of shape batch + (A, n).
        pairwise: False leaves out `pairwise_winning`, which costs A**2 per measure where ranks cost one sort.
        progress: show a bar on standard error.
    """
    space, array = unwrap(mu)
    dtype, count = working_dtype(array), math.prod(array.shape[:-1])
    if not count:
        raise ValueError(f"mu must hold at least one measure, but has shape {array.shape}.")
    table = as_alternatives(alternatives, space.n, array.shape[:-1])
    rows = table.shape[-2]
    needed = BYTES_PER_TOTAL * rows * (rows * (1 + pairwise) + array.shape[-1])
    require_memory(needed, f"The ranks of {rows:,} alternatives", "`fmjax rank --top` keeps only the first ranks.")
    # A large array on the host is converted a chunk at a time.
    array = array if array.dtype in (np.float32, np.float64) else array.astype(dtype)

    with showing_progress(progress):
        totals = tally(array, space, table, rows, pairwise)
        require(totals.faulty == 0, "mu holds NaN or inf, so the alternatives cannot be ranked.")
        xp: Any = jnp if is_traced(totals) else np
        ranks, _, wins, firsts, _ = jax.tree.map(xp.asarray, totals)
        wins_ever = ranks[:, :1] > 0
        centres = (firsts / xp.where(wins_ever, ranks[:, :1], 1)).astype(dtype)
        owners = np.arange(rows) if xp is jnp else np.flatnonzero(wins_ever)
        shares = xp.asarray(count_firsts(centres[owners], owners, space, table)) / math.prod(table.shape[:-2])
    confidence = xp.where(wins_ever[:, 0], shares[np.searchsorted(owners, np.arange(rows)) % len(owners)], np.nan)
    results = ranks / count, wins / count if pairwise else None, xp.where(wins_ever, centres, np.nan), confidence
    ranks, wins, centres, confidence = jax.tree.map(lambda result: jax.device_put(result.astype(dtype)), results)
    return Acceptability(ranks, wins, space.wrap(centres), confidence=confidence)
