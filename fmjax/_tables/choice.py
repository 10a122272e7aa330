"""Which of a sheet's tables holds the scores, and which were worked out from it or describe its criteria."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fmjax._cells.address import Area, letters_of, parse_area
from fmjax._cells.names import name_key, tidy
from fmjax._cells.table import Row, Table
from fmjax._core.phrases import first_few
from fmjax._tables import derived, words
from fmjax._tables.blocks import blocks_in, without
from fmjax._tables.header import ROWS_SEARCHED, describes_criteria, figures_in, find_grid
from fmjax._tables.named import Request
from fmjax._tables.scores import is_figure, rough_values

_MOST_LISTED = 8


class Choice(NamedTuple):
    table: Table
    # Its cells, unless it is all that the sheet holds.
    area: Area | None = None
    # The other tables, and all the cells outside this one.
    others: Sequence[Area] = ()
    outside: Sequence[Row] = ()


def _are_mostly_among(some: Sequence[str], others: Sequence[str]) -> bool:
    return 2 * len(set(some) & set(others) - {""}) > len(set(some))


class _Block:
    def __init__(self, table: Table) -> None:
        self.table = table
        try:
            header, body, _ = find_grid(table, None)
        except ValueError:
            header, body = None, table.rows
        self.header = header or Row(0, [])
        self.rows = [
            row
            for row in body[:ROWS_SEARCHED]
            if figures_in(row) > 1 and not describes_criteria(row) and row.filled[0] not in words.SUMMARY
        ]
        self.names = [name_key(next((cell for cell in row.filled if not is_figure(cell)), "")) for row in self.rows]
        self.headings = [name_key(cell) for cell in self.header.cells]

    @cached_property
    def area(self) -> Area:
        """Without titles and notes."""
        return self.table.area_of([row for row in self.table.rows if len(row.filled) > 1] or self.table.rows)

    def in_words(self) -> str:
        headings = ", ".join(map(tidy, self.header.filled[:4])) + ", ..." * (len(self.header.filled) > 4)
        return f"--range {self.area}" + (f" ({headings})" if headings else "")

    def columns(self, places: Sequence[int]) -> list[tuple[str, np.ndarray]]:
        """The heading and the numbers, in these rows, of each column that has them."""
        width = range(max(len(row.cells) for row in self.rows))
        values = rough_values(self.table, [self.rows[at] for at in places], width).T
        return [(name_key(self.header.cell(c)), own) for c, own in enumerate(values) if np.isfinite(own).all()]

    def is_about_criteria_of(self, other: "_Block") -> bool:
        return _are_mostly_among(self.names, other.headings)

    def repeats(self, other: "_Block") -> bool:
        return _are_mostly_among(self.names, other.names) and _are_mostly_among(self.headings, other.headings)

    def follows_from(self, other: "_Block") -> bool:
        """Whether most of its columns are the other's, rescaled or ranked; or it ranks the same rows by a result."""
        shared = [name for name in self.names if name and name in other.names]
        count = range(min(len(self.rows), len(other.rows)))
        places = ([block.names.index(name) for name in shared] or count for block in (self, other))
        own, sources = (block.columns(at) for block, at in zip((self, other), places, strict=True))
        if len(shared or count) < 3 or not own:
            return False

        def follows(heading: str, values: np.ndarray) -> bool:
            namesakes = [source for name, source in sources if name == heading and heading]
            return not np.ptp(values) or any(
                _is_copy(values, source) for source in namesakes or (s for _, s in sources)
            )

        # Results may stand beside the copies.
        originals = dict(sources) if self.repeats(other) else {}
        judged = [(name, values) for name, values in own if name in originals and (values != originals[name]).any()]
        judged = judged if len(judged) > 1 else own
        if 4 * sum(follows(*column) for column in judged) >= 3 * len(judged):
            return True
        has_ranks = any(a is not b and derived.ranks_in_order_of(a, b) for _, a in own for _, b in own)
        has_result = has_ranks or any(heading in words.ANY_RESULT for heading, _ in own)
        return bool(shared) and has_result and not self.repeats(other)


