"""Which columns are no criteria: names, numbering, notes, and results worked out from the others."""

from collections.abc import Sequence

import numpy as np

from fmjax._cells.numbers import is_number
from fmjax._cells.table import Row, Table
from fmjax._tables import vocabulary as words
from fmjax._tables.scores import is_figure, is_missing, score_in

TEXT, EMPTY, NUMBERING = "text, not numbers", "empty", "it numbers or names the rows"
_ROWS_SEARCHED = 1000
# With fewer rows, scores could run 1, 2, 3 by chance.
_FEWEST_COUNTED = 5


def _counts(cells: list[str]) -> bool:
    numbers = [cell.rstrip(".") for cell in cells]
    return any(numbers == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _is_text(name: str, cells: list[str], is_first: bool) -> bool:
    """One plain number makes a column a criterion, so that bad cells are reported and the column is not dropped."""
    said = [cell for cell in cells if not is_missing(cell)]
    figures = sum(map(is_figure, said))
    could_name = is_first or name in words.PERHAPS_NAMES or name in words.REMARKS
    if figures == len(said):
        units = {score.unit for score in map(score_in, said) if score}
        return not said or (
            could_name and len(units) > 1 and name not in words.A_CRITERION and len(units) > figures / 2
        )
    if name in words.REMARKS or (name in words.PERHAPS_NAMES and (is_first or 2 * figures <= len(said))):
        return True
    if is_first and name not in words.A_CRITERION and 2 * figures < len(said):
        return True
    return not any(map(is_number, said)) and 2 * figures < len(said) + could_name


def non_scores(names: Sequence[str], rows: Sequence[Row], columns: Sequence[int]) -> dict[int, str]:
    """The columns that hold no scores, each with the reason. A column with no heading is called "" here."""
    reasons, summaries, is_aside = {}, (words.SUMMARY, words.EXTREME), False
    for column in columns:
        name, is_first = names[column], column == columns[0]
        cells = [row.cell(column) for row in rows[:_ROWS_SEARCHED]]
        own = [cell for cell in cells if cell and not any(cell in kind for kind in summaries)] or cells
        are_codes = all(map(str.isdecimal, own)) and len(set(own)) == len(own)
        is_before_names = column + 1 in columns and not any(is_figure(row.cell(column + 1)) for row in rows[:20])
        is_numbering = _counts(own) and (len(own) >= _FEWEST_COUNTED or is_before_names)
        is_after_gap = not is_first and column - 1 not in columns
        is_aside = is_aside or (is_after_gap and (name in words.CRITERIA or name in words.ONLY_WEIGHTS))
        if is_aside:
            reasons[column] = "part of another table, beside the scores"
        elif not any(row.cell(column) for row in rows):
            reasons[column] = EMPTY
        elif any(cells) and _is_text(name, own, is_first):
            reasons[column] = TEXT
        elif name in words.ANNOUNCES_NAMES or name in words.IDENTIFIER:
            reasons[column] = NUMBERING if any(map(is_number, own)) else TEXT
        elif name in words.REMARKS and not all(cells):
            reasons[column] = "notes"
        elif any(name in kind for kind in (words.PERHAPS_NAMES, words.PERHAPS_CODE, words.PERHAPS_COUNTER)):
            is_before_scores = all(earlier in reasons for earlier in columns if earlier < column)
            is_placed_so = (is_first or is_before_names) and name not in words.PERHAPS_COUNTER
            if is_numbering or (are_codes and is_before_scores and (is_placed_so or _counts(own))):
                reasons[column] = NUMBERING
        elif is_first and len(columns) > 2 and is_numbering and not (name in words.A_CRITERION or name in words.RANK):
            reasons[column] = NUMBERING
    return reasons


def naming_columns(names: Sequence[str], rows: Sequence[Row], reasons: dict[int, str]) -> list[int]:
    """The columns that could name the rows, the likeliest first."""

    def unlikeliness(column: int) -> tuple[bool, ...]:
        cells = list(filter(None, (row.cell(column) for row in rows)))
        is_text, is_sparse, repeats = reasons[column] == TEXT, 2 * len(cells) < len(rows), len(set(cells)) < len(cells)
        is_announced = is_text and names[column] in words.ANNOUNCES_NAMES
        return is_sparse, not is_announced, repeats and names[column] not in words.PERHAPS_NAMES, not is_text

    candidates = [c for c, why in reasons.items() if why in (TEXT, NUMBERING) and names[c] not in words.REMARKS]
    return sorted(candidates, key=unlikeliness)


def is_called_a_result(name: str) -> bool:
    return any(name in kind for kind in (words.RESULT, words.PERHAPS_RESULT, words.RANK))


def _orders(ranks: np.ndarray, values: np.ndarray) -> bool:
    steps = np.diff(values[np.argsort(ranks, kind="stable")])
    return bool(np.isfinite(steps).all() and steps.any() and ((steps <= 0).all() or (steps >= 0).all()))


def _is_ranking(values: np.ndarray) -> bool:
    return bool(values.min() < 2 and values.min() >= 1 and values.max() <= len(values) and not (2 * values % 1).any())


def _formula(values: np.ndarray, others: np.ndarray, is_hinted: bool) -> str | None:
    """How a column follows from the others. Without a hint in its name, chance must be ruled out."""
    count, width = others.shape
    if width < 2 or not np.isfinite(others).all() or not np.isfinite(values).all() or not np.ptp(values):
        return None
    slack = 0.006 * abs(values).max() if is_hinted else 1e-9
    if (is_hinted or len(np.unique(values)) >= 3) and abs(values - others.sum(axis=1)).max() <= slack:
        return "the sum of the criteria"
    if (is_hinted or count >= 4) and abs(values - others.mean(axis=1)).max() <= slack and np.ptp(others, axis=1).any():
        return "the mean of the criteria"
    if is_hinted and count > width + 1 and abs(values - others @ np.linalg.lstsq(others, values)[0]).max() <= slack:
        return "a weighted sum of the criteria"
    return None


def results_among(table: Table, line: int, names: Sequence[str], values: dict[int, np.ndarray]) -> dict[int, str]:
    """The totals, scores and ranks among the columns of `values`, each with the reason."""
    reasons = {c: "a result, by its name" for c in values if names[c] in words.RESULT}
    hinted = [c for c in values if is_called_a_result(names[c])]
    for column in (c for c in values if _is_ranking(values[c])):
        follows = names[column] in words.PERHAPS_RANK and any(_orders(values[column], values[c]) for c in hinted)
        if names[column] in words.RANK or follows:
            reasons[column] = "a ranking of the rows"
    ranks = [values[c] for c in reasons if names[c] not in words.RESULT]
    plain = [c for c in values if c not in hinted and c not in reasons]
    for column in (*hinted, *plain[-1:]):
        others = np.array([values[c] for c in plain if c != column]).reshape(-1, len(values[column])).T
        if names[column] not in words.RANK and (formula := _formula(values[column], others, column in hinted)):
            reasons[column] = formula
        elif column in hinted and column not in reasons and len(plain) > 1 and not plain[0] < column < plain[-1]:
            if names[column] in words.RANK or not any(_orders(rank, values[column]) for rank in ranks):
                fault = "could be a criterion, or a result of the others. Name the criteria with --criteria."
                raise table.error(line, f"the column {names[column]!r} {fault}", column)
            reasons[column] = "the result that the rows are ranked by"
    return reasons
