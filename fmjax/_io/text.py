"""From a text file's bytes to lines, and from a cell's text to a number or an address."""

import math
import re
import sys
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from fmjax._runtime.limits import LARGEST_TEXT_FILE
from fmjax._runtime.messages import format_bytes

_ARCHIVE = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
# Colour codes, zero-width marks and padding NULs, which copying leaves behind.
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\x1a\u200b\ufeff]")
_CODE_FENCE = re.compile(r"^[ \t]*(```|~~~).*$", re.MULTILINE)
# The first that fits is taken. On a short table, a choice by plausibility garbles even valid UTF-8.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]


def is_archive(path: Path) -> bool:
    # Looking into a pipe would use up its first bytes.
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_ARCHIVE)) == _ARCHIVE


def plain_text(text: str) -> str:
    """With plain line ends and spaces, and nothing invisible."""
    text = _INVISIBLE.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
    return text if text.isascii() else re.sub("[\u00a0\u202f\u3000]", " ", unicodedata.normalize("NFC", text))


def _decoded(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    fitting = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    return str(min(fitting, key=lambda match: _ENCODINGS.index(match.encoding)))


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file with plain line ends and spaces, and with its line numbers unchanged."""
    if (size := path.stat().st_size) > LARGEST_TEXT_FILE:
        raise ValueError(
            f"{path} is {format_bytes(size)}, and text files are read up to {format_bytes(LARGEST_TEXT_FILE)}. "
            "Keep large batches as .npy or as a dataset."
        )
    raw = path.read_bytes()
    if raw.startswith(_ARCHIVE):
        raise ValueError(f"{path} is a spreadsheet or an archive, not text.")
    if raw.startswith(_OLD_OFFICE):
        raise ValueError(f"{path} is an old .xls spreadsheet, or has a password. Save it as plain .xlsx or as CSV.")
    try:
        text = plain_text(raw.decode(encoding) if encoding else _decoded(raw))
    except (LookupError, UnicodeError) as error:
        raise ValueError(f"{path} cannot be read as text: {error}.") from None
    if not text.strip():
        raise ValueError(f"{path} is empty.")
    return _CODE_FENCE.sub("", text) if "```" in text or "~~~" in text else text


def plain_number(cell: str) -> str:
    """A number's text in ASCII, whether it was typed full-width or with a typographic minus."""
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")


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


# Cells and rectangles by a spreadsheet's addresses, such as `B2` and `A2:D9`.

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
