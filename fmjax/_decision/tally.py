"""Count how alternatives rank under each measure of a batch, with one sort per measure."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse

from fmjax._core.checks import working_dtype
from fmjax._decision.crowd import CrowdRanks, count_leads
from fmjax._engine.meshes import is_on_host
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Task, bind
from fmjax._numerics.arrays import rows_at
from fmjax._numerics.fusion import computed_once, repeat_while, transposed
from fmjax._numerics.sorting import labels_by_value
from fmjax._process.progress import stage
from fmjax._spaces.base import MeasureSpace

# Scores this many units of rounding apart, on a scale of 0 to 1, are tied.
TIE_WIDTH = 8
FEWEST_IN_A_CROWD = 128
_NUMBERS_PER_BLOCK = 1 << 18


class Tally(NamedTuple):
    """Sums over measures, for A alternatives. They add up over chunks."""

    # (A, ranks kept): how often each takes each rank, with ties shared.
    ranks: Any
    # (A, 1): the sum of its ranks, 0 the best.
    rank_sums: Any
    # (A, A) or empty: how often one beats another, with a tie as a half.
    wins: Any
    # (A, width): the sum of the measures that put it first.
    firsts: Any
    # (1, 1): how many measures hold NaN or inf.
    faulty: Any


def _running(pick: Any, values: jax.Array, reverse: bool) -> jax.Array:
    """The running maximum or minimum down each column, by doubling."""
    rows = jnp.arange(len(values), dtype=np.int32)

    def reach_further(power: jax.Array, values: jax.Array) -> jax.Array:
        step = (1 << power).astype(np.int32)
        return pick(values, rows_at(values, (rows + step if reverse else rows - step).clip(0, len(values) - 1)))

    return lax.fori_loop(0, (len(values) - 1).bit_length(), reach_further, values)


def _add_block(totals: tuple, counted: jax.Array, mu: jax.Array, scores: jax.Array) -> tuple:
    """`scores` has a row per alternative and a column per measure."""
    ranks, rank_sums, wins, firsts, faulty = totals
    scores, places = computed_once(lambda: lax.stop_gradient(scores)), jnp.arange(len(scores), dtype=np.int32)[:, None]
    order = labels_by_value(-scores, places[:, 0])
    ordered = computed_once(lambda: jnp.take_along_axis(scores, order, axis=0, mode="promise_in_bounds"))
    # A run of scores that are each near the next is one tie, which keeps ties transitive.
    apart = ordered[:-1] - ordered[1:] > TIE_WIDTH * np.finfo(mu.dtype).eps
    ahead = _running(jnp.maximum, jnp.pad(jnp.where(apart, places[1:], 0), ((1, 0), (0, 0))), False)
    ends = jnp.pad(jnp.where(apart, places[1:], len(scores)), ((0, 1), (0, 0)), constant_values=len(scores))
    level = _running(jnp.minimum, ends, True) - ahead
    share = counted[None] / level.astype(mu.dtype)

    def add_rank(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        offset, ranks = carry
        return offset + 1, ranks.at[order, ahead + offset].add(jnp.where(offset < level, share, 0), mode="drop")

    widest = jnp.where(ahead < ranks.shape[1], level, 0).max().clip(max=ranks.shape[1])
    ranks = repeat_while(lambda carry: carry[0] < widest, add_rank, (jnp.zeros_like(widest), ranks), 4)[1]
    # Back by alternative: twice the mean rank of its tie, and its share of the first place.
    lanes = jnp.arange(scores.shape[1])[None]
    doubled = jnp.zeros_like(order).at[order, lanes].set(2 * ahead + level - 1, unique_indices=True)
    is_first = doubled == (level[:1] - 1)
    doubled = computed_once(lambda: (doubled * counted[None]).astype(mu.dtype))
    if wins.size:
        wins += _wins(doubled, counted)
    finite = jnp.isfinite(mu).all(axis=1)
    firsts += jnp.matmul(jnp.where(is_first, share[:1], 0), mu, precision="highest")
    return ranks, rank_sums + doubled.sum(axis=1, keepdims=True) / 2, wins, firsts, faulty + (counted & ~finite).sum()


def _wins(ranks: jax.Array, counted: jax.Array) -> jax.Array:
    """Ranks are whole numbers here, and 0 where a measure is not counted."""
    by_measure = transposed(jnp.pad(ranks, ((0, 0), (0, -ranks.shape[1] % LANES))))

    def add_some(lead: jax.Array, some: jax.Array) -> tuple[jax.Array, None]:
        return reduce(jnp.add, (jnp.clip(row[None] - row[:, None], -1, 1) for row in some), lead), None

    start = jnp.zeros_like(ranks, shape=(len(ranks), len(ranks)))
    return (lax.scan(add_some, start, by_measure.reshape(-1, LANES, len(ranks)))[0] + counted.sum()) / 2


def _scores_of_one_table(mu: jax.Array, terms: Any, space: MeasureSpace) -> jax.Array:
    return space.choquet_of_table(transposed(mu), terms)


def _scores_of_own_tables(mu: jax.Array, tables: jax.Array, space: MeasureSpace) -> jax.Array:
    return space.choquet(mu[:, None], tables.reshape(len(mu), -1, space.n).astype(mu.dtype)).T


def _with_one_table(mu: jax.Array, terms: Any, totals: tuple, counted: jax.Array, space: MeasureSpace) -> tuple:
    return _add_block(totals, counted, mu, _scores_of_one_table(mu, terms, space))


def _with_own_tables(mu: jax.Array, tables: jax.Array, totals: tuple, counted: jax.Array, space: MeasureSpace) -> tuple:
    return _add_block(totals, counted, mu, _scores_of_own_tables(mu, tables, space))


_one_table, _own_tables = (jax.jit(f, static_argnums=2) for f in (_scores_of_one_table, _scores_of_own_tables))


def _terms(space: MeasureSpace, table: Any) -> Any:
    return jax.tree.map(jnp.asarray, space.choquet_terms(table))


def _tally_crowd(mu: np.ndarray, space: MeasureSpace, table: np.ndarray, ranks: int, pairwise: bool) -> Tally:
    (count, n), width, dtype = table.shape[-2:], mu.shape[-1], working_dtype(mu)
    mu, tables = mu.reshape(-1, width), table.reshape(-1, count, n)
    terms = _terms(space, table) if table.ndim == 2 else None
    per_measure = width + count * (1 if table.ndim == 2 else space.footprint_per_input)
    length = max(1, _NUMBERS_PER_BLOCK // per_measure // LANES) * LANES
    crowd, rank_sums, firsts = CrowdRanks(count, ranks), np.zeros((count, 1)), np.zeros((count, width))
    leads, faulty = np.zeros((count * pairwise,) * 2, np.int64), np.zeros((1, 1))
    with stage("ranking", len(mu), "measures") as advance:
        for start in range(0, len(mu), length):
            # The last block repeats its last measure, so that one program serves them all.
            rows, own = np.arange(start, start + length).clip(max=len(mu) - 1), min(length, len(mu) - start)
            block = mu[rows].astype(dtype)
            scores = _one_table(block, terms, space) if table.ndim == 2 else _own_tables(block, tables[rows], space)
            with np.errstate(invalid="ignore"):
                doubled, first = crowd.add(np.asarray(scores).T[:own].copy(), TIE_WIDTH * float(np.finfo(dtype).eps))
                winners = np.flatnonzero(first.any(axis=0))
                firsts[winners] += sparse.csr_array(first[:, winners].T) @ block[:own].astype(np.float64)
            rank_sums[:, 0] += doubled.sum(axis=0, dtype=np.float64) / 2
            faulty += own - np.isfinite(block[:own]).all(axis=1).sum()
            if pairwise:
                count_leads(doubled, leads)
            advance(own)
    return Tally(crowd.totals(), rank_sums, (leads - leads.T + len(mu)) / 2, firsts, faulty)


def tally(mu: Any, space: MeasureSpace, table: Any, ranks: int, pairwise: bool) -> Tally:
    """For rows of a space, and one table or one per measure."""
    (count, n), width = table.shape[-2:], mu.shape[-1]
    if count >= FEWEST_IN_A_CROWD and is_on_host(mu, table):
        return _tally_crowd(np.asarray(mu), space, np.asarray(table), ranks, pairwise)
    totals = (count, ranks), (count, 1), (count * pairwise, count * pairwise), (count, width), (1, 1)
    footprint, effort = 8 * count + width, count * (400 + count * pairwise + width)
    if table.ndim > 2:
        footprint += count * space.footprint_per_input
        task = Task(
            bind(_with_own_tables, space=space), footprint=footprint, work=effort, fewest_rows=LANES, totals=totals
        )
        return Tally(*run(task, mu, table.reshape(*table.shape[:-2], count * n)))
    task = Task(bind(_with_one_table, space=space), footprint=footprint, work=effort, fewest_rows=LANES, totals=totals)
    return Tally(*run(task, mu, shared={"terms": _terms(space, table)}))


def _first_under_centres(
    tables: jax.Array, centres: jax.Array, owners: jax.Array, totals: tuple, counted: jax.Array, space: MeasureSpace
) -> tuple:
    scores = space.choquet(centres[None, :, None], tables.reshape(len(tables), 1, -1, space.n).astype(centres.dtype))
    tops = scores >= scores.max(axis=2, keepdims=True) - TIE_WIDTH * np.finfo(centres.dtype).eps
    shares = tops[:, jnp.arange(len(owners)), owners] * counted[:, None] / tops.sum(axis=2)
    return (totals[0] + shares.sum(axis=0)[:, None].astype(totals[0].dtype),)


def count_firsts(centres: Any, owners: Any, space: MeasureSpace, table: Any) -> Any:
    """In how many of the tables alternative `owners[i]` comes first under the measure `centres[i]`."""
    count, n = table.shape[-2:]
    footprint = count * (2 * len(owners) + space.footprint_per_input)
    task = Task(bind(_first_under_centres, space=space), footprint=footprint, totals=((len(owners), 1),))
    return run(task, table.reshape(*table.shape[:-2], count * n), shared={"centres": centres, "owners": owners})[0][
        :, 0
    ]
