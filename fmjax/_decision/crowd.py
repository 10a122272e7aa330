"""Rank counts for hundreds of alternatives or more, in NumPy, whose sort is much faster than XLA's on a CPU."""

import numpy as np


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
