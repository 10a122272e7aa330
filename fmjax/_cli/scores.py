"""Reading the table of scores and the statements that `rank`, `fit` and `predict` start from, and saying how they were
read.
"""

import math
import os
import shlex
import sys
from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import click
import numpy as np
from click.core import ParameterSource

from fmjax._families.constraints import condition_of
from fmjax._families.family import Family, normal_form
from fmjax._families.interior import THINNEST
from fmjax._families.names import parse_family
from fmjax._families.statements import ConflictError, Statement
from fmjax._io.cells import read_table
from fmjax._io.statement_file import read_statements
from fmjax._io.tables.named import INCOMPLETE, NORMAL_REACH, WEIGHTS, Doubt, LeftOut, NamedTable, Request
from fmjax._io.tables.reader import named_table
from fmjax._io.tables.scores import YES_NO
from fmjax._runtime.messages import first_few
from fmjax._runtime.names import join_names, split_names

# A family under the statements of a file, with conflicts and forced ties told by their lines.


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


_MOST_LISTED = 12
_LONGEST_LABEL = 40
_NO_COST = "none"
_SCALES = {
    "none": "scores are used as they are",
    "range": "each criterion runs from 0 at its worst to 1 at its best",
    "rank": "each score becomes the share of the other rows that it beats",
}


def _flags(request: Request) -> dict[str, Any]:
    """A request, as the values of the options that make it."""
    costs = None if request.costs is None else [join_names(request.costs) or _NO_COST]
    return {name: getattr(request, name) for name in ("transpose", "header", "hidden", "cells", "names")} | {
        "criteria": request.criteria and join_names(request.criteria),
        "cost": costs,
        "keep": [join_names(request.keep)] * bool(request.keep),
        "grades": list(map(join_names, request.grades)),
        "target": request.target if isinstance(request.target, str) else None,
    }


def _command(changes: dict[str, Any]) -> str:
    """The command that is running, with other values for some options, as a shell takes it."""
    context, words = click.get_current_context(), []
    for option in context.command.params:
        name = str(option.name)
        is_given = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        value = changes.get(name, context.params[name] if is_given else None)
        if isinstance(option, click.Argument):
            words.append(f"./{value}" if str(value).startswith("-") else str(value))
        elif isinstance(value, bool):
            words += option.opts[-1:] if value else option.secondary_opts
        elif value is not None:
            words += [word for own in (value if option.multiple else [value]) for word in (option.opts[-1], str(own))]
    return shlex.join(["fmjax", str(context.info_name), *words])


def read_table_file(path: Path, given: dict[str, Any], most_criteria: float = math.inf, **more: Any) -> NamedTable:
    """The table, as `options.table_file` and further fields of a `Request` ask.

    `most_criteria` is the most that the command takes with general measures.
    """
    more |= {name: given[name] for name in ("transpose", "header", "hidden", "cells")}
    request = Request(keep=[name for names in given["keep"] for name in split_names(names)], **more)
    try:
        return named_table(read_table(path, given["encoding"], sheet=given["sheet"]), request)
    except Doubt as doubt:
        lines = [f"{path} does not settle how to read it.", *(f"  {reason}" for reason in doubt.reasons)]
        for premise, reading in doubt.readings.items():
            flags = _flags(reading)
            if doubt.sizes[premise] > most_criteria and given["family_name"] == "monotone":
                flags["family_name"] = "2-additive"
                premise += f", and 2-additive measures, since general ones go up to {most_criteria} criteria"
            lines += ["", f"With {premise}:", f"  {_command(flags)}"]
        raise click.ClickException("\n".join(lines)) from None


def read_scores(path: Path, given: dict[str, Any], **request: Any) -> NamedTable:
    """The same, with the rest of `options.scores_table`."""
    costs = [name for names in given["cost"] for name in split_names(names)] if given["cost"] else None
    grades = list(map(split_names, given["grades"]))
    if any(len(set(map(str.casefold, own))) < max(len(own), 2) for own in grades):
        raise click.UsageError("--grades takes two or more different words, the worst first, as in poor,fair,good.")
    request |= {"criteria": split_names(given["criteria"] or "") or None, "grades": grades}
    request |= {"costs": [] if [name.lower() for name in costs or ()] == [_NO_COST] else costs}
    return read_table_file(path, given, scale=given["scale"], names=given["names"], **request)


def _in_words(item: LeftOut) -> str:
    name = item.name if len(item.name) <= _LONGEST_LABEL else item.name[:_LONGEST_LABEL] + "..."
    what = f"{name!r} on {item.place}" if name and item.place else item.place or f"column {name!r}"
    return f"{what} ({item.reason})"


