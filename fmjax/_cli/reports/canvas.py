"""One look for every figure, with fonts for its letters, and one way to write it."""

import logging
import textwrap
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click
import matplotlib
import numpy as np
from matplotlib import font_manager, ft2font
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fmjax._io.atomic import atomic_write

# Installed fonts for the letters that the default font lacks.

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


INK, ACCENT, FAINT, _RULE = "#1f3a5f", "#3b7dbf", "#c9d3de", "#e8ecf0"
_STYLE = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    # A name with two dollar signs in it is a name, not a formula.
    "text.parse_math": False,
}
_LONGEST_LINE = 30
_MOST_LETTERS_LISTED = 8


@contextmanager
def figure_at(path: Path, width: float, height: float, texts: Sequence[str] = ()) -> Iterator[Figure]:
    """`texts` are the user's words in the figure, for which fonts are found."""
    # A fallback font with no bold face is no cause for a message.
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    families, missing = fonts_for("".join(texts))
    if missing:
        letters = " ".join(missing[:_MOST_LETTERS_LISTED]) + (" ..." if len(missing) > _MOST_LETTERS_LISTED else "")
        click.echo(
            f"Warning: no installed font has {letters}, so {path} shows boxes in their place. "
            "Install a font for that script, such as one of the Noto fonts.",
            err=True,
        )
    with matplotlib.rc_context(_STYLE | {"font.family": families}), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        with atomic_write(path) as file:
            figure.savefig(file, format=path.suffix.lower()[1:], dpi=160)


def _on_two_lines(name: str) -> str:
    first, *rest = textwrap.wrap(name, _LONGEST_LINE, break_on_hyphens=False) or [""]
    second = name[len(first) :].strip()
    # Names that start alike most often differ at the end.
    second = second if len(second) <= _LONGEST_LINE else "\u2026" + second[1 - _LONGEST_LINE :].lstrip()
    return f"{first}\n{second}" if rest else first


def labels(names: Sequence[str]) -> list[str]:
    """Names on at most two lines. Any that shortening makes alike gain their position."""
    short = list(map(_on_two_lines, names))
    return [f"{label} ({i})" if short.count(label) > 1 else label for i, label in enumerate(short, 1)]


def inches_for(texts: Sequence[str]) -> float:
    """About how wide the widest label is."""
    lines = (line for text in texts for line in text.split("\n"))
    return 0.072 * max((sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in line) for line in lines), default=0)


def slant_column_labels(axes: Axes) -> None:
    ticks = axes.get_xticklabels()
    if inches_for([label.get_text() for label in ticks]) > 0.3:
        is_wrapped = any("\n" in label.get_text() for label in ticks)
        for label in ticks:
            label.set(rotation=65 if is_wrapped else 40, ha="right", va="center", rotation_mode="anchor")
        axes.tick_params(axis="x", pad=8)


def heat_map(
    axes: Axes, values: np.ndarray, rows: list[str], columns: list[str], cell: Callable[[float], str], **colours: Any
) -> None:
    """Each cell shows its value as `cell` writes it. NaN is left blank."""
    image = axes.imshow(values, aspect="auto", interpolation="none", **colours)
    axes.set_yticks(range(len(rows)), rows, linespacing=0.95)
    axes.set_xticks(range(len(columns)), columns, linespacing=0.95)
    axes.tick_params(length=0, labelsize=9)
    axes.spines[:].set_visible(False)
    axes.hlines(np.arange(len(rows) + 1) - 0.5, -0.5, len(columns) - 0.5, color=_RULE, linewidth=0.6)
    axes.vlines(np.arange(len(columns) + 1) - 0.5, -0.5, len(rows) - 0.5, color=_RULE, linewidth=0.6)
    for row, column in np.argwhere(np.isfinite(values)):
        value = float(values[row, column])
        is_dark = np.dot(image.to_rgba(values[row, column])[:3], (0.3, 0.59, 0.11)) < 0.5
        style = {"size": 9 if len(columns) <= 7 else 8, "color": "white" if is_dark else "black", "in_layout": False}
        axes.text(column, row, cell(value), style, ha="center", va="center")
