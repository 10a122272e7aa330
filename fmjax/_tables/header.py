"""Where the header and the data are."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from fmjax._cells.names import tidy
from fmjax._cells.numbers import is_number
from fmjax._cells.table import Row, Table
from fmjax._tables import words
from fmjax._tables.directions import says_directions
from fmjax._tables.pairs import part_of
from fmjax._tables.scores import is_figure, is_missing, score_in

ROWS_SEARCHED = 1000
_MOST_ROWS_OVER_HEADER = 3
_ROWS_SEARCHED_FOR_JOINED_HEADER = 20
_ABOUT_CRITERIA = words.WEIGHTS | words.UNITS | words.PARAMETERS


class Grid(NamedTuple):
    header: Row | None
    # From the first row of scores to the end of the file.
    body: list[Row]
    # The rows above the body, but for the header.
    above: list[Row]


def label_of(row: Row) -> str:
    """The text that a row starts with, if it does not start with a score."""
    first = next(filter(None, row.cells))
    return "" if score_in(first) else tidy(first)


def describes_criteria(row: Row) -> bool:
    """Whether a row gives the criteria's directions, weights, units or thresholds."""
    return says_directions(row) or (label_of(row) in _ABOUT_CRITERIA and len(row.filled) > 1)


def first_column(rows: list[Row]) -> int:
    """The leftmost column that holds anything."""
    return min(row.indent for row in rows)


def figures_in(row: Row) -> int:
    return sum(map(is_figure, row.cells))


def with_joined_header(table: Table) -> Table:
    """Names over two columns each, above `min` and `max` or other words that come again, become one row of headings."""
    for at, (upper, lower) in enumerate(pairwise(table.rows[:_ROWS_SEARCHED_FOR_JOINED_HEADER])):
        repeated = {cell for cell, times in Counter(lower.filled).items() if times > 1 and not is_figure(cell)}
        is_last_of_header = at + 2 < len(table.rows) and figures_in(table.rows[at + 2]) > 1
        repeated = repeated if is_last_of_header and not says_directions(lower) else set()
        kinds = [part_of(cell) or (cell if cell in repeated and not is_missing(cell) else None) for cell in lower.cells]
        parts = [column for column, kind in enumerate(kinds) if kind]
        # Under names of their own, min and max are directions.
        shared = [c for c in parts if c - 1 in parts and upper.cell(c) in ("", upper.cell(c - 1))]
        shared = [c for c in shared if kinds[c] != kinds[c - 1]]
        is_named = bool(shared and upper.cell(parts[0])) and figures_in(upper) < 2
        if is_named and 2 * len(shared) >= len(parts) >= len(lower.filled) - 1:
            headings, name = [], ""
            for column in range(max(len(upper.cells), len(lower.cells))):
                name = upper.cell(column) or (name if column in parts else "")
                headings.append(f"{name} {lower.cell(column)}" if column in parts else name or lower.cell(column))
            return replace(table, rows=[*table.rows[:at], Row(upper.line, headings), *table.rows[at + 2 :]])
    return table


def _is_names(row: Row, width: int) -> bool:
    return len(row.filled) >= max(2, width - 1) and figures_in(row) < 2 and not describes_criteria(row)


def _units(row: Row) -> set[tuple[int, str]]:
    return {(column, score.unit) for column, score in enumerate(map(score_in, row.cells)) if score}


def first_scores(table: Table) -> int:
    """The position of the first row of scores. Weights may stand over the header, and names may look like `5G`."""
    rows = table.rows[:ROWS_SEARCHED]
    for at, row in enumerate(rows):
        if figures_in(row) < 2 or describes_criteria(row):
            continue
        later = rows[at + 1 : at + 1 + _MOST_ROWS_OVER_HEADER]
        is_unlike_later = later and _units(row) and all(_units(row).isdisjoint(_units(r)) for r in later)
        could_be_names = is_unlike_later and not any(map(is_number, row.cells))
        has_names_above = any(_is_names(earlier, len(row.cells)) for earlier in rows[:at])
        has_names_below = any(_is_names(r, len(row.cells)) and figures_in(below) >= 2 for r, below in pairwise(later))
        if has_names_above or not (has_names_below or could_be_names):
            return at
    split = f" Its lines were split at {table.separator!r}." if table.sheet is None and table.separator != "," else ""
    raise ValueError(f"{table.path} has no row with two or more numbers. Each row needs a score per criterion.{split}")


