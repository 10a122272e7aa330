"""`fmjax inspect`."""

import math
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fmjax._cli import options
from fmjax._cli.output import counted, echo_json, echo_table

if TYPE_CHECKING:
    from fmjax._reports.summary import Summary


def _family_in_words(name: str, parameters: dict[str, Any]) -> str:
    if "blocks" in parameters:
        return f"p-symmetric ({'/'.join(','.join(map(str, block)) for block in parameters['blocks'])})"
    name = f"{parameters['k']}{name[1:]}" if "k" in parameters else name
    return f"{name} (K = {parameters['K']:.6g})" if "K" in parameters else name


def echo_indices(summary: "Summary", names: list[str]) -> None:
    is_batch = summary.count > 1

    def cells(index: str, *at: int) -> list[str]:
        return [f"{values[at]:z.4f}" for values in summary.indices[index][: 1 + is_batch]]

    pairs = combinations(range(summary.n), 2)
    heading = ["mean", "sd"] if is_batch else ["value"]
    blank = [""] * (1 + len(heading))
    echo_table(
        [
            blank,
            ["Shapley value", *heading],
            *([f"  {name}", *cells("shapley", i)] for i, name in enumerate(names)),
            blank,
            ["Interaction", *heading],
            *([f"  {{{names[i]},{names[j]}}}", *cells("interaction", i, j)] for i, j in pairs),
            blank,
            ["Orness", *cells("orness")],
            [f"Entropy (nats, at most {math.log(summary.n):.4f})", *cells("entropy")],
        ]
    )


def _read(
    path: Path, order: str | None, representation: str | None, sheet: str | None, atol: float
) -> tuple["Summary", list[str], str | None]:
    """The summary, the criteria's names or numbers, and what is wrong with the measures, if anything."""
    from fmjax._io.dataset import is_dataset_path, open_dataset
    from fmjax._io.files import read_set_functions
    from fmjax._reports.summary import summarise

    if is_dataset_path(path):
        dataset = open_dataset(path)
        summary, lines, names = summarise(dataset.chunks(), dataset.manifest["n"], atol), None, None
    else:
        mu, contents = read_set_functions(path, order, representation, sheet)
        lines, names = contents.lines, contents.names
        summary = summarise([mu.reshape(-1, mu.shape[-1])], mu.shape[-1].bit_length() - 1, atol)
    if not summary.count:
        raise ValueError(f"{path} holds no measures.")
    names = names or [str(i + 1) for i in range(summary.n)]
    if summary.fault is None:
        return summary, names, None
    row, reason = summary.fault
    if summary.count == 1:
        return summary, names, f"{path} is not a fuzzy measure: {reason}."
    first = f"measure {row + 1}" + (f" (line {lines[row]})" if lines else "")
    return (
        summary,
        names,
        f"{summary.invalid:,} of {summary.count:,} in {path} are not fuzzy measures. In {first}, {reason}.",
    )


@click.command(short_help="Describe the measures in a file.")
@click.argument("file", type=options.FILE_OR_DATASET)
@options.reading
@options.sheet
@click.option(
    "--atol", type=click.FloatRange(0, 1), default=1e-5, show_default=True, help="How far a condition may be off."
)
@options.as_json
@options.plot
def inspect(
    file: Path,
    order: str | None,
    representation: str | None,
    sheet: str | None,
    atol: float,
    as_json: bool,
    plot: Path | None,
) -> None:
    """Show the families, Shapley values, interactions, orness and entropy of the measures in FILE.

    FILE is .npy, .npz, JSON, a text table, a workbook or a dataset folder. For a batch, the families are those
    that hold every measure. If a measure is invalid, the report says where it fails and the exit status is 1.
    """
    summary, names, fault = _read(file, order, representation, sheet, atol)
    if plot and summary.indices:
        from fmjax._io.text import printable
        from fmjax._plotting.measures import plot_summary

        plot_summary(plot, summary, printable(file.resolve().name), names)
    if as_json:
        header = {
            "n": summary.n,
            "criteria": names,
            "count": summary.count,
            "valid": fault is None,
            "invalid": summary.invalid,
            "fault": fault,
        }
        indices = {name: spread._asdict() for name, spread in summary.indices.items()}
        echo_json(header | {"families": summary.families, "unchecked": summary.unchecked} | indices)
    elif summary.indices:
        valid = summary.count - summary.invalid
        click.echo(f"{counted(valid, 'valid measure' if fault else 'measure')} on {summary.n} criteria")
        click.echo("Families: " + ", ".join(_family_in_words(*family) for family in summary.families.items()))
        if summary.unchecked:
            click.echo("Too large to check: " + ", ".join(summary.unchecked))
        echo_indices(summary, names)
    if fault:
        raise ValueError(fault)
