"""Scores as people type them: `8`, `EUR 8`, `8 days`, `8/10`, `80%`, `Yes`, `0.2 to 0.6`, `7 +/- 1`."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fmjax._cells.numbers import ambiguous_mark, decimal_marks_in, is_formula_or_error, is_number, parse_number
from fmjax._cells.table import Row, Table
from fmjax._cells.text import plain_number

YES_NO = "yes/no"
# The unit of a column of grades lists them, so that a saved model keeps their order.
BETWEEN_GRADES = " < "
_ANSWERS = {
    **dict.fromkeys(["yes", "y", "true", "ja", "oui", "s\u00ed", "wahr", "vrai", "\u2713", "\u2714"], "1"),
    **dict.fromkeys(["no", "n", "false", "nein", "non", "falsch", "faux", "\u2717", "\u2718"], "0"),
}
_SYMBOL = "[$\u00a3\u00a5\u20a0-\u20bf]"
_CODE = (
    "EUR|USD|GBP|CHF|JPY|CNY|RMB|INR|AUD|CAD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|TRY|RUB|KRW|IDR|MYR|SGD|HKD|AED"
)
_QUANTITY = re.compile(
    rf"(?P<sign>[-+\u2013]?)(?P<before>[A-Z]{{0,2}}{_SYMBOL}|(?i:{_CODE})|(?:Rs|Rp|RM|kr|Fr)\.?)? ?"
    r"(?P<number>[-+]?[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?) ?"
    rf"(?P<after>(?:/|out of) ?\d+|(?:[^\W\d_]|{_SYMBOL}|[%\u00b0\u2030\u2605\"/])"
    r"[^\s,;]{0,14}(?: [^\s\d,;]{1,8}){0,2})?"
)
# Nearly every cell of a large table is one of these, which need none of the work below.
_PLAIN = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,2})?")
_BETWEEN = re.compile(r" ?(?:\.{2,3}|[-\u2013\u2014~]) ?| to ")
_PLUS_MINUS = re.compile(r" ?(?:\u00b1|\+ ?/? ?-) ?")
_MISSING = re.compile(r"|n\.?/?[ad]\.?|nan|null|none|missing|unknown|tb[acd]|-?inf|[-\u2013\u2014?.]+", re.IGNORECASE)
# Figures that are no one number or range, such as <5, (5) or 5+.
_ROUGH = re.compile(r"(?:[<>~\u2248\u2264\u2265(\[]=?|ca\.|approx\.?|about) ?\W?\d[\W\d]*\w{0,6}|[\d.,]+ ?[+\u00b1*].*")


class Score(NamedTuple):
    """The texts of the two ends, which are equal if the score is certain."""

    low: str
    high: str
    unit: str
    # The text of a standard deviation. With a % that the score lacks, it is a share of the score.
    spread: str = ""


class Column(NamedTuple):
    """A score is anywhere from `low` to `high`, or else normal around them with the standard deviation `sd`."""

    low: np.ndarray
    high: np.ndarray
    sd: np.ndarray
    unit: str


def _quantity(text: str) -> Score | None:
    if not (match := _QUANTITY.fullmatch(text)):
        return None
    number = match["sign"].replace("\u2013", "-") + match["number"]
    unit = " ".join(filter(None, (match["before"], re.sub(r"^(/|out of) ?", "/", match["after"] or ""))))
    return Score(number, number, unit) if is_number(number) else None


def _shared_unit(first: Score, second: Score) -> str | None:
    agree = not first.unit or not second.unit or _singular(first.unit) == _singular(second.unit)
    return second.unit or first.unit if agree else None


def _with_spread(mean: Score | None, spread: Score | None) -> Score | None:
    if not mean or not spread:
        return None
    if spread.unit == "%" and mean.unit != "%":
        return mean._replace(spread=f"{spread.low}%")
    unit = _shared_unit(mean, spread)
    return None if unit is None else mean._replace(unit=unit, spread=spread.low)


@lru_cache(1 << 16)
def score_in(cell: str) -> Score | None:
    text = plain_number(cell)
    if is_number(text) and not text.endswith("%"):
        return Score(text, text, "")
    if answer := _ANSWERS.get(text.casefold()):
        return Score(answer, answer, YES_NO)
    if len(parts := _PLUS_MINUS.split(text)) == 2:
        return _with_spread(*map(_quantity, parts))
    for gap in _BETWEEN.finditer(text, 1):
        low, high = _quantity(text[: gap.start()]), _quantity(text[gap.end() :])
        if low and high:
            return None if (unit := _shared_unit(low, high)) is None else Score(low.low, high.low, unit)
    return _quantity(text)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def is_figure(cell: str) -> bool:
    """Whether a cell was meant as a score, even if it cannot be read as one."""
    return bool(_PLAIN.fullmatch(cell) or score_in(cell) or is_formula_or_error(cell) or _ROUGH.fullmatch(cell))


def is_score(table: Table, cell: str) -> bool:
    return is_figure(cell) or cell.casefold() in table.grades


def _value(text: str, unit: str, decimal_marks: set[str]) -> float:
    return parse_number(f"{text}%" if unit == "%" else text, decimal_marks)


def rough_value(cell: str, decimal_marks: set[str]) -> float:
    """A cell's number or NaN, for telling kinds of row apart before any is read strictly."""
    if "." in decimal_marks and _PLAIN.fullmatch(cell):
        return float(cell)
    if score := score_in(cell):
        mark = ambiguous_mark(score.low)
        with suppress(ValueError):
            return _value(score.low if mark in decimal_marks else score.low.replace(mark, ""), score.unit, {mark})
    return np.nan


