"""`fmjax inspect` and `fmjax convert`."""

import math
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fmjax._cli import options
from fmjax._cli.options import echo_json, echo_table
from fmjax._runtime.messages import counted

if TYPE_CHECKING:
    from fmjax._cli.reports.summary import Summary
    from fmjax._io.contents import Batch

_MOST_PAIRS_LISTED = 66
_STRONGEST_PAIRS = 20


def _family_in_words(name: str, parameters: dict[str, Any]) -> str:
    if "blocks" in parameters:
        return f"p-symmetric ({'/'.join(','.join(map(str, block)) for block in parameters['blocks'])})"
    name = f"{parameters['k']}{name[1:]}" if "k" in parameters else name
    return f"{name} (K = {parameters['K']:.6g})" if "K" in parameters else name


def echo_indices(summary: "Summary", names: list[str]) -> None:
    heading = ["mean", "sd"] if summary.count > 1 else ["value"]

    def cells(index: str, *at: int) -> list[str]:
        return [f"{values[at]:z.4f}" for values in summary.indices[index][: len(heading)]]

    pairs, strengths = list(combinations(range(summary.n), 2)), abs(summary.indices["interaction"].mean)
    title = "Interaction"
    if len(pairs) > _MOST_PAIRS_LISTED:
        title = f"Interaction, the {_STRONGEST_PAIRS} strongest"
        pairs = sorted(pairs, key=lambda pair: -strengths[pair])[:_STRONGEST_PAIRS]
    blank = [""] * (1 + len(heading))
    rows = [blank, ["Shapley value", *heading], *([f"  {name}", *cells("shapley", i)] for i, name in enumerate(names))]
    rows += [
        blank,
        [title, *heading],
        *([f"  {{{names[i]},{names[j]}}}", *cells("interaction", i, j)] for i, j in pairs),
    ]
    rows += [blank, ["Orness", *cells("orness")]]
    if "entropy" in summary.indices:
        rows.append([f"Entropy (nats, at most {math.log(summary.n):.4f})", *cells("entropy")])
    echo_table(rows)


def _read(path: Path, given: dict[str, Any]) -> tuple["Summary", list[str], str | None]:
    """The summary, the criteria's names or numbers, and what is wrong with the measures, if anything."""
    from fmjax._cli.reports.summary import summarise
    from fmjax._io.dataset import is_dataset_path, open_dataset
    from fmjax._io.files import read_set_functions
    from fmjax._measures.conversion import unwrap

    if is_dataset_path(path):
        dataset = open_dataset(path)
        summary, lines, names = summarise(dataset.chunks(), dataset.manifest["n"], given["atol"]), None, None
    else:
        mu, contents = read_set_functions(
            path, given["order"], given["representation"], given["sheet"], given["compact"], given["normalize"]
        )
        summary, lines, names = summarise([mu], unwrap(mu)[0].n, given["atol"]), contents.lines, contents.names
    if not summary.count:
        raise ValueError(f"{path} holds no measures.")
    names = names if names and len(names) == summary.n else [str(i + 1) for i in range(summary.n)]
    if summary.fault is None:
        return summary, names, None
    row, reason = summary.fault
    if summary.count == 1:
        return summary, names, f"{path} is not a fuzzy measure: {reason}."
    first = f"measure {row + 1}" + (f" (line {lines[row]})" if lines else "")
    share = f"{summary.invalid:,} of {summary.count:,}"
    return summary, names, f"{share} in {path} are not fuzzy measures. In {first}, {reason}."


@click.command(short_help="Describe the measures in a file.")
@click.argument("file", type=options.FILE_OR_DATASET)
@options.reading
@options.sheet
@click.option("--compact", is_flag=True, help="Bare numbers are 2-additive coefficients, where that is in doubt.")
@click.option(
    "--atol", type=options.FiniteFloat(0, 1), default=1e-5, show_default=True, help="How far a condition may be off."
)
@options.as_json
@options.plot
def inspect(file: Path, as_json: bool, plot: Path | None, **given: Any) -> None:
    """Show the families, Shapley values, interactions, orness and entropy of the measures in FILE.

    FILE is .npy, .npz, JSON, Parquet, a text table, a workbook or a dataset folder. For a batch, the families are those
    that hold every measure. If a measure is invalid, the report says where it fails and the exit status is 1.
    """
    summary, names, fault = _read(file, given)
    if plot and summary.indices:
        from fmjax._cli.reports.figures import plot_summary
        from fmjax._runtime.names import printable

        plot_summary(plot, summary, printable(file.resolve().name), names)
    if as_json:
        report = {"n": summary.n, "criteria": names, "count": summary.count}
        report |= {"valid": fault is None, "invalid": summary.invalid, "fault": fault}
        report |= {"families": summary.families, "unchecked": summary.unchecked}
        echo_json(report | {name: spread._asdict() for name, spread in summary.indices.items()})
    elif summary.indices:
        valid = summary.count - summary.invalid
        click.echo(f"{counted(valid, 'valid measure' if fault else 'measure')} on {summary.n} criteria")
        click.echo("Families: " + ", ".join(_family_in_words(*family) for family in summary.families.items()))
        if summary.unchecked:
            click.echo("Too large to check: " + ", ".join(summary.unchecked))
        echo_indices(summary, names)
    if fault:
        raise ValueError(fault)


