"""Tables of scores with named columns, and perhaps named rows: alternatives to rank, or data to fit."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np

from fmjax._cells.names import find_name, positions_of, tidy
from fmjax._cells.numbers import is_number
from fmjax._cells.table import Row, Table
from fmjax._core.phrases import first_few
from fmjax._learning.scaling import Scaling
from fmjax._tables import words
from fmjax._tables.choice import chosen_table, hidden_in_words
from fmjax._tables.columns import EMPTY, NUMBERING, TEXT, are_codes, naming_columns, non_scores
from fmjax._tables.criteria_rows import find_criteria_rows
from fmjax._tables.derived import OF_OTHER_ROWS
from fmjax._tables.directions import (
    cost_by_doubtful_arrow,
    costs_elsewhere,
    costs_in_names,
    costs_in_row,
    could_hold_directions,
    mention_of_costs,
)
from fmjax._tables.header import label_of, with_joined_header
from fmjax._tables.named import INCOMPLETE, NORMAL_REACH, LeftOut, NamedTable, Request, Target
from fmjax._tables.orientation import oriented
from fmjax._tables.pairs import Pair, pairs_among, read_pair
from fmjax._tables.results import Results, counted_anyway
from fmjax._tables.rows import DIRECTIONS, WEIGHTS, RowSurvey, sort_by_words
from fmjax._tables.scores import Column, is_missing, read_column, rough_values
from fmjax._tables.worked_rows import find_worked_rows

_NO_CLASS = ("", "?", "NA", "N/A", "n/a", "NaN", "nan")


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
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.derived: set[int] = set()
        self.choice = chosen_table(table, request)
        self.notes += hidden_in_words(table, self.choice.area, request.use_hidden)
        table = with_joined_header(self.choice.table) if request.are_alternatives else self.choice.table
        table, grid = oriented(table, request.transpose, request.has_header, named)
        self.table, self.header, self.top_line = table, grid.header, (grid.header or grid.body[0]).line
        self.rows, self.aside = sort_by_words(table, grid, request.are_alternatives)
        self._require_rows()
        self._survey_columns()
        self.kept = self._named_columns(request.keep)
        for column in self.kept:
            if self.reasons.get(column) == NUMBERING:
                del self.reasons[column]
        self.pairs = self._pairs() if request.are_alternatives else {}
        self.target = self._target()
        self.name_column, labelling = self._naming_columns()
        self.criteria = self._candidates()
        self._sort_rows(labelling)
        if request.drop_incomplete is not None:
            self._sort_out_incomplete()
        self._require_rows()
        if request.criteria is None:
            self._sort_columns()
            self._warn_of_codes()

    def _named_columns(self, names: Sequence[str]) -> set[int]:
        return {column for name in names for column in positions_of(name, self.names)}

    def _pairs(self) -> dict[int, Pair]:
        """By their first columns, which take the criterion's name. A column that the user names stands alone."""
        alone = self.kept | self._named_columns(self.request.criteria or ())
        found = pairs_among(self.headings, [c for c in self.filled if c not in self.reasons])
        pairs = {pair.first: pair for pair in found if pair.second not in alone}
        pairs = {c: pair for c, pair in pairs.items() if c not in alone or self.headings[c] == pair.name}
        for column, pair in pairs.items():
            self.names[column] = pair.name
            self.reasons |= dict.fromkeys([pair.second, *pair.unused], f"part of {pair.name!r}")
        return pairs

    def _sort_rows(self, labelling: list[int]) -> None:
        labels = [tidy(next(filter(None, map(row.cell, labelling)), "")) for row in self.rows]
        kept = {at for name in self.request.keep for at in positions_of(name, labels)}
        for name in self.request.keep:
            if not positions_of(name, [*labels, *self.headings, *self.names]):
                find_name(name, [*self.names, *labels[:100]], "row or column")
        if scores := [c for c in self.criteria if self.headings[c] not in words.ANY_RESULT]:
            values = rough_values(self.table, self.rows, scores)
            survey = RowSurvey(self.table, self.rows, self.aside, values, labels, kept, self.request.are_alternatives)
            find_criteria_rows(survey)
            find_worked_rows(survey)
            self.rows, self.aside = [self.rows[at] for at in survey.remaining()], survey.set_aside()
            self.warnings += survey.warnings

    def _sort_out_incomplete(self) -> None:
        used = self.criteria if self.target is None else [*self.criteria, self.target]
        # As a class, "none" or "unknown" is a word like any other.
        has_classes = self.reasons.get(self.target) == TEXT if self.target is not None else False

        def gap_in(row: Row) -> int | None:
            gaps = (c for c in used if is_missing(row.cell(c)))
            return next((c for c in gaps if c != self.target or not has_classes or row.cell(c) in _NO_CLASS), None)

        gaps = {at: gap for at, gap in enumerate(map(gap_in, self.rows)) if gap is not None}
        if not gaps:
            return
        count = f"{len(gaps):,} of {len(self.rows):,} rows"
        if not self.request.drop_incomplete or len(gaps) == len(self.rows):
            at, column = next(iter(gaps.items()))
            fault = "is not a number." if self.rows[at].cell(column) else "is empty."
            advice = f"--drop-incomplete leaves out the {count} with such a cell."
            if len(gaps) == len(self.rows):
                advice = "Every row has such a cell. Choose fuller columns with --criteria."
            raise self.table.cell_error(self.rows[at], column, self.names[column], f"{fault} {advice}")
        self.notes.append(f"Incomplete: {count} have an empty cell, and are left out.")
        self.aside += [(self.rows[at], INCOMPLETE) for at in gaps]
        self.rows = [row for at, row in enumerate(self.rows) if at not in gaps]

    def _sort_columns(self) -> None:
        values = dict(zip(self.criteria, rough_values(self.table, self.rows, self.criteria).T, strict=True))
        # What the user calls a cost is a criterion, and so is a pair of columns.
        kept = {*self.kept, *self._named_columns(self.request.costs or ()), *self.pairs}
        kept -= {c for c in kept - self.kept if self.headings[c] in words.ANY_RESULT}
        rows = [row for row, kind in self.aside if kind == WEIGHTS and self.request.are_alternatives][:1]
        given = rough_values(self.table, rows, self.criteria).ravel().tolist()
        weights = {c: weight for c, weight in zip(self.criteria, given, strict=False) if np.isfinite(weight)}
        apart = [c for c in self.criteria if c - 1 not in self.filled]
        results = Results(self.names, values, weights, apart, kept, self.request.are_alternatives)
        results.settle(self.table, self.top_line)
        self.reasons |= results.reasons
        self.derived = set(results.reasons)
        self.warnings += results.warnings
        self.criteria = [c for c in self.criteria if c not in self.reasons]

    def _warn_of_codes(self) -> None:
        """Criteria seldom stand before the names."""
        for column in set(self.criteria[:1]) - self.kept - self._named_columns(self.request.costs or ()):
            name, is_before_text = self.names[column], self.reasons.get(column + 1) in (TEXT, NUMBERING)
            is_before_names = is_before_text and (self.name_column is None or column < self.name_column)
            if is_before_names and name not in words.A_CRITERION and are_codes([row.cell(column) for row in self.rows]):
                self.warnings.append(counted_anyway(name, "the rows' numbers"))

    def read(self, column: int) -> Column:
        if column in self.pairs:
            return read_pair(self.table, self.rows, self.pairs[column], self.headings)
        return read_column(self.table, self.rows, column, self.names[column])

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
        for pair in self.pairs.values():
            if positions_of(name, [self.headings[pair.first], self.headings[pair.second]]):
                return pair.first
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

    def _costs_elsewhere(self, names: list[str]) -> list[bool] | None:
        places = [self.table.left + c for c in self.criteria] if self.table.column_lines is None else []
        aside, outside = [row for row, kind in self.aside if kind != INCOMPLETE], self.choice.outside
        if found := costs_elsewhere(aside, names, []) or costs_elsewhere(outside, names, places):
            self.notes.append("Directions: as another table of the sheet gives them.")
        elif self.request.are_alternatives and self.request.costs is None:
            self._warn_of_unread_costs([*aside, *outside], names)
        return found

    def _warn_of_unread_costs(self, rows: list[Row], names: list[str]) -> None:
        if row := mention_of_costs(rows, names):
            place = (self.choice.table if row in self.choice.outside else self.table).place(row.line)
        elif could_hold_directions(names):
            place = self.table.place(self.top_line)
        else:
            return
        self.warnings.append(
            f"Warning: {place} seems to speak of costs, but more counts as better on every criterion. "
            "Name the costs with --cost."
        )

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
        flags = said[min(said)] if said else costs_in_names(names, self.request.are_alternatives)
        if not said and (name := cost_by_doubtful_arrow(names, flags)) and self._find(name) not in asked:
            self.warnings.append(
                f"Warning: the arrow in {name!r} is read as 'less is better'. "
                "Confirm that with --cost, or take the arrow out of the heading."
            )
        if not said and not any(flags) and (found := self._costs_elsewhere(names)):
            # What looked like a faulty row of directions was a line of that list.
            flags, doubts = found, []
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
            low, high, sd, _ = self.read(self.target)
            for at in np.flatnonzero((low < high) | (sd > 0)):
                raise self.table.cell_error(self.rows[at], self.target, name, "is a range, not one number.")
        except ValueError as fault:
            return Target(name, cells, None, str(fault), self.target in costs)
        return Target(name, cells, low, None, self.target in costs)

    def notes_on_pairs(self) -> list[str]:
        pairs = [pair.in_words(self.headings) for pair in self.pairs.values() if pair.first in self.criteria]
        return [f"Paired columns: {first_few(pairs, 6, '; ', '; ')}. --keep takes a column by itself."] * bool(pairs)

    def left_out(self) -> list[LeftOut]:
        used = self.criteria if self.target is None else [*self.criteria, self.target]
        halves = [pair.second for pair in self.pairs.values() if pair.first in used]
        unused = [c for c in self.filled if c not in (*used, *halves, self.name_column)]
        found = [
            LeftOut("column", self.names[c], "", self.reasons.get(c, "not among --criteria"), c in self.derived)
            for c in unused
        ]
        for row, kind in self.aside:
            is_unlabelled = kind == DIRECTIONS and row.filled[0] in map(row.cell, used)
            name, place = "" if is_unlabelled else label_of(row), self.table.place(row.line)
            found.append(LeftOut("row", name, place, kind, kind.endswith(OF_OTHER_ROWS)))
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
    *numbers, units = zip(*map(reader.read, reader.criteria), strict=True)
    low, high, sd = map(np.column_stack, numbers)
    low, high = low - NORMAL_REACH * sd, high + NORMAL_REACH * sd
    seen, first_range = low, None
    if (low < high).any():
        at, c = np.argwhere(low < high)[0]
        first_range = str(
            table.cell_error(data[at], reader.criteria[c], criteria[c], "is uncertain" if sd[at, c] else "is a range")
        )
        seen = np.vstack([low, high])
    width = max(len(reader.names), *(len(row.cells) for row in data))
    return NamedTable(
        row_names=row_names,
        criteria=criteria,
        raw_low=low,
        raw_high=high,
        raw_sd=sd,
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
        area=reader.choice.area,
        other_areas=reader.choice.others,
        notes=reader.notes + reader.notes_on_pairs(),
        warnings=reader.warnings,
    )
