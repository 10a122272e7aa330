"""Where the table lies on a sheet, which row heads it, and which rows are no data."""

import re
import sys
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import groupby, pairwise, product
from typing import NamedTuple

import numpy as np

from fmjax._io.cells import Row, Table
from fmjax._io.tables import words
from fmjax._io.tables.named import DIRECTIONS, WEIGHTS, Doubt, Request
from fmjax._io.tables.scores import (
    is_cost,
    is_missing,
    is_score,
    rough_values,
    says_directions,
    score_in,
    with_joined_header,
)
from fmjax._io.text import Area, is_number, letters_of, parse_areas
from fmjax._runtime.messages import first_few

_NOTE, _MOST_LISTED, _FIRST_ROWS = "a title or a note", 8, 100


class Grid(NamedTuple):
    table: Table
    header: Row | None
    rows: list[Row]
    # The other rows, each with what it is.
    aside: list[tuple[Row, str]]


def _scored(table: Table, row: Row) -> set[int]:
    return {column for column, cell in enumerate(row.cells) if cell and is_score(table, cell)}


def _kind(table: Table, row: Row) -> str | None:
    """What a row's own words show it to be, if it is no data."""
    label, *rest = row.filled
    if is_number(label) and row.cells[0]:
        return None
    are_grades = row.cells[0] and label not in words.DIRECTION and {*map(str.casefold, rest)} <= table.grades
    if not are_grades and says_directions(row):
        return DIRECTIONS
    if rest and (label in words.WEIGHTS or label in words.UNITS):
        return WEIGHTS if label in words.WEIGHTS else "units"
    return _NOTE if ":" in label and label.partition(":")[0] in words.NOTES else None


def _heads(table: Table, row: Row, below: Row) -> bool:
    """Whether a row has names over the scores of another. A name such as `5G` has another unit than they have."""

    def is_name(cell: str, score: str) -> bool:
        own, other = score_in(cell), score_in(score)
        has_own_unit = own and other and own.unit and own.unit != other.unit
        return not is_missing(cell) and (not is_score(table, cell) or bool(has_own_unit))

    columns = _scored(table, below)
    named = sum(is_name(row.cell(column), below.cell(column)) for column in columns)
    return len(row.filled) > 1 and 2 * named >= max(len(columns), 1)


def _are_apart(table: Table, upper: Row, lower: Row) -> bool:
    between = range(table.row_number(upper.line) + 1, table.row_number(lower.line))
    return any(number not in table.hidden.rows for number in between)


def _runs(numbers: Collection[int]) -> list[list[int]]:
    return [[n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])]


def _side_by_side(table: Table) -> Iterator[Table]:
    """Past an empty column, another table shows itself by its own names, a heading that comes again, or other rows."""
    rows, start, lines, headings = [row for row in table.rows if len(row.filled) > 1], 0, None, set[str]()
    used = {c for row in rows for c, cell in enumerate(row.cells) if cell}
    hidden = {c for c in range(max(used, default=0)) if table.hidden.has_column(table.left + c)}
    runs = [kept for run in _runs(used | hidden) if (kept := [c for c in run if c in used])]
    for run in runs if len(runs) > 1 else ():
        scored = [row for row in rows if not _kind(table, row) and any(is_score(table, row.cell(c)) for c in run)]
        own, names = {row.line for row in scored}, {row.cell(c) for row in rows[:2] for c in run}
        names = {name for name in names if name and not is_score(table, name) and is_cost(name) is None}
        has_names = not any(is_score(table, row.cell(run[0])) for row in scored)
        if own and lines and (has_names or own != lines or names & headings):
            yield table.within(Area(1, sys.maxsize, table.left + start, table.left + run[0] - 1))
            start, headings = run[0], set()
        lines, headings = own or lines, headings | names
    yield table.within(Area(1, sys.maxsize, table.left + start, sys.maxsize)) if start else table


