"""Reading the table of scores that `rank` and `fit` both start from."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from fmjax._cli.family_names import parse_family
from fmjax._families.base import Family
from fmjax._io.named_table import NamedTable, named_table
from fmjax._io.table import read_table


def read_scores(path: Path, given: dict[str, Any], *, distinct_rows: bool, also: str | None = None) -> NamedTable:
    """The columns of --criteria and then the column `also`, or every column of numbers."""
    wanted = [*given["criteria"].split(","), *([also] if also else [])] if given["criteria"] else []
    table = named_table(
        read_table(path, given["encoding"]), wanted, distinct_rows=distinct_rows, has_header=given["header"]
    )
    if table.ignored and not wanted:
        click.echo(f"Not used as scores: {', '.join(table.ignored)}", err=True)
    return table


def warn_of_other_scales(criteria: list[str], scores: np.ndarray) -> None:
    """Point out a column, such as a year, that lies far from all the others."""
    for column, name in enumerate(criteria):
        own, others = scores[:, column], np.delete(scores, column, axis=1)
        if max(own.min() - others.max(), others.min() - own.max()) > 2 * np.ptp(others) > 0:
            click.echo(
                f"Warning: {name} runs from {own.min():g} to {own.max():g}, and the other criteria from "
                f"{others.min():g} to {others.max():g}. Put them on one scale, or choose with --criteria.",
                err=True,
            )


def family_for(path: Path, criteria: list[str], given: dict[str, Any]) -> Family:
    if len(criteria) < 2:
        raise ValueError(
            f"{path} must have at least two criteria with numbers, but has {', '.join(criteria) or 'none'}."
        )
    return parse_family(given["family_name"], len(criteria), given["k"], given["level"], given["blocks"])
