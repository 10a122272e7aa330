"""`load` and `save`."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fmjax._cells.table import read_table
from fmjax._core.checks import ArrayLike, as_choice, as_real_array, criteria_count, is_traced
from fmjax._core.lattice import cardinality_order, over_subsets
from fmjax._core.layout import layout_of
from fmjax._io import csv_format, numpy_format
from fmjax._io.batch import Batch
from fmjax._io.contents import FILE_TOLERANCE, ORDERS, Contents, as_order, as_representation, first_fault, interpret
from fmjax._io.dataset import is_dataset_path, open_dataset
from fmjax._io.formats import writer_for
from fmjax._io.json_format import read_json
from fmjax._io.layouts import measures_in
from fmjax._io.parquet_format import read_parquet
from fmjax._process.atomic import atomic_write
from fmjax._process.memory import require_memory
from fmjax._spaces.compact import Compact
from fmjax._spaces.conversion import coefficients_of, values_of

PathLike = str | os.PathLike[str]


def _contents(path: Path, order: str | None, representation: str | None, sheet: str | None, compact: bool) -> Contents:
    suffix = path.suffix.lower()
    if sheet is not None and suffix in (".npy", ".npz", ".json", ".parquet"):
        raise ValueError(f"{path} is not an .xlsx or .ods workbook, so it has no use for --sheet.")
    if is_dataset_path(path):
        rows = open_dataset(path)[:]
        if isinstance(rows, Compact):
            return Contents(rows.coefficients, layout=layout_of(rows.n, rows.k))
        return Contents(rows, "binary", "measure")
    if suffix in (".npy", ".npz"):
        return numpy_format.read_numpy(path, order, representation)
    if suffix in (".json", ".parquet"):
        return read_json(path) if suffix == ".json" else read_parquet(path)
    table = read_table(path, names_matter=False, sheet=sheet)
    contents = measures_in(table, pairs=compact or (None if order is None and representation != "measure" else False))
    return replace(contents, values=csv_format.narrowed(contents.values))


def read_set_functions(
    path: Path, order: str | None, representation: str | None, sheet: str | None = None, compact: bool = False
) -> tuple[Any, Contents]:
    """Values or a `Compact`, as the file has them, not yet checked and perhaps still on disk; and what else it says.

    `compact` settles that bare numbers which could be either are 2-additive coefficients.
    """
    order, representation = as_order(order), as_representation(representation)
    contents = _contents(path, order, representation, sheet, compact and order is None)
    if contents.layout is None:
        return interpret(path, contents, order, representation), contents
    if representation == "measure":
        raise ValueError(f"{path} says that it holds Moebius coefficients, but got representation='measure'.")
    return Compact(contents.values, contents.layout.n, contents.layout.k), contents


def read_measures(path: Path, order: str | None, representation: str | None, compact: bool) -> Any:
    """Fuzzy measures in memory, in the form that the file has them."""
    mu, contents = read_set_functions(path, order, representation, compact=compact)
    require_memory(contents.values.nbytes, f"The measures in {path}")
    if fault := first_fault(mu, contents.lines):
        raise ValueError(f"{path} is not a fuzzy measure: {fault}.")
    if isinstance(mu, Compact):
        return Compact(np.require(mu.coefficients, requirements=["C", "W"]), mu.n, mu.k)
    return np.require(mu, requirements=["C", "W"])


def in_form(mu: Any, compact: bool) -> Any:
    if isinstance(mu, Compact) == compact:
        return mu
    return coefficients_of(mu, FILE_TOLERANCE) if compact else values_of(mu, FILE_TOLERANCE)


def load(path: PathLike, *, order: str | None = None, representation: str | None = None, compact: bool = False) -> Any:
    """Read one fuzzy measure or a batch from .npy, .npz, JSON, Parquet, a text table, a workbook or a dataset folder.

    The result is a NumPy array in binary order and in the file's own precision. Moebius coefficients come
    back as the measure. Anything that is not a fuzzy measure, to within 1e-5, raises a ValueError.

    Args:
        order: "binary" or "cardinality", for a file with no subset labels. Labels outrank it.
        representation: "measure" or "mobius", for a file that does not say.
        compact: give a `Compact`, of the file's order or else of the lowest that its measures have.
    """
    return in_form(read_measures(Path(path), order, representation, compact), bool(compact))


def batch_of(mu: Any, order: str = "binary", representation: str = "measure") -> Batch:
    """NumPy values or coefficients, as they are to stand in a file."""
    if isinstance(mu, Compact):
        return Batch([mu.coefficients], mu.shape, mu.coefficients.dtype, mu.n, layout_of(mu.n, mu.k))
    n, values = mu.shape[-1].bit_length() - 1, over_subsets(mu, -1) if representation == "mobius" else mu
    values = values[..., cardinality_order(n)] if order == "cardinality" else values
    return Batch([values], values.shape[:-1], values.dtype, n, None, order, representation)


def write_batch(path: Path, batch: Batch, replace: bool) -> None:
    write = writer_for(path)
    if path.suffix.lower() == ".npy" and batch.order != "binary":
        raise ValueError(f"{path} could not record its order, and would be read back as binary. Use .npz or .csv.")
    with atomic_write(path, replace) as file:
        write(file, batch)


def save(path: PathLike, mu: ArrayLike, *, order: str = "binary", representation: str = "measure") -> None:
    """Write one measure or a batch as .npy, .npz, .csv, .json or .parquet. `load` reads it back exactly.

    A file of that name is replaced, in one step once the new one is complete, and keeps its mode. An array that is no
    fuzzy measure is written too, with a warning that `load` will refuse it.

    Args:
        mu: the measures' values in binary order, whatever form the file is to have; or a `Compact`, which is written
            as it is and takes neither of the other arguments.
        order: "binary" or "cardinality", the order in the file.
        representation: "measure", or "mobius" to write Moebius coefficients, which read back within rounding.
    """
    order, representation = as_choice(order, "order", ORDERS), as_representation(representation) or "measure"
    if is_traced(mu):
        raise TypeError("save needs concrete values, so call it outside jit, vmap and scan.")
    values: Any = np.asarray(mu.coefficients if isinstance(mu, Compact) else as_real_array(mu, "mu"))
    values = values.astype(
        np.float64 if values.dtype.itemsize > 4 or values.dtype.kind in "iub" else np.float32, copy=False
    )
    if not isinstance(mu, Compact):
        criteria_count(values.shape)
    if not np.isfinite(values).all():
        raise ValueError("mu holds NaN or inf, which no fuzzy measure does.")
    if Path(path).suffix.lower() == ".txt":
        raise ValueError(f"{path} would hold bare numbers with no record of their order. Use .csv, or `fmjax convert`.")
    values = Compact(values, mu.n, mu.k) if isinstance(mu, Compact) else values
    fault = first_fault(values)
    write_batch(Path(path), batch_of(values, order, representation), replace=True)
    if fault:
        warnings.warn(f"{path} was written, but load will refuse it as no fuzzy measure: {fault}.", stacklevel=2)
