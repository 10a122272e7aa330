"""Count how alternatives rank under each measure of a batch, with one sort for each."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse

from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import Pick, labels_by_value, picked, rows_at
from fmjax._runtime.checks import Array, ArrayLike, DTypeLike, Tree, as_real_array, is_traced, working_dtype
from fmjax._runtime.fusion import by_backend, computed_once, repeat_while, transposed
from fmjax._runtime.placement import is_on_host, is_split
from fmjax._runtime.run import over_calls, run
from fmjax._runtime.settings import jit
from fmjax._runtime.task import LANES, Task, bind

# Tables of scores, one alternative to a row, put on a scale that float32 can resolve.


def as_alternatives(alternatives: ArrayLike, n: int, batch: tuple[int, ...] = ()) -> Array:
    """One table, or one per position of `batch`, with scores from 0 to 1.

    One shift and one scale for all of them changes no comparison of Choquet integrals.
    """
    table = as_real_array(alternatives, "alternatives")
    if table.ndim < 2 or table.shape[:-2] not in ((), batch) or table.shape[-1] != n or not table.size:
        each = f", or ({', '.join(map(str, batch))}, at least 1, {n}) for one table per measure" if batch else ""
        raise ValueError(
            f"alternatives must have shape (at least 1, {n}), one score per criterion{each}, "
            f"but has shape {table.shape}."
        )
    if not is_traced(table) and not is_split(table):
        table = np.asarray(table, np.float64)
    if not is_traced(table) and not np.isfinite(table).all():
        at = tuple(np.argwhere(~np.isfinite(table))[0].tolist())
        raise ValueError(f"alternatives{list(at)} is {np.asarray(table)[at]}; every score must be finite.")
    span = table.max() - table.min()
    return (table - table.min()) / (span + (span == 0))


# A second way to count ranks, in NumPy, kept only because it is faster for long tables.
# NumPy sorts much faster than XLA does on a CPU: `fmjax rank` takes 12 s with it and 32 s without, for 2,000
# alternatives. The scores, the width of a tie and the totals are those of `_add_block`.

_PAIRS_PER_STRIP = 1 << 17
_MOST_IN_A_BYTE = 255


class RankCounts:
    """How often each of `count` alternatives takes each of the first `kept` ranks, with ties shared."""

    def __init__(self, count: int, kept: int) -> None:
        self.kept = kept
        # A tie covers a run of ranks, so its share and its presence are noted as steps at the run's two ends.
        self._shares, self._ties = np.zeros(count * (kept + 1)), np.zeros(count * (kept + 1), np.int32)

    def add(self, scores: np.ndarray, tie_width: float) -> tuple[np.ndarray, np.ndarray]:
        """Count scores with a row per measure. Returns twice each one's mean rank, and its share of the first place."""
        count, order = scores.shape[1], np.argsort(-scores, axis=1)
        flat_order = (order + np.arange(0, scores.size, count)[:, None]).ravel()
        ordered, starts_tie = scores.ravel()[flat_order], np.ones(scores.size, bool)
        starts_tie[1:] = ordered[:-1] - ordered[1:] > tie_width
        starts_tie[::count] = True
        # By tie: how many alternatives are ahead of it, and how many are in it.
        edges = np.append(np.flatnonzero(starts_tie), scores.size).astype(np.int32)
        ahead, tied = edges[:-1] % count, np.diff(edges)
        doubled_ranks = np.empty(scores.size, scores.dtype)
        doubled_ranks[flat_order] = np.repeat(2 * ahead + tied - 1, tied)

        # The same by member, for the ties that reach into the ranks kept.
        is_kept = ahead < self.kept
        members = np.flatnonzero(np.repeat(is_kept, tied))
        ahead, tied = (np.repeat(values[is_kept], tied[is_kept]) for values in (ahead, tied))
        rows = order.ravel()[members] * (self.kept + 1)
        for sign, places in ((1, rows + ahead), (-1, rows + np.minimum(ahead + tied, self.kept))):
            np.add.at(self._shares, places, sign / tied)
            np.add.at(self._ties, places, np.int32(sign))
        first = np.zeros(scores.size, scores.dtype)
        first[flat_order[members[ahead == 0]]] = 1 / tied[ahead == 0]
        return doubled_ranks.reshape(scores.shape), first.reshape(scores.shape)

    def totals(self) -> np.ndarray:
        """Exactly 0 for a rank that was never taken."""
        shares, ties = (steps.reshape(-1, self.kept + 1)[:, :-1].cumsum(axis=1) for steps in (self._shares, self._ties))
        return shares * (ties > 0)


@contextmanager
def _unbuffered() -> Iterator[None]:
    """NumPy copies broadcast rows that are shorter than its buffer, which costs more than comparing them."""
    before = np.setbufsize(512)
    try:
        yield
    finally:
        np.setbufsize(before)


