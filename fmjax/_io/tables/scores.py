"""Scores as people type them, in one cell or two, and whether more or less is better."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fmjax._io.cells import Row, Table
from fmjax._io.tables import words
from fmjax._io.text import ambiguous_mark, decimal_marks_in, is_formula_or_error, is_number, parse_number, plain_number
from fmjax._runtime.names import name_key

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


# Whether more or less is better, as a table says it: in a row of its own, or on every heading.

_MARK = re.compile(
    r"[(\[,;]\s*([^()\[\],;]+)(?=[)\],;])|([\u2191\u2193\u25b2\u25bc])|(?<=[\s_])([-+]|min|max)\.?$|_(cost|benefit)\b"
    r"|\b(\w+ is better)\b",
    re.IGNORECASE,
)


def is_cost(cell: str, in_short: bool = True) -> bool | None:
    """None if the cell is no direction."""
    if cell in words.COST or (in_short and cell in words.SHORT_COST):
        return True
    return False if cell in words.BENEFIT or (in_short and cell in words.SHORT_BENEFIT) else None


def says_directions(row: Row) -> bool:
    """Whether a row gives directions in words; or in letters or signs, if it has no name or one such as `type`."""
    label, *rest = row.filled
    if label in words.DIRECTION and any(is_cost(cell) is not None for cell in rest):
        return all(is_cost(cell) is not None or cell == "0" or not is_figure(cell) for cell in rest)
    if not row.cells[0] and rest and all(is_cost(cell) is not None for cell in row.filled):
        return any(map(is_cost, row.filled)) or not is_figure(label)
    # After a name, dashes alone are missing scores.
    return len(rest) > 1 and all(is_cost(cell, False) is not None for cell in rest) and bool("".join(rest).strip("-"))


def costs_in_rows(rows: Sequence[Row], columns: Sequence[int]) -> list[bool] | None:
    """None unless they give every direction, and agree."""
    said = {tuple(is_cost(row.cell(c)) for c in columns) for row in rows if set(row.filled) != {"-"}}
    return list(map(bool, flags)) if len(said) == 1 and None not in (flags := said.pop()) else None


def mark_of(heading: str) -> bool | None:
    """Whether a mark such as `(min)` or an arrow makes it a cost, or None if there is no one mark."""
    marks = {is_cost("".join(groups), False) for groups in _MARK.findall(heading)} - {None}
    return marks.pop() if len(marks) == 1 else None


def costs_in_headings(headings: Sequence[str]) -> list[bool] | None:
    """With no benefit beside it, `(min)` may be minutes. Arrows on namesakes may be speeds down and up."""
    marks = list(map(mark_of, headings))
    are_clear = None not in marks and False in marks and len(set(map(name_key, headings))) == len(headings)
    return list(map(bool, marks)) if are_clear else None


# Uncertain scores that take two columns: `sun_min` and `sun_max`, or `sun_mean` and `sun_sd`.

_LOW, _HIGH, _MEAN, _SD, _VARIANCE = "low", "high", "mean", "standard deviation", "variance"
_PARTS = {_LOW: words.LOW_END, _HIGH: words.HIGH_END, _MEAN: words.CENTRE, _SD: words.SPREAD, _VARIANCE: words.VARIANCE}
# Where a heading may fall into a criterion's name and a part: at punctuation, or inside `sunMin`.
_JOINT = re.compile(r"[\s_.,:()\[\]-]+|(?<=[a-z])(?=[A-Z])")
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")


class Pair(NamedTuple):
    name: str
    # The low end or the mean, and the high end or the spread.
    first: int
    second: int
    second_part: str
    # Further columns about the same criterion, such as the likeliest value between two ends.
    unused: list[int]

    def in_words(self, headings: Sequence[str]) -> str:
        first, second = headings[self.first], headings[self.second]
        if self.second_part == _HIGH:
            return f"{self.name} runs from {first} to {second}"
        return f"{self.name} has the mean {first} and the {self.second_part} {second}"


def part_of(text: str) -> str | None:
    # VaR is a value at risk.
    return next((part for part, known in _PARTS.items() if text in known and text != "VaR"), None)


def with_joined_header(table: Table) -> Table:
    """Names over two columns each, above `min` and `max` or the like, become one row of headings."""
    for at, (upper, lower) in enumerate(pairwise(table.rows[:20])):
        parts = {column: part for column, cell in enumerate(lower.cells) if (part := part_of(cell))}
        # Under names of their own, min and max are directions.
        shared = [
            c for c in parts if parts.get(c - 1, parts[c]) != parts[c] and upper.cell(c) in ("", upper.cell(c - 1))
        ]
        if shared and upper.cell(min(parts)) and 2 * len(shared) >= len(parts) >= len(lower.filled) - 1:
            headings, name = [], ""
            for column in range(max(len(upper.cells), len(lower.cells))):
                name = upper.cell(column) or (name if column in parts else "")
                headings.append(f"{name} {lower.cell(column)}" if column in parts else name or lower.cell(column))
            return replace(table, rows=[*table.rows[:at], Row(upper.line, headings), *table.rows[at + 2 :]])
    return table


def _name_and_part(heading: str) -> tuple[str, str | None]:
    """The name keeps a unit that follows the part, as in `sun min (h)`."""
    bare = _UNIT.sub("", heading)
    if part := part_of(bare):
        return "", part
    for text, unit in ((bare, heading[len(bare) :]), (heading, "")):
        cuts = [(text[: joint.start()], text[joint.end() :]) for joint in _JOINT.finditer(text)]
        # The longest part comes first, so that "std. dev." is taken whole.
        for name, rest in [*cuts, *(cut[::-1] for cut in reversed(cuts))]:
            if name and "(" not in rest and (part := part_of(rest.rstrip(")]"))):
                return name + ")" * (name.count("(") > name.count(")")) + unit, part
    return heading, None


def pairs_among(headings: Sequence[str], columns: Sequence[int]) -> list[Pair]:
    """A column headed just `sd` goes with the one before it, and so do `min` and `max` if they come again."""
    groups: dict[str, tuple[str, dict[str, int]]] = {}
    name = ""
    for column in columns:
        own, part = _name_and_part(headings[column])
        if not own and part != _SD and headings.count(headings[column]) == 1:
            own, part = headings[column], None
        name = own or name
        groups.setdefault(_UNIT.sub("", name).casefold(), (name, {}))[1].setdefault(part or _MEAN, column)
    pairs = []
    for name, parts in groups.values():
        ways = [(_MEAN, _SD), (_LOW, _HIGH)]
        # Beside a plain "Cost", a "Cost variance" is more often an overrun than a spread.
        if _MEAN in parts and _name_and_part(headings[parts[_MEAN]])[1]:
            ways.append((_MEAN, _VARIANCE))
        for first, second in ways:
            if name and first in parts and second in parts:
                unused = [column for part, column in parts.items() if part not in (first, second)]
                pairs.append(Pair(name, parts[first], parts[second], second, unused))
                break
    return pairs


def read_pair(table: Table, rows: Sequence[Row], pair: Pair, headings: Sequence[str]) -> Column:
    first, second = (read_column(table, rows, column, headings[column]) for column in (pair.first, pair.second))
    apart = f"If they are two criteria, give --keep {headings[pair.second]!r}."

    def refuse(column: int, faulty: np.ndarray, fault: str) -> None:
        for at in np.flatnonzero(faulty).tolist():
            raise table.cell_error(rows[at], column, headings[column], f"{fault} {apart}")

    for column, own in ((pair.first, first), (pair.second, second)):
        refuse(column, (own.low < own.high) | (own.sd > 0), f"is uncertain itself, yet is one half of {pair.name!r}.")
    is_relative = pair.second_part == _SD and second.unit == "%" and first.unit != "%"
    is_alike = first.unit == second.unit or ("" in (first.unit, second.unit) and "%" not in (first.unit, second.unit))
    is_alike |= pair.second_part == _VARIANCE and second.unit in (f"{first.unit}2", f"{first.unit}^2")
    refuse(pair.second, np.array([not is_alike and not is_relative]), f"is not in the unit of {headings[pair.first]}.")
    if pair.second_part != _HIGH:
        refuse(pair.second, second.low < 0, f"is a negative {pair.second_part}.")
        sd = np.sqrt(second.low) if pair.second_part == _VARIANCE else second.low
        return first._replace(sd=sd * (abs(first.low) if is_relative else 1))
    refuse(pair.second, second.low < first.low, f"is below {headings[pair.first]}, so the two are no range.")
    return first._replace(high=second.low)