def rough_values(table: Table, rows: Sequence[Row], columns: Sequence[int]) -> np.ndarray:
    """NaN for a cell that holds no number, or one too large to try formulas on."""
    values = np.array([[rough_value(row.cell(column), table.decimal_marks) for column in columns] for row in rows])
    return np.where(abs(values) < 1e12, values, np.nan).reshape(len(rows), len(columns))


def _singular(unit: str) -> str:
    """Short units keep their case, since mW is not MW."""
    return unit.casefold().rstrip(".").removesuffix("s") if len(unit) > 2 else unit.removesuffix("s") or unit


def _thousands_mark(texts: list[str], decimal_marks: set[str], unit: str) -> str:
    """The mark in 1,200 if the column settles it: no number in the file has it as a decimal mark, and the column's
    others are in the hundreds or more, or it is in dollars or pounds."""
    marks = set(map(ambiguous_mark, texts)) - {""}
    if len(marks) != 1 or marks <= decimal_marks:
        return ""
    others = [abs(rough_value(text, decimal_marks)) for text in texts if not ambiguous_mark(text)]
    is_large = max(others) >= 100 if others else bool(decimal_marks)
    return marks.pop() if is_large or (marks == {","} and unit in ("$", "\u00a3")) else ""


def _common_unit(table: Table, rows: Sequence[Row], column: int, name: str, scores: list[Score]) -> str:
    units = Counter(score.unit for score in scores if score.unit)
    unit = max(units, key=units.__getitem__, default="")
    may_lack_unit = [Score(number, number, "") for number in ("01" if unit == YES_NO else "0")]
    for row, score in zip(rows, scores, strict=True):
        if score.unit != unit and _singular(score.unit) != _singular(unit) and score not in may_lack_unit:
            other = next(r.cell(column) for r, s in zip(rows, scores, strict=True) if s.unit == unit)
            hint = " If each row is a criterion, give --transpose." if len(units) > 1 else ""
            fault = f"is not written like {other!r} in the same column. Give all its cells one unit, or none.{hint}"
            raise table.cell_error(row, column, name, fault)
    return unit


def _graded(table: Table, rows: Sequence[Row], column: int, name: str, grades: Sequence[str]) -> Column:
    steps = {grade.casefold(): step / (len(grades) - 1) for step, grade in enumerate(grades)}
    for row in rows:
        if (cell := row.cell(column)).casefold() not in steps:
            fault = f"is not among the grades {', '.join(grades)}. Add it to --grades." if cell else "is empty."
            raise table.cell_error(row, column, name, fault)
    values = np.array([steps[row.cell(column).casefold()] for row in rows])
    return Column(values, values, np.zeros(len(rows)), BETWEEN_GRADES.join(grades))


def read_column(table: Table, rows: Sequence[Row], column: int, name: str, grades: Sequence[list[str]] = ()) -> Column:
    """A column's scores, and the unit that they share. Percentages become fractions, and grades run from 0 to 1."""
    cells = [row.cell(column) for row in rows]
    if any(cell.casefold() in table.grades and not is_figure(cell) for cell in cells) and grades:
        used = set(map(str.casefold, cells))
        return _graded(table, rows, column, name, min(grades, key=lambda own: len(used - set(map(str.casefold, own)))))
    if "." in table.decimal_marks and all(map(_PLAIN.fullmatch, cells)):
        values = np.array(list(map(float, cells)))
        return Column(values, values, np.zeros(len(rows)), "")
    scores = [score_in(cell) or Score(cell, cell, "") for cell in cells]
    texts = [text for score in scores for text in {score.low, score.high, score.spread} if text]
    marks = table.decimal_marks | decimal_marks_in(texts)
    thousands = _thousands_mark(texts, marks, scores[0].unit)

    def value(text: str, unit: str) -> float:
        return _value(text.replace(thousands, "") if thousands and ambiguous_mark(text) else text, unit, marks)

    low, high, sd = np.zeros((3, len(rows)))
    for at, (row, score) in enumerate(zip(rows, scores, strict=True)):
        try:
            low[at] = value(score.low, score.unit)
            high[at] = low[at] if score.high == score.low else value(score.high, score.unit)
            if score.spread:
                sd[at] = value(score.spread, score.unit) * (abs(low[at]) if score.spread.endswith("%") else 1)
        except ValueError as fault:
            raise table.cell_error(row, column, name, str(fault)) from None
        if sd[at] < 0:
            raise table.cell_error(row, column, name, "has a negative standard deviation.")
        if low[at] > high[at]:
            raise table.cell_error(row, column, name, "is a range that runs downwards. Put the smaller end first.")
    return Column(low, high, sd, _common_unit(table, rows, column, name, scores))
