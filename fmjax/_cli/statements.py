"""A family under the statements of a file, with conflicts and forced ties told by their lines."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import click
import numpy as np

from fmjax._families.conflicts import ConflictError
from fmjax._families.demands import condition_of
from fmjax._families.family import Family, normal_form
from fmjax._families.statements import Statement
from fmjax._geometry.interior import THINNEST
from fmjax._tables.statement_file import read_statements


def constrained(
    family: Family,
    path: Path | None,
    criteria: Sequence[str] = (),
    alternatives: Mapping[str, np.ndarray] = {},
    encoding: str | None = None,
) -> tuple[Family, list[str]]:
    """The family under a file's statements, and their lines. Unnamed criteria go by number, from 1."""
    if path is None:
        return family, []
    criteria = criteria or [str(i + 1) for i in range(family.n)]
    lines = read_statements(path, criteria, list(alternatives), np.array(list(alternatives.values())), encoding)
    try:
        narrowed = family.where(*lines)
    except ConflictError as conflict:
        at_fault = list(dict.fromkeys(lines[statement] for statement in conflict.statements))
        verdict = "this line" if len(at_fault) == 1 else "all of these lines"
        raise ValueError(f"{path}: no measure in {family} meets {verdict}:\n  " + "\n  ".join(at_fault)) from None
    if lines:
        _note_ties(narrowed, lines)
    return narrowed, list(dict.fromkeys(lines.values()))


def _note_ties(family: Family, lines: dict[Statement, str]) -> None:
    """A cycle such as A > B, B > A is met by a tie, which its author may not have meant."""
    polytope = normal_form(family).polytope
    inside = polytope.inside

    def is_tie(statement: Statement) -> bool:
        return bool((condition_of(statement, polytope.space).matrix @ inside < THINNEST / 4).any())

    tied = dict.fromkeys(line for own, line in lines.items() if set(line) & set("<>\u2264\u2265") and is_tie(own))
    if tied:
        click.echo("Note: no measure meets these strictly, so they count as ties:\n  " + "\n  ".join(tied), err=True)
