"""`fmjax predict`."""

import csv
import io
import sys
from pathlib import Path
from typing import Any

import click

from fmjax._cli import options


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    from fmjax._cells.numbers import is_number

    is_formula = cell.startswith(("=", "+", "-", "@", "\t", "\r")) and len(cell) > 1 and not is_number(cell)
    return f"'{cell}" if is_formula else cell


@click.command(short_help="Apply a fitted model to new rows.")
@click.argument("model", type=options.FILE)
@click.argument("file", metavar="TABLE", type=options.FILE)
@click.option("-o", "--output", type=options.PATH, help="The CSV to write.  [default: standard output]")
@options.force
@options.table_file
def predict(model: Path, file: Path, output: Path | None, **given: Any) -> None:
    """Write the rows of TABLE as CSV, with the prediction of MODEL last.

    MODEL comes from `fmjax fit -o model.json`. Columns are matched by name, so their order does not matter and others
    may stand among them. For classes, the chance of each comes before the prediction.
    """
    from fmjax._cli.scores import read_table_file, table_notes
    from fmjax._process.atomic import atomic_write, require_writable
    from fmjax._reports.model_file import read_model
    from fmjax._tables.scores import BETWEEN_GRADES

    if output:
        require_writable(output, given["force"])
    saved = read_model(model)
    grades = [unit.split(BETWEEN_GRADES) for unit in dict.fromkeys(saved.units) if BETWEEN_GRADES in unit]
    table = read_table_file(file, given, criteria=saved.criteria, costs=[], grades=grades, scale="none")
    if table.first_range:
        raise ValueError(f"{table.first_range}, and a prediction needs one number in each cell.")
    for name, unit, fitted in zip(saved.criteria, table.units, saved.units, strict=True):
        if unit != fitted and ((unit and fitted) or "%" in (unit, fitted) or BETWEEN_GRADES in unit + fitted):
            now, then = unit or "plain numbers", fitted or "plain numbers"
            raise ValueError(f"{name} is in {now} in {file}, but was in {then} when {model} was fitted.")
    for note in table_notes(table, kinds=("row",)):
        click.echo(note, err=True)

    predictions = saved.model.predict(table.raw_low).tolist()
    if saved.classes:
        pairs = zip(saved.model.probabilities(table.raw_low).tolist(), predictions, strict=True)
        added = [[*(f"{chance:.6g}" for chance in chances), saved.classes[place]] for chances, place in pairs]
    else:
        added = [[repr(value)] for value in predictions]
    header = table.header or [f"x{i + 1}" for i in range(len(table.cells[0]))]
    header = [*header, *(f"chance of {name}" for name in saved.classes), f"predicted {saved.target}"]
    rows = [header, *(cells + more for cells, more in zip(table.cells, added, strict=True))]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_as_text, row) for row in rows)
    if output is None:
        sys.stdout.buffer.write(text.getvalue().encode())
        return
    with atomic_write(output, given["force"]) as written:
        written.write(text.getvalue().encode())