_ORDER_OF_PEER = {"kappalab": "cardinality", "pyfmtools": "binary"}


def _for_peer(batch: "Batch", peer: str) -> "Batch":
    """Compact coefficients as a peer takes them: kappalab wants the empty set's 0 first, and pyfmtools pairs."""
    import numpy as np

    (rows,), space = batch.chunks, batch.form.space
    if peer == "pyfmtools" and space.k > 2:
        raise ValueError(f"pyfmtools' compact layout is 2-additive, and these are of order {space.k}. Use --dense.")
    ends = int(peer == "kappalab"), math.comb(space.n, 2) * (space.k == 1)
    return batch._replace(chunks=[np.pad(rows, [(0, 0)] * len(batch.shape) + [ends])])


@click.command(short_help="Change format, order or representation.")
@click.argument("file", type=options.FILE_OR_DATASET)
@click.argument("output", type=options.PATH)
@options.reading
@click.option("--to-order", type=options.ORDER, help="The order to write.  [default: binary]")
@click.option("--to-representation", type=options.REPRESENTATION, help="The values to write.  [default: measure]")
@click.option(
    "--compact/--dense",
    default=None,
    help="Write the Moebius coefficients up to the measures' order, or all 2**n numbers.  [default: as FILE has them]",
)
@click.option(
    "--for", "peer", type=click.Choice(list(_ORDER_OF_PEER)), help="Write the .txt that this library takes in."
)
@options.force
def convert(file: Path, output: Path, peer: str | None, compact: bool | None, **given: Any) -> None:
    """Write the measures in FILE to OUTPUT: .npy, .npz, .csv, .json, .parquet, or .txt for bare numbers.

    \b
      fmjax convert mu.npy mu.csv --to-order cardinality --to-representation mobius
      fmjax convert mu.npy pairs.npz --compact
      fmjax convert mu.csv mu.txt --for kappalab     R: capacity(scan("mu.txt"))
      fmjax convert mu.csv mu.txt --for pyfmtools    Python: numpy.loadtxt("mu.txt")

    With --compact, these two write the 2-additive layouts, for Mobius.capacity and for pyfmtools' 2addMob functions.
    """
    to_order, to_representation = given["to_order"], given["to_representation"]
    if peer and (to_order or output.suffix.lower() != ".txt"):
        raise click.UsageError(
            f"--for {peer} sets the order and writes bare numbers. Name a .txt file, and drop --to-order."
        )
    if compact and (to_order == "binary" or to_representation == "measure"):
        raise click.UsageError(
            "--compact writes Moebius coefficients by size. Drop --to-order and --to-representation."
        )
    from fmjax._io.files import batch_of, compact_or_dense, read_measures, write_batch
    from fmjax._measures.compact import Compact

    mu = read_measures(file, given["order"], given["representation"], compact is not None, given["normalize"])
    if compact is None:
        compact = isinstance(mu, Compact) and not to_order and not to_representation
    to_order, to_representation = _ORDER_OF_PEER[peer] if peer else to_order or "binary", to_representation or "measure"
    batch = batch_of(compact_or_dense(mu, compact), to_order, to_representation)
    is_bare, k = output.suffix.lower() == ".txt", batch.form.space.k
    if compact and is_bare and k > 2 and not peer:
        raise ValueError(f"Bare coefficients of order {k} could not be read back. Use .csv, or --dense.")
    write_batch(output, _for_peer(batch, peer or "pyfmtools") if compact and is_bare else batch, given["force"])
    values = "Moebius coefficients" if batch.form.representation == "mobius" else "values"
    form = f"up to order {k}" if compact else f"in {to_order} order"
    click.echo(f"Wrote {counted(math.prod(batch.shape), 'measure')} to {output}: {values} {form}", err=True)
    if not compact and is_bare:
        click.echo(
            f"The file does not record that. To read it back: --order {to_order} --representation {to_representation}",
            err=True,
        )
