"""`fmjax fit`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from fmjax._cli import options
from fmjax._cli.output import counted, echo_json

_MOST_CLASSES = 20


def _classes(table: Any, given: dict[str, Any], is_cost: Any) -> tuple[list[str], Any] | None:
    """The classes from lowest to highest and each row's place among them, or None for a target of numbers."""
    import numpy as np

    from fmjax._cells.names import find_name, split_names, tidy
    from fmjax._cells.numbers import is_number
    from fmjax._learning.features import class_order

    target = table.target
    cells, are_numbers = list(map(tidy, target.cells)), any(any(map(str.isdigit, cell)) for cell in target.cells)
    if not given["classes"] and target.numbers is not None and are_numbers:
        return None
    spellings = {cell.casefold(): cell for cell in reversed(cells)}
    labels, codes = np.unique([spellings[cell.casefold()] for cell in cells], return_inverse=True)
    has_bad_cells = "" in labels or (not given["classes"] and 2 * sum(map(is_number, cells)) > len(cells))
    if has_bad_cells or len(labels) > _MOST_CLASSES or (len(labels) == len(cells) and not given["classes"]):
        fault = target.fault or f"{target.name} has {len(labels)} different values, too many for classes."
        raise ValueError(f"{fault} If {target.name} is not the column to predict, name that with --target.")
    if len(labels) < 2:
        raise ValueError(f"Every row has the class {labels[0]!r}, so there is nothing to learn.")
    if given["classes"] not in (None, "auto"):
        ranking = [find_name(name, labels.tolist(), "class") for name in split_names(given["classes"])]
        if sorted(ranking) != list(range(len(labels))):
            raise ValueError(f"--classes must list each of {', '.join(labels)} once, from lowest to highest.")
    elif target.numbers is not None:
        ranking = np.argsort(target.numbers[np.unique(codes, return_index=True)[1]]).tolist()[
            :: -1 if target.is_cost else 1
        ]
    else:
        ranking = class_order(table.raw_low, codes, np.ones(len(codes)), is_cost).tolist()
    return labels[ranking].tolist(), np.argsort(ranking)[codes]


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
@click.option("--loss", type=click.Choice(["squared", "absolute"]), default="squared", show_default=True)
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Save the model as .json, or the measure alone.")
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
    from fmjax._cli.statements import constrained
    from fmjax._io.files import save
    from fmjax._io.formats import writer_for
    from fmjax._io.forms import FILE_TOLERANCE
    from fmjax._learning.calibrated import Settings
    from fmjax._process.atomic import require_writable
    from fmjax._reports.fitting import Recipe, why_not_as_they_are
    from fmjax._reports.model_file import SavedModel, write_model
    from fmjax._reports.summary import summarise
    from fmjax._spaces.compact import Compact

    if output := given["output"]:
        require_writable(output, given["force"])
        writer_for(output)
    table = read_scores(file, given, target=given["target"] or True)
    criteria, x, target = table.criteria, table.raw_low, table.target
    assert target is not None
    if table.first_range:
        raise ValueError(f"{table.first_range}, and fitting needs one number in each cell.")
    # Once some costs are named, the other columns are benefits.
    is_cost = table.scaling.is_cost if any(table.scaling.is_cost) else None
    classes, y = _classes(table, given, is_cost) or ([], target.numbers)
    assert y is not None
    family, _ = constrained(
        family_for(file, criteria, given), given["statements"], criteria, encoding=given["encoding"]
    )
    is_asked = table.scaling.method != "none" or is_cost or target.is_cost or given["penalty"] is not None
    reason, settings = None if classes or is_asked else why_not_as_they_are(family, x, y), None
    if classes or is_asked or (reason and not given["scale"]):
        penalty = 1.0 if given["penalty"] is None else given["penalty"]
        settings = Settings(given["scale"] or ("range" if is_cost else "auto"), is_cost, penalty)
    elif reason:
        click.echo(f"Warning: {reason} Drop --scale none to have the scales learned.", err=True)
    recipe, sign = Recipe(family, given["loss"], settings, bool(classes)), -1 if target.is_cost and not classes else 1
    model, ending = recipe(x, sign * y)
    figures = recipe.figures(model, x, sign * y)
    model = replace(model, slope=sign * model.slope, intercept=sign * model.intercept)

    notes = [f"{reason} So each column's scale is learned, and the output's."] * bool(settings and reason)
    notes += ["Directions are learned from the data. Name the costs with --cost to fix them."] * bool(
        settings and not is_cost
    )
    reading = announce_reading(replace(table, scaling=model.scaling), given, *notes)
    summary = summarise([model.measure[None]], family.n, FILE_TOLERANCE)
    if output and output.suffix.lower() == ".json":
        write_model(output, SavedModel(model, criteria, table.units, target.name, classes))
    elif output:
        save(output, model.measure)
        if settings:
            click.echo(f"{output} holds the measure alone. For `fmjax predict`, save the model as .json.", err=True)
    is_compact = isinstance(model.measure, Compact)
    report = {
        "criteria": criteria,
        "target": target.name,
        "rows": len(y),
        "family": given["family_name"],
        "reading": reading,
    }
    report |= {"classes": classes, "slope": model.slope, "intercept": model.intercept, "thresholds": model.thresholds}
    report |= {"coefficients": model.measure.coefficients} if is_compact else {"measure": model.measure}
    report |= figures | ending | {name: spread.mean for name, spread in summary.indices.items()}
    if given["as_json"]:
        echo_json(report)
        return
    echo_reading(reading)
    _echo_figures(report)
    echo_indices(summary, criteria)
