"""A second way to count ranks, in NumPy, kept only because it is faster for long tables.

NumPy sorts much faster than XLA does on a CPU: `fmjax rank` takes 12 s with it and 32 s without, for 2,000
alternatives. The scores, the width of a tie and the totals are those of `tally`.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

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