def _stacked(table: Table, are_alternatives: bool) -> Iterator[Table]:
    """Another table shows itself by a header; or, past a gap, by names that come again or by another shape."""
    rows, start, last, columns, names = table.rows, 0, None, set[int](), set[str]()
    for at, row in enumerate(rows):
        if len(own := _scored(table, row)) < 1 + (last is None) or _kind(table, row):
            continue
        name = row.filled[0] if are_alternatives and row.indent not in own else ""
        if last is not None and _are_apart(table, rows[last], row):
            is_other = name in names or (2 * len(own & columns) <= len(columns) and name not in words.RESULT)
            if is_other or any(_heads(table, upper, row) and not _kind(table, upper) for upper in rows[last + 1 : at]):
                end = next(end for end in range(last + 1, at + 1) if not _kind(table, rows[end]))
                yield replace(table, rows=rows[start:end])
                start, columns, names = end, set(), set()
        last, columns = at, columns or own
        names.update([name] if name else [])
    yield replace(table, rows=rows[start:])


def range_of(table: Table, lines: Collection[int] = (), columns: Collection[int] = ()) -> str:
    """A `--range` for the table without some rows and columns, and without the titles and notes around it."""
    if (turned := table.column_lines) is not None:
        table, lines, columns = table.source or table, [turned[c] for c in columns], [line - 1 for line in lines]
    else:
        columns = [table.left + c for c in columns]
    area = table.area_of([row for row in table.rows if len(row.filled) > 1] or table.rows)
    rows = set(range(area.top, area.bottom + 1)) - set(map(table.row_number, lines))
    kept = set(range(area.left, area.right + 1)) - set(columns)
    # What an earlier range left out stays out.
    rows = {row for row in rows if any(a.top <= row <= a.bottom for a in table.areas or [area])}
    kept = {c for c in kept if any(a.left <= c <= a.right for a in table.areas or [area])}
    return ",".join(str(Area(r[0], r[-1], c[0], c[-1])) for r, c in product(_runs(rows), _runs(kept)))


def _shown(table: Table, request: Request) -> tuple[Table, list[str]]:
    """With or without what is hidden, and a note on that."""
    hidden = table.hidden
    filled = {table.left + c for row in table.rows for c, cell in enumerate(row.cells) if cell and hidden.columns}
    found = [f"row {row.line}" for row in table.rows if row.line in hidden.rows]
    found += [f"column {letters_of(column)}" for column in sorted(filled) if hidden.has_column(column)]
    if not (listed := first_few(found, _MOST_LISTED, ", ")):
        return table, []
    if request.hidden is None:
        readings = {
            f"hidden cells {'read' if flag else 'left out'}": request._replace(hidden=flag) for flag in (False, True)
        }
        raise Doubt([f"The sheet hides {listed}."], readings)
    note = f"Hidden in the sheet, and {'read' if request.hidden else 'left out'}: {listed}."
    return table if request.hidden else table.without_hidden(), [note]


def chosen_table(sheet: Table, request: Request) -> tuple[Table, list[str]]:
    """The cells that the user asked for, or else the sheet's only table; and notes."""
    areas = parse_areas(request.cells) if request.cells else []
    table, notes = _shown(replace(sheet.within(*areas), areas=areas) if areas else sheet, request)
    if not table.rows:
        where = f"in {request.cells}" if request.cells else "that is not hidden"
        raise ValueError(f"{sheet.path} has nothing {where}. Its cells lie in {sheet.area_of(sheet.rows)}.")
    if not request.cells:
        blocks = (block for side in _side_by_side(table) for block in _stacked(side, request.are_alternatives))
        if len(ranges := [range_of(own) for block in blocks for own in _side_by_side(block)]) > 1:
            readings = {f"the table in {cells}": request.trying(cells) for cells in ranges[:_MOST_LISTED]}
            readings["all of them as one table"] = request.trying(range_of(table))
            raise Doubt([f"There are several tables: {first_few(ranges, _MOST_LISTED, ', ')}."], readings)
    indent = min(row.indent for row in table.rows if len(row.filled) > 1 or row is table.rows[-1])
    return table.within(Area(1, sys.maxsize, table.left + indent, sys.maxsize)) if indent else table, notes


def _stands_out(table: Table, row: Row) -> bool:
    """Whether a row's numbers rise, and are unlike those below, as frequencies or bands of ages would be."""
    columns, below = sorted(_scored(table, row)), [own for own in table.rows if own.line > row.line][:_FIRST_ROWS]
    if len(below) < 2:
        return False
    bands = [[bool((s := score_in(own.cell(c))) and s.low != s.high) for c in columns] for own in (row, *below)]
    top, *rest = rough_values(table, [row, *below], columns)
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    are_beyond = (np.diff(top) > 0).all() and ((top > 1.2 * high) | (top < low / 4)).all()
    return bool(are_beyond or (all(bands[0]) and not np.any(bands[1:])))