def _is_copy(values: np.ndarray, source: np.ndarray) -> bool:
    if not derived.is_monotone(values, source):
        return False
    is_finer = derived.step_of(values) < derived.step_of(source)
    return is_finer or derived.ranks_in_order_of(values, source) or derived.chance_of_rescaling(values, source) < 1


def _tables_of_scores(blocks: list[_Block]) -> list[_Block]:
    """Not a table of the criteria, nor one that compares them in pairs. The upper left one comes first."""
    tables = [block for block in blocks if len(block.rows) > 1]
    tables = [block for block in tables if not block.is_about_criteria_of(block)] or tables
    tables = [
        block
        for block in tables
        if not any(block.is_about_criteria_of(other) and not other.is_about_criteria_of(block) for other in tables)
    ] or tables
    bottom = min(tables, key=lambda block: block.area.top).area.bottom if tables else 0
    return sorted(tables, key=lambda block: (0, block.area.left) if block.area.top <= bottom else block.area[::2])


def _found(sheet: Table, request: Request) -> Choice:
    if len(parts := blocks_in(sheet, request.are_alternatives)) == 1:
        return Choice(sheet)
    blocks = list(map(_Block, parts))
    tables = _tables_of_scores(blocks) or blocks[:1]
    asked = set(map(name_key, request.criteria or ()))
    if holders := [block for block in tables if asked <= set(block.headings)]:
        tables = holders
    elif asked <= {heading for block in tables for heading in block.headings}:
        # The user takes criteria from tables side by side, and so says that they are one.
        return Choice(sheet)
    first, *rest = tables
    unexplained = [block for block in rest if not block.is_about_criteria_of(first) and not block.follows_from(first)]
    # Once some tables follow from the first, the sheet is a worked ranking, and the rest are its further steps.
    is_worked = len(unexplained) < len(rest)
    if rivals := [block for block in unexplained if not is_worked or block.repeats(first)]:
        listed = [block.in_words() for block in (first, *rivals)]
        sheet_name = f", sheet {sheet.sheet!r}" if sheet.sheet else ""
        raise ValueError(
            f"{sheet.path}{sheet_name} has several tables that could be meant. Choose one: "
            f"{first_few(listed, _MOST_LISTED, '; ', '; ')}."
        )
    others = sorted(block.area for block in blocks if block is not first)
    return Choice(first.table, first.area, others, without(sheet, first.area).rows)


def chosen_table(sheet: Table, request: Request) -> Choice:
    """The cells that the user asked for, or else the one table that the sheet's structure points to."""
    if not request.use_hidden and not (sheet := sheet.without_hidden()).rows:
        raise ValueError(f"Everything in {sheet.path} is hidden. Drop --no-hidden to read it.")
    if request.cells is None:
        return _found(sheet, request)
    table = sheet.within(parse_area(request.cells))
    if not table.rows:
        raise ValueError(f"{sheet.path} has nothing in {request.cells}. Its cells lie in {sheet.area_of(sheet.rows)}.")
    return Choice(table, table.area_of(table.rows))


def hidden_in_words(sheet: Table, area: Area | None, are_read: bool) -> list[str]:
    """A note on the hidden rows and columns that bear on the table, if there are any."""
    if not sheet.hidden.rows and not sheet.hidden.columns:
        return []
    own = sheet.within(area) if area and are_read else sheet
    filled = sorted({own.left + c for row in own.rows for c, cell in enumerate(row.cells) if cell})
    found = {
        "row": [str(row.line) for row in own.rows if row.line in sheet.hidden.rows],
        "column": [letters_of(column) for column in filled if sheet.hidden.has_column(column)],
    }
    listed = [
        f"{kind}{'s' * (len(own) > 1)} {first_few(own, _MOST_LISTED, ', ')}" for kind, own in found.items() if own
    ]
    done, other = ("read", "--no-hidden leaves them out") if are_read else ("left out", "--hidden reads them")
    return [f"Hidden in the sheet, and {done}: {'; '.join(listed)}. {other}."] if listed else []
