"""Tables of scores: alternatives to rank, or data to fit. Structure decides, and suspicion may only refuse."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, islice

import numpy as np

from fmjax._io.cells import Row, Table
from fmjax._io.tables import words
from fmjax._io.tables.columns import TEXT, Columns
from fmjax._io.tables.layout import chosen_table, find_grid, range_of
from fmjax._io.tables.named import (
    DIRECTIONS,
    INCOMPLETE,
    NORMAL_REACH,
    WEIGHTS,
    Doubt,
    LeftOut,
    NamedTable,
    Request,
    Target,
)
from fmjax._io.tables.scores import (
    Column,
    costs_in_headings,
    costs_in_rows,
    is_cost,
    is_figure,
    is_missing,
    mark_of,
    read_column,
    read_pair,
    rough_values,
)
from fmjax._io.tables.suspicions import (
    COLUMN,
    RANKED_BY,
    ROW,
    Suspicion,
    costs_by_name,
    costs_in_words,
    shown_steps,
    suspicions,
)
from fmjax._learning.model import Scaling, are_on_one_scale
from fmjax._runtime.messages import first_few
from fmjax._runtime.names import find_name, positions_of, tidy

_NO_CLASS = ("", "?", "NA", "N/A", "n/a", "NaN", "nan")
_MOST_LISTED, _MOST_READINGS_OF_ONE = 8, 6


def _listed(names: Sequence[str]) -> str:
    return first_few(names, _MOST_LISTED, ", ")


class _Reader:
    def __init__(self, sheet: Table, request: Request) -> None:
        self.sheet, self.request = sheet, request
        table, self.notes = chosen_table(sheet, request)
        grid = find_grid(table, request)
        self.table, self.header, self.rows, self.aside = grid
        self.columns = columns = Columns(grid, request)
        self.names, self.criteria, self.derived = columns.names, columns.criteria, set[tuple[str, int]]()
        self._sort_out_workings()
        if request.drop_incomplete is not None:
            self._sort_out_incomplete()
        if not self.rows or not self.criteria:
            raise ValueError(f"{sheet.path} has no scores, only totals or other results.")
        self._require_distinct(
            [self.names[c] for c in self.criteria], [self.header or self.rows[0]] * len(self.criteria)
        )

    def _require_distinct(self, names: list[str], rows: list[Row], kind: str = "column", hint: str = "") -> None:
        first = dict(zip(reversed(names), reversed(range(len(names))), strict=True))
        for at in (at for at, name in enumerate(names) if first[name] != at):
            raise self.table.error(rows[at].line, f"a second {kind} is called {names[at]!r}.{hint}")

    def _named(self, labels: list[str]) -> set[tuple[str, int]]:
        """The rows and criteria that a flag or a direction vouches for."""
        request, columns = self.request, self.columns
        for name in request.keep:
            if not positions_of(name, [*labels, *columns.headings, *self.names]):
                find_name(name, [*self.names, *labels[:100]], "row or column")
        rows = {at for name in request.keep for at in positions_of(name, labels)}
        named = columns.kept | columns.named([*(request.criteria or ()), *(request.costs or ())]) | set(columns.pairs)
        directions = [row for row, kind in self.aside if kind == DIRECTIONS]
        named |= {c for c in self.criteria if any(is_cost(row.cell(c)) is not None for row in directions)}
        named |= {c for c in self.criteria if mark_of(self.names[c]) is not None}
        return {(ROW, at) for at in rows} | {(COLUMN, at) for at, c in enumerate(self.criteria) if c in named}

    def _sort_out_workings(self) -> None:
        request, labels = self.request, list(map(self.columns.label, self.rows))
        counts, values = Counter(labels), rough_values(self.table, self.rows, self.criteria)
        # Rows of data may be labelled by their group, or not at all.
        judged = [label if request.are_alternatives or counts[label] == 1 else None for label in labels]
        judged = [None] * len(labels) if self.columns.name_column is None else judged
        found = suspicions(values, judged, [self.names[c] for c in self.criteria], self._named(labels))
        if doubted := [own for own in found if not own.is_proved and not self.columns.is_in_range(own.kind)]:
            raise self._doubt(doubted, labels, values)
        rows, columns = ({s.at: s.reason for s in found if s.is_proved and s.kind == kind} for kind in (ROW, COLUMN))
        self.derived = {*((ROW, self.rows[at].line) for at in rows), *((COLUMN, self.criteria[at]) for at in columns)}
        self.aside += [(self.rows[at], reason) for at, reason in rows.items()]
        self.columns.reasons |= {self.criteria[at]: reason for at, reason in columns.items()}
        self.rows = [row for at, row in enumerate(self.rows) if at not in rows]
        self.criteria = [c for at, c in enumerate(self.criteria) if at not in columns]

    def _doubt(self, doubted: list[Suspicion], labels: list[str], values: np.ndarray) -> Doubt:
        request, table = self.request, self.table
        names = [labels[own.at] if own.kind == ROW else self.names[self.criteria[own.at]] for own in doubted]
        places = [table.place(self.rows[own.at].line) if own.kind == ROW else "the column" for own in doubted]
        called = [repr(name) if name else place for name, place in zip(names, places, strict=True)]
        reasons = [
            f"{place.capitalize()}{f' {name!r}' * bool(name)} {own.reason}."
            for own, name, place in zip(doubted, names, places, strict=True)
        ]
        lines = [self.rows[own.at].line for own in doubted if own.kind == ROW]
        columns = [self.criteria[own.at] for own in doubted if own.kind == COLUMN]
        readings = {f"{_listed(called)} left out": request.trying(range_of(table, lines, columns))}
        # The steps to a result show more decimals than the scores that they start from.
        steps = shown_steps(np.delete(values, [own.at for own in doubted if own.kind == ROW], axis=0)).min(0, initial=1)
        finer = [at for at in range(2, len(steps)) if steps[at] < 0.02 * steps[:at].min()]
        if columns and finer and (start := self.criteria[finer[0]]) < min(columns):
            cells = range_of(table, lines, [c for c in self.criteria if c >= start])
            readings = {f"the columns from {self.names[start]!r} on left out": request.trying(cells)} | readings
        # With few rows, ranks follow a real criterion by chance.
        if sources := [self.criteria[own.at] for own in doubted if own.reason == RANKED_BY]:
            rest = [name for name, own in zip(called, doubted, strict=True) if own.reason != RANKED_BY]
            readings[f"only {_listed(rest)} left out"] = request.trying(
                range_of(table, lines, set(columns) - set(sources))
            )
        kept = request._replace(keep=[*request.keep, *names])
        whole = request._replace(cells=range_of(table), is_trial=False)
        return Doubt(reasons[:_MOST_LISTED], readings | {f"{_listed(called)} kept": kept if all(names) else whole})

    def _sort_out_incomplete(self) -> None:
        target = self.columns.target
        used = self.criteria if target is None else [*self.criteria, target]
        # As a class, "none" or "unknown" is a word like any other.
        has_classes = target is not None and self.columns.reasons.get(target) == TEXT

        def gap_in(row: Row) -> int | None:
            gaps = (c for c in used if is_missing(row.cell(c)) and row.cell(c).casefold() not in self.table.grades)
            return next((c for c in gaps if c != target or not has_classes or row.cell(c) in _NO_CLASS), None)

        if not (gaps := {at: gap for at, gap in enumerate(map(gap_in, self.rows)) if gap is not None}):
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

    def read(self, column: int) -> Column:
        if column in self.columns.pairs:
            return read_pair(self.table, self.rows, self.columns.pairs[column], self.columns.headings)
        return read_column(self.table, self.rows, column, self.names[column], self.request.grades)

    def _signs_of_costs(self, names: list[str]) -> list[str] | None:
        """The criteria that the sheet seems to call costs. None if nothing speaks of any."""
        table, used = self.table, {row.line for row in (*self.rows, self.header) if row}
        data = set(table.column_lines or used)
        around = [row for row in self.sheet.rows if row.line not in data]
        # A list of the criteria may also stand beside the table.
        past = table.left + max(self.criteria) + 1 if table.source is None else 0
        beside = [Row(0, row.cells[: table.left] + row.cells[past:]) for row in self.sheet.rows[:100] if past]
        found = costs_in_words(names, [row for row in around + beside if row.filled])
        over = [row for row, kind in self.aside if kind != INCOMPLETE and (len(row.filled) > 1 or row.indent)]
        if table.source is None:
            over += [Row(row.line, row.cells[table.left :]) for row in around if sum(map(_is_direction, row.cells)) > 1]
        weights = [row for row, kind in self.aside if kind == WEIGHTS]
        for column, name in zip(self.criteria, names, strict=True):
            cells = [row.cell(column) for row in over if row not in weights and set(row.filled) != {"-"}]
            is_negative = any(row.cell(column).startswith("-") and is_figure(row.cell(column)) for row in weights)
            if is_negative or any(is_cost(cell) or cell in words.COSTLY for cell in cells):
                found = [*(found or ()), name]
        return [*(found or ()), *by_name] if (by_name := costs_by_name(names)) else found

    def costs(self) -> set[int]:
        """The columns on which less is better."""
        request, names = self.request, [self.names[c] for c in self.criteria]
        asked = set(map(self.columns.find, request.costs or ()))
        for column in asked - {*self.criteria, self.columns.target}:
            why = self.columns.reasons.get(column, "not among --criteria")
            raise ValueError(f"--cost names {self.names[column]!r}, which is no criterion here ({why}).")
        if request.costs is not None and not asked:
            return set()
        rows = [row for row, kind in self.aside if kind == DIRECTIONS]
        if flags := costs_in_rows(rows, self.criteria) if rows else costs_in_headings(names):
            return asked | set(compress(self.criteria, flags))
        settled = asked | self.columns.kept if asked else set()
        found = [self.names[c] for c in self.criteria if mark_of(self.names[c]) and c not in settled]
        signs = self._signs_of_costs(names) if not asked and (rows or request.are_alternatives) else None
        if not found and signs is None and (asked or not rows):
            return asked
        found = [name for name in names if name in (*found, *(signs or ()))]
        listed = _listed(list(map(repr, found)))
        reason = f"Less may be better on {listed}" if found else "The sheet speaks of costs"
        unclear = f"{self.table.place(rows[0].line)} does not give" if rows else "nothing gives"
        readings = (
            {f"less as better on {listed}": request._replace(costs=[*(request.costs or ()), *found])} if found else {}
        )
        otherwise = request._replace(keep=[*request.keep, *found]) if asked else request._replace(costs=[])
        reason += f", and {unclear} every criterion's direction. --cost names the costs."
        raise Doubt([reason], readings | {f"more as better on {listed}" if asked else "no cost": otherwise})

    def row_names(self) -> list[str]:
        column = self.columns.name_column
        given = ["" if column is None else tidy(row.cell(column)) for row in self.rows]
        names = [name or str(number) for number, name in enumerate(given, 1)]
        if self.request.are_alternatives:
            hint = " If another column names them, give it with --names."
            self._require_distinct(names, self.rows, "alternative", hint)
        return names

    def target(self, costs: set[int]) -> Target | None:
        if (column := self.columns.target) is None:
            return None
        name, cells = self.names[column], [row.cell(column) for row in self.rows]
        try:
            low, high, sd, _ = read_column(self.table, self.rows, column, name)
            for at in np.flatnonzero((low < high) | (sd > 0)):
                raise self.table.cell_error(self.rows[at], column, name, "is a range, not one number.")
        except ValueError as fault:
            return Target(name, cells, None, str(fault), column in costs)
        return Target(name, cells, low, None, column in costs)

    def left_out(self) -> list[LeftOut]:
        columns = self.columns
        used = {*self.criteria, columns.target, columns.name_column}
        used |= {pair.second for pair in columns.pairs.values() if pair.first in used}
        found = [
            LeftOut(
                COLUMN, self.names[c], "", columns.reasons.get(c, "not among --criteria"), (COLUMN, c) in self.derived
            )
            for c in columns.filled
            if c not in used
        ]
        for row, kind in sorted(self.aside):
            name = "" if len(row.filled) > 1 and row.indent in self.criteria else tidy(row.filled[0])
            found.append(LeftOut(ROW, name, self.table.place(row.line), kind, (ROW, row.line) in self.derived))
        return found


def _is_direction(cell: str) -> bool:
    return is_cost(cell) is not None


def _read(sheet: Table, request: Request) -> NamedTable:
    grades = frozenset(grade.casefold() for own in request.grades for grade in own)
    reader = _Reader(replace(sheet, grades=grades) if grades else sheet, request)
    table, data, columns = reader.table, reader.rows, reader.columns
    criteria, row_names = [reader.names[c] for c in reader.criteria], reader.row_names()
    *numbers, units = zip(*map(reader.read, reader.criteria), strict=True)
    low, high, sd = map(np.column_stack, numbers)
    low, high = low - NORMAL_REACH * sd, high + NORMAL_REACH * sd
    seen, first_range, costs, scale = low, None, reader.costs(), request.scale
    if (low < high).any():
        at, c = np.argwhere(low < high)[0]
        fault = "is uncertain" if sd[at, c] else "is a range"
        seen, first_range = (
            np.vstack([low, high]),
            str(table.cell_error(data[at], reader.criteria[c], criteria[c], fault)),
        )
    if request.are_alternatives and not scale and not costs and not are_on_one_scale(seen, units):
        scale = "range"
        reader.notes.append("The columns are not on one scale, so each is put on 0..1. --scale none leaves them alone.")
    if pairs := [pair.in_words(columns.headings) for c, pair in columns.pairs.items() if c in reader.criteria]:
        reader.notes.append(f"Paired columns: {first_few(pairs, 6, '; ', '; ')}. --keep takes a column by itself.")
    width = len(reader.names)
    return NamedTable(
        row_names=row_names,
        criteria=criteria,
        raw_low=low,
        raw_high=high,
        raw_sd=sd,
        units=list(units),
        scaling=Scaling.learn(seen, scale, [c in costs for c in reader.criteria]),
        target=reader.target(costs),
        header=[reader.header.cell(c) for c in range(width)] if reader.header else None,
        cells=[row.cells + [""] * (width - len(row.cells)) for row in data],
        name_column=None if columns.name_column is None else reader.names[columns.name_column],
        left_out=reader.left_out(),
        sheet=table.sheet,
        is_transposed=table.source is not None,
        first_range=first_range,
        area=request.cells,
        notes=reader.notes,
    )


def _in_flags(sheet: Table, request: Request, trial: Request, table: NamedTable) -> Request:
    """The request that gives a trial's table. Columns are named if that is enough, since names are easier to edit."""
    target = table.target.name if table.target else False
    by_name = trial._replace(cells=request.cells, is_trial=False, criteria=table.criteria, target=target)
    try:
        other = _read(sheet, by_name) if trial.is_trial else None
    except ValueError:
        other = None
    is_same = other and other.row_names == table.row_names and np.array_equal(other.low, table.low)
    return by_name if is_same else trial._replace(is_trial=False)