def table_notes(table: NamedTable, kinds: tuple[str, ...] = ("row", "column")) -> list[str]:
    """What was done that the user did not ask for in so many words."""
    notes = []
    if table.is_transposed:
        notes.append("Transposed: each row of the file is a criterion.")
    if left_out := [item for item in table.left_out if item.kind in kinds and item.reason != INCOMPLETE]:
        keep = " --keep names any that is real." if any(item.is_derived for item in left_out) else ""
        notes.append(f"Left out: {first_few(list(map(_in_words, left_out)), _MOST_LISTED, '; ', '; ')}.{keep}")
    notes += table.notes
    if any(item.reason == WEIGHTS for item in table.left_out):
        notes.append("To make the weights count, give --statements with lines such as 'importance NAME = 0.5'.")
    meanings = {YES_NO: "Yes is 1, No is 0", "%": "100% is 1"}
    units = zip(table.criteria, table.units, strict=True)
    if read := [f"{name} ({meanings.get(unit, unit)})" for name, unit in units if unit]:
        notes.append(f"Units: {', '.join(read)}.")
    if table.scaling.method != "none":
        if constant := list(compress(table.criteria, (len(knots) == 1 for knots in table.scaling.knots))):
            notes.append(f"The same in every row, and so 0.5: {', '.join(constant)}.")
    elif any(table.scaling.is_cost):
        mirror = table.scaling.mirror
        notes.append(f"A cost x counts as {mirror:g} - x, which swaps the table's lowest and highest scores.")
    return notes


def notes_on_uncertainty(table: NamedTable, has_statements: bool) -> list[str]:
    notes, is_normal = [], table.raw_sd > 0
    middle = " In statements, each counts at its middle." if has_statements else ""
    if ((table.raw_low < table.raw_high) & ~is_normal).any():
        notes.append(f"Ranges: every measure meets scores drawn evenly from them.{middle}")
    if is_normal.any():
        notes.append(
            "Normal scores: each is read as mean \u00b1 standard deviation, and every measure meets scores drawn from "
            f"that law, within {NORMAL_REACH} standard deviations.{middle}"
        )
    return notes


def announce_reading(table: NamedTable, *more_notes: str) -> dict[str, Any]:
    """Put the notes on standard error, and return the `reading` field of a report."""
    notes = [*table_notes(table), *more_notes]
    for line in notes:
        click.echo(line, err=True)
    return {
        "sheet": table.sheet,
        "range": table.area,
        "transposed": table.is_transposed,
        "names": table.name_column,
        "criteria": table.criteria,
        "directions": table.scaling.to_data()["directions"],
        "units": table.units,
        "scale": table.scaling.method,
        "left_out": [item._asdict() for item in table.left_out],
        "notes": notes,
    }


def _shows_errors_too() -> bool:
    """Whether standard output goes where the notes have just gone, as on a terminal or with 2>&1."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def echo_reading(reading: dict[str, Any]) -> None:
    """The lines that a report opens with, from the field that `announce_reading` returns."""
    if reading["sheet"]:
        click.echo(f"Sheet: {reading['sheet']!r}")
    pairs = list(zip(reading["criteria"], reading["directions"], strict=True))
    costs, benefits = ([name for name, way in pairs if way == kind] for kind in ("cost", "benefit"))
    parts = [
        f"{word} is better on {', '.join(names)}" for word, names in (("less", costs), ("more", benefits)) if names
    ]
    learned = " (as learned from the data; --cost fixes them)" if reading.get("directions_learned") else ""
    click.echo(f"Criteria: {'; '.join(parts)}{learned}")
    click.echo(f"Scale: {reading['scale']} ({_SCALES[reading['scale']]})")
    if not _shows_errors_too():
        for note in reading["notes"]:
            click.echo(note)
    click.echo()


def family_for(
    path: Path, table: NamedTable, given: dict[str, Any], *, has_alternatives: bool
) -> tuple[Family, list[str]]:
    """The family that `options.scores_table` asks for, and the lines of its statements."""
    criteria = table.criteria
    if len(criteria) < 2:
        raise ValueError(
            f"{path} must have at least two criteria with numbers, but has only {criteria[0]}. "
            "Name them with --criteria."
        )
    family = parse_family(given["family_name"], len(criteria), given["k"], given["level"], given["blocks"])
    alternatives = dict(zip(table.row_names, table.middle, strict=True)) if has_alternatives else {}
    return constrained(family, given["statements"], criteria, alternatives, given["encoding"])
