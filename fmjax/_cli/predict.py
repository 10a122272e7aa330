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

    return (
        f"'{cell}"
        if cell.startswith(("=", "+", "-", "@", "\t", "\r")) and len(cell) > 1 and not is_number(cell)
        else cell
    )


@click.command(short_help="Apply a fitted model to new rows.")
@click.argument("model", type=options.FILE)
@click.argument("file", metavar="TABLE", type=options.FILE)
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The CSV to write.  [default: standard output]")
@options.force
@options.table_file
def predict(model: Path, file: Path, output: Path | None, **given: Any) -> None:
    """Write the rows of TABLE as CSV, with the prediction of MODEL last.

    MODEL comes from `fmjax fit -o model.json`. Columns are matched by name, so their order does not matter and others
    may stand among them. For classes, the chance of each comes before the prediction.
    """
    from fmjax._cells.table import read_table
    from fmjax._cli.scores import table_notes
    from fmjax._process.atomic import atomic_write, require_writable
    from fmjax._reports.model_file import read_model
    from fmjax._tables.reader import Request, named_table

    if output:
        require_writable(output, given["force"])
    saved = read_model(model)
    request = Request(criteria=saved.criteria, scale="none", transpose=given["transpose"], has_header=given["header"])
    table = named_table(read_table(file, given["encoding"], sheet=given["sheet"]), request)
    if table.first_range:
        raise ValueError(f"{table.first_range}, and a prediction needs one number in each cell.")
    for name, unit, fitted in zip(saved.criteria, table.units, saved.units, strict=True):
        if unit != fitted and ((unit and fitted) or "%" in (unit, fitted)):
            raise ValueError(
                f"{name} is in {unit or 'plain numbers'} in {file}, "
                f"but was in {fitted or 'plain numbers'} when {model} was fitted."
            )
    for note in table_notes(table, kinds=("row",)):
        click.echo(note, err=True)

    predictions = saved.model.predict(table.raw_low).tolist()
    added = [[repr(value)] for value in predictions]
    if saved.classes:
        chances = saved.model.probabilities(table.raw_low).tolist()
        added = [
            [*(f"{p:.6g}" for p in row), saved.classes[place]] for row, place in zip(chances, predictions, strict=True)
        ]
    width = max(map(len, [table.header or [], *table.cells]))
    header = table.header or [f"x{i + 1}" for i in range(width)]
    headings = [*(f"chance of {name}" for name in saved.classes), f"predicted {saved.target}"]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        map(_as_text, [*cells, *[""] * (width - len(cells)), *more])
        for cells, more in zip([header, *table.cells], [headings, *added], strict=True)
    )
    if output is None:
        sys.stdout.buffer.write(text.getvalue().encode())
        return
    with atomic_write(output, given["force"]) as written:
        written.write(text.getvalue().encode())
