"""Find the measures in a text table or a sheet: labels down a column, labels along a header, or bare numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, takewhile
from typing import Literal

import jax
import numpy as np

from fmjax._io.cells import Row, Table
from fmjax._io.contents import FILE_TOLERANCE, Contents, two_additive_contents
from fmjax._io.labels import (
    Complaint,
    column_contents,
    is_label,
    is_meant_as_label,
    labelled_contents,
    masks_of_integers,
    members_in,
    read_labels,
    require_nothing_passed_over,
    says_moebius,
)
from fmjax._io.text import is_number
from fmjax._runtime.messages import option

# When bare numbers that fit a 2-additive layout are read as one.
TwoAdditive = Literal["always", "if unambiguous", "never"]

_WHOLE = re.compile(r"(\d+)(?:\.0+)?")
_NAMES_SUBSETS = re.compile(r"((bit ?)?mask|(sub)?set|coalition|focal[ _](set|element))s?", re.IGNORECASE)
_TOTAL = re.compile(r"(total|sum):?", re.IGNORECASE)
_EMPTY_SET = re.compile(r"|-|\u00f8|empty( set)?", re.IGNORECASE)
_HEADS_BITMASKS = re.compile(r"\b(binary|(bit ?)?mask|(sub)?set|coalition)s?\b", re.IGNORECASE)
_KAPPALAB_CLASS = re.compile(r"(mobius\.)?(capacity|game|set\.func)", re.IGNORECASE)
# From n = 7, kappalab labels its rows with bitmasks.
_FEWEST_KAPPALAB_BITMASKS = 1 << 7
_NAMES_NO_MEASURE = re.compile(r"id|index|row|no\.?|#|size|cardinality|(bit ?)?mask", re.IGNORECASE)


def _complaint(table: Table, lines: Sequence[int]) -> Complaint:
    return lambda at, message: ValueError(f"{table.path}: {message}") if at is None else table.error(lines[at], message)


def _header_says_moebius(header: Sequence[Row]) -> bool:
    """Only the row of column names counts, with kappalab's two rows of sizes under it. A title may say anything."""
    names = [row for row in header if not {"n", "k"} & set(row.cells)][-1:]
    return any(says_moebius(cell) for row in names for cell in row.cells)


def _is_mostly_numbers(rows: Sequence[Row], column: int) -> bool:
    """Gaps do not make a column one of notes."""
    cells = [cell for row in rows[:1000] if (cell := row.cell(column)).strip("-")]
    return 2 * sum(map(is_number, cells)) > len(cells)


def _whole_numbers(rows: Sequence[Row], column: int) -> list[int] | None:
    matches = [_WHOLE.fullmatch(row.cell(column)) for row in rows]
    return [int(match[1]) for match in matches if match] if all(matches) else None


def _has_fractions(rows: Sequence[Row], column: int) -> bool:
    return _is_mostly_numbers(rows, column) and _whole_numbers(rows, column) is None


def _counts_rows(rows: Sequence[Row], column: int) -> bool:
    return _whole_numbers(rows, column) in (list(range(len(rows))), list(range(1, len(rows) + 1)))


def _width(table: Table, rows: Sequence[Row], header: Row) -> int:
    """The usual number of cells. A longer row with more numbers has been split wrongly or typed wrongly."""
    usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    usual = max(usual, min(len(header.cells), max(len(row.cells) for row in rows)))
    for row in rows:
        if any(map(is_number, row.cells[usual:])):
            raise table.error(
                row.line, f"it has {len(row.cells)} cells where other rows have {usual}. Is a decimal comma unquoted?"
            )
    return usual


