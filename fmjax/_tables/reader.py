"""Tables of scores with named columns, and perhaps named rows: alternatives to rank, or data to fit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fmjax._cells.names import find_name, tidy
from fmjax._cells.numbers import is_number
from fmjax._cells.table import Row, Table
from fmjax._learning.scaling import Scaling
from fmjax._tables import columns as column_kinds
from fmjax._tables import rows as row_kinds
from fmjax._tables import vocabulary as words
from fmjax._tables.directions import costs_in_names, costs_in_row
from fmjax._tables.header import label_of
from fmjax._tables.orientation import oriented
from fmjax._tables.scores import read_column, rough_value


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
        named += [request.target] if isinstance(request.target, str) else []
        self.table, grid = oriented(table, request.transpose, request.has_header, named)
        self.header, self.top_line = grid.header, (grid.header or grid.body[0]).line
        self.rows = row_kinds.rows_by_their_words(self.table, grid, request.are_alternatives)
        self._require_rows()
        self._survey_columns()
        self.target = self._target()
        self.naming = self._naming_columns()
        self.criteria = self._candidates()
        scores = [c for c in self.criteria if not column_kinds.is_called_a_result(self.headings[c])]
        self.rows = row_kinds.drop_by_numbers(self.table, self.rows, scores, self.naming, request.are_alternatives)
        self._require_rows()
        if request.criteria is None:
            marks = self.table.decimal_marks
            values = {c: np.array([rough_value(row.cell(c), marks) for row in self.rows.data]) for c in self.criteria}
            self.reasons |= column_kinds.results_among(self.table, self.top_line, self.headings, values)
            self.criteria = [c for c in self.criteria if c not in self.reasons]

    def _require_rows(self) -> None:
        if not self.rows.data:
            raise ValueError(f"{self.table.path} has no rows of scores, only a header, weights or summaries.")

    def _survey_columns(self) -> None:
        data, width = self.rows.data, len((self.header or self.rows.data[0]).cells)
        for row in data:
            if any(map(is_number, row.cells[width:])):
                raise self.table.error(
                    row.line,
                    f"it has {len(row.cells)} cells, but the table has {width} columns. Is a decimal comma unquoted?",
                )
        self.headings = [tidy(self.header.cell(c)) if self.header else f"x{c + 1}" for c in range(width)]
        self.filled = [c for c in range(width) if (self.header and self.headings[c]) or any(r.cell(c) for r in data)]
        self.reasons = column_kinds.non_scores(self.headings, data, self.filled)
        self.names = [heading or f"column {c + 1}" for c, heading in enumerate(self.headings)]
        if self.header is None and self.request.criteria is None:
            numbered = {c: f"x{i}" for i, c in enumerate((c for c in self.filled if c not in self.reasons), 1)}
            self.names = [numbered.get(c, f"column {c + 1}") for c in range(width)]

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
        unused = [c for c, why in self.reasons.items() if why == column_kinds.EMPTY and self.names[c] in words.REMARKS]
        return [c for c in self.filled if c not in unused][-1] if self.request.target else None

    def _naming_columns(self) -> list[int]:
        """The column of names, and then those in which a row that has no name there may have a label."""
        asked = [] if self.request.names is None else [self._find(self.request.names)]
        taken = [self.target, *map(self._find, self.request.criteria or ())]
        found = [c for c in column_kinds.naming_columns(self.headings, self.rows.data, self.reasons) if c not in taken]
        first = [*asked, *found][:1]
        return [*first, *(c for c in found if c < first[0])]

    def _candidates(self) -> list[int]:
        if self.request.criteria is None:
            return [c for c in self.filled if c not in (*self.reasons, self.target, *self.naming[:1])]
        chosen = list(map(self._find, self.request.criteria))
        for column, times in Counter([*chosen, self.target, *self.naming[:1]]).items():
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
        said, doubts = [], []
        for row in self.rows.of_kind(row_kinds.DIRECTIONS):
            try:
                said.append(costs_in_row(self.table, row, self.criteria, names))
            except ValueError as doubt:
                doubts.append(doubt)
                self.rows.others[self.rows.others.index((row, row_kinds.DIRECTIONS))] = (row, "no clear directions")
        for row in self.rows.of_kind(row_kinds.WEIGHTS):
            if any(rough_value(row.cell(c), self.table.decimal_marks) < 0 for c in self.criteria):
                doubts.append(self.table.error(row.line, "a negative weight may mean a cost. Name them with --cost."))
        if any(costs != said[0] for costs in said):
            line = self.rows.of_kind(row_kinds.DIRECTIONS)[-1].line
            raise self.table.error(line, "it contradicts an earlier row of directions. Keep one of them.")
        if doubts and not said and self.request.costs is None:
            raise doubts[0]
        flags = said[0] if said else costs_in_names(names)
        return asked | {column for column, is_cost in zip(self.criteria, flags, strict=True) if is_cost}

    def row_names(self) -> list[str]:
        data = self.rows.data
        names = [(tidy(row.cell(self.naming[0])) if self.naming else "") or str(i) for i, row in enumerate(data, 1)]
        if self.request.are_alternatives:
            hint = " If another column names them, give it with --names."
            _require_distinct(self.table, names, [row.line for row in data], "alternative", hint)
        return names

    def read_target(self, costs: set[int]) -> Target | None:
        if self.target is None:
            return None
        name, cells = self.names[self.target], [row.cell(self.target) for row in self.rows.data]
        try:
            low, high, _ = read_column(self.table, self.rows.data, self.target, name)
            for at in np.flatnonzero(low < high):
                raise self.table.cell_error(self.rows.data[at], self.target, name, "is a range, not one number.")
        except ValueError as fault:
            return Target(name, cells, None, str(fault), self.target in costs)
        return Target(name, cells, low, None, self.target in costs)

    def left_out(self) -> list[LeftOut]:
        def name(row: Row, kind: str) -> str:
            is_a_direction = kind == row_kinds.DIRECTIONS and next(filter(None, row.cells)) in map(row.cell, used)
            return "" if is_a_direction else label_of(row)

        used = [*self.criteria, *([] if self.target is None else [self.target])]
        unused = [c for c in self.filled if c not in (*used, *self.naming[:1])]
        return [
            *(LeftOut("column", self.names[c], "", self.reasons.get(c, "not among --criteria")) for c in unused),
            *(LeftOut("row", name(row, kind), self.table.place(row.line), kind) for row, kind in self.rows.others),
        ]


def named_table(table: Table, request: Request) -> NamedTable:
    """The criteria asked for, or every column of scores that does not merely number, name or sum up the rows."""
    reader = _Reader(table, request)
    table, data, criteria = reader.table, reader.rows.data, [reader.names[c] for c in reader.criteria]
    if not criteria:
        raise ValueError(f"{table.path} has no column of scores. Name the criteria with --criteria.")
    _require_distinct(table, criteria, [reader.top_line] * len(criteria), "column")
    row_names, costs = reader.row_names(), reader.costs()
    lows, highs, units = zip(*(read_column(table, data, c, reader.names[c]) for c in reader.criteria), strict=True)
    low, high = np.column_stack(lows), np.column_stack(highs)
    ranges = (
        str(table.cell_error(data[at], reader.criteria[c], criteria[c], "is a range"))
        for at, c in np.argwhere(low < high)
    )
    seen = np.vstack([low, high]) if (first_range := next(ranges, None)) else low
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
        name_column=reader.names[reader.naming[0]] if reader.naming else None,
        left_out=reader.left_out(),
        sheet=table.sheet,
        is_transposed=table.column_lines is not None,
        first_range=first_range,
    )
