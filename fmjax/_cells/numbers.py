"""A cell's text as a number, whatever its locale."""

import math
import re
from collections.abc import Iterable

from fmjax._cells.text import plain_number

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?( ?%)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[,. '])\d{3}(?:(?P=mark)\d{3})*(?P<decimals>(?!(?P=mark))[.,]\d+)?")
_SHEET_ERROR = re.compile(r"#[A-Z][A-Z/0_]+[!?]|#N/?[AV]|#{3,}|Err:\d+")


def is_number(cell: str) -> bool:
    cell = plain_number(cell)
    return bool(NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def _ungrouped(text: str) -> str:
    grouped = _GROUPED.fullmatch(text)
    return text.replace(grouped["mark"], "") if grouped else text


def ambiguous_mark(text: str) -> str:
    """The mark in `1,234` or `1.234`, which sets off decimals in some countries and thousands in others; or ""."""
    return text[-4] if _AMBIGUOUS.fullmatch(text) else ""


def is_formula_or_error(cell: str) -> bool:
    return bool(re.match(r"=[^=\s]|=$", cell) or _SHEET_ERROR.fullmatch(cell))


def decimal_marks_in(cells: Iterable[str]) -> set[str]:
    """The marks that some cell shows to be decimal."""
    marks: set[str] = set()
    for cell in cells:
        if ("." in cell and "." not in marks) or ("," in cell and "," not in marks):
            plain = "" if ambiguous_mark(cell) else _ungrouped(cell)
            marks |= {mark for mark in ".," if mark in plain and NUMBER.fullmatch(plain)}
    return marks


def parse_number(cell: str, decimal_marks: set[str]) -> float:
    """The value of a cell, or a ValueError that ends a sentence about the cell."""
    text = plain_number(cell)
    if not (mark := ambiguous_mark(text)):
        text = _ungrouped(text)
    elif mark not in decimal_marks or (mark == "," and "." in decimal_marks):
        raise ValueError(f"could be a decimal or thousands. Write it as {text}0 or as {text.replace(mark, '')}.")
    if NUMBER.fullmatch(text) and math.isfinite(value := float(text.rstrip(" %").replace(",", "."))):
        return value / 100 if text.endswith("%") else value
    if not is_formula_or_error(cell):
        raise ValueError("is not a number." if cell else "is empty.")
    if cell.startswith("="):
        raise ValueError("is a formula with no stored value. Open the file in a spreadsheet program and save it.")
    raise ValueError("is a spreadsheet's error, not a number.")
