"""The one place where a text file's bytes become lines."""

import codecs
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


def _declared_encoding(raw: bytes) -> str | None:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if raw.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        high_bytes = raw[offset:200:2]
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return None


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


def read_text(path: Path, encoding: str | None = None, *, names_matter: bool = True) -> str:
    """The file with plain line ends and spaces, and with its line numbers unchanged.

    A file that is not UTF-8 and does not say what it is needs `encoding`, unless only its numbers matter.
    """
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
    name = _declared_encoding(raw) or encoding or "utf-8"
    try:
        text = raw.decode(name, "strict" if names_matter else "replace")
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding. Try encoding='cp1252' or encoding='utf-8'.") from None
    except UnicodeDecodeError as error:
        line = len((raw[: error.start] + b".").splitlines())
        raise ValueError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not {name}. Save the file as UTF-8, "
            "or name its encoding, as in encoding='cp1252'."
        ) from None
    text = plain_text(text)
    if not text.strip():
        raise ValueError(f"{path} is empty.")
    return _CODE_FENCE.sub("", text) if "```" in text or "~~~" in text else text


def plain_number(cell: str) -> str:
    """A number's text in ASCII, whether it was typed full-width or with a typographic minus."""
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")


def printable(text: str) -> str:
    """Users' text on one line, with nothing in it that a terminal would act on."""
    return "".join(" " if c in "\t\n" else "?" if unicodedata.category(c) == "Cc" else c for c in text)
