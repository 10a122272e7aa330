"""`fmjax fit`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from fmjax._cli import options
from fmjax._cli.output import echo_json
from fmjax._core.phrases import counted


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
    from fmjax._cli.inspect import echo_indices
    from fmjax._cli.scores import announce_reading, echo_reading, family_for, read_scores
    from fmjax._families.limits import MOST_DENSE_CRITERIA
    from fmjax._io.files import save
    from fmjax._io.formats import writer_for
    from fmjax._io.forms import FILE_TOLERANCE
    from fmjax._learning.calibrated import Settings
    from fmjax._process.atomic import require_writable
    from fmjax._reports.fitting import Recipe, why_not_as_they_are
    from fmjax._reports.model_file import SavedModel, write_model
    from fmjax._reports.summary import summarise
    from fmjax._spaces.measures import unwrap
    from fmjax._tables.classes import target_classes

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
