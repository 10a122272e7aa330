"""Whether a table's criteria are its columns or its rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from fmjax._cells.names import tidy
from fmjax._cells.table import Row, Table
from fmjax._tables import words
from fmjax._tables.derived import could_be_weights, summary_of
from fmjax._tables.directions import says_directions
from fmjax._tables.header import ROWS_SEARCHED, Grid, figures_in, find_grid, first_column, first_scores, label_of
from fmjax._tables.scores import rough_value, rough_values, score_in

_ANY_SUMMARY = words.SUMMARY | words.PERHAPS_SUMMARY | words.METHOD


def _has_direction_column(grid: Grid) -> bool:
    """Whether one column says min or max for each row, which only criteria have."""
    body = [row for row in grid.body[:ROWS_SEARCHED] if figures_in(row) >= 2 and label_of(row) not in words.SUMMARY]
    for column in range(1, max(len(row.cells) for row in grid.body)):
        cells = {row.cell(column) for row in body}
        is_announced = grid.header is not None and grid.header.cell(column) in words.DIRECTIONS
        if is_announced and cells in ({"1", "-1"}, {"+1", "-1"}):
            return True
        costs, benefits = words.COST.among(cells), words.BENEFIT.among(cells)
        if benefits and (costs or is_announced) and cells == {*costs, *benefits}:
            return True
    return False


def _are_most(some: list[str], texts: list[str]) -> bool:
    return len(some) >= max(2, len(texts) / 2)


def _are_named_second(header: Row, body: list[Row], left: int) -> bool:
    """Whether the first column only numbers or groups the rows, and the second has a name for each."""
    first, second = ([row.cell(column) for row in body] for column in (left, left + 1))
    could_name = len(set(first)) == len(first) and not any(map(score_in, first))
    if could_name and (header.cell(left) in words.PERHAPS_NAMES or header.cell(left + 1) in words.ATTRIBUTE):
        return False
    return len(set(second)) == len(second) and not any(map(score_in, second))


def _result_below(table: Table, body: list[Row], could_be_summary: bool) -> str | None:
    """The label of a last row such as "Weighted score", unless it could be, and is, a summary of the rows above."""
    for at in range(max(len(body) - 3, 2), len(body)):
        for label in (words.RESULT | words.RANK).among(body[at].filled[:2]):
            values = rough_values(table, body[: at + 1], range(len(body[at].cells)))
            if label not in _ANY_SUMMARY and not (could_be_summary and summary_of(values[-1], values[:-1])):
                return label
    return None


def _sign_of_transposition(table: Table, grid: Grid) -> str | None:
    """Why the rows may be criteria, if they may."""
    body, left = [row for row in grid.body[:ROWS_SEARCHED] if figures_in(row) >= 2], first_column(grid.body)
    labels = list(map(label_of, body))
    if grid.header and grid.header.cell(left + 1) in words.ONLY_CRITERIA and _are_named_second(grid.header, body, left):
        labels, left = [tidy(row.cell(left + 1)) for row in body], left + 1
    if grid.header is None or not any(labels):
        return None
    if any(map(says_directions, [*grid.above, *grid.body[:3], *grid.body[-5:]])):
        return None
    corner, names = grid.header.cell(left), grid.header.cells[left + 1 :]
    criteria_along, criteria_down = words.A_CRITERION.among(names), words.A_CRITERION.among(labels)
    if _are_most(criteria_along, names) or _are_most(words.AN_ALTERNATIVE.among(labels), labels):
        return None
    if corner in words.CRITERIA and (criteria_down or not criteria_along):
        return f"the {'first' if left == first_column(grid.body) else 'second'} column is headed {corner!r}"
    if _are_most(criteria_down, labels):
        return f"the rows have names such as {criteria_down[0]!r}"
    for column, name in enumerate(takewhile(bool, names), left + 1):
        if name in words.ONLY_WEIGHTS:
            return f"the column {name!r} seems to hold criteria's weights"
        if name in words.WEIGHTS:
            rows = [row for row in grid.body if score_in(row.cell(column)) and label_of(row) not in words.SUMMARY]
            if could_be_weights([rough_value(row.cell(column), table.decimal_marks) for row in rows]):
                return f"the column {name!r} adds up as criteria's weights do"
    seems_upright = bool(criteria_along) or corner in words.PERHAPS_NAMES
    if not words.ANY_RESULT.among(names) and (result := _result_below(table, body, seems_upright)):
        return f"the row {result!r} seems to hold the columns' results"
    alternatives_along = words.AN_ALTERNATIVE.among(names)
    if _are_most(alternatives_along, names) and not any(name[1:].isdigit() for name in names):
        return f"the columns have names such as {alternatives_along[0]!r}"
    return None


def _transposed(table: Table) -> Table:
    """Transposed, without the titles and notes, which would become columns."""
    first = first_scores(table)
    names = [row for row in table.rows[:first] if len(row.filled) >= len(table.rows[first].filled) - 1]
    kept = [row for row in names + table.rows[first:] if len(row.filled) > 1 and not words.NOTE.match(label_of(row))]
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
    table = _transposed(table)
    return table, find_grid(table, has_header)
