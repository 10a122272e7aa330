"""Which rows are no alternatives: weights, directions, units, summaries and notes."""

from itertools import takewhile

import numpy as np

from fmjax._cells.names import tidy
from fmjax._cells.table import Row, Table
from fmjax._tables import words
from fmjax._tables.derived import could_be_weights, is_summary
from fmjax._tables.directions import says_directions
from fmjax._tables.header import Grid, describes_criteria, label_of
from fmjax._tables.scores import is_figure, is_missing, rough_value, rough_values, score_in

# The kinds of row, in the words with which a report says why it left one out.
WEIGHTS, DIRECTIONS, _NOTE = "weights, which are not used", "the criteria's directions", "a title or a note"
_SUMMARY, _NO_SCORES, _SETTINGS = "a summary of the other rows", "text with no scores", "settings of another method"
_MOST_UNNAMED_AT_AN_END = 6
_SUSPECT = words.SUMMARY | words.PERHAPS_SUMMARY | words.PERHAPS_WEIGHTS

# The rows that are no data, each with its kind.
SetAside = list[tuple[Row, str]]


def _announced_kind(row: Row) -> str:
    if says_directions(row):
        return DIRECTIONS
    label = label_of(row)
    return WEIGHTS if label in words.WEIGHTS else "units" if label in words.UNITS else _SETTINGS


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
        below = grid.body[at + 1 : last + 1] if is_header else []
        if not all(describes_criteria(r) or label_of(r) in words.PERHAPS_WEIGHTS for r in below):
            raise table.error(row.line, "the header comes again, as if a second table began. Keep one table to a file.")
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


