"""Whether more or less is better, as a table says it: in a row of its own, or on every heading."""

import re
from collections.abc import Sequence

from fmjax._cells.names import name_key
from fmjax._cells.table import Row
from fmjax._tables import words
from fmjax._tables.scores import is_figure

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
