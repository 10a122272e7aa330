"""Which rows are no alternatives: weights, directions, units, summaries and notes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fmjax._cells.names import tidy
from fmjax._cells.table import Row, Table
from fmjax._tables import vocabulary as words
from fmjax._tables.directions import says_directions
from fmjax._tables.header import Grid, describes_criteria, label_of, sums_to_whole
from fmjax._tables.scores import is_figure, is_missing, rough_value, score_in

WEIGHTS, DIRECTIONS, NOTE = "weights, which are not used", "the criteria's directions", "a title or a note"
_SUMMARY, _NO_SCORES, _SETTINGS = "a summary of the other rows", "text with no scores", "settings of another method"
_MOST_UNNAMED_AT_AN_END = 6


@dataclass
class Rows:
    data: list[Row]
    # The other rows, each with what it is.
    others: list[tuple[Row, str]] = field(default_factory=list)

    def of_kind(self, kind: str) -> list[Row]:
        return [row for row, other in self.others if other == kind]


def _announced_kind(row: Row) -> str:
    if says_directions(row.cells):
        return DIRECTIONS
    label = label_of(row)
    return WEIGHTS if label in words.WEIGHTS else "units" if label in words.UNITS else _SETTINGS


def rows_by_their_words(table: Table, grid: Grid, are_alternatives: bool) -> Rows:
    """Set aside what a row's own text gives away. Rows of numbers over the header wait for `drop_by_numbers`."""
    rows, names = Rows([]), list(filter(None, grid.header.cells))[1:] if grid.header else []
    for row in grid.above:
        if describes_criteria(row):
            rows.others.append((row, _announced_kind(row)))
        elif len(numbers := [rough_value(cell, table.decimal_marks) for cell in row.cells if score_in(cell)]) > 1:
            are_signs = set(numbers) <= {1, -1} and len(numbers) >= len(names)
            are_weights = sums_to_whole(numbers) or label_of(row) in words.PERHAPS_WEIGHTS
            rows.others.append((row, DIRECTIONS if are_signs else WEIGHTS if are_weights else NOTE))
        else:
            is_under_header = grid.header is not None and row.line > grid.header.line
            rows.others.append((row, NOTE if not is_under_header else _NO_SCORES if row.cells[0] else "units"))
    scored = [any(map(is_figure, row.cells)) for row in grid.body]
    last, width = max((at for at, flag in enumerate(scored) if flag), default=0), sum(map(bool, grid.body[0].cells))
    labels = [label_of(row) for row in grid.body]
    # In data to fit, a first column may hold classes or groups, called anything.
    repeated = set() if are_alternatives else {a for a in set(labels) if a in words.WEIGHTS and labels.count(a) > 1}
    for at, (row, label) in enumerate(zip(grid.body, labels, strict=True)):
        filled = [cell for cell in row.cells if cell]
        is_header = len(names) > 1 and not scored[at] and filled[-len(names) :] == names
        if is_header and not all(
            describes_criteria(r) or label_of(r) in words.PERHAPS_WEIGHTS for r in grid.body[at + 1 : last + 1]
        ):
            raise table.error(row.line, "the header comes again, as if a second table began. Keep one table to a file.")
        is_prose = len(filled) == 1 or (at > last and len(filled) < width and not any(map(is_missing, filled)))
        if describes_criteria(row) and label not in repeated:
            rows.others.append((row, _announced_kind(row)))
        elif words.NOTE.match(label) and sum(map(is_figure, filled)) < 2:
            rows.others.append((row, NOTE))
        elif is_header or (is_prose and not scored[at]):
            rows.others.append((row, _NO_SCORES))
        else:
            rows.data.append(row)
    return rows