class _Sorter:
    """Tells rows apart by their numbers. `kinds` gains an entry, by position, for each that is no data."""

    def __init__(self, table: Table, rows: list[Row], aside: SetAside, values: np.ndarray, labels: list[str]) -> None:
        self.table, self.rows, self.aside, self.values, self.labels = table, rows, aside, values, labels
        self.kinds: dict[int, str] = {}
        self.suspects = [at for at, label in enumerate(labels) if label and label in _SUSPECT]
        positions = range(len(labels))
        are_most_named = sum(map(bool, labels)) >= len(labels) / 2
        self.unnamed = self._unnamed_from(positions) + self._unnamed_from(positions[::-1]) if are_most_named else []

    def _unnamed_from(self, end: range) -> list[int]:
        """The rows with no label that come before the first ordinary one."""
        run = takewhile(lambda at: not self.labels[at] or at in self.suspects, end[:_MOST_UNNAMED_AT_AN_END])
        return [at for at in run if not self.labels[at]]

    def remaining(self) -> list[int]:
        return [at for at in range(len(self.rows)) if at not in self.kinds]

    def _values_without(self, *positions: int) -> np.ndarray:
        return np.delete(self.values, [*self.kinds, *positions], axis=0)

    def _ends(self) -> list[int]:
        left = self.remaining()
        return [left[-1], left[-2], left[0], left[1]] if len(left) > 2 else []

    def _lines(self, kind: str) -> list[int]:
        return [row.line for row, other in self.set_aside() if other == kind]

    def _is_beside(self, at: int, kind: str) -> bool:
        return any(abs(self.rows[at].line - line) == 1 for line in self._lines(kind))

    def set_aside(self) -> SetAside:
        return sorted([*self.aside, *((self.rows[at], kind) for at, kind in self.kinds.items())])

    def find_directions(self) -> None:
        """Signs at an end of a table whose other rows have no negative score, or in a row with no name."""
        if self._lines(DIRECTIONS):
            return
        for at in dict.fromkeys([*self.unnamed, *self._ends()]):
            values, others = self.values[at], self._values_without(at)
            stands_out = (values < 0).any() and not (others < 0).any() and not np.isin(others, (0, 1)).all()
            if (abs(values) == 1).all() and (stands_out or at in self.unnamed):
                self.kinds[at] = DIRECTIONS

    def _is_weights(self, at: int) -> bool:
        label, values, others = self.labels[at], self.values[at], self._values_without(at)
        if label in ("w", "wj", "Wj", "w_j") and not all(len(a) == 1 and a.islower() for a in self.labels):
            return True
        named = self._values_without(at, *self.unnamed)[:100].tolist()
        if not could_be_weights(values.tolist()) or sum(map(could_be_weights, named)) >= len(named) / 2:
            return False
        is_by_signs = self._is_beside(at, DIRECTIONS) and (not label or bool((others > 1).any()))
        is_apart = ((others > 1).any(axis=0) & (values < others).all(axis=0)).mean() > 0.6
        return label in words.PERHAPS_WEIGHTS or at in self.unnamed or (values.max() < 1 and (is_by_signs or is_apart))

    def find_weights(self, are_alternatives: bool) -> None:
        for at in dict.fromkeys([*self.unnamed, *self.suspects[:100], *self._ends()]):
            if at in self.kinds or self._lines(WEIGHTS):
                continue
            label = self.labels[at]
            if self._is_weights(at):
                self.kinds[at] = WEIGHTS
            elif are_alternatives and label in words.PRIORITY and at in (0, len(self.rows) - 1):
                fault = f"{label!r} could be weights or an alternative. Call it 'weights', or give it a fuller name."
                raise self.table.error(self.rows[at].line, fault)

    def find_companions_of_weights(self) -> None:
        """What only the company of weights gives away: directions that are all 1, and outranking thresholds."""
        if not self._lines(WEIGHTS):
            return
        if not self._lines(DIRECTIONS):
            ones = [at for at in self._ends() if not self.labels[at] and (self.values[at] == 1).all()]
            self.kinds |= {at: DIRECTIONS for at in ones if self._is_beside(at, WEIGHTS)}
        letters = {label.lower(): at for at, label in enumerate(self.labels) if len(label) == 1}
        if {"p", "q"} <= set(letters) and not {"o", "r"} & set(letters):
            self.kinds |= {letters[letter]: _SETTINGS for letter in "pqsv" if letter in letters}

    def find_summaries(self, are_alternatives: bool) -> None:
        count = len(self.rows)
        suspects = [at for at in (*self.suspects, *self.unnamed) if at not in self.kinds]
        labels_repeat = len({self.labels[at] for at in suspects}) < len(suspects) - len(self.unnamed)
        if (labels_repeat and not are_alternatives) or len(suspects) > count / 2 + _MOST_UNNAMED_AT_AN_END:
            suspects = [at for at in self.unnamed if at not in self.kinds]
        data = self._values_without(*suspects)
        extremes = [at for at in suspects if self.labels[at] in words.EXTREME]
        certain = [at for at in suspects if self.labels[at] in words.SUMMARY or at in self.unnamed]
        plain = sorted(set(self.remaining()) - set(suspects)) or [0]
        for at in suspects:
            label, values, line = self.labels[at], self.values[at], self.rows[at].line
            is_announced = label in words.SUMMARY
            is_outside = not plain[0] < at < plain[-1]
            is_bound = at in extremes and len(data) > 0 and ((values >= data).all() or (values <= data).all())
            # Another suspect may be a true alternative, such as a person called Max.
            sources = (data, self._values_without(at, *certain), self._values_without(*range(min(suspects), count)))
            is_match = any(is_summary(values, source, 0.6 if is_announced else 1) for source in sources)
            is_match = is_match or (is_announced and not np.isfinite(values).any())
            if (is_match and (is_announced or is_outside)) or (is_bound and len(extremes) > 1):
                self.kinds[at] = _SUMMARY
            elif is_announced or (is_bound and is_outside):
                fault = "looks like a summary of other rows, but does not match them. Delete that row, or rename it."
                raise self.table.error(line, f"{label!r} {fault}")
            elif not label and are_alternatives:
                fault = "it has no name, so it could be weights, a summary or an alternative. Name it, or delete it."
                raise self.table.error(line, fault)

    def find_other_summaries(self) -> None:
        """Under any label: a last row that adds up three or more, and statistics that follow a summary."""
        left = self.remaining()
        if len(left) > 3:
            above = self.values[left[:-1]]
            if (np.count_nonzero(above, axis=0) > 1).all() and np.allclose(self.values[left[-1]], above.sum(axis=0)):
                self.kinds[left[-1]] = _SUMMARY
        first = min((at for at, kind in self.kinds.items() if kind == _SUMMARY), default=len(self.rows))
        tail = range(first, len(self.rows))
        for at in tail[: 2 * _MOST_UNNAMED_AT_AN_END]:
            if at not in self.kinds and is_summary(self.values[at], self._values_without(*tail)):
                self.kinds[at] = _SUMMARY


def sort_by_numbers(
    table: Table, rows: list[Row], aside: SetAside, columns: list[int], label_columns: list[int], are_alternatives: bool
) -> tuple[list[Row], SetAside]:
    """Also set aside the rows that their numbers in `columns` show to be summaries, weights or directions."""
    if not columns:
        return rows, aside
    labels = [tidy(next(filter(None, map(row.cell, label_columns)), "")) for row in rows]
    sorter = _Sorter(table, rows, aside, rough_values(table, rows, columns), labels)
    sorter.find_directions()
    sorter.find_weights(are_alternatives)
    sorter.find_companions_of_weights()
    sorter.find_summaries(are_alternatives)
    sorter.find_other_summaries()
    return [rows[at] for at in sorter.remaining()], sorter.set_aside()
