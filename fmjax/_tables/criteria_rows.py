"""Rows of numbers that are about the criteria: directions, weights and thresholds."""

import numpy as np

from fmjax._tables import words
from fmjax._tables.derived import could_be_weights
from fmjax._tables.rows import DIRECTIONS, SETTINGS, WEIGHTS, RowSurvey


def _lines(survey: RowSurvey, kind: str) -> list[int]:
    return [row.line for row, other in survey.set_aside() if other == kind]


def _is_beside(survey: RowSurvey, at: int, kind: str) -> bool:
    return any(abs(survey.rows[at].line - line) == 1 for line in _lines(survey, kind))


def _find_directions(survey: RowSurvey) -> None:
    """Signs at an end of a table whose other rows have no negative score, or in a row with no name."""
    if _lines(survey, DIRECTIONS):
        return
    for at in dict.fromkeys([*survey.unnamed, *survey.ends()]):
        values, others = survey.values[at], survey.values_without(at)
        stands_out = (values < 0).any() and not (others < 0).any() and not np.isin(others, (0, 1)).all()
        if (abs(values) == 1).all() and (stands_out or at in survey.unnamed):
            survey.kinds[at] = DIRECTIONS


def _is_weights(survey: RowSurvey, at: int) -> bool:
    label, values, others = survey.labels[at], survey.values[at], survey.values_without(at)
    if label in ("w", "wj", "Wj", "w_j") and not all(len(a) == 1 and a.islower() for a in survey.labels):
        return True
    named = survey.values_without(at, *survey.unnamed)[:100].tolist()
    if not could_be_weights(values.tolist()) or sum(map(could_be_weights, named)) >= len(named) / 2:
        return False
    is_by_signs = _is_beside(survey, at, DIRECTIONS) and (not label or bool((others > 1).any()))
    is_apart = ((others > 1).any(axis=0) & (values < others).all(axis=0)).mean() > 0.6
    return label in words.PERHAPS_WEIGHTS or at in survey.unnamed or (values.max() < 1 and (is_by_signs or is_apart))


def _find_weights(survey: RowSurvey) -> None:
    for at in dict.fromkeys([*survey.unnamed, *survey.suspects[:100], *survey.ends()]):
        if at in survey.kinds or _lines(survey, WEIGHTS):
            continue
        label = survey.labels[at]
        is_lone_w = label == "W" and sum(len(a) == 1 for a in survey.labels) == 1 and (survey.values[at] <= 10).all()
        if _is_weights(survey, at):
            survey.kinds[at] = WEIGHTS
        elif survey.are_alternatives and (is_lone_w or label in words.PRIORITY) and at in (0, len(survey.rows) - 1):
            fault = f"{label!r} could be weights or an alternative. Call it 'weights', or name it in --keep."
            raise survey.table.error(survey.rows[at].line, fault)


def _find_companions_of_weights(survey: RowSurvey) -> None:
    """What only the company of weights gives away: directions that are all 1, and outranking thresholds."""
    if not _lines(survey, WEIGHTS):
        return
    if not _lines(survey, DIRECTIONS):
        ones = [at for at in survey.ends() if not survey.labels[at] and (survey.values[at] == 1).all()]
        survey.kinds |= {at: DIRECTIONS for at in ones if _is_beside(survey, at, WEIGHTS)}
    letters = {label.lower(): at for at, label in enumerate(survey.labels) if len(label) == 1}
    if {"p", "q"} <= set(letters) and not {"o", "r"} & set(letters):
        survey.kinds |= {letters[letter]: SETTINGS for letter in "pqsv" if letter in letters}


def find_criteria_rows(survey: RowSurvey) -> None:
    _find_directions(survey)
    _find_weights(survey)
    _find_companions_of_weights(survey)
