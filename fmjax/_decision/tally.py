"""Count how alternatives rank under each measure of a batch, with one sort per measure."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse

from fmjax._core.checks import DTypeLike, working_dtype
from fmjax._decision.host_ranks import RankCounts, count_wins
from fmjax._engine.placement import is_on_host
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Task, bind
from fmjax._numerics.arrays import picked, rows_at
from fmjax._numerics.fusion import by_backend, computed_once, repeat_while, transposed
from fmjax._numerics.sorting import labels_by_value
from fmjax._process.progress import stage
from fmjax._process.settings import jit
from fmjax._spaces.base import MeasureSpace

# From this many alternatives on, `host_ranks` is the faster way to count.
FEWEST_RANKED_ON_HOST = 128
_NUMBERS_PER_BLOCK = 1 << 18


class Tally(NamedTuple):
    """Sums over measures, for A alternatives. They add up over chunks."""

    # (A, ranks kept): how often each takes each rank, with ties shared.
    ranks: Any
    # (A, 1): the sum of its ranks, 0 the best.
    rank_sums: Any
    # (A, A) or empty: how often one beats another, with a tie as a half.
    wins: Any
    # (A, width): the sum of the measures that put it first. Every measure puts some first, so a NaN or inf shows here.
    firsts: Any


def _tie_width(dtype: DTypeLike) -> float:
    """On a scale of 0 to 1. A run of scores that are each this near the next is one tie, so ties are transitive."""
    return 8 * float(np.finfo(dtype).eps)


def _as_rows(tables: Any) -> Any:
    return tables.reshape(*tables.shape[:-2], -1)


def _scores(mu: jax.Array, tables: jax.Array | None, terms: Any, space: MeasureSpace) -> jax.Array:
    """As (alternatives, measures), from a table for each measure, or else from the `terms` of one for all."""
    if tables is None:
        return space.choquet_of_table(transposed(mu), terms)
    return space.choquet(mu[:, None], tables.reshape(len(mu), -1, space.n).astype(mu.dtype)).T


_compiled_scores = jit(_scores, static_argnames="space")


def _running(pick: Any, values: jax.Array, reverse: bool) -> jax.Array:
    """The running maximum or minimum down each column, by doubling."""
    rows = jnp.arange(len(values), dtype=np.int32)

    def reach_further(power: jax.Array, values: jax.Array) -> jax.Array:
        step = (1 << power).astype(np.int32)
        return pick(values, rows_at(values, (rows + step if reverse else rows - step).clip(0, len(values) - 1)))

    return lax.fori_loop(0, (len(values) - 1).bit_length(), reach_further, values)


def _ties(ordered: jax.Array, width: float) -> tuple[jax.Array, jax.Array]:
    """For scores that fall down each column: how many are ahead of each one's tie, and how many are in it."""
    count = len(ordered)
    places, starts_tie = jnp.arange(1, count, dtype=np.int32)[:, None], ordered[:-1] - ordered[1:] > width
    starts = jnp.pad(jnp.where(starts_tie, places, 0), ((1, 0), (0, 0)))
    ends = jnp.pad(jnp.where(starts_tie, places, count), ((0, 1), (0, 0)), constant_values=count)
    ahead = _running(jnp.maximum, starts, reverse=False)
    return ahead, _running(jnp.minimum, ends, reverse=True) - ahead


