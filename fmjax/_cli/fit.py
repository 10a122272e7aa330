"""`fmjax fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fmjax._cli import options
from fmjax._cli.output import counted, echo_json

if TYPE_CHECKING:
    import numpy as np


def _scaled_target(name: str, values: "np.ndarray", is_cost: bool, method: str) -> tuple["np.ndarray", list[str]]:
    """The targets on the criteria's scale, and a note if that changes them. Those within 0..1 are on it already."""
    from fmjax._core.scaling import Scaling

    if not is_cost and (method == "none" or 0 <= values.min() <= values.max() <= 1):
        return values, []
    scaled = Scaling.learn(values[:, None], method, [is_cost]).apply(values[:, None])[:, 0]
    changes = ["reversed"] * is_cost + [f"scaled to 0..1 by {method}"] * (method != "none")
    return scaled, [f"The target {name} is {' and '.join(changes)}, and the errors are on that scale."]


@click.command(short_help="Fit a measure to data.")
@click.argument("file", type=options.FILE)
@click.option("--target", metavar="NAME", help="The column to predict.  [default: the last]")
@options.scores_table
@click.option("--loss", type=click.Choice(["squared", "absolute"]), default="squared", show_default=True)
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Save the measure: .csv, .json, .npy or .npz.")
@options.force
@options.as_json
def fit(file: Path, **given: Any) -> None:
    """Find the measure whose Choquet integral of each row of FILE best predicts the row's last column.

    Scores and targets must share one scale, or be put on one with --scale. Without a header,
    the columns are called x1, x2 and so on.
    """
    if given["criteria"] and not given["target"]:
        raise click.UsageError("With --criteria, name the column to predict with --target.")
    import jax
    import numpy as np

    from fmjax._analysis.integrals import choquet
    from fmjax._cli.family_names import constrained
    from fmjax._cli.inspect import echo_indices
    from fmjax._cli.scores import announce_reading, echo_reading, family_for, read_scores
    from fmjax._io.atomic import require_writable
    from fmjax._io.contents import FILE_TOLERANCE
    from fmjax._io.files import save
    from fmjax._learning.fitting import fit as fit_measure
    from fmjax._reports.summary import summarise

    if given["output"]:
        require_writable(given["output"], given["force"])
    table = read_scores(file, given, target=given["target"] or True)
    criteria, x, target = table.criteria, table.low, table.target
    assert target is not None
    if table.first_range:
        raise ValueError(f"{table.first_range}, and fitting needs one number in each cell.")
    if target.numbers is None:
        raise ValueError(f"{target.fault} If {target.name} is not the column to predict, name that with --target.")
    y, notes = _scaled_target(target.name, target.numbers, target.is_cost, table.scaling.method)
    reading = announce_reading(table, given, *notes)
    family, _ = constrained(
        family_for(file, criteria, given), given["statements"], criteria, encoding=given["encoding"]
    )
    with jax.enable_x64(True):
        result = fit_measure(family, x, y, loss=given["loss"])
        errors = np.asarray(choquet(result.measure, x)) - y
    rmse, mae = float(np.sqrt(np.mean(errors**2))), float(np.mean(abs(errors)))
    summary = summarise([np.asarray(result.measure)[None]], family.n, FILE_TOLERANCE)
    if (outside := np.mean((y < x.min(axis=1)) | (y > x.max(axis=1)))) > 0.5:
        click.echo(
            f"Warning: {outside:.0%} of the targets lie outside their row's scores, where no Choquet integral "
            "can reach. Put scores and targets on one scale, as --scale range does.",
            err=True,
        )
    if given["output"]:
        save(given["output"], result.measure)
    if given["as_json"]:
        header = {"criteria": criteria, "target": target.name, "rows": len(y), "family": given["family_name"]}
        indices = {name: spread.mean for name, spread in summary.indices.items()}
        echo_json(header | {"reading": reading, "rmse": rmse, "mae": mae} | result._asdict() | indices)
        return
    verdict = "converged" if result.converged else f"NOT converged: the loss could still fall by {result.gap:.2g}"
    echo_reading(reading)
    click.echo(f"Fitted {given['family_name']} to {counted(len(y), 'row')}: {target.name} from {', '.join(criteria)}")
    click.echo(f"RMSE {rmse:.6g}, mean absolute error {mae:.6g}, {verdict}")
    echo_indices(summary, criteria)
