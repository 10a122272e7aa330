"""`fmjax fit` and `fmjax predict`."""

import csv
import io
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from fmjax._cli import options
from fmjax._cli.options import echo_json
from fmjax._io.atomic import atomic_write, require_writable
from fmjax._runtime.messages import counted


def _echo_figures(report: dict[str, Any]) -> None:
    def in_words(errors: dict[str, float]) -> str:
        if "accuracy" in errors:
            return f"{errors['accuracy']:.1%} right"
        return f"RMSE {errors['rmse']:.6g}, mean absolute error {errors['mae']:.6g}"

    gap = f": the loss could still fall by {report['gap']:.2g}" if report["gap"] else ""
    rows, criteria = counted(report["rows"], "row"), ", ".join(report["criteria"])
    click.echo(f"Fitted {report['family']} to {rows}: {report['target']} from {criteria}")
    if report["classes"]:
        click.echo(f"Classes, from lowest to highest: {' < '.join(report['classes'])}")
    elif (report["slope"], report["intercept"]) != (1, 0):
        click.echo(f"{report['target']} = {report['intercept']:.6g} + {report['slope']:.6g} * the integral")
    click.echo(f"{in_words(report)}, {'converged' if report['converged'] else 'NOT converged' + gap}")
    if unseen := report["held_out"]:
        click.echo(f"Held out ({counted(unseen['rows'], 'row')}, a fifth at a time): {in_words(unseen)}")
    guess = "the commonest class" if report["classes"] else "the mean"
    click.echo(f"Baseline (always {guess}): {in_words(report['baseline'])}")


@click.command(short_help="Fit a measure to data.")
@click.argument("file", type=options.FILE)
@click.option("--target", metavar="NAME", help="The column to predict.  [default: the last]")
@options.scores_table
@click.option(
    "--classes",
    metavar="NAMES",
    help="The target's classes from lowest to highest, or auto.  [default: auto for words]",
)
@click.option(
    "--penalty", type=options.FiniteFloat(0), help="The pull towards an additive measure.  [default: 1 in raw units]"
)
@click.option("--drop-incomplete", is_flag=True, help="Leave out the rows that have an empty cell.")
@click.option("--loss", type=click.Choice(["squared", "absolute"]), default="squared", show_default=True)
@click.option("-o", "--output", type=options.PATH, help="Save the model as .json, or the measure alone.")
@options.force
@options.as_json
def fit(file: Path, **given: Any) -> None:
    """Find the measure whose Choquet integral of each row of FILE best predicts the row's last column.

    Scores and targets on one scale are fitted as they are. For class labels and raw units, it also learns each
    column's scale and direction, and the scale of the output. Without a header, the columns are x1, x2 and so on.
    """
    if given["criteria"] and not given["target"]:
        raise click.UsageError("With --criteria, name the column to predict with --target.")
    from fmjax._cli.files import echo_indices
    from fmjax._cli.reports.fitting import Recipe, SavedModel, why_not_as_they_are, write_model
    from fmjax._cli.reports.summary import summarise
    from fmjax._cli.scores import announce_reading, echo_reading, family_for, read_scores
    from fmjax._io.contents import FILE_TOLERANCE
    from fmjax._io.files import save
    from fmjax._io.formats import writer_for
    from fmjax._io.tables.named import target_classes
    from fmjax._learning.calibrated import Settings
    from fmjax._measures.conversion import unwrap
    from fmjax._runtime.limits import MOST_DENSE_CRITERIA

    if output := given["output"]:
        require_writable(output, given["force"])
        writer_for(output)
    table = read_scores(
        file,
        given,
        most_criteria=MOST_DENSE_CRITERIA,
        target=given["target"] or True,
        drop_incomplete=given["drop_incomplete"],
    )
    criteria, x, target = table.criteria, table.raw_low, table.target
    assert target is not None
    if table.first_range:
        raise ValueError(f"{table.first_range}, and fitting needs one number in each cell.")
    # Once some costs are named, the other columns are benefits.
    has_costs, has_none = any(table.scaling.is_cost), given["cost"] and not target.is_cost
    is_cost = table.scaling.is_cost if has_costs or has_none else None
    classes, y = target_classes(table, target, given["classes"], is_cost) or ([], target.numbers)
    assert y is not None
    family, _ = family_for(file, table, given, has_alternatives=False)
    is_asked = table.scaling.method != "none" or has_costs or target.is_cost or given["penalty"] is not None
    reason = None if classes or is_asked else why_not_as_they_are(family, x, y)
    settings, notes = None, []
    if classes or is_asked or (reason and not given["scale"]):
        penalty = 1.0 if given["penalty"] is None else given["penalty"]
        settings = Settings(given["scale"] or ("range" if has_costs else "auto"), is_cost, penalty)
        if reason:
            notes.append(f"{reason} So each column's scale is learned, and the output's.")
    elif reason:
        click.echo(f"Warning: {reason} Drop --scale none to have the scales learned.", err=True)
    recipe = Recipe(family, given["loss"], settings, bool(classes))
    sign = -1 if target.is_cost and not classes else 1
    model, ending = recipe(x, sign * y)
    figures = recipe.figures(model, x, sign * y)
    model = replace(model, slope=sign * model.slope, intercept=sign * model.intercept)

    reading = announce_reading(replace(table, scaling=model.scaling), *notes)
    reading["directions_learned"] = settings is not None and not is_cost
    summary = summarise([model.measure[None]], family.n, FILE_TOLERANCE)
    if output and output.suffix.lower() == ".json":
        write_model(output, SavedModel(model, criteria, table.units, target.name, classes))
    elif output:
        save(output, model.measure)
        if settings:
            click.echo(f"{output} holds the measure alone. For `fmjax predict`, save the model as .json.", err=True)
    space, vector = unwrap(model.measure)
    report = {"criteria": criteria, "target": target.name, "rows": len(y), "family": given["family_name"]}
    report |= {"reading": reading, "classes": classes, "slope": model.slope, "intercept": model.intercept}
    report |= {"thresholds": model.thresholds, "measure" if space.has_values else "coefficients": vector}
    report |= figures | ending | {name: spread.mean for name, spread in summary.indices.items()}
    if given["as_json"]:
        echo_json(report)
        return
    echo_reading(reading)
    _echo_figures(report)
    echo_indices(summary, criteria)


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    from fmjax._io.text import is_number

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
    from fmjax._cli.reports.fitting import read_model
    from fmjax._cli.scores import read_table_file, table_notes
    from fmjax._io.tables.scores import BETWEEN_GRADES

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
