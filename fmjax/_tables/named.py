"""What is asked of a table of scores, and what it turns out to hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from fmjax._cells.address import Area
from fmjax._learning.scaling import Scaling

# A normal score is cut off at so many standard deviations, so that what is certain can still be said.
NORMAL_REACH = 3
INCOMPLETE = "it has an empty cell"


class Request(NamedTuple):
    """What the user says about a table. Whatever is None is worked out from the table, or refused."""

    criteria: Sequence[str] | None = None
    costs: Sequence[str] | None = None
    scale: str | None = None
    names: str | None = None
    transpose: bool | None = None
    has_header: bool | None = None
    # A column to keep apart from the criteria, by name; True for the last.
    target: str | bool = False
    # Alternatives need names of their own. Rows of data do not.
    are_alternatives: bool = False
    # The cells to read, as in A2:D9.
    cells: str | None = None
    # Rows and columns that are real, however derived they look.
    keep: Sequence[str] = ()
    use_hidden: bool = True
    # Whether to leave out the rows that lack a score or a target. None refuses them, and False also offers that.
    drop_incomplete: bool | None = None


class LeftOut(NamedTuple):
    kind: str
    name: str
    # For a row, where it is in the file.
    place: str
    reason: str
    # Whether it seems to be worked out from the others.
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
    # The cells that were read, unless they are all that the sheet holds; and the sheet's other tables.
    area: Area | None
    other_areas: Sequence[Area]
    # What else was made of the file, and what looked derived but was kept.
    notes: list[str]
    warnings: list[str]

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
