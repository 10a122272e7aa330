"""`fmjax convert`."""

import math
from pathlib import Path
from typing import Any

import click

from fmjax._cli import options
from fmjax._core.phrases import counted

_ORDER_OF_PEER = {"kappalab": "cardinality", "pyfmtools": "binary"}


def _for_peer(batch: Any, peer: str) -> Any:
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
    from fmjax._spaces.compact import Compact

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
