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

    def padded(column: int, cell: str) -> str:
        gap = " " * (widths[column] - _width(cell))
        return cell + gap if column < text_columns else gap + cell

    for row in rows:
        click.echo("  ".join(padded(column, cell) for column, cell in enumerate(row)).rstrip())


def echo_records(records: Sequence[dict[str, str]], text_columns: int = 1) -> None:
    """A table whose headings are the keys."""
    echo_table([list(records[0]), *(list(record.values()) for record in records)], text_columns)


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
