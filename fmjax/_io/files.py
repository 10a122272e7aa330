"""`load` and `save`."""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from fmjax._core.checks import ArrayLike, as_choice, as_real_array, criteria_count, is_traced
from fmjax._core.lattice import cardinality_order, over_subsets
from fmjax._engine.memory import require_memory
from fmjax._io import csv_format, numpy_format
from fmjax._io.atomic import atomic_write
from fmjax._io.contents import ORDERS, Contents, as_order, as_representation, first_fault, interpret
from fmjax._io.dataset import is_dataset_path, open_dataset
from fmjax._io.json_format import read_json, write_json
from fmjax._io.layouts import measures_in
from fmjax._io.table import read_table

PathLike = str | os.PathLike[str]

_WRITERS = {
    ".npy": lambda file, values, *_: numpy_format.write_npy(file, [values], values.shape, values.dtype),
    ".npz": numpy_format.write_npz,
    ".csv": csv_format.write_csv,
    ".json": write_json,
    ".txt": csv_format.write_bare,
}


def _contents(path: Path, order: str | None, representation: str | None, sheet: str | None) -> Contents:
    if sheet is not None and path.suffix.lower() in (".npy", ".npz", ".json"):
        raise ValueError(f"{path} is not an .xlsx or .ods workbook, so it has no use for --sheet.")
    if is_dataset_path(path):
        return Contents(np.asarray(open_dataset(path)), "binary", "measure")
    if path.suffix.lower() in (".npy", ".npz"):
        return numpy_format.read_numpy(path, order, representation)
    if path.suffix.lower() == ".json":
        return read_json(path)
    contents = measures_in(read_table(path, names_matter=False, sheet=sheet))
    return replace(contents, values=csv_format.narrowed(contents.values))


def read_set_functions(
    path: Path, order: str | None, representation: str | None, sheet: str | None = None
) -> tuple[np.ndarray, Contents]:
    """What `load` reads, not yet checked and perhaps still on disk, with what else the file says."""
    order, representation = as_order(order), as_representation(representation)
    contents = _contents(path, order, representation, sheet)
    return interpret(path, contents, order, representation), contents


def load(path: PathLike, *, order: str | None = None, representation: str | None = None) -> np.ndarray:
    """Read one fuzzy measure or a batch from .npy, .npz, JSON, a text table, a workbook or a dataset folder.

    The result is a NumPy array in binary order and in the file's own precision. Moebius coefficients come
    back as the measure. Anything that is not a fuzzy measure, to within 1e-5, raises a ValueError.

    Args:
        order: "binary" or "cardinality", for a file with no subset labels. Labels outrank it.
        representation: "measure" or "mobius", for a file that does not say.
    """
    mu, contents = read_set_functions(Path(path), order, representation)
    require_memory(mu.nbytes, f"The measures in {path}")
    if fault := first_fault(mu, contents.lines):
        raise ValueError(f"{path} is not a fuzzy measure: {fault}.")
    return np.require(mu, requirements=["C", "W"])


def write_measures(path: Path, mu: np.ndarray, order: str, representation: str, replace: bool) -> None:
    if (write := _WRITERS.get(path.suffix.lower())) is None:
        raise ValueError(f"The extension of {path} must be one of {', '.join(_WRITERS)}.")
    if path.suffix.lower() == ".npy" and order != "binary":
        raise ValueError(f"{path} could not record its order, and would be read back as binary. Use .npz or .csv.")
    values = over_subsets(mu, -1) if representation == "mobius" else mu
    if order == "cardinality":
        values = values[..., cardinality_order(mu.shape[-1].bit_length() - 1)]
    with atomic_write(path, replace) as file:
        write(file, values, order, representation)


def save(path: PathLike, mu: ArrayLike, *, order: str = "binary", representation: str = "measure") -> None:
    """Write one measure or a batch as .npy, .npz, .csv or .json, by extension. `load` reads it back exactly.

    A file of that name is replaced, in one step once the new one is complete. An array that is no fuzzy measure
    is written too, with a warning that `load` will refuse it.

    Args:
        mu: the measures' values in binary order, whatever form the file is to have.
        order: "binary" or "cardinality", the order in the file.
        representation: "measure", or "mobius" to write Moebius coefficients, which read back within rounding.
    """
    order, representation = as_choice(order, "order", ORDERS), as_representation(representation) or "measure"
    if is_traced(mu):
        raise TypeError("save needs concrete values, so call it outside jit, vmap and scan.")
    values = np.asarray(as_real_array(mu, "mu"))
    criteria_count(values.shape)
    values = values.astype(
        np.float64 if values.dtype.itemsize > 4 or values.dtype.kind in "iub" else np.float32, copy=False
    )
    if not np.isfinite(values).all():
        raise ValueError("mu holds NaN or inf, which no fuzzy measure does.")
    if Path(path).suffix.lower() == ".txt":
        raise ValueError(f"{path} would hold bare numbers with no record of their order. Use .csv, or `fmjax convert`.")
    write_measures(Path(path), values, order, representation, replace=True)
    if fault := first_fault(values):
        warnings.warn(f"{path} was written, but load will refuse it as no fuzzy measure: {fault}.", stacklevel=2)
