"""Rank counts for hundreds of alternatives or more, in NumPy, whose sort is much faster than XLA's on a CPU."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_PAIRS_PER_STRIP = 1 << 17
_MOST_IN_A_BYTE = 255


class CrowdRanks:
    """How often each of `count` alternatives takes each of the first `kept` ranks, with ties shared."""

    def __init__(self, count: int, kept: int) -> None:
        self.kept = kept
        # A tie covers a run of ranks, so each is noted where its run starts and ends.
        self._steps, self._runs = np.zeros(count * (kept + 1)), np.zeros(count * (kept + 1), np.int32)

    def add(self, scores: np.ndarray, tie: float) -> tuple[np.ndarray, np.ndarray]:
        """Count scores with a row per measure. Returns twice each one's mean rank, and its share of the first place."""
        count, order = scores.shape[1], np.argsort(-scores, axis=1)
        flat = (order + np.arange(0, scores.size, count)[:, None]).ravel()
        ordered, starts = scores.ravel()[flat], np.ones(scores.size, bool)
        starts[1:] = ordered[:-1] - ordered[1:] > tie
        starts[::count] = True
        edges = np.append(np.flatnonzero(starts), scores.size).astype(np.int32)
        ahead, level = edges[:-1] % count, np.diff(edges)
        doubled = np.empty(scores.size, scores.dtype)
        doubled[flat] = np.repeat(2 * ahead + level - 1, level)

        is_kept = ahead < self.kept
        members = np.flatnonzero(np.repeat(is_kept, level))
        ahead, level = (np.repeat(values[is_kept], level[is_kept]) for values in (ahead, level))
        rows = order.ravel()[members] * (self.kept + 1)
        for sign, places in ((1, rows + ahead), (-1, rows + np.minimum(ahead + level, self.kept))):
            np.add.at(self._steps, places, sign / level)
            np.add.at(self._runs, places, np.int32(sign))
        first = np.zeros(scores.size, scores.dtype)
        first[flat[members[ahead == 0]]] = 1 / level[ahead == 0]
        return doubled.reshape(scores.shape), first.reshape(scores.shape)

    def totals(self) -> np.ndarray:
        """Exactly 0 for a rank that was never taken."""
        steps, runs = (values.reshape(-1, self.kept + 1)[:, :-1].cumsum(axis=1) for values in (self._steps, self._runs))
        return steps * (runs > 0)


@contextmanager
def _unbuffered() -> Iterator[None]:
    """NumPy copies broadcast rows that are shorter than its buffer, which costs more than comparing them."""
    before = np.setbufsize(512)
    try:
        yield
    finally:
        np.setbufsize(before)


@_unbuffered()
def count_leads(doubled: np.ndarray, leads: np.ndarray) -> None:
    """Add to `leads[a, b]` the number of rows in which a has a better rank than b."""
    count = doubled.shape[1]
    # Narrow integers, and a strip of the result that stays in cache, make each step a few vector instructions.
    ranks, height = doubled.astype(np.min_scalar_type(-2 * count)), max(1, _PAIRS_PER_STRIP // count)
    for top in range(0, count, height):
        strip = leads[top : top + height]
        is_ahead = np.empty(strip.shape, bool)
        for start in range(0, len(ranks), _MOST_IN_A_BYTE):
            tallies = np.zeros(strip.shape, np.uint8)
            for row in ranks[start : start + _MOST_IN_A_BYTE]:
                tallies += np.less(row[top : top + height, None], row, out=is_ahead).view(np.uint8)
            strip += tallies
