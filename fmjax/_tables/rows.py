"""Which rows are no alternatives: weights, directions, units, summaries and notes."""

from collections.abc import Collection
from itertools import takewhile

import numpy as np

from fmjax._cells.table import Row, Table
from fmjax._tables import words
from fmjax._tables.derived import could_be_weights
from fmjax._tables.directions import says_directions
from fmjax._tables.header import Grid, describes_criteria, label_of
from fmjax._tables.scores import is_figure, is_missing, rough_value, score_in

# The kinds of row, in the words with which a report says why it left one out.
WEIGHTS, DIRECTIONS, _NOTE = "weights, which are not used", "the criteria's directions", "a title or a note"
SUMMARY, _NO_SCORES, SETTINGS = "a summary of the other rows", "text with no scores", "settings of another method"
_MOST_UNNAMED_AT_AN_END = 6
_SUSPECT = words.SUMMARY | words.PERHAPS_SUMMARY | words.PERHAPS_WEIGHTS

# The rows that are no data, each with its kind.
SetAside = list[tuple[Row, str]]


def _announced_kind(row: Row) -> str:
    if says_directions(row):
        return DIRECTIONS
    label = label_of(row)
    return WEIGHTS if label in words.WEIGHTS else "units" if label in words.UNITS else SETTINGS


def _kind_above_data(table: Table, header: Row | None, row: Row) -> str:
    if describes_criteria(row):
        return _announced_kind(row)
    numbers = [rough_value(cell, table.decimal_marks) for cell in row.cells if score_in(cell)]
    if len(numbers) > 1:
        if set(numbers) <= {1, -1} and (header is None or len(numbers) >= len(header.filled) - 1):
            return DIRECTIONS
        return WEIGHTS if could_be_weights(numbers) or label_of(row) in words.PERHAPS_WEIGHTS else _NOTE
    if header is None or row.line <= header.line:
        return _NOTE
    return _NO_SCORES if row.cells[0] else "units"


def sort_by_words(table: Table, grid: Grid, are_alternatives: bool) -> tuple[list[Row], SetAside]:
    """The rows that may be data, and those that their place or their own text gives away."""
    data, aside = [], [(row, _kind_above_data(table, grid.header, row)) for row in grid.above]
    names = grid.header.filled[1:] if grid.header else []
    scored = [any(map(is_figure, row.cells)) for row in grid.body]
    last = max((at for at, flag in enumerate(scored) if flag), default=0)
    labels = list(map(label_of, grid.body))
    # In data to fit, a first column may hold classes or groups, called anything.
    classes = [] if are_alternatives else [a for a in words.WEIGHTS.among(set(labels)) if labels.count(a) > 1]
    for at, (row, label) in enumerate(zip(grid.body, labels, strict=True)):
        filled = row.filled
        is_header = len(names) > 1 and not scored[at] and filled[-len(names) :] == names
        is_footnote = at > last and len(filled) < len(grid.body[0].filled) and not any(map(is_missing, filled))
        if describes_criteria(row) and label not in classes:
            aside.append((row, _announced_kind(row)))
        elif words.NOTE.match(label) and sum(map(is_figure, filled)) < 2:
            aside.append((row, _NOTE))
        elif is_header or is_footnote or (len(filled) == 1 and not scored[at]):
            aside.append((row, _NO_SCORES))
        else:
            data.append(row)
    return data, aside


class RowSurvey:
    """The rows that may be data, with their numbers. `kinds` gains an entry, by position, for each that is no data."""

    def __init__(
        self,
        table: Table,
        rows: list[Row],
        aside: SetAside,
        values: np.ndarray,
        labels: list[str],
        kept: Collection[int],
        are_alternatives: bool,
    ) -> None:
        self.table, self.rows, self.aside, self.values, self.labels = table, rows, aside, values, labels
        self.kept, self.are_alternatives = kept, are_alternatives
        self.kinds: dict[int, str] = {}
        self.warnings: list[str] = []
        self.suspects = [at for at, label in enumerate(labels) if label and label in _SUSPECT and at not in kept]
        positions = range(len(labels))
        are_most_named = sum(map(bool, labels)) >= len(labels) / 2
        self.unnamed = self._unnamed_from(positions) + self._unnamed_from(positions[::-1]) if are_most_named else []

    def _unnamed_from(self, end: range) -> list[int]:
        """The rows with no label that come before the first ordinary one."""
        run = takewhile(lambda at: not self.labels[at] or at in self.suspects, end[:_MOST_UNNAMED_AT_AN_END])
        return [at for at in run if not self.labels[at]]

    def remaining(self) -> list[int]:
        return [at for at in range(len(self.rows)) if at not in self.kinds]

    def remaining_without(self, claims: list[int]) -> list[int]:
        return [at for at in self.remaining() if at not in claims]

    def values_without(self, *positions: int) -> np.ndarray:
        return np.delete(self.values, [*self.kinds, *positions], axis=0)

    def ends(self) -> list[int]:
        left = self.remaining()
        return [left[at] for at in (-1, -2, 0, 1) if left[at] not in self.kept] if len(left) > 2 else []

    def set_aside(self) -> SetAside:
        return sorted([*self.aside, *((self.rows[at], kind) for at, kind in self.kinds.items())])