def _labelled_rows(
    table: Table, header: list[Row], body: list[Row], column: int, masks: list[int], criteria: list[str] | None = None
) -> Contents:
    """A row for each subset, whose label is in `column`, and a column for each measure."""

    def values_in(row: Row, columns: list[int]) -> list[float]:
        return table.numbers(row, columns, [f"the value of {row.cell(column)}"] * len(columns))

    names = header[-1] if header else Row(0, [])
    width = _width(table, body, names)
    names = names if len(names.cells) == width else Row(0, [])
    numeric = [c for c in range(width) if c != column and _is_mostly_numbers(body, c)]
    columns = [c for c in numeric if not _counts_rows(body, c) and not _NAMES_NO_MEASURE.fullmatch(names.cell(c))]
    # Every measure starts at 0, so beside one that does, a column that does not is something else.
    columns = columns or [c for c in numeric if not _NAMES_NO_MEASURE.fullmatch(names.cell(c))][-1:]
    if 0 in masks:
        starts = values_in(body[masks.index(0)], columns)
        columns = [c for c, start in zip(columns, starts, strict=True) if abs(start) < 1] or columns
    if not columns:
        table.number(body[0], column + 1, f"the value of {body[0].cell(column)}")
        raise ValueError(f"{table.path}: no column beside the subsets holds their values.")
    if len(kinds := {says_moebius(names.cell(c)): names.cell(c) for c in columns if names.cell(c)}) > 1:
        fault = f"{kinds[True]!r} holds Moebius coefficients, and {kinds[False]!r} may not. Keep columns of one kind."
        raise table.error(names.line, fault)
    values = np.array([values_in(row, columns) for row in body]).T
    # kappalab leaves out the zero coefficients of a k-additive measure, and gives k in a row of its own.
    k = next((int(table.number(row, columns[0])) for row in header if row.cell(column) == "k"), None)
    is_moebius = k is not None or says_moebius(body[0].cell(column)) or _header_says_moebius(header)
    complain = _complaint(table, [row.line for row in body])
    return labelled_contents(masks, values[0] if len(columns) == 1 else values, complain, is_moebius, k, criteria)


def _labels_down(table: Table, column: int) -> Contents:
    rows = table.rows
    labelled = [at for at, row in enumerate(rows) if is_meant_as_label(row.cell(column))]
    labelled = [at for at in labelled if is_label(rows[at].cell(column)) or any(map(is_number, rows[at].cells))]
    start, stop = labelled[0], labelled[-1] + 1
    # A line that goes on like the table is part of it, even if its label is lost.
    for row, above in zip(rows[stop:], rows[stop - 1 :], strict=False):
        is_alike = list(map(is_number, row.cells)) == list(map(is_number, above.cells))
        if row.line > above.line + 1 or not is_alike or _TOTAL.fullmatch(row.cell(column)):
            break
        stop += 1
    header, body = rows[:start], rows[start:stop]
    masks, names = read_labels([row.cell(column) for row in body], _complaint(table, [row.line for row in body]))
    return _labelled_rows(table, header, body, column, masks, names)


def _with_braces(table: Table) -> Table:
    """Under a heading such as `coalition`, members may be listed bare, as in `1, 2`."""
    headings = (
        (at, c)
        for at, row in enumerate(table.rows[:50])
        for c, cell in enumerate(row.cells)
        if _NAMES_SUBSETS.fullmatch(cell)
    )
    at, column = next(headings, (len(table.rows), 0))

    def has_value(row: Row) -> bool:
        return any(is_number(cell) for c, cell in enumerate(row.cells) if c != column)

    body = {row.line: row.cell(column) for row in takewhile(has_value, table.rows[at + 1 :])}
    bare = {line: cell.strip("()[]") for line, cell in body.items() if not is_label(cell) and not {*"{}"} & {*cell}}
    # A footer stands apart, and names no criterion.
    last_run = next((line for line in reversed(body) if line - 1 not in body), 0)
    earlier, later = (
        {w for n, cell in body.items() if (n < last_run) == side for w in re.findall(r"\w+", cell)}
        for side in (True, False)
    )
    has_footer = sum(line - 1 in body for line in body if line < last_run) > 0 and not earlier & later
    bare = {
        line: cell
        for line, cell in bare.items()
        if not _TOTAL.fullmatch(cell) and not (has_footer and line >= last_run)
    }
    if all(map(_WHOLE.fullmatch, bare.values())) and not any(map(is_label, body.values())):
        # Whole numbers alone are bitmasks or digits, unless they are too few for either.
        integers = [int(cell.partition(".")[0]) for cell in bare.values()]
        if not integers or 0 in integers or "mask" in table.rows[at].cells[column].lower():
            return table
        if sorted(masks := masks_of_integers([0, *integers])) == list(range(len(masks))) and _is_power_of_two(
            len(masks)
        ):
            if masks[1:] == integers and _header_says_moebius([table.rows[at]]):
                fault = "the numbers below could be bitmasks or single criteria. Head them `mask`, or write {1}, {2}."
                raise table.error(table.rows[at].line, fault)
            return table
        if not _header_says_moebius([table.rows[at]]):
            return table
    counts_from_zero = any("0" in re.findall(r"\w+", cell) for cell in body.values() if cell != "0")

    def braced(row: Row) -> Row:
        is_empty = _EMPTY_SET.fullmatch(cell := bare[row.line]) or (cell == "0" and not counts_from_zero)
        return Row(row.line, [*row.cells[:column], "{}" if is_empty else f"{{{cell}}}", *row.cells[column + 1 :]])

    return replace(table, rows=[braced(row) if row.line in bare else row for row in table.rows])


