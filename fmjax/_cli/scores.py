"""Reading the table of scores that `rank` and `fit` both start from."""

from pathlib import Path
from typing import Any

import click

from fmjax._cli.family_names import parse_family
from fmjax._families.base import Family
from fmjax._io.named_table import NamedTable, named_table
from fmjax._io.table import read_table


def read_scores(path: Path, given: dict[str, Any], *, distinct_rows: bool, also: str | None = None) -> NamedTable:
    """The columns of --criteria and then the column `also`, or every column of numbers."""
    wanted = [*given["criteria"].split(","), *([also] if also else [])] if given["criteria"] else []
    table = named_table(read_table(path, given["encoding"]), wanted, distinct_rows=distinct_rows)
    if table.ignored and not wanted:
        click.echo(f"Not used as scores: {', '.join(table.ignored)}", err=True)
    return table


def family_for(path: Path, criteria: list[str], given: dict[str, Any]) -> Family:
    if len(criteria) < 2:
        raise ValueError(
            f"{path} must have at least two criteria with numbers, but has {', '.join(criteria) or 'none'}."
        )
    return parse_family(given["family_name"], len(criteria), given["k"], given["level"], given["blocks"])
