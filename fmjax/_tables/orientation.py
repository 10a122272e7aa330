"""Whether a table's criteria are its columns or its rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from fmjax._cells.names import tidy
from fmjax._cells.table import Row, Table
from fmjax._tables import vocabulary as words
from fmjax._tables.directions import says_directions
from fmjax._tables.header import ROWS_SEARCHED, Grid, figures_in, find_grid, first_scores, label_of, sums_to_whole
from fmjax._tables.scores import rough_value, score_in


def _has_direction_column(grid: Grid) -> bool:
    """Whether one column says min or max for each row, which only criteria have."""
    body = [row for row in grid.body[:ROWS_SEARCHED] if figures_in(row) >= 2 and label_of(row) not in words.SUMMARY]
    for column in range(1, max(len(row.cells) for row in grid.body)):
        cells = [row.cell(column) for row in body]
        is_cost, is_benefit = ([cell in kind for cell in cells] for kind in (words.COST, words.BENEFIT))
        is_announced = grid.header is not None and grid.header.cell(column) in words.DIRECTIONS
        if is_announced and set(cells) in ({"1", "-1"}, {"+1", "-1"}):
            return True
        if any(is_benefit) and all(map(max, is_cost, is_benefit)) and (is_announced or any(is_cost)):
            return True
    return False


def _sign_of_transposition(table: Table, grid: Grid) -> str | None:
    """Why the rows may be criteria, if they may."""
    labels = [label_of(row) for row in grid.body[:ROWS_SEARCHED] if figures_in(row) >= 2]
    if grid.header is None or not any(labels):
        return None
    if any(says_directions(row.cells) for row in (*grid.above, *grid.body[:3], *grid.body[-5:])):
        return None
    lead = min(next(c for c, cell in enumerate(row.cells) if cell) for row in grid.body)
    corner, names = grid.header.cell(lead), grid.header.cells[lead + 1 :]

    def mostly(texts: list[str], kind: words.Words) -> bool:
        return 2 * sum(text in kind for text in texts) >= max(len(texts), 3)

    if mostly(names, words.A_CRITERION) or mostly(labels, words.AN_ALTERNATIVE):
        return None
    is_criterion_along, is_criterion_down = (
        any(text in words.A_CRITERION for text in axis) for axis in (names, labels)
    )
    if corner in words.CRITERIA and (is_criterion_down or not is_criterion_along):
        return f"the first column is headed {corner!r}"
    if mostly(labels, words.A_CRITERION):
        return f"the rows have names such as {next(label for label in labels if label in words.A_CRITERION)!r}"
    for column, name in enumerate(takewhile(bool, names), lead + 1):
        if name in words.ONLY_WEIGHTS:
            return f"the column {name!r} seems to hold criteria's weights"
        if name in words.WEIGHTS:
            rows = [row for row in grid.body if score_in(row.cell(column)) and label_of(row) not in words.SUMMARY]
            if sums_to_whole([rough_value(row.cell(column), table.decimal_marks) for row in rows]):
                return f"the column {name!r} adds up as criteria's weights do"
    if mostly(names, words.AN_ALTERNATIVE) and not any(name[1:].isdigit() for name in names):
        return f"the columns have names such as {next(name for name in names if name in words.AN_ALTERNATIVE)!r}"
    return None


def _turned(table: Table) -> Table:
    """Transposed, without the titles and notes, which would become columns."""
    first = first_scores(table)
    width = sum(map(bool, table.rows[first].cells))
    kept = [
        row
        for at, row in enumerate(table.rows)
        if sum(map(bool, row.cells)) >= (max(2, width - 1) if at < first else 2) and not words.NOTE.match(label_of(row))
    ]
    if not kept:
        raise ValueError(f"{table.path} has only notes, and no rows of scores.")
    if table.separator in " \t" and len(kept) > 1 and len(kept[0].cells) == len(kept[1].cells) - 1:
        kept[0] = Row(kept[0].line, ["", *kept[0].cells])
    return replace(table, rows=kept).transposed()


def oriented(table: Table, transpose: bool | None, has_header: bool | None, named: Sequence[str]) -> tuple[Table, Grid]:
    """The table with a column per criterion. A heading among the criteria that the user `named` settles any doubt."""
    if not transpose:
        grid = find_grid(table, has_header)
        headings = {tidy(cell).casefold() for cell in grid.header.cells} if grid.header else set()
        if transpose is False or any(name.casefold() in headings for name in named):
            return table, grid
        if not _has_direction_column(grid):
            if sign := _sign_of_transposition(table, grid):
                raise ValueError(
                    f"{table.path}: {sign}, so each row may be a criterion. If so, give --transpose; "
                    "if each column is one, give --no-transpose."
                )
            return table, grid
    table = _turned(table)
    return table, find_grid(table, has_header)
