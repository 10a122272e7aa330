"""Indices of one measure, or their mean and spread over a batch of any size."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from fmjax._analysis.indices import entropy, orness, shapley
from fmjax._analysis.interaction import pair_interaction
from fmjax._families.limits import MOST_DENSE_CRITERIA
from fmjax._geometry.membership import validity
from fmjax._reports.classification import Classification
from fmjax._spaces.compact import Compact
from fmjax._spaces.conversion import values_of
from fmjax._spaces.measures import unwrap

_NUMBERS_PER_CHUNK = 1 << 20
_NUMBERS_KEPT = 1 << 19
_INDICES: dict[str, Callable[[Any], Any]] = {
    "shapley": shapley,
    "interaction": pair_interaction,
    "orness": orness,
    "entropy": entropy,
}


class Spread(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray


class Summary(NamedTuple):
    n: int
    count: int  # type: ignore[assignment]
    invalid: int
    # The first invalid measure, counting from 0, and where it fails.
    fault: tuple[int, str] | None
    # These and the indices are of the valid measures alone.
    families: dict[str, dict[str, object]]
    unchecked: list[str]
    indices: dict[str, Spread]
    # The first valid measures, for a picture.
    some: np.ndarray


class _Moments:
    """Sums taken about the first value, so that a small spread is not lost beside a large mean."""

    def __init__(self, first: np.ndarray) -> None:
        self.origin, self.count, self.sums = first, 0, np.zeros((2, *first.shape))

    def add(self, values: np.ndarray) -> None:
        departures = values - self.origin
        self.count, self.sums = (
            self.count + len(values),
            self.sums + np.stack([departures, departures**2]).sum(axis=1),
        )

    def spread(self) -> Spread:
        mean, square = self.sums / self.count
        return Spread(self.origin + mean, np.sqrt(np.maximum(square - mean**2, 0)))


def _pieces(chunks: Iterable[Any], n: int) -> Iterator[tuple[Any, int]]:
    """Parts of the chunks in float64, and the length of a full one. Compact ones are expanded if they are small."""
    for chunk in chunks:
        space, array = unwrap(chunk)
        rows = array.reshape(-1, space.size)
        stays_compact = isinstance(chunk, Compact) and n > MOST_DENSE_CRITERIA
        step = max(1, _NUMBERS_PER_CHUNK // (max(rows.shape[1], n * n) if stays_compact else 1 << n))
        for start in range(0, len(rows), step):
            piece: Any = np.asarray(rows[start : start + step], np.float64)
            piece = Compact(piece, n, chunk.k) if isinstance(chunk, Compact) else piece
            yield values_of(piece, 0) if isinstance(piece, Compact) and not stays_compact else piece, step


def summarise(chunks: Iterable[Any], n: int, atol: float) -> Summary:
    """Each chunk holds values or is a `Compact`. Large compact measures have no entropy here, and no `some`."""
    classification, count, invalid, fault, some = Classification(n, atol), 0, 0, None, np.zeros((0, 0))
    moments: dict[str, _Moments] = {}
    for piece, full_length in _pieces(chunks, n):
        space, rows = unwrap(piece)
        membership = validity(space)
        valid = membership.on_host(rows, atol)
        if fault is None and not valid.all():
            fault = (count + int(valid.argmin()), str(membership.fault(rows[valid.argmin()], atol)))
        count, invalid, mu = count + len(piece), invalid + int((~valid).sum()), piece[valid]
        if not len(mu):
            continue
        classification.add(mu)
        is_compact = isinstance(mu, Compact)
        some = some if len(some) or is_compact else mu[: max(1, _NUMBERS_KEPT >> n)]
        # Every piece is filled out to one length, so that the indices compile once.
        padded = mu if count == len(piece) else mu[np.arange(full_length) % len(mu)]
        with jax.enable_x64(True):
            for name, index in _INDICES.items():
                if not is_compact or index is not entropy:
                    values = np.asarray(index(padded))[: len(mu)]
                    moments.setdefault(name, _Moments(values[0])).add(values)
    indices = {name: moment.spread() for name, moment in moments.items()}
    return Summary(
        n, count, invalid, fault, classification.families() if moments else {}, classification.unchecked, indices, some
    )
