"""Which rows are no alternatives: weights, directions, units, summaries and notes."""

from collections.abc import Collection
from itertools import takewhile

import numpy as np

from fmjax._cells.table import Row, Table
from fmjax._tables import words
from fmjax._tables.derived import (
    DOUBTFUL,
    OF_OTHER_ROWS,
    SURE,
    WORTH_A_WORD,
    Match,
    could_be_weights,
    is_rescaled_table,
    joint_chance,
    oddity_of,
    subtotal_of,
    summary_of,
)
from fmjax._tables.directions import says_directions
from fmjax._tables.header import Grid, describes_criteria, label_of
from fmjax._tables.scores import is_figure, is_missing, rough_value, score_in

# The kinds of row, in the words with which a report says why it left one out.
WEIGHTS, DIRECTIONS, _NOTE = "weights, which are not used", "the criteria's directions", "a title or a note"
_SUMMARY, _NO_SCORES, _SETTINGS = "a summary of the other rows", "text with no scores", "settings of another method"
_MOST_UNNAMED_AT_AN_END, _MOST_DERIVED_AT_AN_END = 6, 12
_LONGEST_GROUP = 200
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


class Sorter:
    """Tells rows apart by their numbers. `kinds` gains an entry, by position, for each that is no data."""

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

    def _remaining_without(self, claims: list[int]) -> list[int]:
        return [at for at in self.remaining() if at not in claims]

    def _name(self, at: int) -> str:
        return repr(self.labels[at]) if self.labels[at] else "the row"

    def _values_without(self, *positions: int) -> np.ndarray:
        return np.delete(self.values, [*self.kinds, *positions], axis=0)

    def _ends(self) -> list[int]:
        left = self.remaining()
        return [left[at] for at in (-1, -2, 0, 1) if left[at] not in self.kept] if len(left) > 2 else []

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

    def find_weights(self) -> None:
        for at in dict.fromkeys([*self.unnamed, *self.suspects[:100], *self._ends()]):
            if at in self.kinds or self._lines(WEIGHTS):
                continue
            label = self.labels[at]
            is_lone_w = label == "W" and sum(len(a) == 1 for a in self.labels) == 1 and (self.values[at] <= 10).all()
            if self._is_weights(at):
                self.kinds[at] = WEIGHTS
            elif self.are_alternatives and (is_lone_w or label in words.PRIORITY) and at in (0, len(self.rows) - 1):
                fault = f"{label!r} could be weights or an alternative. Call it 'weights', or name it in --keep."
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

    def _claims(self) -> list[int]:
        """The rows whose label, or want of one, says that they sum the others up."""
        claims = [at for at in self.suspects if at not in self.kinds and self.labels[at] in words.SUMMARY]
        # In data to fit, a class may be called "average".
        are_classes = len({self.labels[at] for at in claims}) < len(claims) and not self.are_alternatives
        return [*(() if are_classes else claims), *(at for at in self.unnamed if at not in self.kinds)]

    def find_bounds(self) -> None:
        """Rows called min and max may give the ends of the scale, which no alternative reaches."""
        named = [at for at in self.suspects if at not in self.kinds and self.labels[at] in words.EXTREME]
        data = self._values_without(*self.suspects, *self.unnamed)
        bounds = [at for at in named if (self.values[at] >= data).all() or (self.values[at] <= data).all()]
        if not len(data) or len({self.labels[at] for at in named}) < len(named):
            return
        if len(named) > 1:
            self.kinds |= dict.fromkeys(bounds, _SUMMARY)
        elif bounds and bounds[0] in self._ends() and not summary_of(self.values[bounds[0]], data):
            raise self._mismatch(bounds[0])

    def _mismatch(self, at: int) -> ValueError:
        fault = "looks like a summary of other rows, but does not match them."
        return self._refusal(at, f"{self.labels[at]!r} {fault}")

    def _unexplained(self, claim: int, data: list[int]) -> ValueError:
        above, beyond = [at for at in data if at < claim], [at for at in data if at > claim and at not in self.kept]
        if beyond and (match := summary_of(self.values[claim], self.values[above])):
            return self._stands_beyond(beyond[0], claim, match)
        return self._mismatch(claim)

    def _stands_beyond(self, at: int, summary: int, match: Match) -> ValueError:
        fault = f"stands beyond {self.labels[summary]!r}, {match.reason}, so it may be worked out too."
        return self._refusal(at, f"{self.labels[at]!r} {fault}")

    def _refusal(self, at: int, fault: str) -> ValueError:
        keep = "name it in --keep" if self.labels[at] else "give it a name"
        return self.table.error(self.rows[at].line, f"{fault} Leave it out with --range, or {keep} if it is real.")

    def _is_hinted(self, at: int, claims: list[int], left: list[int]) -> bool:
        """Whether its label or its place beyond a summary speaks for its being one."""
        is_beyond = any(min(left) < claim < at for claim in claims if self.labels[claim])
        return is_beyond or (at in self.suspects and self.labels.count(self.labels[at]) == 1)

    def _subtotals(self, order: list[int], claims: list[int]) -> dict[int, Match]:
        """The rows that sum up the group before them. It takes two groups, or it is a summary of the table."""
        found: dict[int, Match] = {}
        groups: list[list[int]] = [[]]
        for at in order:
            group = groups[-1] or groups[max(len(groups) - 2, 0)]
            if len(group) > _LONGEST_GROUP:
                break
            match = subtotal_of(self.values[at], self.values[group]) if group and at not in self.kept else None
            if match and (at in self.suspects or match.chance < WORTH_A_WORD):
                found[at] = match._replace(chance=0) if at in self.suspects else match
                groups += [[]] * bool(groups[-1])
            elif at not in claims:
                groups[-1].append(at)
        return found if len(groups) > 2 and max(map(len, groups[:-1])) > 1 else {}

    def find_subtotals(self) -> None:
        """Below their groups, or above them as in a pivot table."""
        for step in (1, -1) if self.are_alternatives else ():
            found = self._subtotals(self.remaining()[::step], self._claims())
            if found and joint_chance(found.values()) < SURE:
                self.kinds |= {at: match.reason for at, match in found.items()}

    def find_copies(self) -> None:
        """A weighted or normalised row under each row of scores, or all of them under the last."""
        left = self._remaining_without(self._claims())
        if len(left) % 2 or len(left) < 4 or not self.are_alternatives:
            return
        for sources, copies in ((left[::2], left[1::2]), (left[: len(left) // 2], left[len(left) // 2 :])):
            own, other = self.values[sources[:_LONGEST_GROUP]], self.values[copies[:_LONGEST_GROUP]]
            is_hinted = all(self.labels[at] in words.RESCALED for at in copies)
            if not (own != other).any(axis=0).all() or not is_rescaled_table(other, own, is_hinted):
                continue
            if is_hinted or np.nanmax(abs(other)) <= 1 < np.nanmax(abs(own)):
                self.kinds |= {at: f"a rescaled copy of one {OF_OTHER_ROWS}" for at in copies if at not in self.kept}
            elif copies[0] not in self.kept:
                # A product that comes in two sizes looks just the same.
                self._warn(copies[0], f"a rescaled copy of {self.labels[sources[0]]!r}")
            return

    def _warn(self, at: int, reason: str) -> None:
        place = self.table.place(self.rows[at].line)
        self.warnings.append(
            f"Warning: {self._name(at)} on {place} may be {reason}, but is ranked. "
            "Leave it out with --range, or confirm it with --keep."
        )

    def _derived_run(self, order: list[int], claims: list[int]) -> tuple[dict[int, Match], float]:
        """The longest run at the end of `order` that sums up the rows before it, and the chance of that."""
        for count in range(min(_MOST_DERIVED_AT_AN_END, len(order) - 2), 0, -1):
            run, sources = [at for at in order[-count:] if at not in self.kept], self.values[order[:-count]]
            if order[-count] in self.kept or not (first := summary_of(self.values[run[0]], sources)):
                continue
            found = {at: match for at in run if (match := summary_of(self.values[at], sources))}
            hints = [self._is_hinted(at, claims, order) for at in found]
            if any(hints) and not hints[0] and first.chance >= DOUBTFUL:
                continue
            chance = joint_chance(found.values())
            if len(found) == len(run):
                return found, 0 if any(hints) else chance
            if chance < SURE**2 and self.are_alternatives:
                raise self._stands_beyond(next(at for at in run if at not in found), run[0], first)
        return {}, 1

    def _odd_end(self, order: list[int]) -> dict[int, Match]:
        if not order or order[-1] in self.kept:
            return {}
        values, others = self.values[order[-1]], self.values[order[:-1]]
        match = oddity_of(values, others)
        if not match and order[-1] in self.suspects and len(others) > 1 and (values >= others).all():
            match = Match("an ideal, as no other row beats it anywhere", DOUBTFUL)
        return {order[-1]: match} if match else {}

    def find_derived(self) -> None:
        """Under any label, the rows at either end that are statistics of the others."""
        claims = self._claims()
        for step in (1, -1):
            order = self._remaining_without(claims)[::step]
            found, chance = self._derived_run(order, claims)
            if not found and (found := self._odd_end(order)):
                chance = joint_chance(found.values())
            if chance < (SURE if self.are_alternatives else SURE**2):
                self.kinds |= {at: match.reason for at, match in found.items()}
            elif chance < WORTH_A_WORD and self.are_alternatives:
                at, match = next(iter(found.items()))
                # A list that is sorted starts with its best, so at the top a match says less.
                if chance < DOUBTFUL and step == 1:
                    raise self._refusal(at, f"{self._name(at)} could be an alternative, or {match.reason}.")
                self._warn(at, match.reason)

    def check_claims(self) -> None:
        claims = self._claims()
        data = self._values_without(*claims)
        for at in claims:
            label, values = self.labels[at], self.values[at]
            # A row that was added under a summary, and that the user vouches for, need not be in it.
            late = [row for row in self.kept if row > at]
            tables = [data, self._values_without(*claims, *late)] if late else [data]
            is_summary = any(summary_of(values, table, 0.6 if label else 1) for table in tables)
            if is_summary or (label and not np.isfinite(values).any()):
                self.kinds[at] = _SUMMARY
            elif label:
                raise self._unexplained(at, self._remaining_without(claims))
            elif self.are_alternatives:
                raise self._refusal(at, "it has no name, so it could be weights, a summary or an alternative.")

    def sort(self) -> None:
        self.find_directions()
        self.find_weights()
        self.find_companions_of_weights()
        self.find_bounds()
        self.find_subtotals()
        self.find_derived()
        self.find_copies()
        self.check_claims()
