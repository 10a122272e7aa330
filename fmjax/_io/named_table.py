"""Tables of scores with named columns, and perhaps named rows: alternatives to rank, or data to fit."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fmjax._io.table import Row, Table, is_number
from fmjax._io.text import printable

_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|average|mean|moyenne", re.IGNORECASE)
_NAMES_ROWS = re.compile(r"|id|index|row|no\.?|nr\.?|#|name|alternative|option|unnamed: 0", re.IGNORECASE)


class NamedTable(NamedTuple):
    row_names: list[str]
    column_names: list[str]
    values: np.ndarray
    # Columns that hold neither scores nor the rows' names.
    ignored: list[str]
    ends_with_scores: bool


def tidy(name: str) -> str:
    return " ".join(printable(name).split())


def find_name(name: str, known: Sequence[str], kind: str) -> int:
    """The position of a name, whatever its case. An unknown one raises, with the closest as a hint."""
    name, folded = tidy(name), [other.casefold() for other in known]
    if name in known:
        return list(known).index(name)
    if folded.count(name.casefold()) == 1:
        return folded.index(name.casefold())
    close = difflib.get_close_matches(name.casefold(), folded, 1, 0.4)
    listed = ", ".join(known[:12]) + (", ..." if len(known) > 12 else "")
    hint = f"Did you mean {known[folded.index(close[0])]!r}?" if close else f"The choices are: {listed}."
    raise ValueError(f"there is no {kind} called {name!r}. {hint}")


def _require_distinct(table: Table, names: Sequence[str], lines: Sequence[int], kind: str) -> None:
    seen = set()
    for name, line in zip(names, lines, strict=True):
        if name in seen:
            raise table.error(line, f"a second {kind} is called {name!r}.")
        seen.add(name)


def _is_header(table: Table, row: Row) -> bool:
    """Whether a top row with numbers in it names the columns, as in `name,2019,2020`."""
    if row.cells[0] and _NAMES_ROWS.fullmatch(row.cells[0]):
        return True
    numbers = list(filter(is_number, row.cells))
    if not all(map(str.isdecimal, numbers)) or (np.diff(list(map(int, numbers))) != 1).any():
        return False
    if not row.cells[0]:
        return True
    raise table.error(row.line, "it could be data or the names of the columns. Say which with --header or --no-header.")


def _header_and_body(table: Table, has_header: bool | None) -> tuple[Row | None, list[Row]]:
    """Rows above the first full row of numbers are titles, but for the last of them, which names the columns."""
    counts = [sum(map(is_number, row.cells)) for row in table.rows[:1000]]
    if max(counts) < 2:
        raise ValueError(f"{table.path} has no row with two or more numbers. Each row needs a score per criterion.")
    first = next(number for number, count in enumerate(counts) if count >= 2)
    width = Counter(len(row.cells) for row in table.rows[first:]).most_common(1)[0][0]
    # A full row with one number is data with a bad cell, if the names stand above it.
    while first > 1 and counts[first - 1] and len(table.rows[first - 2].cells) >= width - 1:
        first -= 1
    names_above = first and len(table.rows[first - 1].cells) >= width - 1
    if has_header is None and not names_above and _is_header(table, table.rows[first]):
        has_header = True
    if has_header and not names_above:
        first += 1
    if first == len(table.rows):
        raise ValueError(f"{table.path} has a header and no rows under it.")
    if not first or has_header is False:
        return None, table.rows[first:]
    header, body = table.rows[first - 1], table.rows[first:]
    above = table.rows[max(first - 2, 0)]
    if first > 1 and sum(map(bool, above.cells)) >= max(3, width - 1) and len(above.cells) >= len(header.cells):
        raise table.error(
            header.line, "the table seems to have a second header row, such as one of units. Keep only the names."
        )
    if table.separator in " \t" and len(header.cells) == width - 1:
        # R writes no name over its column of row names.
        header = Row(header.line, ["", *header.cells])
    return header, body


def named_table(
    table: Table, wanted: Sequence[str] = (), *, distinct_rows: bool, has_header: bool | None = None
) -> NamedTable:
    """The `wanted` columns, or every column of numbers that does not merely number or name the rows."""
    header, body = _header_and_body(table, has_header)
    width = len((header or body[0]).cells)
    for row in body:
        if any(map(is_number, row.cells[width:])) and width < len(row.cells):
            raise table.error(
                row.line,
                f"it has {len(row.cells)} cells, but the table has {width} columns. Is a decimal comma unquoted?",
            )
    names = [tidy(header.cell(c)) if header else f"x{c + 1}" for c in range(width)]
    filled = [c for c in range(width) if names[c] or any(row.cell(c) for row in body)]

    def holds_scores(column: int) -> bool:
        """One number is enough, so that a column with bad cells is reported and not dropped."""
        cells = [row.cell(column) for row in body[:1000]]
        with_units = all(re.fullmatch(r"\W?[\d.,]+ ?\S{0,6}", cell) for cell in cells)
        return (any(map(is_number, cells)) or with_units or not any(cells)) and not _NAMES_ROWS.fullmatch(names[column])

    try:
        columns = [find_name(name, names, "column") for name in wanted] or list(filter(holds_scores, filled))
    except ValueError as error:
        raise ValueError(f"{table.path}: {error}") from None
    for column in (c for c, times in Counter(columns).items() if times > 1):
        raise ValueError(f"The column {names[column]!r} is asked for twice. Name each criterion and the target once.")
    others = [c for c in filled if c not in columns and (not wanted or not holds_scores(c))]
    textual = [c for c in others if not all(is_number(row.cell(c)) for row in body)]
    announced = [c for c in textual if _NAMES_ROWS.fullmatch(names[c])]
    name_column = next(iter(announced or textual or others), None)
    row_names = [
        (tidy(row.cell(name_column)) if name_column is not None else "") or str(i + 1) for i, row in enumerate(body)
    ]
    if _SUMMARY.fullmatch(row_names[-1]):
        raise table.error(
            body[-1].line, f"{row_names[-1]!r} looks like a summary of the rows above. Delete that row, or rename it."
        )

    chosen = [names[c] for c in columns] if header else [f"x{i + 1}" for i in range(len(columns))]
    _require_distinct(table, chosen, [(header or body[0]).line] * len(chosen), "column")
    if distinct_rows:
        _require_distinct(table, row_names, [row.line for row in body], "alternative")
    values = np.array([table.numbers(row, columns, chosen) for row in body])
    ignored = [names[c] or f"column {c + 1}" for c in filled if c not in (*columns, name_column)]
    return NamedTable(row_names, chosen, values, ignored, filled[-1] in columns)
