"""Indices of one measure, or their mean and spread over a batch of any size."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from fmjax._analysis.indices import entropy, orness, shapley
from fmjax._analysis.interaction import pair_interaction
from fmjax._geometry import membership
from fmjax._geometry.description import Description
from fmjax._reports.classification import Classification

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


def _pieces(chunks: Iterable[np.ndarray], n: int) -> Iterator[np.ndarray]:
    step = max(1, _NUMBERS_PER_CHUNK >> n)
    return (np.asarray(chunk[i : i + step], np.float64) for chunk in chunks for i in range(0, len(chunk), step))


def summarise(chunks: Iterable[np.ndarray], n: int, atol: float) -> Summary:
    everything, classification = Description(n), Classification(n, atol)
    count, invalid, fault, some = 0, 0, None, np.zeros((0, 1 << n))
    moments: dict[str, _Moments] = {}
    for piece in _pieces(chunks, n):
        valid = membership.contains(everything, piece, atol)
        if fault is None and not valid.all():
            fault = (count + int(valid.argmin()), str(membership.fault(everything, piece[valid.argmin()], atol)))
        count, invalid, mu = count + len(piece), invalid + int((~valid).sum()), piece[valid]
        if not len(mu):
            continue
        classification.add(mu)
        some = some if len(some) else mu[: max(1, _NUMBERS_KEPT >> n)]
        # Every piece is filled out to one length, so that the indices compile once.
        padded = mu if count == len(piece) else np.resize(mu, (max(1, _NUMBERS_PER_CHUNK >> n), 1 << n))
        with jax.enable_x64(True):
            for name, index in _INDICES.items():
                values = np.asarray(index(padded))[: len(mu)]
                moments.setdefault(name, _Moments(values[0])).add(values)
    indices = {name: moment.spread() for name, moment in moments.items()}
    return Summary(
        n, count, invalid, fault, classification.families() if moments else {}, classification.unchecked, indices, some
    )