def _agrees(values: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """To within the rounding that each value shows, and at most 5%."""
    decimals = np.array([len(f"{value:.6f}".rstrip("0").partition(".")[2]) for value in values])
    return abs(values - expected) <= np.minimum(0.51 * 10.0**-decimals, 0.05 * abs(expected)) + 1e-9


def _summarises(values: np.ndarray, rest: np.ndarray, share: float = 1) -> bool:
    """Whether one statistic of the columns of `rest` gives this share of the values."""
    known = np.isfinite(values) & np.isfinite(rest).all(axis=0)
    if len(rest) < 2 or not known.any():
        return False
    values, rest = values[known], rest[:, known]
    squares = (rest**2).sum(axis=0)
    statistics = [f(rest, axis=0) for f in (np.sum, np.mean, np.median, np.std, np.var, np.ptp)]
    statistics += [rest.std(axis=0, ddof=1), rest.var(axis=0, ddof=1), squares, np.sqrt(squares), len(rest)]
    matches = [_agrees(values, np.asarray(statistic)) for statistic in statistics]
    matches.append((values == rest.min(axis=0)) | (values == rest.max(axis=0)))
    return any(match.mean() >= share for match in matches)


class _Sorter:
    """Tells rows apart by their numbers. `kinds` gains an entry for each that is no alternative."""

    def __init__(self, table: Table, rows: Rows, columns: Sequence[int], labels: list[str], strict: bool) -> None:
        self.table, self.rows, self.labels, self.strict = table, rows, labels, strict
        self.values = np.array([[rough_value(r.cell(c), table.decimal_marks) for c in columns] for r in rows.data])
        self.kinds: dict[int, str] = {}
        self.is_named = 2 * sum(map(bool, labels)) >= len(labels)
        kinds = (words.SUMMARY, words.PERHAPS_SUMMARY, words.PERHAPS_WEIGHTS)
        self.doubtful = [at for at, label in enumerate(labels) if label and any(label in kind for kind in kinds)]
        self.unnamed = [at for end in (1, -1) for at in self._unnamed_run(end)] if self.is_named else []

    def _unnamed_run(self, step: int) -> list[int]:
        run = []
        for at in range(len(self.labels))[::step][:_MOST_UNNAMED_AT_AN_END]:
            if self.labels[at] and at not in self.doubtful:
                break
            run += [at] * (not self.labels[at])
        return run

    def _rest(self, *without: int) -> np.ndarray:
        return np.delete(self.values, [*self.kinds, *without], axis=0)

    def _ends(self) -> list[int]:
        left = [at for at in range(len(self.labels)) if at not in self.kinds]
        return list(dict.fromkeys([*left[::-1][:2], *left[:2]])) if len(left) > 2 else []

    def _is_weights(self, at: int) -> bool:
        rest = self._rest(at, *self.unnamed)[:100].tolist()
        return sums_to_whole(self.values[at].tolist()) and 2 * sum(map(sums_to_whole, rest)) < len(rest)

    def find_directions(self) -> None:
        """Signs at an end of a table whose other rows have no negative score, or in a row with no name."""
        for at in dict.fromkeys([*self.unnamed, *self._ends()]):
            values, rest = self.values[at], self._rest(at)
            stands_out = (values < 0).any() and not (rest < 0).any() and (rest != rest.astype(bool)).any()
            if (abs(values) == 1).all() and (stands_out or at in self.unnamed) and not self.rows.of_kind(DIRECTIONS):
                self.kinds[at] = DIRECTIONS

    def find_weights(self) -> None:
        signs = [row.line for row in self.rows.of_kind(DIRECTIONS)] + [self.rows.data[at].line for at in self.kinds]
        for at in dict.fromkeys([*self.unnamed, *self.doubtful[:100], *self._ends()]):
            if at in self.kinds or self.rows.of_kind(WEIGHTS) or WEIGHTS in self.kinds.values():
                continue
            label, values, rest = self.labels[at], self.values[at], self._rest(at)
            are_fractions, is_small = values.max() < 1, bool((rest > 1).any())
            is_by_signs = any(abs(self.rows.data[at].line - line) == 1 for line in signs) and (is_small or not label)
            is_apart = ((rest > 1).any(axis=0) & (values < rest).all(axis=0)).mean() > 0.6
            is_hinted = label in words.PERHAPS_WEIGHTS or at in self.unnamed
            is_symbol = label in ("w", "wj", "Wj", "w_j") and not all(len(a) == 1 and a.islower() for a in self.labels)
            if is_symbol or (self._is_weights(at) and (is_hinted or (are_fractions and (is_by_signs or is_apart)))):
                self.kinds[at] = WEIGHTS
            elif self.strict and label in words.PRIORITY and at in (0, len(self.labels) - 1):
                fault = f"{label!r} could be weights or an alternative. Call it 'weights', or give it a fuller name."
                raise self.table.error(self.rows.data[at].line, fault)

    def find_companions(self) -> None:
        """What only the company of weights gives away: directions that are all 1, and outranking thresholds."""
        found = [self.rows.data[at] for at, kind in self.kinds.items() if kind == WEIGHTS]
        if not (lines := [row.line for row in (*self.rows.of_kind(WEIGHTS), *found)]):
            return
        has_directions = bool(self.rows.of_kind(DIRECTIONS)) or DIRECTIONS in self.kinds.values()
        for at in () if has_directions else self._ends():
            is_beside = any(abs(self.rows.data[at].line - line) == 1 for line in lines)
            if is_beside and not self.labels[at] and (self.values[at] == 1).all():
                self.kinds[at] = DIRECTIONS
        letters = {label.lower(): at for at, label in enumerate(self.labels) if len(label) == 1}
        if {"p", "q"} <= set(letters) and not {"o", "r"} & set(letters):
            self.kinds |= {letters[letter]: _SETTINGS for letter in "pqsv" if letter in letters}

    def find_summaries(self) -> None:
        suspects = [at for at in (*self.doubtful, *self.unnamed) if at not in self.kinds]
        are_groups = not self.strict and len({self.labels[at] for at in suspects}) < len(suspects) - len(self.unnamed)
        if are_groups or 2 * len(suspects) > len(self.labels) + 2 * _MOST_UNNAMED_AT_AN_END:
            suspects = [at for at in self.unnamed if at not in self.kinds]
        rest, extremes = self._rest(*suspects), [at for at in suspects if self.labels[at] in words.EXTREME]
        certain = [at for at in suspects if self.labels[at] in words.SUMMARY or at in self.unnamed]
        plain = sorted(set(range(len(self.labels))) - {*suspects, *self.kinds}) or [0]
        for at in suspects:
            label, values, line = self.labels[at], self.values[at], self.rows.data[at].line
            is_sure, is_outside = label in words.SUMMARY, not plain[0] < at < plain[-1]
            is_bound = at in extremes and len(rest) > 0 and bool((values >= rest).all() or (values <= rest).all())
            # Another suspect may be a true alternative, such as a person called Max.
            others = (rest, self._rest(at, *certain), self._rest(*range(min(suspects), len(self.labels))))
            is_match = any(_summarises(values, other, 0.6 if is_sure else 1) for other in others)
            is_match = is_match or (is_sure and not np.isfinite(values).any())
            if (is_match and (is_sure or is_outside)) or (is_bound and len(extremes) > 1):
                self.kinds[at] = _SUMMARY
            elif is_sure or (is_bound and is_outside):
                fault = "looks like a summary of other rows, but does not match them. Delete that row, or rename it."
                raise self.table.error(line, f"{label!r} {fault}")
            elif not label and self.strict:
                fault = "it has no name, so it could be weights, a summary or an alternative. Name it, or delete it."
                raise self.table.error(line, fault)

    def find_other_summaries(self) -> None:
        """Under any label: a last row that adds up three or more, and statistics that follow a summary."""
        count = len(self.labels)
        left = [at for at in range(count) if at not in self.kinds]
        if len(left) > 3:
            rest = self.values[left[:-1]]
            if (np.count_nonzero(rest, axis=0) > 1).all() and np.allclose(self.values[left[-1]], rest.sum(axis=0)):
                self.kinds[left[-1]] = _SUMMARY
        first = min((at for at, kind in self.kinds.items() if kind == _SUMMARY), default=count)
        for at in range(first, count)[: _MOST_UNNAMED_AT_AN_END * 2]:
            if at not in self.kinds and _summarises(self.values[at], self._rest(*range(first, count))):
                self.kinds[at] = _SUMMARY


def drop_by_numbers(
    table: Table, rows: Rows, columns: Sequence[int], label_columns: Sequence[int], are_alternatives: bool
) -> Rows:
    """Set aside the rows that their numbers in `columns` show to be summaries, weights or directions."""
    if not columns:
        return rows
    labels = [tidy(next(filter(None, map(row.cell, label_columns)), "")) for row in rows.data]
    sorter = _Sorter(table, rows, columns, labels, are_alternatives)
    sorter.find_directions()
    sorter.find_weights()
    sorter.find_companions()
    sorter.find_summaries()
    sorter.find_other_summaries()
    others = [*rows.others, *((rows.data[at], kind) for at, kind in sorter.kinds.items())]
    return Rows([row for at, row in enumerate(rows.data) if at not in sorter.kinds], sorted(others))
