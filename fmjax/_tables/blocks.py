"""Cut a sheet into the tables that lie below and beside one another.

An empty row or column alone cuts nothing, since people also space a single table out. A cut needs more: a header or a
column of names of its own, names that come again, or another shape.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise, takewhile

from fmjax._cells.address import Area
from fmjax._cells.numbers import is_number
from fmjax._cells.table import Row, Table, trimmed_rows
from fmjax._tables import words
from fmjax._tables.derived import is_rescaled_table
from fmjax._tables.header import ROWS_SEARCHED, describes_criteria, first_scores, label_of
from fmjax._tables.scores import is_figure, is_missing, rough_values

_MOST_TABLES = 100


def _is_word(cell: str) -> bool:
    return not is_figure(cell) and not is_missing(cell)


def _figure_columns(rows: Sequence[Row]) -> set[int]:
    return {column for row in rows[:ROWS_SEARCHED] for column, cell in enumerate(row.cells) if is_figure(cell)}


def _words_in(rows: Sequence[Row]) -> set[str]:
    return {cell.casefold() for row in rows[:ROWS_SEARCHED] for cell in row.cells if _is_word(cell)}


def _is_scored(row: Row) -> bool:
    """A title such as `2 Weighting` is not."""
    filled = row.filled
    return any(map(is_figure, filled)) and (len(filled) > 1 or is_number(filled[0]))


def _are_adjacent(table: Table, upper: Row, lower: Row) -> bool:
    return table.row_number(lower.line) - table.row_number(upper.line) == 1


def _heads(row: Row, columns: set[int]) -> bool:
    """Whether a row has names over these columns of figures."""
    named = sum(_is_word(row.cell(column)) for column in columns)
    return named >= min(2, len(columns)) and (len(row.filled) > 1 or row.indent > 0) and not describes_criteria(row)


def _side_cuts(table: Table, first: int) -> tuple[int, int]:
    """The first and the last column of the leftmost table whose scores start in this row."""
    anchors = set(sorted(_figure_columns([table.rows[first]]))[:2])
    below = islice(table.rows, first, first + ROWS_SEARCHED)
    body = list(takewhile(lambda row: any(is_figure(row.cell(column)) for column in anchors), below))
    gaps = (at for at, rows in enumerate(pairwise(body), 1) if at > 1 and not _are_adjacent(table, *rows))
    body = body[: next(gaps, None)]
    header = next((row for row in reversed(table.rows[:first]) if _heads(row, anchors)), Row(0, []))
    cells = [[row.cell(c) for row in body] for c in range(max(len(row.cells) for row in (header, *body)))]
    filled = [c for c, own in enumerate(cells) if header.cell(c) or any(own)]
    scored = {c for c in filled if 2 * sum(map(is_figure, cells[c])) > sum(map(bool, cells[c]))}
    with_figures = _figure_columns(body)

    def starts_another(column: int, own: list[int]) -> bool:
        is_apart = column - 1 not in filled
        if (column in scored and not is_apart) or scored.isdisjoint(own):
            return False
        run = list(takewhile(filled.__contains__, range(column, len(cells))))
        if with_figures.isdisjoint(run):
            return False
        if not is_apart:
            names = set(cells[column])
            return len(names) == len(body) > 1 and any(names == set(cells[c]) for c in own)
        headings = set(filter(None, map(header.cell, run)))
        is_short = 2 * sum(any(map(row.cell, run)) for row in body) <= len(body)
        is_headed_alike = not headings.isdisjoint(map(header.cell, own)) if headings else bool(header.cells)
        has_names = column not in scored and header.cell(column) not in words.REMARKS
        return has_names or is_short or is_headed_alike

    own: list[int] = []
    left = 0
    for column in filled:
        if starts_another(column, own):
            if len(scored.intersection(own)) > 1:
                return left, column - 1
            left, own = column, []
        own.append(column)
    return left, sys.maxsize // 2


def _runs_of_scores(table: Table, first: int) -> Iterator[range]:
    """The positions of rows with figures, with no empty row, title or header between them."""
    start: int | None = None
    for at in range(first, len(table.rows)):
        is_scored = _is_scored(table.rows[at])
        if start is not None and not (is_scored and _are_adjacent(table, *table.rows[at - 1 : at + 1])):
            yield range(start, at)
            start = None
        if is_scored and start is None:
            start = at
    if start is not None:
        yield range(start, len(table.rows))


class _Upper:
    """The first rows of a table, against which later ones are judged."""

    def __init__(self, table: Table, run: range, are_alternatives: bool) -> None:
        self.table, self.rows = table, table.rows[run.start : run.stop][:ROWS_SEARCHED]
        self.columns, self.headings = _figure_columns(self.rows), _words_in(table.rows[: run.start][-3:])
        # The rows of data to fit may be labelled by their group, again and again.
        self.names = _words_in(self.rows) if are_alternatives and len(self.rows) > 1 else set()

    def _is_copied_by(self, rows: list[Row]) -> bool:
        if not 3 <= len(rows) <= len(self.rows):
            return False
        own, other = (rough_values(self.table, part, sorted(self.columns)) for part in (self.rows[: len(rows)], rows))
        return is_rescaled_table(other, own)

    def is_ended_by(self, rows: list[Row], header: Row | None, is_set_off: bool) -> bool:
        if header and (is_set_off or not self.headings.isdisjoint(_words_in([header]))):
            return True
        names, columns = _words_in(rows[: len(self.rows)]), _figure_columns(rows)
        if names and names <= self.names:
            return True
        is_narrow = len(self.rows) > 1 and 2 * len(columns & self.columns) <= len(self.columns)
        is_summed_up = label_of(rows[0]) in words.SUMMARY
        return is_set_off and not is_summed_up and (is_narrow or self._is_copied_by(rows))


def _end_of_table(table: Table, first: int, are_alternatives: bool) -> int:
    """The position of the first row of the next table, or of its title."""
    rows, runs = table.rows, list(_runs_of_scores(table, first))
    upper = _Upper(table, runs[0], are_alternatives)
    for last, run in pairwise(runs):
        # Weights and directions belong to the table above, even under a header of their own.
        own = rows[run.start : run.stop][:ROWS_SEARCHED]
        own = [row for row in own if not describes_criteria(row) and label_of(row) not in words.PERHAPS_WEIGHTS]
        if not own:
            continue
        between, columns = range(last.stop, run.start), _figure_columns(own)
        headed = next((at for at in reversed(between) if _heads(rows[at], columns)), None)
        start = run.start if headed is None else headed
        is_attached = _are_adjacent(table, rows[start - 1], rows[start])
        is_set_off = start > last.stop or not is_attached
        if headed is None and is_attached and len(rows[start - 1].filled) > 1:
            # What came between is a row of directions or of missing scores.
            continue
        if upper.is_ended_by(own, None if headed is None else rows[headed], is_set_off):
            return max((at + 1 for at in range(last.stop, start) if describes_criteria(rows[at])), default=last.stop)
    return len(rows)


def without(table: Table, area: Area) -> Table:
    """All the other cells."""

    def outside(row: Row) -> list[str]:
        is_inside = area.top <= table.row_number(row.line) <= area.bottom
        return ["" if is_inside and area.left <= table.left + c <= area.right else v for c, v in enumerate(row.cells)]

    return replace(table, rows=trimmed_rows((row.line, outside(row)) for row in table.rows))


def _first_table(sheet: Table, are_alternatives: bool) -> Area | None:
    """With the titles above it. None if it is the whole sheet. Raises if there is no row of scores."""
    left, right = _side_cuts(sheet, first_scores(sheet))
    area = Area(1, sys.maxsize, sheet.left + left, sheet.left + right)
    is_alone = not left and all(len(row.cells) <= right for row in sheet.rows)
    table = sheet if is_alone else sheet.within(area)
    end = _end_of_table(table, first_scores(table), are_alternatives)
    if end < len(table.rows):
        return area._replace(bottom=table.row_number(table.rows[end].line) - 1)
    return None if is_alone else area


def blocks_in(sheet: Table, are_alternatives: bool) -> list[Table]:
    """Each table with its titles and notes, and last any cells that belong to none."""
    blocks: list[Table] = []
    while sheet.rows and len(blocks) < _MOST_TABLES:
        try:
            area = _first_table(sheet, are_alternatives)
        except ValueError:
            break
        if area is None:
            break
        blocks.append(sheet.within(area))
        sheet = without(sheet, area)
    return [*blocks, sheet] if sheet.rows else blocks
