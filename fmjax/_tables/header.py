"""Where the header and the data are."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from fmjax._cells.names import tidy
from fmjax._cells.numbers import is_number
from fmjax._cells.table import Row, Table
from fmjax._tables import vocabulary as words
from fmjax._tables.directions import says_directions
from fmjax._tables.scores import is_figure, is_missing, score_in

ROWS_SEARCHED = 1000
_MOST_ROWS_OVER_HEADER = 3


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
    is_labelled = any(label_of(row) in kind for kind in (words.WEIGHTS, words.UNITS, words.PARAMETERS))
    return says_directions(row.cells) or (is_labelled and sum(map(bool, row.cells)) > 1)


def figures_in(row: Row) -> int:
    return sum(map(is_figure, row.cells))


def _is_names(row: Row, width: int) -> bool:
    return sum(map(bool, row.cells)) >= max(2, width - 1) and figures_in(row) < 2 and not describes_criteria(row)


def first_scores(table: Table) -> int:
    """The position of the first row of scores. Weights may stand over the header, and names may look like `5G`."""
    rows = table.rows[:ROWS_SEARCHED]
    for at, row in enumerate(rows):
        if figures_in(row) < 2 or describes_criteria(row):
            continue
        later = rows[at + 1 : at + 1 + _MOST_ROWS_OVER_HEADER]
        units = [{(c, s.unit) for c, s in enumerate(map(score_in, r.cells)) if s} for r in (row, *later)]
        is_alone = later and units[0] and not any(map(is_number, row.cells)) and not units[0] & set().union(*units[1:])
        has_names_above = any(_is_names(earlier, len(row.cells)) for earlier in rows[:at])
        has_names_below = any(_is_names(r, len(row.cells)) and figures_in(below) >= 2 for r, below in pairwise(later))
        if has_names_above or not (has_names_below or is_alone):
            return at
    raise ValueError(f"{table.path} has no row with two or more numbers. Each row needs a score per criterion.")


def _is_header(table: Table, row: Row) -> bool:
    """Whether a top row with numbers in it names the columns, as in `name,2019,2020`."""
    if row.cells[0] and (row.cells[0] in words.ANNOUNCES_NAMES or row.cells[0] in words.CRITERIA):
        return True
    numbers = list(filter(is_number, row.cells))
    if len(numbers) < 2 or not all(map(str.isdecimal, numbers)):
        return False
    if any(int(b) - int(a) != 1 for a, b in pairwise(numbers)):
        return False
    if not row.cells[0]:
        return True
    raise table.error(row.line, "it could be data or the names of the columns. Say which with --header or --no-header.")


def _header_among(table: Table, above: list[Row], width: int, lead: int) -> Row | None:
    """The last row of names over the data, or the one before it if the last gives their units."""
    texts = [row for row in above if figures_in(row) < 2 or not any(map(is_number, row.cells))]
    plain = [row for row in texts if not describes_criteria(row)]
    if not any(len(row.cells) >= width - (table.separator in " \t") and sum(map(bool, row.cells)) > 1 for row in plain):
        # The columns may really be called cost and benefit, or type and weight.
        distinct = [row for row in texts if len(set(row.cells[lead:])) >= width - lead and row not in plain]
        plain += distinct[:1]
    while len(plain) > 1 and sum(map(bool, plain[-1].cells)) == 1 and _is_names(plain[-2], width - lead):
        plain.pop()
    if len(plain) < 2:
        return next(iter(plain), None)
    upper, lower = plain[-2:]
    names = list(filter(None, upper.cells))
    if len(names) >= max(3, width - lead - 1) and len(upper.cells) >= len(lower.cells):
        are_groups = len(set(names)) < len(names)
        if not are_groups and not lower.cell(lead):
            return upper
        if not are_groups and not all(name in words.A_CRITERION and name[-1].isdigit() for name in names[1:]):
            raise table.error(
                lower.line, "the table seems to have a second header row. Keep only the names, or label it 'units'."
            )
    # A heading merged over both rows is stored in the upper one.
    is_merged = len(names) > 1 and upper.line == lower.line - 1 and not lower.cell(lead)
    return Row(lower.line, [lower.cell(c) or upper.cell(c) for c in range(width)]) if is_merged else lower


def _is_faulty_data(row: Row, above: Row, width: int, lead: int) -> bool:
    """Whether a row with fewer than two scores is data with bad cells, since the names stand above it."""
    if describes_criteria(row) or len(above.cells) < width - 1:
        return False
    has_gaps = row.cell(lead) and any(is_figure(cell) or (cell and is_missing(cell)) for cell in row.cells[lead + 1 :])
    return any(map(is_number, row.cells)) or bool(has_gaps and len(above.cells) >= width and _is_names(above, width))


def find_grid(table: Table, has_header: bool | None) -> Grid:
    rows, first = table.rows, first_scores(table)
    data = [row for row in rows[first : first + ROWS_SEARCHED] if figures_in(row) >= 2]
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    lead = min(next(c for c, cell in enumerate(row.cells) if cell) for row in data)
    while first > 1 and _is_faulty_data(rows[first - 1], rows[first - 2], width, lead):
        first -= 1
    header = _header_among(table, rows[:first], width, lead)
    if header is None or len(header.cells) < width - 1:
        if has_header or (has_header is None and _is_header(table, rows[first])):
            header, first = rows[first], first + 1
        elif header and sum(map(bool, header.cells)) < 2:
            header = None
    if first == len(rows):
        raise ValueError(f"{table.path} has a header and no rows under it.")
    if has_header is False:
        header = None
    if header and table.separator in " \t" and len(header.cells) == width - 1:
        # R writes no name over its column of row names.
        header = Row(header.line, ["", *header.cells])
    return Grid(header, rows[first:], [row for row in rows[:first] if not header or row.line != header.line])


def sums_to_whole(values: list[float]) -> bool:
    """Whether these could be weights that were rounded: shares of 1 or of 100."""
    return len(values) > 1 and min(values) >= 0 and any(abs(sum(values) / whole - 1) <= 0.011 for whole in (1, 100))