def _labels_along(table: Table, position: int) -> Contents:
    header, body = table.rows[position], table.rows[position + 1 :]
    columns = [column for column, cell in enumerate(header.cells) if is_meant_as_label(cell)]
    labels, complain = [header.cells[c] for c in columns], _complaint(table, [header.line] * len(columns))
    # R writes no name over its column of row names.
    has_row_names = table.separator in " \t" and all(len(row.cells) == len(header.cells) + 1 for row in body)
    shift = int(has_row_names)
    for row in body:
        if len(row.cells) > len(header.cells) + shift:
            raise table.error(row.line, f"it has {len(row.cells)} cells, but the header has {len(header.cells)}.")
    names, columns = [f"the value of {label}" for label in labels], [column + shift for column in columns]
    values = np.array([table.numbers(row, columns, names) for row in body]).reshape(len(body), len(columns))
    contents = column_contents(labels, values, complain)._replace(lines=[row.line for row in body])
    others = (name for c, name in enumerate(header.cells, shift) if c not in columns and _has_fractions(body, c))
    return require_nothing_passed_over(contents, others, complain)


def _is_power_of_two(count: int) -> bool:
    return count >= 4 and not count & count - 1


def _are_raw_games(rows: np.ndarray) -> bool:
    return bool((rows[:, -1] >= np.maximum(rows.max(axis=1), 1.5)).all())


def _lacks_empty_set(rows: np.ndarray) -> bool:
    """Whether these are measures from {1} on. Ones that all start with 0 may have lost some other value."""
    totals = (rows[:, -1], rows.sum(axis=1))
    is_normalised = any(np.allclose(total, 1, atol=FILE_TOLERANCE) for total in totals)
    return _is_power_of_two(rows.shape[1] + 1) and (is_normalised or _are_raw_games(rows)) and bool(rows[:, 0].any())


def _with_empty_set(values: np.ndarray) -> np.ndarray:
    return np.insert(values, 0, 0, axis=-1)


def _as_two_additive(numbers: np.ndarray, when: TwoAdditive) -> Contents | None:
    """pyfmtools' layout, or kappalab's, which starts with a 0."""
    could_be_dense = _is_power_of_two(numbers.shape[-1]) or _is_power_of_two(numbers.shape[-1] + 1)
    if when == "never" or (could_be_dense and when != "always"):
        return None
    return two_additive_contents(numbers, 0) or (None if numbers[..., 0].any() else two_additive_contents(numbers, 1))


def _batch_in(grid: np.ndarray, representation: str | None, lines: list[int]) -> Contents | None:
    """Dense measures in the rows or the columns. Their empty set's 0 tells them from one that is wrapped over lines."""
    if _is_power_of_two(grid.shape[1]) and np.mean(grid[:, 0] == 0) > 0.5 and grid[0].any():
        return Contents(grid, None, representation, lines)
    columns_are_normalised = np.allclose(grid[-1], 1) or np.allclose(grid.sum(axis=0), 1) or _are_raw_games(grid.T)
    if _is_power_of_two(len(grid)) and not grid[0].any() and columns_are_normalised:
        return Contents(grid.T, None, representation)
    if _lacks_empty_set(grid):
        return Contents(_with_empty_set(grid), None, representation, lines)
    return Contents(_with_empty_set(grid.T), None, representation) if _lacks_empty_set(grid.T) else None


def _bare_numbers(table: Table, header: list[Row], body: list[Row], when: TwoAdditive) -> Contents:
    width, lines = len(body[0].cells), [row.line for row in body]
    is_rectangle = all(len(row.cells) == width for row in body)
    # Columns of notes, and of row numbers.
    skipped = {c for c in range(width) if is_rectangle and not any(is_number(row.cell(c)) for row in body)}
    if is_rectangle and len(body) > 1 and width > 1:
        skipped |= {c for c in (0, width - 1) if _counts_rows(body, c)}
    rows = [table.numbers(row, [c for c in range(len(row.cells)) if c not in skipped]) for row in body]
    representation = "mobius" if _header_says_moebius(header) else None
    if is_rectangle and len(rows) > 1 and len(rows[0]) > 1:
        grid = np.array(rows)
        compact = _as_two_additive(grid, when) or _as_two_additive(grid.T, when)
        if batch := compact or _batch_in(grid, representation, lines):
            return batch

    # One measure, which may be wrapped over lines.
    for row in body[1:-1]:
        if len(row.cells) != width:
            raise table.error(row.line, f"it has {len(row.cells)} cells, but line {lines[0]} has {width}.")
    flat = np.concatenate(rows)
    if compact := _as_two_additive(flat, when):
        return compact
    if _lacks_empty_set(flat[None]):
        flat = _with_empty_set(flat)
    if not _is_power_of_two(len(flat)):
        raise ValueError(
            f"{table.path} has no subset labels, and lines {lines[0]} to {lines[-1]} hold {len(flat)} numbers, "
            f"{len(rows[0])} to a line. A measure has 2**n of them (4, 8, 16, ...), starting with 0."
            + (f" For 2-additive coefficients, give {option('compact')}." if _as_two_additive(flat, "always") else "")
        )
    return Contents(flat, None, representation)