def _add_block(
    mu: jax.Array, tables: jax.Array | None, terms: Any, totals: tuple, counted: jax.Array, space: MeasureSpace
) -> tuple:
    ranks, rank_sums, wins, firsts = totals
    unranked = _scores(mu, tables, terms, space)
    scores = computed_once(lambda: lax.stop_gradient(unranked))
    order = labels_by_value(-scores, jnp.arange(len(scores), dtype=np.int32))
    ahead, tied = _ties(computed_once(lambda: picked(scores, order)), _tie_width(mu.dtype))
    share = counted[None] / tied.astype(mu.dtype)

    def add_rank(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        offset, ranks = carry
        return offset + 1, ranks.at[order, ahead + offset].add(jnp.where(offset < tied, share, 0), mode="drop")

    widest = jnp.where(ahead < ranks.shape[1], tied, 0).max().clip(max=ranks.shape[1])
    _, ranks = repeat_while(lambda carry: carry[0] < widest, add_rank, (jnp.zeros_like(widest), ranks), 4)
    # Back by alternative. Twice the mean rank of a tie is a whole number.
    measures = jnp.arange(len(mu))[None]
    doubled_ranks = jnp.zeros_like(order).at[order, measures].set(2 * ahead + tied - 1, unique_indices=True)
    first = jnp.where(doubled_ranks == tied[:1] - 1, share[:1], 0)
    doubled_ranks = computed_once(lambda: (doubled_ranks * counted[None]).astype(mu.dtype))
    if wins.size:
        wins += _wins(doubled_ranks, counted)
    rank_sums += doubled_ranks.sum(axis=1, keepdims=True) / 2
    return ranks, rank_sums, wins, firsts + jnp.matmul(first, mu, precision="highest")


def _leads_in_turn(ranks: jax.Array) -> jax.Array:
    by_measure = transposed(jnp.pad(ranks, ((0, 0), (0, -ranks.shape[1] % LANES))))

    def add_some(lead: jax.Array, some: jax.Array) -> tuple[jax.Array, None]:
        return reduce(jnp.add, (jnp.clip(row[None] - row[:, None], -1, 1) for row in some), lead), None

    start = jnp.zeros_like(ranks, shape=(len(ranks), len(ranks)))
    return lax.scan(add_some, start, by_measure.reshape(-1, LANES, len(ranks)))[0]


def _leads_at_once(ranks: jax.Array) -> jax.Array:
    """An accelerator fuses this into one sum. A CPU would write every pair's lead out first."""
    return jnp.clip(ranks[None] - ranks[:, None], -1, 1).sum(axis=-1)


def _wins(ranks: jax.Array, counted: jax.Array) -> jax.Array:
    """Ranks are whole numbers here, and 0 where a measure is not counted."""
    return (by_backend(ranks, cpu=_leads_in_turn, accelerator=_leads_at_once) + counted.sum()) / 2


def _tally_on_host(
    mu: np.ndarray, tables: np.ndarray | None, terms: Any, space: MeasureSpace, count: int, ranks: int, pairwise: bool
) -> Tally:
    """The same sums as `_add_block` gives, for a flat batch."""
    dtype = working_dtype(mu)
    per_measure = space.size + count * (1 if tables is None else space.footprint_per_input)
    length = max(1, _NUMBERS_PER_BLOCK // per_measure // LANES) * LANES
    counts, rank_sums, firsts = RankCounts(count, ranks), np.zeros((count, 1)), np.zeros((count, space.size))
    wins = np.zeros((count, count) if pairwise else (0, 0), np.int64)
    with stage("ranking", len(mu), "measures") as advance, np.errstate(invalid="ignore"):
        for start in range(0, len(mu), length):
            # The last block repeats its last measure, so that one program serves them all.
            rows, used = np.arange(start, start + length).clip(max=len(mu) - 1), min(length, len(mu) - start)
            block = mu[rows].astype(dtype)
            scores = _compiled_scores(block, None if tables is None else tables[rows], terms, space)
            doubled_ranks, first = counts.add(np.asarray(scores).T[:used].copy(), _tie_width(dtype))
            winners = np.flatnonzero(first.any(axis=0))
            firsts[winners] += sparse.csr_array(first[:, winners].T) @ block[:used].astype(np.float64)
            rank_sums[:, 0] += doubled_ranks.sum(axis=0, dtype=np.float64) / 2
            if pairwise:
                count_wins(doubled_ranks, wins)
            advance(used)
    return Tally(counts.totals(), rank_sums, (wins - wins.T + len(mu)) / 2, firsts)


def tally(mu: Any, space: MeasureSpace, table: Any, ranks: int, pairwise: bool) -> Tally:
    """For rows of a space, and one table or one per measure. Only the first `ranks` ranks are counted."""
    count, tables, terms = table.shape[-2], None, None
    footprint = 8 * count + space.size
    if table.ndim == 2:
        terms = jax.tree.map(jnp.asarray, space.choquet_terms(table))
    else:
        tables, footprint = _as_rows(table), footprint + count * space.footprint_per_input
    if count >= FEWEST_RANKED_ON_HOST and is_on_host(mu, table):
        mu, tables = jax.tree.map(lambda array: np.asarray(array).reshape(-1, array.shape[-1]), (mu, tables))
        return _tally_on_host(mu, tables, terms, space, count, ranks, pairwise)
    compared = count if pairwise else 0
    totals = (count, ranks), (count, 1), (compared, compared), (count, space.size)
    work = count * (400 + compared + space.size)
    task = Task(bind(_add_block, space=space), footprint=footprint, work=work, fewest_rows=LANES, totals=totals)
    return Tally(*run(task, mu, tables, shared={"terms": terms}))


def _add_firsts(
    tables: jax.Array, centres: jax.Array, owners: jax.Array, totals: tuple, counted: jax.Array, space: MeasureSpace
) -> tuple:
    scores = space.choquet(centres[None, :, None], tables.reshape(len(tables), 1, -1, space.n).astype(centres.dtype))
    is_first = scores >= scores.max(axis=2, keepdims=True) - _tie_width(centres.dtype)
    shares = is_first[:, jnp.arange(len(owners)), owners] * counted[:, None] / is_first.sum(axis=2)
    return (totals[0] + shares.sum(axis=0)[:, None].astype(totals[0].dtype),)


def count_firsts(centres: Any, owners: Any, space: MeasureSpace, table: Any) -> Any:
    """In how many of the tables alternative `owners[i]` comes first under the measure `centres[i]`."""
    footprint = table.shape[-2] * (2 * len(owners) + space.footprint_per_input)
    task = Task(bind(_add_firsts, space=space), footprint=footprint, totals=((len(owners), 1),))
    (counts,) = run(task, _as_rows(table), shared={"centres": centres, "owners": owners})
    return counts[:, 0]
