"""The one place where a text file's bytes become lines."""

import math
import re
import unicodedata
from pathlib import Path

from fmjax._process.memory import format_bytes

LARGEST_TEXT_FILE = 256_000_000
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
