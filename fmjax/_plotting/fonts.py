"""Installed fonts for the letters that the default font lacks."""

import unicodedata
from collections.abc import Iterator
from contextlib import suppress

from matplotlib import font_manager, ft2font

_DEFAULT = "DejaVu Sans"
# These claim letters that they draw as boxes, or as other symbols.
_MISLEADING = ("Last Resort", "LastResort", "Adobe Blank", "Adobe NotDef", "cm", "STIXNonUnicode", "STIXSize")


def _lacking(path: str, letters: set[str]) -> set[str]:
    try:
        font = ft2font.FT2Font(path)
    except (OSError, RuntimeError):
        return letters
    return {letter for letter in letters if not font.get_char_index(ord(letter))} if font.scalable else letters


def _installed() -> Iterator[font_manager.FontEntry]:
    """Upright sans-serif fonts first, and last those that were installed after matplotlib made its list."""
    known = font_manager.fontManager.ttflist
    yield from sorted(known, key=lambda f: (f.style != "normal", f.weight != 400, "Sans" not in f.name, f.name))
    listed = len(known)
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in known}):
        with suppress(OSError, RuntimeError):
            font_manager.fontManager.addfont(path)
    yield from font_manager.fontManager.ttflist[listed:]


def fonts_for(text: str) -> tuple[list[str], list[str]]:
    """The families that between them draw a text, and the letters that none has."""
    letters = {letter for letter in text if unicodedata.category(letter) not in ("Cc", "Cf")}
    families, missing = [_DEFAULT], _lacking(font_manager.findfont(_DEFAULT), letters)
    for font in _installed() if missing else ():
        if font.name in families or font.name.startswith(_MISLEADING) or _lacking(font.fname, missing) == missing:
            continue
        # Only the face that matplotlib would pick for this family counts.
        still = _lacking(font_manager.findfont(font_manager.FontProperties(family=[font.name])), missing)
        if still != missing:
            families.append(font.name)
        missing = still
        if not missing:
            break
    return families, sorted(missing)
