"""Uncertain scores that take two columns: `sun_min` and `sun_max`, or `sun_mean` and `sun_sd`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fmjax._cells.table import Row, Table
from fmjax._tables import words
from fmjax._tables.scores import Column, read_column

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
