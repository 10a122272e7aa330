"""`fmjax convert`."""

from pathlib import Path

import click

from fmjax._cli import options
from fmjax._cli.output import counted

_ORDER_OF_PEER = {"kappalab": "cardinality", "pyfmtools": "binary"}


@click.command(short_help="Change format, order or representation.")
@click.argument("file", type=options.FILE_OR_DATASET)
@click.argument("output", type=click.Path(path_type=Path))
@options.reading
@click.option("--to-order", type=options.ORDER, help="The order to write.  [default: binary]")
@click.option(
    "--to-representation",
    type=options.REPRESENTATION,
    default="measure",
    show_default=True,
    help="The values to write.",
)
@click.option(
    "--for", "peer", type=click.Choice(list(_ORDER_OF_PEER)), help="Write the .txt that this library takes in."
)
@options.force
def convert(
    file: Path,
    output: Path,
    order: str | None,
    representation: str | None,
    to_order: str | None,
    to_representation: str,
    peer: str | None,
    force: bool,
) -> None:
    """Write the measures in FILE to OUTPUT: .npy, .npz, .csv, .json, or .txt for bare numbers.

    \b
      fmjax convert mu.npy mu.csv --to-order cardinality --to-representation mobius
      fmjax convert mu.csv mu.txt --for kappalab     R: capacity(scan("mu.txt"))
      fmjax convert mu.csv mu.txt --for pyfmtools    Python: numpy.loadtxt("mu.txt")
    """
    if peer and (to_order or output.suffix.lower() != ".txt"):
        raise click.UsageError(
            f"--for {peer} sets the order and writes bare numbers. Name a .txt file, and drop --to-order."
        )
    from fmjax._io.files import load, write_measures

    to_order = _ORDER_OF_PEER[peer] if peer else to_order or "binary"
    mu = load(file, order=order, representation=representation)
    write_measures(output, mu, to_order, to_representation, force)
    values = "Moebius coefficients" if to_representation == "mobius" else "values"
    click.echo(
        f"Wrote {counted(mu.size // mu.shape[-1], 'measure')} to {output}: {values} in {to_order} order", err=True
    )
    if output.suffix.lower() == ".txt" or (output.suffix.lower() == ".npy" and to_representation == "mobius"):
        click.echo(
            f"The file does not record that. To read it back: --order {to_order} --representation {to_representation}",
            err=True,
        )
