"""What is asked of a table of scores, and what it turns out to hold."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from fmjax._io.text import is_number
from fmjax._learning.calibrated import class_order
from fmjax._learning.model import Scaling
from fmjax._runtime.limits import MOST_CLASSES
from fmjax._runtime.messages import counted
from fmjax._runtime.names import find_name, split_names, tidy

# A normal score is cut off at so many standard deviations, so that what is certain can still be said.
NORMAL_REACH = 3
# Why a row is left out.
INCOMPLETE, WEIGHTS, DIRECTIONS = "it has an empty cell", "weights, which are not used", "the criteria's directions"


class Request(NamedTuple):
    """What the user says about a table. Whatever is None is settled by the table's structure, or refused."""

    criteria: Sequence[str] | None = None
    # Empty if the user says that there are none.
    costs: Sequence[str] | None = None
    scale: str | None = None
    names: str | None = None
    transpose: bool | None = None
    header: bool | None = None
    hidden: bool | None = None
    # The cells to read, as in A2:D9.
    cells: str | None = None
    # Whether `cells` is a reading that is being tried. Only the user's own range vouches for what it holds.
    is_trial: bool = False
    # Rows and columns that are real, however derived they look.
    keep: Sequence[str] = ()
    # Each list runs from the worst grade to the best.
    grades: Sequence[list[str]] = ()
    # A column to keep apart from the criteria, by name; True for the last.
    target: str | bool = False
    # Alternatives need names of their own. Rows of data do not.
    are_alternatives: bool = False
    # Whether to leave out the rows that lack a score or a target. None refuses them, and False also offers that.
    drop_incomplete: bool | None = None

    def trying(self, cells: str) -> "Request":
        return self._replace(cells=cells, is_trial=True)


class Doubt(ValueError):
    """Why a table can be read in several ways, and the request for each, by a phrase that tells it from the others."""

    def __init__(self, reasons: list[str], readings: dict[str, Request]) -> None:
        super().__init__(" ".join(reasons))
        # How many criteria each reading has, once it is known to lead to a table.
        self.sizes: dict[str, int] = {}
        # A range that leaves no cell is no reading.
        self.reasons, self.readings = reasons, {premise: own for premise, own in readings.items() if own.cells != ""}


class LeftOut(NamedTuple):
    kind: str
    name: str
    # For a row, where it is in the file.
    place: str
    reason: str
    # Whether it is worked out from the others.
    is_derived: bool = False


class Target(NamedTuple):
    name: str
    cells: list[str]
    # The cells as numbers, unscaled; or None, and then `fault` says which cell is not one.
    numbers: np.ndarray | None
    fault: str | None
    is_cost: bool


@dataclass(frozen=True)
class NamedTable:
    row_names: list[str]
    criteria: list[str]
    # The ends of each score as written, of shape (rows, criteria). They are equal where it is certain.
    raw_low: np.ndarray
    raw_high: np.ndarray
    # The standard deviation of each normal score, which lies midway between its ends; and 0 for any other.
    raw_sd: np.ndarray
    units: list[str]
    scaling: Scaling
    target: Target | None
    # Every column's heading and each data row's cells, as in the file. There may be no headings.
    header: list[str] | None
    cells: list[list[str]]
    name_column: str | None
    left_out: list[LeftOut]
    sheet: str | None
    is_transposed: bool
    # The first cell that holds an uncertain score, in words, or None if there is none.
    first_range: str | None
    # The cells that were asked for.
    area: str | None
    # What else was made of the file.
    notes: list[str]

    @cached_property
    def low(self) -> np.ndarray:
        """The worse end of each score, scaled."""
        return self.scaling.apply(np.where(self.scaling.is_cost, self.raw_high, self.raw_low))

    @cached_property
    def high(self) -> np.ndarray:
        return self.scaling.apply(np.where(self.scaling.is_cost, self.raw_low, self.raw_high))

    @property
    def middle(self) -> np.ndarray:
        return (self.low + self.high) / 2

    def drawn(self, random: np.random.Generator, count: int) -> np.ndarray:
        """So many tables of scaled scores. Each score follows its law in its own units."""
        shares, is_normal = random.random((count, *self.raw_low.shape)), self.raw_sd > 0
        tail = special.ndtr(-NORMAL_REACH)
        shares[:, is_normal] = 0.5 + special.ndtri(tail + shares[:, is_normal] * (1 - 2 * tail)) / (2 * NORMAL_REACH)
        return self.scaling.apply(self.raw_low + shares * (self.raw_high - self.raw_low))


def _require_no_misspelling(counts: Counter[str]) -> None:
    for (usual, often), (other, seldom) in combinations(counts.most_common(), 2):
        first, second = (re.sub(r"[\s.,;:!'_]", "", label.casefold()) for label in (usual, other))
        is_rare = 10 * seldom <= often and seldom <= 2 and not re.search(r"\d", first + second)
        if first == second or (is_rare and difflib.SequenceMatcher(None, first, second).ratio() >= 0.8):
            raise ValueError(
                f"The classes {usual!r} ({counted(often, 'row')}) and {other!r} ({counted(seldom, 'row')}) look like "
                "two spellings of one. Mend the cells, or list both in --classes."
            )


def target_classes(
    table: NamedTable, target: Target, asked: str | None, is_cost: Sequence[bool] | None
) -> tuple[list[str], np.ndarray] | None:
    """The classes from lowest to highest and each row's place among them, or None for a target of numbers.

    `asked` is the text of --classes, and `is_cost` gives the criteria's directions if they are known.
    """
    if not asked and target.numbers is not None and any(map(str.isdigit, "".join(target.cells))):
        return None
    cells = list(map(tidy, target.cells))
    spellings = {cell.casefold(): cell for cell in reversed(cells)}
    labels, firsts, codes = np.unique([spellings[c.casefold()] for c in cells], return_index=True, return_inverse=True)
    is_unlike_classes = len(labels) == len(cells) or sum(map(is_number, cells)) > len(cells) / 2
    if "" in labels or len(labels) > MOST_CLASSES or (is_unlike_classes and not asked):
        fault = target.fault or f"{target.name} has {len(labels)} different values, too many for classes."
        raise ValueError(f"{fault} If {target.name} is not the column to predict, name that with --target.")
    if len(labels) < 2:
        raise ValueError(f"Every row has the class {labels[0]!r}, so there is nothing to learn.")
    if asked is not None and asked != "auto":
        order = [find_name(name, labels.tolist(), "class") for name in split_names(asked)]
        if sorted(order) != list(range(len(labels))):
            raise ValueError(f"--classes must list each of {', '.join(labels)} once, from lowest to highest.")
    elif target.numbers is not None:
        order = np.argsort(target.numbers[firsts]).tolist()[:: -1 if target.is_cost else 1]
    else:
        _require_no_misspelling(Counter(labels[codes].tolist()))
        order = class_order(table.raw_low, codes, np.ones(len(codes)), is_cost).tolist()
    return labels[order].tolist(), np.argsort(order)[codes]