def _could_head(table: Table, row: Row, request: Request) -> bool:
    """Whether a top row with numbers in it names the columns, as in `name,2019,2020`."""
    if request.header is not None or row.cells[0] in words.NUMBERING or row.cells[0] in words.CRITERIA:
        return request.header is not False
    numbers = [int(cell) for cell in row.cells if cell.isdecimal() and len(cell) < 5]
    are_counted = len(numbers) > 2 and numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] < 2
    are_years = len(set(numbers)) == len(numbers) > 1 and all(1900 < year < 2100 for year in numbers)
    has_words = any(not is_missing(row.cell(c)) for c in _scored(table, table.rows[-1]) - _scored(table, row))
    if not (are_counted or are_years or has_words or _stands_out(table, row)):
        return False
    readings = {"a header": request._replace(header=True), "no header": request._replace(header=False)}
    raise Doubt([f"{table.place(row.line).capitalize()} could be data or the names of the columns."], readings)


def _header(table: Table, first: int, request: Request) -> Row | None:
    """Of the rows of names just over the scores, the one that tells most columns apart."""
    scores, above = table.rows[first], table.rows[:first]
    found = [row for row in above if _heads(table, row, scores)]
    # The columns may really be called cost and benefit, or type and weight.
    found = [row for row in found if not _kind(table, row)] or [row for row in found if row.cells[0]][:1]
    found = [row for at, row in enumerate(found) if not any(_are_apart(table, *two) for two in pairwise(found[at:]))]
    counts = [len(set(row.cells[: len(scores.cells)]) - {""}) for row in found]
    best = [row for row, count in zip(found, counts, strict=True) if count == max(counts)]
    if len(best := [row for row in best if row.cells[0]] or best[:1]) > 1:
        places = {row.line: table.place(row.line) for row in best}
        readings = {f"{places[n]} as the header": request.trying(range_of(table, set(places) - {n})) for n in places}
        reason = f"Each of {' and '.join(places.values())} could be the header. If one holds grades, give --grades."
        raise Doubt([reason], readings)
    if not best:
        return None
    # A heading that is merged over two rows is stored in the upper one.
    width = range(max(len(row.cells) for row in found if row is best[0] or len(row.cells) <= len(scores.cells)))
    return Row(best[0].line, [next(filter(None, (row.cell(c) for row in (best[0], *found))), "") for c in width])


def _grid(table: Table, request: Request) -> Grid:
    rows = table.rows
    first = next((at for at, row in enumerate(rows) if len(_scored(table, row)) > 1 and not _kind(table, row)), None)
    if first is None:
        split = f" Its lines were split at {table.separator!r}." if not table.sheet and table.separator != "," else ""
        grades = "If the scores are words, give their order with --grades."
        raise ValueError(f"{table.path} has no row with two or more numbers.{split} {grades}")
    first += (
        first + 1 < len(rows) and _heads(table, rows[first], rows[first + 1]) and not _header(table, first, request)
    )
    header = _header(table, first, request)
    if header is None and _could_head(table, rows[first], request):
        header, first = rows[first], first + 1
    counts = Counter(c for row in rows[first : first + _FIRST_ROWS] for c in _scored(table, row))
    columns = {c for c, count in counts.items() if 2 * count >= max(counts.values())}
    last = next((row for row in reversed(rows) if not _kind(table, row) and _scored(table, row) & columns), rows[-1])

    at_last = rows.index(last)
    at_gap = next((at for at in range(at_last + 1, len(rows)) if _are_apart(table, *rows[at - 1 : at + 1])), len(rows))

    def kind_of(at: int, row: Row) -> str | None:
        cells = [cell for c, cell in enumerate(row.cells) if cell and c in columns]
        if header and (row.line < header.line or (row.cells == header.cells and row.line > header.line)):
            return _kind(table, row) or _NOTE
        if (kind := _kind(table, row)) or any(is_score(table, cell) for cell in cells):
            return kind
        if at < first and header and not row.cells[0]:
            return "units"
        is_prose = len(cells) < len(columns) and len(row.filled[0].split()) > 2
        is_note = is_prose or at >= at_gap or row.filled == cells[:1]
        is_below = row.line > last.line and is_note and not any(map(is_missing, cells))
        # Alternatives may stand under the titles of their groups. Data do not.
        is_title = (len(row.filled) == 1 or not cells) and (request.are_alternatives or not first < at < at_last)
        return _NOTE if is_below or (at < first and not header) or is_title else None

    sorted_rows = [(row, kind_of(at, row)) for at, row in enumerate(rows) if not header or row.line != header.line]
    data = [row for row, kind in sorted_rows if not kind]
    if not data:
        raise ValueError(f"{table.path} has no rows of scores, only a header, weights or notes.")
    is_shifted = header and all(len(row.cells) == len(header.cells) + 1 for row in data) and table.separator in " \t"
    if header and is_shifted and header.cells[0] not in words.NUMBERING:
        # R writes no name over its column of row names.
        header = Row(header.line, ["", *header.cells])
    return Grid(table, None if request.header is False else header, data, [(r, k) for r, k in sorted_rows if k])


