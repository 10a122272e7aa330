"""Tables of scores with named columns, and perhaps named rows: alternatives to rank, or data to fit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from fmjax._cells.names import find_name, tidy
from fmjax._cells.numbers import is_number
from fmjax._cells.table import Table
from fmjax._learning.scaling import Scaling
from fmjax._tables import words
from fmjax._tables.columns import EMPTY, naming_columns, non_scores, results_among
from fmjax._tables.directions import costs_in_names, costs_in_row
from fmjax._tables.header import label_of
from fmjax._tables.orientation import oriented
from fmjax._tables.rows import DIRECTIONS, WEIGHTS, sort_by_numbers, sort_by_words
from fmjax._tables.scores import read_column, rough_values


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


class LeftOut(NamedTuple):
    kind: str
    name: str
    # For a row, where it is in the file.
    place: str
    reason: str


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
    # The first cell that holds a range, in words, or None if there is none.
    first_range: str | None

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


def _require_distinct(table: Table, names: Sequence[str], lines: Sequence[int], kind: str, hint: str = "") -> None:
    seen = set()
    for name, line in zip(names, lines, strict=True):
        if name in seen:
            raise table.error(line, f"a second {kind} is called {name!r}.{hint}")
        seen.add(name)


class _Reader:
    """Sorts a table's columns and rows, in the order in which each step needs the last."""

    def __init__(self, table: Table, request: Request) -> None:
        self.request = request
        named = [*(request.criteria or ()), *(request.costs or ())]
        if isinstance(request.target, str):
            named.append(request.target)
        table, grid = oriented(table, request.transpose, request.has_header, named)
        self.table, self.header, self.top_line = table, grid.header, (grid.header or grid.body[0]).line
        self.rows, self.aside = sort_by_words(table, grid, request.are_alternatives)
        self._require_rows()
        self._survey_columns()
        self.target = self._target()
        self.name_column, labelling = self._naming_columns()
        self.criteria = self._candidates()
        scores = [c for c in self.criteria if self.headings[c] not in words.ANY_RESULT]
        self.rows, self.aside = sort_by_numbers(
            table, self.rows, self.aside, scores, labelling, request.are_alternatives
        )
        self._require_rows()
        if request.criteria is None:
            values = dict(zip(self.criteria, rough_values(table, self.rows, self.criteria).T, strict=True))
            self.reasons |= results_among(table, self.top_line, self.headings, values)
            self.criteria = [c for c in self.criteria if c not in self.reasons]

    def _require_rows(self) -> None:
        if not self.rows:
            raise ValueError(f"{self.table.path} has no rows of scores, only a header, weights or summaries.")

    def _survey_columns(self) -> None:
        width = len((self.header or self.rows[0]).cells)
        for row in self.rows:
            if any(map(is_number, row.cells[width:])):
                fault = f"it has {len(row.cells)} cells, but the table has {width} columns."
                raise self.table.error(row.line, f"{fault} Is a decimal comma unquoted?")
        self.headings = [tidy(self.header.cell(c)) if self.header else f"x{c + 1}" for c in range(width)]
        headed = [c for c in range(width) if self.header and self.headings[c]]
        self.filled = [c for c in range(width) if c in headed or any(row.cell(c) for row in self.rows)]
        self.reasons = non_scores(self.headings, self.rows, self.filled)
        self.names = [heading or f"column {c + 1}" for c, heading in enumerate(self.headings)]
        if self.header is None and self.request.criteria is None:
            scores = [c for c in self.filled if c not in self.reasons]
            self.names = [f"x{scores.index(c) + 1}" if c in scores else f"column {c + 1}" for c in range(width)]

    def _find(self, name: str, kind: str = "column") -> int:
        try:
            column = find_name(name, self.names, kind)
        except ValueError as error:
            raise ValueError(f"{self.table.path}: {error}") from None
        if self.names.count(self.names[column]) > 1:
            raise self.table.error(self.top_line, f"a second column is called {self.names[column]!r}.")
        return column

    def _target(self) -> int | None:
        if isinstance(self.request.target, str):
            return self._find(self.request.target, "column of numbers")
        unused = [c for c, why in self.reasons.items() if why == EMPTY and self.names[c] in words.REMARKS]
        return [c for c in self.filled if c not in unused][-1] if self.request.target else None

    def _naming_columns(self) -> tuple[int | None, list[int]]:
        """The column of names, and the columns to search for a row's label: that one, and then any to its left."""
        asked = [] if self.request.names is None else [self._find(self.request.names)]
        taken = [self.target, *map(self._find, self.request.criteria or ())]
        found = [c for c in naming_columns(self.headings, self.rows, self.reasons) if c not in taken]
        if not asked and not found:
            return None, []
        first = (asked or found)[0]
        return first, [first, *(c for c in found if c < first)]

    def _candidates(self) -> list[int]:
        if self.request.criteria is None:
            return [c for c in self.filled if c not in (*self.reasons, self.target, self.name_column)]
        chosen = list(map(self._find, self.request.criteria))
        for column, times in Counter([*chosen, self.target, self.name_column]).items():
            if column is not None and times > 1:
                name = self.names[column]
                raise ValueError(f"The column {name!r} is asked for twice. Name each criterion and the target once.")
        return chosen

    def costs(self) -> set[int]:
        """The columns on which less is better. The user's word is added to the table's, and settles its doubts."""
        names = [self.names[c] for c in self.criteria]
        asked = set(map(self._find, self.request.costs or ()))
        for column in asked - {*self.criteria, self.target}:
            why = self.reasons.get(column, "not among --criteria")
            raise ValueError(f"--cost names {self.names[column]!r}, which is no criterion here ({why}).")
        said, doubts = {}, []
        for at, (row, kind) in enumerate(self.aside):
            if kind == DIRECTIONS:
                try:
                    said[row.line] = costs_in_row(self.table, row, self.criteria, names)
                except ValueError as doubt:
                    doubts.append(doubt)
                    self.aside[at] = row, "no clear directions"
        for row, kind in self.aside:
            if kind == WEIGHTS and (rough_values(self.table, [row], self.criteria) < 0).any():
                doubts.append(self.table.error(row.line, "a negative weight may mean a cost. Name them with --cost."))
        flags = said[min(said)] if said else costs_in_names(names)
        if any(other != flags for other in said.values()):
            raise self.table.error(max(said), "it contradicts an earlier row of directions. Keep one of them.")
        if doubts and not said and self.request.costs is None:
            raise doubts[0]
        return asked | set(compress(self.criteria, flags))

    def row_names(self) -> list[str]:
        given = ["" if self.name_column is None else tidy(row.cell(self.name_column)) for row in self.rows]
        names = [name or str(number) for number, name in enumerate(given, 1)]
        if self.request.are_alternatives:
            hint = " If another column names them, give it with --names."
            _require_distinct(self.table, names, [row.line for row in self.rows], "alternative", hint)
        return names

    def read_target(self, costs: set[int]) -> Target | None:
        if self.target is None:
            return None
        name, cells = self.names[self.target], [row.cell(self.target) for row in self.rows]
        try:
            low, high, _ = read_column(self.table, self.rows, self.target, name)
            for at in np.flatnonzero(low < high):
                raise self.table.cell_error(self.rows[at], self.target, name, "is a range, not one number.")
        except ValueError as fault:
            return Target(name, cells, None, str(fault), self.target in costs)
        return Target(name, cells, low, None, self.target in costs)

    def left_out(self) -> list[LeftOut]:
        used = self.criteria if self.target is None else [*self.criteria, self.target]
        unused = [c for c in self.filled if c not in used and c != self.name_column]
        found = [LeftOut("column", self.names[c], "", self.reasons.get(c, "not among --criteria")) for c in unused]
        for row, kind in self.aside:
            is_unlabelled = kind == DIRECTIONS and row.filled[0] in map(row.cell, used)
            found.append(LeftOut("row", "" if is_unlabelled else label_of(row), self.table.place(row.line), kind))
        return found


