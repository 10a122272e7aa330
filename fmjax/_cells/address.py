"""Cells and rectangles by a spreadsheet's addresses, such as `B2` and `A2:D9`."""

import re
import sys
from typing import NamedTuple

_CORNER = r"\$?([A-Z]{1,3})?\$?([1-9]\d{0,8})?"


def letters_of(column: int) -> str:
    """0 is A, and 26 is AA."""
    return (letters_of(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def column_of(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1


class Area(NamedTuple):
    """Rows count from 1 and columns from 0. Both ends are included."""

    top: int
    bottom: int
    left: int
    right: int

    def __str__(self) -> str:
        return f"{letters_of(self.left)}{self.top}:{letters_of(self.right)}{self.bottom}"


def _parse_area(text: str) -> Area:
    """`A2:D9`; or `A:D`, `2:9` or `A2:D`, which run to the edge of the sheet."""
    match = re.fullmatch(f"{_CORNER}:{_CORNER}", text.upper().replace(" ", ""))
    if not match or not any(match.group(1, 2)) or not any(match.group(3, 4)):
        raise ValueError(f"--range takes two corners, as in A2:D9, but got {text!r}.")
    left, top, right, bottom = match.groups()
    top, bottom = sorted((int(top or 1), int(bottom or sys.maxsize)))
    left, right = sorted((column_of(left or "A"), column_of(right) if right else sys.maxsize))
    return Area(top, bottom, left, right)


def parse_areas(text: str) -> list[Area]:
    """With commas between, as in `A1:D4,A6:D9`."""
    return [_parse_area(part) for part in text.split(",")]