def _sign_of_transposition(grid: Grid, header: Row) -> str | None:
    if any(kind == DIRECTIONS for _, kind in grid.aside):
        return None
    for column, heading in enumerate(header.cells[1:], 1):
        if heading in words.WEIGHTS:
            weights = rough_values(grid.table, [r for r in grid.rows if r.filled[0] not in words.RESULT], [column])
            if words.bare(heading) not in ("weight", "importance") or round(weights.sum(), 2) in (1, 100):
                return f"The column {heading!r} seems to hold the weights of criteria."
    if any(heading in words.COSTLY for heading in header.cells[1:] if heading not in words.WEIGHTS):
        return None
    for heading in header.cells[:2]:
        if heading in words.CRITERIA:
            return f"The heading {heading!r} seems to stand over a list of criteria."
    labels = (row.cell(0) for row in grid.rows[:_FIRST_ROWS])
    label = next((label for label in labels if label in words.COSTLY and len(label.split()) < 3), None)
    if all(re.fullmatch(r"(?i)(c|criterion) ?\d+", row.cell(0)) for row in grid.rows[:3]):
        label = grid.rows[0].cell(0)
    return label and f"The row {label!r} has the name of a criterion."


def find_grid(table: Table, request: Request) -> Grid:
    """The table with a column per criterion."""
    if not request.transpose:
        grid = _grid(with_joined_header(table) if request.are_alternatives else table, request)
        headings = {cell.casefold() for cell in grid.header.cells} if grid.header else set()
        named = [*(request.criteria or ()), *(request.costs or ()), str(request.target)]
        if request.transpose is False or any(name.casefold() in headings for name in named):
            return grid
        # Only criteria have a direction each.
        rows = [row for row in grid.rows[:_FIRST_ROWS] if row.filled[0] not in words.RESULT] or grid.rows
        columns = [[row.cell(c) for row in rows] for c in range(1, len(rows[0].cells))]
        are_directions = [{is_cost(cell, False) for cell in own if len(cell) > 1} == {True, False} for own in columns]
        sign = grid.header and _sign_of_transposition(grid, grid.header)
        # By itself such a column may hold classes; and past a gap or other text, it may belong to a list of criteria.
        if not (
            sign
            and any(are_directions)
            and all(is_score(table, own[0]) for own in columns[: are_directions.index(True)])
        ):
            if not (sign := "A column seems to hold the directions of criteria." if any(are_directions) else sign):
                return grid
            readings = {
                f"a criterion in each {line}": request._replace(transpose=line == "row") for line in ("row", "column")
            }
            raise Doubt([sign], readings)
    rows = [row for row in table.rows if len(row.filled) > 1 and _kind(table, row) != _NOTE] or table.rows
    first = next((at for at, row in enumerate(rows) if len(_scored(table, row)) > 1), 0)
    rows = [row for at, row in enumerate(rows) if at >= first or len(row.filled) >= len(rows[first].filled) - 1]
    if table.separator in " \t" and len(rows) > 1 and len(rows[0].cells) == len(rows[1].cells) - 1:
        rows[0] = Row(rows[0].line, ["", *rows[0].cells])
    return _grid(replace(table, rows=rows).transposed(), request)
