"""Printing for people and for programs."""

import json
import math
import unicodedata
from collections.abc import Sequence
from typing import Any

import click


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 0 if unicodedata.combining(c) else 1 for c in text)


def echo_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Columns of text to the left, then columns of numbers to the right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        gaps = (" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
        cells = (
            cell + gap if i < text_columns else gap + cell for i, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        )
        click.echo("  ".join(cells).rstrip())


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def echo_json(document: dict[str, Any]) -> None:
    """Arrays become lists, and NaN becomes null."""
    click.echo(json.dumps(_plain(document), allow_nan=False))


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