@_unbuffered()
def count_wins(doubled_ranks: np.ndarray, wins: np.ndarray) -> None:
    """Add to `wins[a, b]` the number of rows in which a has a better rank than b."""
    count = doubled_ranks.shape[1]
    # Narrow integers, and a strip of the result that stays in cache, make each step a few vector instructions.
    ranks, height = doubled_ranks.astype(np.min_scalar_type(-2 * count)), max(1, _PAIRS_PER_STRIP // count)
    for top in range(0, count, height):
        strip = wins[top : top + height]
        is_ahead = np.empty(strip.shape, bool)
        for start in range(0, len(ranks), _MOST_IN_A_BYTE):
            counts = np.zeros(strip.shape, np.uint8)
            for row in ranks[start : start + _MOST_IN_A_BYTE]:
                counts += np.less(row[top : top + height, None], row, out=is_ahead).view(np.uint8)
            strip += counts


# From this many alternatives on, `_tally_on_host` is the faster way to count.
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


def _as_rows(tables: Array) -> Array:
    return tables.reshape(*tables.shape[:-2], -1)


def _scores(mu: jax.Array, tables: jax.Array | None, terms: Tree, space: MeasureSpace) -> jax.Array:
    """As (alternatives, measures), from a table for each measure, or else from the `terms` of one for all."""
    if tables is None:
        return space.choquet_of_table(transposed(mu), terms)
    return space.choquet(mu[:, None], tables.reshape(len(mu), -1, space.n).astype(mu.dtype)).T


_compiled_scores = jit(_scores, static_argnames="space")


def _running(pick: Pick, values: jax.Array, reverse: bool) -> jax.Array:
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
    mu: jax.Array, tables: jax.Array | None, terms: Tree, totals: tuple, counted: jax.Array, space: MeasureSpace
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
    mu: np.ndarray, tables: np.ndarray | None, terms: Tree, space: MeasureSpace, count: int, ranks: int, pairwise: bool
) -> Tally:
    """The same sums as `_add_block` gives, for a flat batch."""
    dtype = working_dtype(mu)
    per_measure = space.size + count * (1 if tables is None else space.footprint_per_input)
    length = max(1, _NUMBERS_PER_BLOCK // per_measure // LANES) * LANES
    counts, rank_sums, firsts = RankCounts(count, ranks), np.zeros((count, 1)), np.zeros((count, space.size))
    wins = np.zeros((count, count) if pairwise else (0, 0), np.int64)

    def scored(start: int, used: int) -> tuple[np.ndarray, np.ndarray]:
        # The last block repeats its last measure, so that one program serves them all.
        rows = np.arange(start, start + length).clip(max=len(mu) - 1)
        block = mu[rows].astype(dtype)
        scores = _compiled_scores(block, None if tables is None else tables[rows], terms, space)
        return block[:used], np.asarray(scores).T[:used].copy()

    def add(_: int, part: tuple[np.ndarray, np.ndarray]) -> None:
        block, scores = part
        doubled_ranks, first = counts.add(scores, _tie_width(dtype))
        winners = np.flatnonzero(first.any(axis=0))
        firsts[winners] += sparse.csr_array(first[:, winners].T) @ block.astype(np.float64)
        rank_sums[:, 0] += doubled_ranks.sum(axis=0, dtype=np.float64) / 2
        if pairwise:
            count_wins(doubled_ranks, wins)

    with np.errstate(invalid="ignore"):
        over_calls(scored, add, len(mu), length, "ranking")
    return Tally(counts.totals(), rank_sums, (wins - wins.T + len(mu)) / 2, firsts)


def tally(mu: Array, space: MeasureSpace, table: Array, ranks: int, pairwise: bool) -> Tally:
    """For rows of a space, and one table or one per measure. Only the first `ranks` ranks are counted."""
    count, tables, terms = table.shape[-2], None, None
    footprint = 8 * count + space.size
    if table.ndim == 2:
        terms = jax.tree.map(jnp.asarray, space.choquet_terms(table))
    else:
        tables, footprint = _as_rows(table), footprint + count * space.footprint_per_input
    if count >= FEWEST_RANKED_ON_HOST and mu.size and is_on_host(mu, table):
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


def count_firsts(centres: Array, owners: np.ndarray, space: MeasureSpace, table: Array) -> Array:
    """In how many of the tables alternative `owners[i]` comes first under the measure `centres[i]`."""
    footprint = table.shape[-2] * (2 * len(owners) + space.footprint_per_input)
    task = Task(bind(_add_firsts, space=space), footprint=footprint, totals=((len(owners), 1),))
    (counts,) = run(task, _as_rows(table), shared={"centres": centres, "owners": owners})
    return counts[:, 0]
