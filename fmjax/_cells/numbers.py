"""A cell's text as a number, whatever its locale."""

import math
import re
from collections.abc import Iterable

from fmjax._cells.text import plain_number

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?( ?%)?")
# Either a decimal or thousands, depending on where it was written.
_TWO_FACED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[,. '])\d{3}(?:(?P=mark)\d{3})*(?P<decimals>(?!(?P=mark))[.,]\d+)?")
_SHEET_ERROR = re.compile(r"#[A-Z][A-Z/0_]+[!?]|#N/?[AV]|#{3,}|Err:\d+")


def is_number(cell: str) -> bool:
    cell = plain_number(cell)
    return bool(NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def _ungrouped(text: str) -> str:
    grouped = _GROUPED.fullmatch(text)
    return text.replace(grouped["mark"], "") if grouped else text


def is_two_faced(text: str) -> bool:
    return bool(_TWO_FACED.fullmatch(text))


def is_unworked(cell: str) -> bool:
    """Whether a cell holds a formula or a spreadsheet's error, where a value should be."""
    return bool(re.match(r"=[^=\s]|=$", cell) or _SHEET_ERROR.fullmatch(cell))


def decimal_marks_in(cells: Iterable[str]) -> set[str]:
    """The marks that some cell shows to be decimal."""
    marks: set[str] = set()
    for cell in cells:
        if ("." in cell and "." not in marks) or ("," in cell and "," not in marks):
            plain = "" if _TWO_FACED.fullmatch(cell) else _ungrouped(cell)
            marks |= {mark for mark in ".," if mark in plain and NUMBER.fullmatch(plain)}
    return marks


def parse_number(cell: str, decimal_marks: set[str]) -> float:
    """The value of a cell, or a ValueError that ends a sentence about the cell."""
    text = plain_number(cell)
    if not _TWO_FACED.fullmatch(text):
        text = _ungrouped(text)
    elif text[-4] not in decimal_marks or (text[-4] == "," and "." in decimal_marks):
        raise ValueError(f"could be a decimal or thousands. Write it as {text}0 or as {text[:-4]}{text[-3:]}.")
    if NUMBER.fullmatch(text) and math.isfinite(value := float(text.rstrip(" %").replace(",", "."))):
        return value / 100 if text.endswith("%") else value
    if not is_unworked(cell):
        raise ValueError("is not a number." if cell else "is empty.")
    if cell.startswith("="):
        raise ValueError("is a formula with no stored value. Open the file in a spreadsheet program and save it.")
    raise ValueError("is a spreadsheet's error, not a number.")
