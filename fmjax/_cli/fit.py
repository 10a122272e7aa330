"""`fmjax fit`."""

from pathlib import Path
from typing import Any

import click

from fmjax._cli import options
from fmjax._cli.output import counted, echo_json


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

    Scores and targets must share one scale. Without a header, the columns are called x1, x2 and so on.
    """
    if given["criteria"] and not given["target"]:
        raise click.UsageError("With --criteria, name the column to predict with --target.")
    import jax
    import numpy as np

    from fmjax._analysis.integrals import choquet
    from fmjax._cli.family_names import constrained
    from fmjax._cli.inspect import echo_indices
    from fmjax._cli.scores import family_for, read_scores, warn_of_other_scales
    from fmjax._io.atomic import require_writable
    from fmjax._io.contents import FILE_TOLERANCE
    from fmjax._io.files import save
    from fmjax._io.named_table import find_name
    from fmjax._learning.fitting import fit as fit_measure
    from fmjax._reports.summary import summarise

    if given["output"]:
        require_writable(given["output"], given["force"])
    _, columns, values, _, ends_with_scores = read_scores(file, given, distinct_rows=False, also=given["target"])
    if not given["target"] and not ends_with_scores:
        raise ValueError(f"The last column of {file} holds no scores. Name the column to predict with --target.")
    at = find_name(given["target"], columns, "column of numbers") if given["target"] else len(columns) - 1
    criteria, x, y = columns[:at] + columns[at + 1 :], np.delete(values, at, axis=1), values[:, at]
    family, _ = constrained(
        family_for(file, criteria, given), given["statements"], criteria, encoding=given["encoding"]
    )
    warn_of_other_scales(criteria, x)
    with jax.enable_x64(True):
        result = fit_measure(family, x, y, loss=given["loss"])
        errors = np.asarray(choquet(result.measure, x)) - y
    rmse, mae = float(np.sqrt(np.mean(errors**2))), float(np.mean(abs(errors)))
    summary = summarise([np.asarray(result.measure)[None]], family.n, FILE_TOLERANCE)
    if (outside := np.mean((y < x.min(axis=1)) | (y > x.max(axis=1)))) > 0.5:
        click.echo(
            f"Warning: {outside:.0%} of the targets lie outside their row's scores, where no Choquet integral "
            "can reach. Put scores and targets on one scale.",
            err=True,
        )
    if given["output"]:
        save(given["output"], result.measure)
    if given["as_json"]:
        header = {"criteria": criteria, "target": columns[at], "rows": len(y), "family": given["family_name"]}
        indices = {name: spread.mean for name, spread in summary.indices.items()}
        echo_json(header | {"rmse": rmse, "mae": mae} | result._asdict() | indices)
        return
    verdict = "converged" if result.converged else f"NOT converged: the loss could still fall by {result.gap:.2g}"
    click.echo(f"Fitted {given['family_name']} to {counted(len(y), 'row')}: {columns[at]} from {', '.join(criteria)}")
    click.echo(f"RMSE {rmse:.6g}, mean absolute error {mae:.6g}, {verdict}")
    echo_indices(summary, criteria)
