"""Which columns are criteria, which names the rows, and which are left out."""

import re
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

from fmjax._io.cells import Row
from fmjax._io.tables import words
from fmjax._io.tables.layout import Grid, range_of
from fmjax._io.tables.named import Doubt, Request
from fmjax._io.tables.scores import Pair, is_missing, is_score, pairs_among, score_in
from fmjax._io.text import is_number
from fmjax._runtime.names import find_name, positions_of, tidy

TEXT, _EMPTY, _NUMBERING = "text, not numbers", "empty", "it numbers the rows"
# With fewer rows, scores could run 1, 2, 3 by chance.
_FEWEST_COUNTED = 10


class Columns:
    def __init__(self, grid: Grid, request: Request) -> None:
        self.grid, self.table, self.request = grid, grid.table, request
        # A row of totals says little about what a column holds.
        self.rows = [row for row in grid.rows if row.filled[0] not in words.RESULT] or grid.rows
        width = max(len(row.cells) for row in (*grid.rows, grid.header or grid.rows[0]))
        self._require_no_long_row()
        self.headings = [tidy(grid.header.cell(c)) if grid.header else "" for c in range(width)]
        self.filled = [c for c in range(width) if self.headings[c] or any(row.cell(c) for row in grid.rows)]
        self.reasons = {c: why for c in self.filled if (why := self._why_no_scores(c))}
        self.names = [heading or f"column {c + 1}" for c, heading in enumerate(self.headings)]
        if grid.header is None:
            scores = [c for c in self.filled if c not in self.reasons]
            counted = [f"x{place + 1}" for place in range(len(request.criteria or scores))]
            numbered = scores if (request.criteria or counted) == counted else range(width)
            for place, column in enumerate(numbered):
                self.names[column] = f"x{place + 1}"
        self.kept = self.named(request.keep)
        self.reasons = {c: why for c, why in self.reasons.items() if why != _NUMBERING or c not in self.kept}
        self.pairs = self._pairs() if request.are_alternatives else {}
        self.target = self._target()
        chosen = list(map(self.find, request.criteria or ()))
        self.name_column = self.find(request.names) if request.names else self._name_column([self.target, *chosen])
        for asked, times in Counter([*chosen, self.target, self.name_column]).items():
            if asked is not None and times > 1:
                raise ValueError(f"The column {self.names[asked]!r} is asked for twice. Name each column once.")
        self.criteria = chosen or [c for c in self.filled if c not in (*self.reasons, self.target, self.name_column)]
        self._require_no_shifted_row()
        self._require_clear_text()
        if not self.criteria:
            raise ValueError(f"{self.table.path} has no column of scores. Name the criteria with --criteria.")
        self._require_clear_start()

    def cells(self, column: int) -> list[str]:
        return [cell for row in self.rows if not is_missing(cell := row.cell(column))]

    def named(self, names: Iterable[str]) -> set[int]:
        return {column for name in names for column in positions_of(name, self.names)}

    def find(self, name: str, kind: str = "column") -> int:
        for pair in self.pairs.values():
            if positions_of(name, [self.headings[pair.first], self.headings[pair.second]]):
                return pair.first
        try:
            return find_name(name, self.names, kind)
        except ValueError as error:
            raise ValueError(f"{self.table.path}: {error}") from None

    def _require_no_long_row(self) -> None:
        rows, header = self.grid.rows, self.grid.header
        width = max(len(header.cells) if header else 0, min(len(row.cells) for row in rows))
        width = len(header.cells) if header and self.table.separator == "," and not self.table.sheet else width
        for row in rows:
            if any(map(is_number, row.cells[width:])):
                fault = f"it has {len(row.cells)} cells, but the table has {width} columns."
                raise self.table.error(row.line, f"{fault} Is a decimal comma unquoted?" if header else fault)

    def _require_no_shifted_row(self) -> None:
        """The comma of 1,200 moves a row's last score into a column of notes, and leaves its length as it was."""
        if self.table.separator == "," and not self.table.sheet and self.reasons.get(last := self.filled[-1]):
            for row in (row for row in self.rows if is_number(row.cell(last)) and last != self.target):
                for pair in filter(
                    re.compile(r"\D?\d{1,3},\d{3}(\.\d+)?").fullmatch, map(",".join, pairwise(row.cells))
                ):
                    fault = f"a number stands under {self.names[last]!r}. If {pair} is one number, put it in quotes."
                    raise self.table.error(row.line, fault)

    def _why_no_scores(self, column: int) -> str | None:
        cells, heading = self.cells(column), self.headings[column]
        if not any(row.cell(column) for row in self.rows):
            return _EMPTY
        scores = sum(is_score(self.table, cell) for cell in cells)
        is_first, are_distinct = column == self.filled[0], len(set(cells)) == len(cells)
        if is_first and are_distinct and all(cell.rstrip(".").isdecimal() for cell in cells):
            is_counted = self._counts_rows(cells) and (len(cells) >= _FEWEST_COUNTED or self._is_text(column + 1))
            return _NUMBERING if is_counted or (self.grid.header and heading in words.NUMBERING) else None
        if heading and heading in words.NUMBERING and len(cells) > 2 and self._counts_rows(cells):
            return _NUMBERING
        is_name = is_first and are_distinct and self.request.are_alternatives and not any(map(is_number, cells))
        is_graded_name = is_name and (heading in words.NUMBERING or not all(map(score_in, cells)))
        is_text = 2 * scores <= len(cells) or (heading in words.NOTES and scores < len(self.rows))
        return TEXT if is_text or is_graded_name else None

    def _is_text(self, column: int) -> bool:
        return bool(cells := self.cells(column)) and 2 * sum(is_score(self.table, c) for c in cells) <= len(cells)

    @staticmethod
    def _counts_rows(cells: Sequence[str]) -> bool:
        return any([cell.rstrip(".") for cell in cells] == list(map(str, range(n, n + len(cells)))) for n in (0, 1))

    def _pairs(self) -> dict[int, Pair]:
        """By their first columns, which take the criterion's name. A column that the user names stands alone."""
        alone = self.kept | self.named(self.request.criteria or ())
        found = pairs_among(self.headings, [c for c in self.filled if c not in self.reasons and self.headings[c]])
        pairs = {pair.first: pair for pair in found if pair.second not in alone}
        pairs = {c: pair for c, pair in pairs.items() if c not in alone or self.headings[c] == pair.name}
        for column, pair in pairs.items():
            self.names[column] = pair.name
            self.reasons |= dict.fromkeys([pair.second, *pair.unused], f"part of {pair.name!r}")
        return pairs

    def _target(self) -> int | None:
        if isinstance(self.request.target, str):
            return self.find(self.request.target, "column of numbers")
        unused = [c for c, why in self.reasons.items() if why == _EMPTY and self.names[c] in words.NOTES]
        return [c for c in self.filled if c not in unused][-1] if self.request.target else None

    def _name_column(self, taken: list[int | None]) -> int | None:
        """The first of text that tells the rows apart, or else the first of text, or else their numbers."""
        found = [c for c, why in self.reasons.items() if why in (TEXT, _NUMBERING) and c not in taken]
        found = [c for c in found if self.headings[c] not in words.NOTES and 2 * len(self.cells(c)) >= len(self.rows)]
        found = [c for c in found if self.request.are_alternatives or c == self.filled[0] or self._are_distinct(c)]
        return min(found, key=lambda c: (self.reasons[c] != TEXT, not self._are_distinct(c)), default=None)

    def _are_distinct(self, column: int) -> bool:
        return len(set(cells := self.cells(column))) == len(cells)

    def _require_clear_text(self) -> None:
        """Text that may be a criterion is never left out unasked."""
        reasons, doubted, request = [], [], self.request
        graded: dict[tuple[str, ...], dict[str, str]] = {}
        for column in self.criteria if request.criteria else self.filled:
            cells, name = self.cells(column), self.names[column]
            if self.reasons.get(column) != TEXT or column == self.target or not cells:
                continue
            used = {cell.casefold(): cell for row in self.rows if (cell := row.cell(column))}
            scale = max(words.GRADES, key=lambda scale: len(used.keys() & set(scale)))
            grades = [cell for cell in cells if cell.casefold() in scale]
            are_grades = 2 * len(grades) > len(cells)
            # Rows are often called A, B and C.
            is_named = request.names or (self.grid.header and self.headings[column] and name in words.NUMBERING)
            if column == self.name_column and (is_named or not are_grades or max(map(len, grades)) < 3):
                continue
            if are_grades and self.headings[column] not in words.NOTES:
                reasons.append(f"The column {name!r} seems to hold grades. --grades lists them from worst to best.")
                graded.setdefault(tuple(scale), {}).update(used)
            elif number := next(filter(is_number, cells), None):
                reasons.append(f"The column {name!r} has the number {number} among text or empty cells.")
            elif self.criteria and min(self.criteria) < column < max(self.criteria):
                reasons.append(f"The column {name!r} is text among the criteria. To count, it needs --grades.")
            else:
                continue
            doubted.append(column)
        if doubted:
            scales = [[used[grade] for grade in scale if grade in used] for scale, used in graded.items()]
            are_orders = not request.grades and min(map(len, scales), default=0) > 1
            readings = {"the grades in this order": request._replace(grades=scales)} if are_orders else {}
            listed = ", ".join(repr(self.names[c]) for c in doubted)
            readings[f"{listed} left out"] = request.trying(range_of(self.table, columns=doubted))
            raise Doubt(reasons, readings)

    def _require_clear_start(self) -> None:
        """Numbers in the first column may name the rows, and so may `3M` and `13 Pro`."""
        column, request = self.filled[0], self.request
        named = self.kept | self.named(request.costs or ()) | set(self.pairs)
        if column != self.criteria[0] or column in named or request.criteria or not self._are_distinct(column):
            return
        cells, name = self.cells(column), self.names[column]
        are_whole = all(map(str.isdecimal, cells)) and (
            self.reasons.get(column + 1) == TEXT or self._counts_rows(cells)
        )
        are_unlike = not all(map(is_number, cells)) and self.name_column is None and request.are_alternatives
        if (are_whole or are_unlike or name in words.NAMES) and not self.is_in_range("column"):
            without = request.trying(range_of(self.table, columns=[column]))
            readings = {
                f"{name!r} as the rows' labels": request._replace(names=name) if self.name_column is None else without,
                f"{name!r} as a criterion": request._replace(keep=[*request.keep, name]),
            }
            raise Doubt([f"The column {name!r} could label the rows, or be a criterion."], readings)

    def is_in_range(self, kind: str) -> bool:
        """Whether the user's range names the rows, or the columns. `A:D` names no rows."""
        are_rows = (kind == "row") == (self.table.source is None)
        ends = [area.bottom if are_rows else area.right for area in self.table.areas]
        return bool(ends) and max(ends) < sys.maxsize and not self.request.is_trial

    def label(self, row: Row) -> str:
        """The row's name, or any text before that."""
        columns = () if self.name_column is None else (self.name_column, *range(self.name_column))
        return tidy(
            next(filter(None, (row.cell(c) for c in columns if c in self.reasons or c == self.name_column)), "")
        )
