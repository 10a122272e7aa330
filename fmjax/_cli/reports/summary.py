"""The families and indices of one measure, or their mean and spread over a batch of any size."""

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, takewhile
from typing import Any, NamedTuple

import jax
import numpy as np

from fmjax._families.family import Family, normal_form
from fmjax._families.membership import validity
from fmjax._families.names import FAMILIES, parameters_of
from fmjax._families.normal_form import membership_of
from fmjax._families.ordered import KInteractive
from fmjax._io.contents import fault_in_file
from fmjax._measures.conversion import unwrap, values_of
from fmjax._measures.indices import entropy, orness, shapley
from fmjax._measures.interaction import pair_interaction
from fmjax._measures.space import MeasureSpace
from fmjax._measures.values import Values
from fmjax._runtime.limits import MOST_DENSE_CRITERIA

# Reports give a measure by its values wherever those are few, and otherwise in the space that holds it.


def reported_space(held: MeasureSpace) -> MeasureSpace:
    return Values(held.n) if held.n <= MOST_DENSE_CRITERIA else held


def as_reported(mu: Any, atol: float) -> Any:
    """A value that rounding took past 1, by at most `atol`, becomes 1."""
    held = unwrap(mu)[0]
    return mu if reported_space(held) == held else values_of(mu, atol)


# Which families do all measures of a batch belong to?

_FIRST_LOOK = 16


def too_large_to_check(n: int) -> list[str]:
    return [name for name, kind in FAMILIES.items() if n > kind._max_n and name not in ("monotone", "p-symmetric")]


def _by_rising_strength(name: str, n: int, first: np.ndarray) -> Iterator[Family]:
    """The families of one name, each inside the one before. At k = n one holds every measure, and is left out."""
    kind = FAMILIES[name]
    if kind is KInteractive:
        for k in range(n - 2, 0, -1):
            yield KInteractive(n, k, min(max(float(first[(2 << k) - 1]), 0), 1))
    elif name.startswith("k-"):
        yield from (kind(n, k) for k in range(n - 1, 0, -1))
    elif "n" in parameters_of(kind):
        yield kind(n)


def _candidates(space: MeasureSpace, first: np.ndarray) -> dict[str, list[Family]]:
    """By name, the families whose members can be told in this space. `first` is a measure of the batch."""
    n, k = space.n, space.k
    if space.has_values:
        skipped = ("monotone", *too_large_to_check(n))
        return {name: list(_by_rising_strength(name, n, first)) for name in FAMILIES if name not in skipped}
    plain = ("additive", "supermodular", "submodular") if k <= 2 else ("additive",)
    return {
        "k-additive": [FAMILIES["k-additive"](n, lower) for lower in (2, 1) if lower < k],
        **{name: [FAMILIES[name](n)] for name in plain},
        **{name: [FAMILIES[name](n, k)] for name in ("belief", "plausibility")},
    }


class Classification:
    """Narrows down, chunk by chunk, the families that hold every measure so far."""

    def __init__(self, space: MeasureSpace, first: np.ndarray, atol: float) -> None:
        self.space, self.atol = space, atol
        self._holding = _candidates(space, first)
        self.unchecked = [name for name in FAMILIES if name not in (*self._holding, "monotone")]
        self._interchangeable = list(combinations(range(space.n), 2)) if space.has_values else []

    def add(self, rows: np.ndarray) -> None:
        """The measures must be valid."""

        def holds(family: Family) -> bool:
            membership = membership_of(normal_form(family), self.space)
            # Most families fail at once, which spares the rest of a large batch.
            return all(membership.on_host(part, self.atol).all() for part in np.split(rows, [_FIRST_LOOK]))

        def is_symmetric(pair: tuple[int, int]) -> bool:
            return abs(rows - rows[:, self.space.swap(*pair)]).max() <= self.atol

        self._holding = {name: list(takewhile(holds, families)) for name, families in self._holding.items()}
        self._interchangeable = list(filter(is_symmetric, self._interchangeable))

    def _blocks(self) -> list[list[int]]:
        criteria = range(self.space.n)
        leader = [min((i for i, other in self._interchangeable if other == j), default=j) for j in criteria]
        return [[j + 1 for j in criteria if leader[j] == first] for first in sorted(set(leader))]

    def families(self) -> dict[str, dict[str, object]]:
        """By name, with the parameters of the smallest family of that name. Criteria count from 1."""
        found: dict[str, dict[str, object]] = {"monotone": {}}
        if not self.space.has_values:
            found["k-additive"] = {"k": self.space.k}
        for name, families in self._holding.items():
            if families:
                shown = parameters_of(families[-1]) if name.startswith("k-") else []
                found[name] = {parameter: getattr(families[-1], parameter) for parameter in shown if parameter != "n"}
        return found | ({"p-symmetric": {"blocks": self._blocks()}} if self._interchangeable else {})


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