def named_table(table: Table, request: Request) -> NamedTable:
    """The criteria asked for, or every column of scores that does not merely number, name or sum up the rows."""
    reader = _Reader(table, request)
    table, data = reader.table, reader.rows
    criteria = [reader.names[c] for c in reader.criteria]
    if not criteria:
        raise ValueError(f"{table.path} has no column of scores. Name the criteria with --criteria.")
    _require_distinct(table, criteria, [reader.top_line] * len(criteria), "column")
    row_names, costs = reader.row_names(), reader.costs()
    lows, highs, units = zip(*(read_column(table, data, c, reader.names[c]) for c in reader.criteria), strict=True)
    low, high = np.column_stack(lows), np.column_stack(highs)
    seen, first_range = low, None
    if (low < high).any():
        at, c = np.argwhere(low < high)[0]
        first_range = str(table.cell_error(data[at], reader.criteria[c], criteria[c], "is a range"))
        seen = np.vstack([low, high])
    width = max(len(reader.names), *(len(row.cells) for row in data))
    return NamedTable(
        row_names=row_names,
        criteria=criteria,
        raw_low=low,
        raw_high=high,
        units=list(units),
        scaling=Scaling.learn(seen, request.scale, [c in costs for c in reader.criteria]),
        target=reader.read_target(costs),
        header=[reader.header.cell(c) for c in range(width)] if reader.header else None,
        cells=[row.cells + [""] * (width - len(row.cells)) for row in data],
        name_column=None if reader.name_column is None else reader.names[reader.name_column],
        left_out=reader.left_out(),
        sheet=table.sheet,
        is_transposed=table.column_lines is not None,
        first_range=first_range,
    )