def _is_header(table: Table, row: Row) -> bool:
    """Whether a top row with numbers in it names the columns, as in `name,2019,2020`."""
    if row.cells[0] and row.cells[0] in words.ANNOUNCES_NAMES | words.CRITERIA:
        return True
    numbers = list(filter(is_number, row.cells))
    if len(numbers) < 2 or not all(map(str.isdecimal, numbers)):
        return False
    if any(int(b) - int(a) != 1 for a, b in pairwise(numbers)):
        return False
    if not row.cells[0]:
        return True
    raise table.error(row.line, "it could be data or the names of the columns. Say which with --header or --no-header.")


def _are_codes(names: list[str]) -> bool:
    return all(name in words.A_CRITERION and name[-1].isdigit() for name in names)


def _header_among(table: Table, above: list[Row], width: int, left: int) -> Row | None:
    """The last row of names over the data, or the one before it if the last gives their units."""
    texts = [row for row in above if figures_in(row) < 2 or not any(map(is_number, row.cells))]
    plain = [row for row in texts if not describes_criteria(row)]
    shortest = width - 1 if table.separator in " \t" else width
    if not any(len(row.cells) >= shortest and len(row.filled) > 1 for row in plain):
        # The columns may really be called cost and benefit, or type and weight.
        distinct = [row for row in texts if len(set(row.cells[left:])) >= width - left and row not in plain]
        plain += distinct[:1]
    while len(plain) > 1 and len(plain[-1].filled) == 1 and _is_names(plain[-2], width - left):
        plain.pop()
    if len(plain) < 2:
        return next(iter(plain), None)
    upper, lower = plain[-2:]
    names = upper.filled
    # Names that repeat are those of groups of columns.
    if len(set(names)) == len(names) >= max(3, width - left - 1) and len(upper.cells) >= len(lower.cells):
        if not lower.cell(left):
            return upper
        lists_criteria = table.column_lines is not None and lower.cell(left) in words.ONLY_CRITERIA
        if not _are_codes(names[1:]) and (not lists_criteria or _are_codes(lower.filled[1:])):
            fault = "the table seems to have a second header row. Keep only the names, or label it 'units'."
            raise table.error(lower.line, fault)
    # A heading merged over both rows is stored in the upper one.
    is_merged = len(names) > 1 and upper.line == lower.line - 1 and not lower.cell(left)
    return Row(lower.line, [lower.cell(c) or upper.cell(c) for c in range(width)]) if is_merged else lower


def _is_faulty_data(row: Row, above: Row, width: int, left: int) -> bool:
    """Whether a row with fewer than two scores is data with bad cells, since the names stand above it."""
    if describes_criteria(row) or len(above.cells) < width - 1:
        return False
    has_gaps = row.cell(left) and any(is_figure(cell) or (cell and is_missing(cell)) for cell in row.cells[left + 1 :])
    return any(map(is_number, row.cells)) or bool(has_gaps and len(above.cells) >= width and _is_names(above, width))


def find_grid(table: Table, has_header: bool | None) -> Grid:
    rows, first = table.rows, first_scores(table)
    data = [row for row in rows[first : first + ROWS_SEARCHED] if figures_in(row) >= 2]
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    left = first_column(data)
    while first > 1 and _is_faulty_data(rows[first - 1], rows[first - 2], width, left):
        first -= 1
    header = _header_among(table, rows[:first], width, left)
    if header is None or len(header.cells) < width - 1:
        if has_header or (has_header is None and _is_header(table, rows[first])):
            header, first = rows[first], first + 1
        elif header and len(header.filled) < 2:
            header = None
    if first == len(rows):
        raise ValueError(f"{table.path} has a header and no rows under it.")
    if has_header is False:
        header = None
    if header and table.separator in " \t" and len(header.cells) == width - 1:
        # R writes no name over its column of row names.
        header = Row(header.line, ["", *header.cells])
    return Grid(header, rows[first:], [row for row in rows[:first] if not header or row.line != header.line])
