"""`load` and `save`."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from fmjax._io.atomic import atomic_write
from fmjax._io.cells import read_table
from fmjax._io.contents import (
    FILE_TOLERANCE,
    ORDERS,
    Batch,
    Contents,
    as_order,
    as_representation,
    contents_of,
    first_fault,
    form_of,
    interpret,
)
from fmjax._io.dataset import is_dataset_path, open_dataset
from fmjax._io.formats import in_file_precision, read_json, read_numpy, read_parquet, writer_for
from fmjax._io.table_format import measures_in
from fmjax._measures.compact import Compact
from fmjax._measures.conversion import coefficients_of, unwrap, values_of
from fmjax._runtime.checks import ArrayLike, as_choice, is_traced
from fmjax._runtime.memory import require_memory

PathLike = str | os.PathLike[str]


def _contents(path: Path, order: str | None, representation: str | None, sheet: str | None, compact: bool) -> Contents:
    suffix = path.suffix.lower()
    if sheet is not None and suffix in (".npy", ".npz", ".json", ".parquet"):
        raise ValueError(f"{path} is not an .xlsx or .ods workbook, so it has no use for --sheet.")
    if is_dataset_path(path):
        return contents_of(open_dataset(path)[:])
    if suffix in (".npy", ".npz"):
        return read_numpy(path, order, representation)
    if suffix in (".json", ".parquet"):
        return read_json(path) if suffix == ".json" else read_parquet(path)
    table = read_table(path, sheet=sheet)
    if compact and order is None:
        return measures_in(table, "always")
    return measures_in(table, "never" if order or representation == "measure" else "if unambiguous")


def read_set_functions(
    path: Path,
    order: str | None,
    representation: str | None,
    sheet: str | None = None,
    compact: bool = False,
    normalize: bool = False,
) -> tuple[Any, Contents]:
    """Values or a `Compact`, as the file has them, not yet checked and perhaps still on disk; and what else it says.

    `compact` settles that bare numbers which could be either are 2-additive coefficients.
    """
    order, representation = as_order(order), as_representation(representation)
    contents = _contents(path, order, representation, sheet, compact)
    return interpret(path, contents, order, representation, normalize), contents


def read_measures(
    path: Path, order: str | None, representation: str | None, compact: bool, normalize: bool = False
) -> Any:
    """Fuzzy measures in memory, in the space that the file has them in."""
    mu, contents = read_set_functions(path, order, representation, None, compact, normalize)
    space, rows = unwrap(mu)
    require_memory(rows.nbytes, f"The measures in {path}")
    if fault := first_fault(mu, contents.lines):
        raise ValueError(f"{path} is not a fuzzy measure: {fault}.")
    return space.wrap(np.require(rows, requirements=["C", "W"]))


def compact_or_dense(mu: Any, compact: bool) -> Any:
    """The measures as a `compact` argument asks for them."""
    if isinstance(mu, Compact) == compact:
        return mu
    return coefficients_of(mu, FILE_TOLERANCE) if compact else values_of(mu, FILE_TOLERANCE)


def load(
    path: PathLike,
    *,
    order: str | None = None,
    representation: str | None = None,
    compact: bool = False,
    normalize: bool = False,
) -> Any:
    r"""Read one fuzzy measure or a batch from a file.

    Use it for what `save` wrote, and for the exports of kappalab, Rfmtool, pyfmtools or a spreadsheet. Moebius
    coefficients $m$ come back as the measure, $\mu(A) = \sum_{B \subseteq A} m(B)$. Nothing is guessed, and nothing is
    unpickled. For a dataset that is larger than memory, use `open_dataset`.

    Args:
        path: a .npy, .npz, .json or .parquet file, a text table, a workbook or a dataset's folder.
        order: "binary" or "cardinality", for a file with no subset labels. Labels outrank it.
        representation: "measure" or "mobius", for a file that does not say.
        compact: give a `Compact`, with the file's k or else the lowest k that its measures have.
        normalize: divide each set function by its value on the whole set, as a game in raw units needs.

    Returns:
        A NumPy array of shape `(..., 2**n)`, in binary order and in the file's own precision; or a `Compact`.

    Raises:
        ValueError: if the file holds anything that is not a fuzzy measure, to within 1e-5, or if it leaves its order
            or its representation in doubt.

    Examples:
        >>> import pathlib
        >>> import fmjax
        >>> _ = pathlib.Path("masses.txt").write_text("m{1} 0.25\nm{2} 0.5\nm{1,2} 0.25\n")
        >>> fmjax.load("masses.txt").tolist()
        [0.0, 0.25, 0.5, 1.0]
        >>> fmjax.load("masses.txt", compact=True).coefficients.tolist()
        [0.25, 0.5, 0.25]
    """
    return compact_or_dense(read_measures(Path(path), order, representation, compact, bool(normalize)), bool(compact))


def batch_of(mu: np.ndarray | Compact, order: str = "binary", representation: str = "measure") -> Batch:
    """NumPy values or coefficients, as they are to stand in a file."""
    space, rows = unwrap(mu)
    form = form_of(space, order, representation)
    numbers = form.encode(rows)
    return Batch([numbers], numbers.shape[:-1], numbers.dtype, form)


def write_batch(path: Path, batch: Batch, replace: bool) -> None:
    write = writer_for(path)
    for field, read_as in (("order", "binary"), ("representation", "measure")):
        if path.suffix.lower() == ".npy" and batch.form.fields.get(field, read_as) != read_as:
            raise ValueError(f"{path} could not record its {field}, and would be read as {read_as}. Use .npz or .csv.")
    with atomic_write(path, replace) as file:
        write(file, batch)


def save(path: PathLike, mu: ArrayLike, *, order: str = "binary", representation: str = "measure") -> None:
    """Write one measure or a batch to a file, which `load` reads back exactly.

    A file of that name is replaced, in one step once the new one is complete, and keeps its mode. For more measures
    than memory holds, use `write_dataset`.

    Args:
        path: a name that ends in .npy, .npz, .csv, .json or .parquet. A .csv file has one batch axis at most.
        mu: values of shape `(..., 2**n)` in binary order, whatever form the file is to have; or a `Compact`, which is
            written as it is and takes neither `order` nor `representation`.
        order: "binary" or "cardinality", the order in the file.
        representation: "measure", or "mobius" to write Moebius coefficients, which read back within rounding. A .npy
            file records neither, and takes only the defaults.

    Raises:
        ValueError: if `mu` is no fuzzy measure, or the format cannot hold its shape or its form. No file is changed.
        TypeError: inside `jit`, `vmap` or `scan`.

    Examples:
        >>> import pathlib
        >>> import fmjax
        >>> fmjax.save("mu.csv", [0, 0.25, 0.5, 1])
        >>> print(pathlib.Path("mu.csv").read_text(), end="")
        subset,value
        "{}",0.0
        "{1}",0.25
        "{2}",0.5
        "{1,2}",1.0
    """
    order, representation = as_choice(order, "order", ORDERS), as_representation(representation) or "measure"
    if is_traced(mu):
        raise TypeError("save needs concrete values, so call it outside jit, vmap and scan.")
    space, rows = unwrap(mu)
    rows = in_file_precision(np.asarray(rows))
    if not np.isfinite(rows).all():
        raise ValueError("mu holds NaN or inf, which no fuzzy measure does.")
    if Path(path).suffix.lower() == ".txt":
        raise ValueError(f"{path} would hold bare numbers with no record of their order. Use .csv, or `fmjax convert`.")
    mu = space.wrap(rows)
    if fault := first_fault(mu, was_read=False):
        raise ValueError(f"mu is not a fuzzy measure, so {path} was not written: {fault}.")
    write_batch(Path(path), batch_of(mu, order, representation), replace=True)