def _integer_labels(header: list[Row], body: list[Row], column: int) -> list[int] | None:
    """A column of whole numbers that name subsets. Those that merely count rows do so only if the header says it."""
    integers = _whole_numbers(body, column)
    if not integers or len({0, *integers}) <= max(3, len(body) // 2):
        return None
    names = [cell for row in header for cell in row.cells]
    is_long = len(body) >= _FEWEST_KAPPALAB_BITMASKS or not _counts_rows(body, column)
    from_kappalab = is_long and any(map(_KAPPALAB_CLASS.fullmatch, names))
    announced = from_kappalab or any(map(_NAMES_SUBSETS.fullmatch, names))
    if 0 not in integers:
        return (
            masks_of_integers([0, *integers])[1:]
            if announced and (_is_power_of_two(len(body) + 1) or not _counts_rows(body, column))
            else None
        )
    # The values of a game are whole numbers too, but far apart.
    masks = masks_of_integers(integers)
    return masks if announced or (not _counts_rows(body, column) and max(masks) < 2 * len(masks)) else None


def _end_of_report(table: Table) -> Contents | None:
    """The last table of a report, if its heading announces subsets and it lists them all by number."""
    runs = [list(run) for _, run in groupby(table.rows, lambda row: all(map(is_number, row.cells)))]
    runs = runs if is_number(runs[-1][0].cells[0]) else runs[:-1]
    if len(runs) < 2 or not _HEADS_BITMASKS.search(" ".join(runs[-2][-1].cells)):
        return None
    body = runs[-1]
    if len(body[0].cells) < 2 or not (integers := _whole_numbers(body, 0)):
        return None
    masks = masks_of_integers(integers) if 0 in integers else masks_of_integers([0, *integers])[1:]
    subsets = {0, *masks}
    if not _is_power_of_two(len(subsets)) or max(subsets) >= len(subsets):
        return None
    return _labelled_rows(table, runs[-2][-1:], body, 0, masks)


def _unlabelled(table: Table, when: TwoAdditive) -> Contents:
    def is_data(row: Row) -> bool:
        return 2 * sum(map(is_number, row.cells)) > sum(map(bool, row.cells))

    first = next((number for number, row in enumerate(table.rows) if is_data(row)), None)
    if first is None:
        raise ValueError(
            f"{table.path} holds no measure: it has no subset labels such as {{1,3}}, and no rows of numbers."
        )
    # A row with mistyped numbers is no header.
    while first and len((row := table.rows[first - 1]).cells) == len(table.rows[first].cells) > 2:
        if not any(is_number(cell) and not cell.isdecimal() for cell in row.cells) and row.cells[0] != "0":
            break
        first -= 1
    header, body = table.rows[:first], table.rows[first:]
    if (width := len(body[0].cells)) in (2, 3):
        for column in range(width):
            if masks := _integer_labels(header, body, column):
                return _labelled_rows(table, header, body, column, masks)
    return _bare_numbers(table, header, body, when)


def _labelled(table: Table) -> Contents | None:
    for position, row in enumerate(table.rows[:50]):
        labelled = [column for column, cell in enumerate(row.cells) if is_label(cell)]
        # A header such as `S, v(S), m(S)` lists no subsets.
        if len({str(members_in(row.cells[c])) for c in labelled}) > 1:
            return _labels_along(table, position)
        if labelled and any(is_label(later.cell(labelled[0])) for later in table.rows[position + 1 : position + 3]):
            return _labels_down(table, labelled[0])
    return None


def _narrowed(values: np.ndarray) -> np.ndarray:
    """float32 if that is plainly what was written: every number is one, and some are too long to be chance."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    is_long = (single.view(np.uint32) & 0xFF).any()
    return single if is_long and np.array_equal(single, values) else values


def measures_in(table: Table, when: TwoAdditive) -> Contents:
    table = replace(table, rows=[row for row in table.rows if not row.cells[0].startswith("# ")] or table.rows)
    contents = _labelled(_with_braces(table)) or _end_of_report(table) or _unlabelled(table, when)
    return contents._replace(numbers=jax.tree.map(_narrowed, contents.numbers))
