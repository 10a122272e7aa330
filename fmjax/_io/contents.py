"""How the measures of each space stand in a file, and how what a file holds becomes measures."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fmjax._families.membership import validity
from fmjax._measures.compact import Coefficients, Compact
from fmjax._measures.conversion import unwrap
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.checks import as_choice
from fmjax._runtime.limits import MAX_CRITERIA
from fmjax._runtime.memory import require_memory
from fmjax._runtime.messages import option
from fmjax._runtime.subsets import cardinality_order, coefficient_count, layout_of, over_subsets, subset_label

# How the measures of each space stand in a file. The formats ask a form for all that depends on the space.

# Files hold rounded numbers, so they get the tolerance of float32.
FILE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Form:
    """A number for each of the 2**n subsets: its value or its Moebius coefficient, in either order."""

    space: MeasureSpace
    order: str
    representation: str

    # Of JSON files and datasets. Dense ones keep the first, so that every release reads them.
    version: ClassVar[int] = 1
    json_key: ClassVar[str] = "values"
    npz_key: ClassVar[str] = "mu"

    @property
    def sizes(self) -> dict[str, int]:
        """What fixes the space."""
        return {"n": self.space.n}

    @property
    def fields(self) -> dict[str, Any]:
        """What a file must say for its numbers to be understood."""
        return {"order": self.order, "representation": self.representation}

    @property
    def in_words(self) -> str:
        return f"{self.representation} values"

    def labels(self) -> list[str]:
        subsets = cardinality_order(self.space.n).tolist() if self.order == "cardinality" else range(self.space.size)
        return list(map(subset_label, subsets))

    def column_names(self) -> list[str]:
        prefix = "m" if self.representation == "mobius" else ""
        return [prefix + label for label in self.labels()]

    def npy_type(self, dtype: np.dtype, shape: tuple[int, ...]) -> tuple[np.dtype, tuple[int, ...]]:
        """The dtype and the shape under which a .npy file holds a batch."""
        return dtype, (*shape, self.space.size)

    def encode(self, rows: np.ndarray) -> np.ndarray:
        """From rows of the space to the numbers of a file."""
        numbers = over_subsets(rows, -1) if self.representation == "mobius" else rows
        return numbers[..., cardinality_order(self.space.n)] if self.order == "cardinality" else numbers

    def decode(self, numbers: np.ndarray) -> np.ndarray:
        if self.order == "cardinality":
            numbers = numbers[..., np.argsort(cardinality_order(self.space.n))]
        if self.representation == "measure":
            return numbers
        mu = over_subsets(numbers, 1)
        mu[..., -1] = np.where(abs(mu[..., -1] - 1) <= FILE_TOLERANCE, 1, mu[..., -1])
        return mu


class CompactForm(Form):
    """The coefficients of the sets of 1 to k criteria, as they are. No release takes them for a dense measure."""

    version, json_key, npz_key = 2, "coefficients", "coefficients"
    in_words = "Moebius coefficients"

    @property
    def sizes(self) -> dict[str, int]:
        return {"n": self.space.n, "k": self.space.k}

    fields = sizes

    def labels(self) -> list[str]:
        return list(map(layout_of(self.space.n, self.space.k).label, range(self.space.size)))

    def npy_type(self, dtype: np.dtype, shape: tuple[int, ...]) -> tuple[np.dtype, tuple[int, ...]]:
        """Records of one field, whose name is the only place for n and k."""
        return np.dtype([(f"mobius n={self.space.n} k={self.space.k}", dtype, (self.space.size,))]), shape

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def decode(self, numbers: np.ndarray) -> np.ndarray:
        return numbers


def form_of(space: MeasureSpace, order: str = "binary", representation: str = "measure") -> Form:
    """Compact measures have only one order and one representation."""
    if isinstance(space, Coefficients):
        return CompactForm(space, "cardinality", "mobius")
    return Form(space, order, representation)


class Batch(NamedTuple):
    """Measures on their way into a file."""

    # Pieces of the batch along its first axis, already encoded.
    chunks: Iterable[np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype
    form: Form

    @property
    def array_shape(self) -> tuple[int, ...]:
        return (*self.shape, self.form.space.size)


ORDERS = ("binary", "cardinality")
REPRESENTATIONS = ("measure", "mobius")
_SYNONYMS = {"capacity": "measure", "moebius": "mobius"}
_ROWS_TRIED = 100


class Contents(NamedTuple):
    """Numbers as read, with the order and the representation where the file says them."""

    # An array or a `Compact`.
    numbers: Any
    order: str | None = None
    representation: str | None = None
    # For messages: the line of each measure, if each has one.
    lines: list[int] | None = None
    # The criteria's names, if the file has them.
    names: list[str] | None = None
    # Which subsets the file leaves out, in words. They stand as 0.
    gap: str | None = None


def contents_of(mu: np.ndarray | Compact) -> Contents:
    """Of a file that has measures just as the library holds them."""
    form = form_of(unwrap(mu)[0])
    return Contents(mu, form.order, form.representation)


def as_order(order: str | None) -> str | None:
    return None if order is None else as_choice(order, "order", ORDERS)


def as_representation(name: str | None) -> str | None:
    return None if name is None else as_choice(_SYNONYMS.get(str(name), name), "representation", REPRESENTATIONS)


def two_additive_contents(numbers: np.ndarray, skipped: int) -> Contents | None:
    """Bare numbers as 2-additive coefficients after `skipped` columns, if they are as many as that and add up to 1."""
    count = numbers.shape[-1] - skipped
    n = math.isqrt(2 * count)
    fits = n > 1 and coefficient_count(n, 2) == count and np.allclose(numbers.sum(axis=-1), 1, atol=1e-3)
    return contents_of(Compact(numbers[..., skipped:], n, 2)) if fits else None


def _totals(space: MeasureSpace, rows: np.ndarray) -> np.ndarray:
    """The value of the whole set."""
    return rows.sum(axis=-1, keepdims=True) if isinstance(space, Coefficients) else rows[..., -1:]


def fault_in_file(space: MeasureSpace, row: np.ndarray, tolerance: float) -> str | None:
    """A game in raw units fails everywhere, and its total is the cause."""
    starts_at_zero = isinstance(space, Coefficients) or not row[0]
    if starts_at_zero and 0 < (total := _totals(space, row).item()) < math.inf and abs(total - 1) > tolerance:
        return f"the whole set has the value {total:g}, not 1. To divide by it, give {option('normalize')}"
    return validity(space).fault(row, tolerance)


def _normalised(path: Path, space: MeasureSpace, rows: np.ndarray) -> np.ndarray:
    require_memory(rows.nbytes, f"The measures in {path}")
    totals = _totals(space, rows)
    for at in np.flatnonzero(~(totals > 0)):
        which = f" of measure {at + 1}" * (rows.ndim > 1)
        raise ValueError(f"{path}: the whole set{which} has the value {totals.flat[at]:g}, which cannot be divided by.")
    return rows / totals


def _require_no_gap(path: Path, contents: Contents, representation: str | None, normalize: bool) -> None:
    """Only masses may be left out, and only if those that are listed leave no room for more."""
    if contents.gap is None or (representation == "mobius" and normalize):
        return
    totals = contents.numbers.sum(axis=-1).reshape(-1)
    odd = totals[~(abs(totals - 1) <= FILE_TOLERANCE)]
    if representation != "mobius":
        advice = f" If these are the masses of focal sets, give {option('representation', 'mobius')}." * (not len(odd))
        raise ValueError(f"{path}: {contents.gap}{advice}")
    if len(odd):
        raise ValueError(
            f"{path}: {contents.gap} Those could count as 0 if the masses added up to 1, but they add up to "
            f"{odd[0]:g}. If none is missing, give {option('normalize')}."
        )


def first_fault(mu: np.ndarray | Compact, lines: list[int] | None = None, was_read: bool = True) -> str | None:
    """Where the first of some set functions fails to be a fuzzy measure, or None."""
    space, array = unwrap(mu)
    rows = array.reshape(-1, space.size)
    for row in np.flatnonzero(~validity(space).on_host(rows, FILE_TOLERANCE)):
        fault = (partial(fault_in_file, space) if was_read else validity(space).fault)(rows[row], FILE_TOLERANCE)
        line = f" (line {lines[row]})" if lines else ""
        return fault if array.ndim == 1 else f"in measure {row + 1}{line}, {fault}"
    return None


def _settled_form(
    path: Path, space: MeasureSpace, numbers: np.ndarray, order: str | None, representation: str | None, normalize: bool
) -> Form:
    """What is not said must go without saying. Otherwise the error tells which forms would give fuzzy measures."""
    if order is None and np.array_equal(numbers, form_of(space, "cardinality").decode(numbers), equal_nan=True):
        order = "binary"
    if order and representation:
        return form_of(space, order, representation)

    def is_workable(mu: np.ndarray) -> bool:
        return first_fault(mu / np.where(normalize & (mu[:, -1:] > 0), mu[:, -1:], 1)) is None

    rows = numbers.reshape(-1, space.size)[:_ROWS_TRIED]
    forms = (
        form_of(space, possible_order, possible_representation)
        for possible_representation in ([representation] if representation else REPRESENTATIONS)
        for possible_order in ([order] if order else ORDERS)
    )
    workable = [form for form in forms if is_workable(form.decode(rows))]
    if order is None:
        readings = " or ".join(
            f"{option('order', form.order)}"
            + (f" with {option('representation', 'mobius')}" if form.representation == "mobius" else "")
            for form in workable
        )
        raise ValueError(
            f"{path} has no subset labels, so say how it is ordered: {option('order', 'binary')} ({{}}, {{1}}, {{2}}, "
            f"{{1,2}}, {{3}}, ...) or {option('order', 'cardinality')} ({{}}, {{1}}, {{2}}, {{3}}, ...). "
            + (f"It gives fuzzy measures under {readings}." if workable else "It gives no fuzzy measure in either.")
            + (f" For 2-additive coefficients, give {option('compact')}." if two_additive_contents(rows, 1) else "")
        )
    # Any numbers that are not negative would do as masses in raw units.
    if workable and workable[0].representation == "mobius" and not normalize:
        raise ValueError(
            f"{path} does not say what its values are. They are no fuzzy measure, but would be the Moebius "
            f"coefficients of one. If that is what they are, give {option('representation', 'mobius')}."
        )
    return form_of(space, order)


def interpret(path: Path, contents: Contents, order: str | None, representation: str | None, normalize: bool) -> Any:
    """Values in binary order, or a `Compact`. What the file says outranks the arguments, and nothing is guessed."""
    space, numbers = unwrap(contents.numbers, name=f"The data in {path}")
    if space.size > 1 << MAX_CRITERIA:
        raise ValueError(f"{path} has n = {space.n}, and files are read up to n = {MAX_CRITERIA}.")
    if contents.representation and representation and contents.representation != representation:
        held = form_of(space, representation=contents.representation).in_words
        raise ValueError(f"{path} says that it holds {held}, but got {option('representation', representation)}.")
    representation = contents.representation or representation
    _require_no_gap(path, contents, representation, normalize)
    rows = _settled_form(path, space, numbers, contents.order or order, representation, normalize).decode(numbers)
    return space.wrap(_normalised(path, space, rows) if normalize else rows)
