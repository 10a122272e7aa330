"""Indices of one measure, or their mean and spread over a batch of any size."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from fmjax._analysis.indices import entropy, orness, shapley
from fmjax._analysis.interaction import pair_interaction
from fmjax._geometry.membership import validity
from fmjax._io.contents import fault_in_file
from fmjax._reports.classification import Classification, too_large_to_check
from fmjax._reports.spaces import as_reported, reported_space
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
        self.count += len(values)
        self.sums += np.stack([departures, departures**2]).sum(axis=1)

    def spread(self) -> Spread:
        mean, square = self.sums / self.count
        return Spread(self.origin + mean, np.sqrt(np.maximum(square - mean**2, 0)))


def _pieces(chunks: Iterable[Any]) -> Iterator[tuple[Any, int]]:
    """Parts of the chunks, in float64 and as they are reported, and the length of a full one."""
    for held, array in map(unwrap, chunks):
        rows = array.reshape(-1, held.size)
        step = max(1, _NUMBERS_PER_CHUNK // max(reported_space(held).size, held.n**2))
        for start in range(0, len(rows), step):
            yield as_reported(held.wrap(np.asarray(rows[start : start + step], np.float64)), 0), step


def summarise(chunks: Iterable[Any], n: int, atol: float) -> Summary:
    """Measures that are not reported by their values have no entropy here, and no `some`."""
    count, invalid, fault = 0, 0, None
    classification, some = None, np.zeros((0, 0))
    moments: dict[str, _Moments] = {}
    for piece, full_length in _pieces(chunks):
        space, rows = unwrap(piece)
        valid = validity(space).on_host(rows, atol)
        if fault is None and not valid.all():
            fault = (count + int(valid.argmin()), str(fault_in_file(space, rows[valid.argmin()], atol)))
        count, invalid, rows = count + len(piece), invalid + int((~valid).sum()), rows[valid]
        if not len(rows):
            continue
        if classification is None:
            classification = Classification(space, rows[0], atol)
            some = rows[: max(1, _NUMBERS_KEPT >> n)] if space.has_values else some
        classification.add(rows)
        # Every piece after the first is filled out to one length, so that the indices compile once.
        padded = space.wrap(rows if count == len(piece) else rows[np.arange(full_length) % len(rows)])
        with jax.enable_x64(True):
            for name, index in _INDICES.items():
                if index is not entropy or space.has_values:
                    values = np.asarray(index(padded))[: len(rows)]
                    moments.setdefault(name, _Moments(values[0])).add(values)
    if classification is None:
        return Summary(n, count, invalid, fault, {}, too_large_to_check(n), {}, some)
    indices = {name: moment.spread() for name, moment in moments.items()}
    return Summary(n, count, invalid, fault, classification.families(), classification.unchecked, indices, some)