def _readings(sheet: Table, request: Request, trial: Request) -> Iterator[tuple[list[str], list[str], Request, int]]:
    """Each way to read the table to its end: its doubts, its choices, its request and its number of criteria."""
    try:
        table = _read(sheet, trial)
    except Doubt as doubt:
        for premise, further in doubt.readings.items():
            for reasons, premises, whole, size in _readings(sheet, request, further) if further != trial else ():
                yield [*doubt.reasons, *reasons], [premise, *premises], whole, size
    except ValueError:
        return
    else:
        if min(table.raw_low.shape) > 1 or not (request.target or request.are_alternatives):
            yield [], [], _in_flags(sheet, request, trial, table), len(table.criteria)


def named_table(sheet: Table, request: Request) -> NamedTable:
    """The table that is there. A `Doubt` lists only such readings as meet no further doubt and no fault."""
    try:
        return _read(sheet, request)
    except Doubt as doubt:
        settled = Doubt(list(doubt.reasons), {})
        for premise, trial in doubt.readings.items():
            is_likeliest = not settled.readings
            for more, premises, whole, size in islice(_readings(sheet, request, trial), _MOST_READINGS_OF_ONE):
                settled.reasons += [reason for reason in more if is_likeliest and reason not in settled.reasons]
                if whole not in settled.readings.values():
                    phrase = ", and ".join([premise, *premises])
                    settled.readings[phrase], settled.sizes[phrase] = whole, size
        if not settled.readings:
            raise ValueError(f"{_fault(sheet, doubt) or f'{sheet.path} cannot be read.'}\nAlso: {doubt}") from None
        raise settled from None


def _fault(sheet: Table, doubt: Doubt) -> str:
    """What stops the first reading that is stopped by a fault."""
    for trial in doubt.readings.values():
        try:
            _read(sheet, trial)
        except Doubt as further:
            if further.readings != doubt.readings and (fault := _fault(sheet, further)):
                return fault
        except ValueError as fault:
            return str(fault)
    return ""
