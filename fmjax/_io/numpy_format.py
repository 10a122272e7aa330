"""Measures as .npy and .npz. Nothing is ever unpickled."""

import re
import zipfile
from pathlib import Path
from typing import IO

import jax
import numpy as np

from fmjax._io.contents import Contents, as_order, as_representation, contents_of
from fmjax._io.forms import Batch
from fmjax._process.memory import require_memory
from fmjax._spaces.compact import Compact

_FIELDS = ("order", "representation")


def _write_array(file: IO[bytes], batch: Batch, stored: np.dtype, shape: tuple[int, ...]) -> None:
    header = {"descr": np.lib.format.dtype_to_descr(stored), "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    for chunk in batch.chunks:
        file.write(np.ascontiguousarray(chunk, batch.dtype).reshape(-1).view(np.uint8).data)


def write_npy(file: IO[bytes], batch: Batch) -> None:
    _write_array(file, batch, *batch.form.npy_type(batch.dtype, batch.shape))


def write_npz(file: IO[bytes], batch: Batch) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        with archive.open(f"{batch.form.npz_key}.npy", "w", force_zip64=True) as entry:
            _write_array(entry, batch, batch.dtype, batch.array_shape)
        for name, value in batch.form.fields.items():
            with archive.open(f"{name}.npy", "w") as entry:
                np.save(entry, value)


def _from_array(stored: np.ndarray, order: str | None = None, representation: str | None = None) -> Contents:
    names = stored.dtype.names or ()
    if len(names) == 1 and (sizes := re.fullmatch(r"mobius n=(\d+) k=(\d+)", names[0])):
        return contents_of(Compact(stored[names[0]], int(sizes[1]), int(sizes[2])))
    return Contents(stored, order, representation)


def _from_archive(path: Path) -> Contents:
    with np.load(path, allow_pickle=False) as archive:
        require_memory(sum(entry.file_size for entry in archive.zip.infolist()), "Its contents")
        if "mu" not in archive and {"coefficients", "n", "k"} <= set(archive):
            return contents_of(Compact(archive["coefficients"], archive["n"].item(), archive["k"].item()))
        names = ["mu"] if "mu" in archive else [name for name in archive if name not in _FIELDS]
        if len(names) != 1:
            raise ValueError(f"it holds the arrays {names}. Keep one, or name the measures 'mu'")
        fields = {name: str(archive[name]) for name in _FIELDS if name in archive}
        return _from_array(np.asarray(archive[names[0]]), **fields)


def _from_file(path: Path, start: bytes) -> Contents:
    """The first bytes tell an array from an archive, whatever the extension."""
    if start == np.lib.format.MAGIC_PREFIX:
        return _from_array(np.load(path, mmap_mode="r", allow_pickle=False))
    if not start.startswith(b"PK"):
        raise ValueError("it does not start as one does")
    return _from_archive(path)


def read_numpy(path: Path, order: str | None, representation: str | None) -> Contents:
    """An array is in fmjax's own form, values in binary order, unless the file or the caller says otherwise."""

    def floats(array: np.ndarray) -> np.ndarray:
        if array.dtype.kind not in "fiub":
            raise ValueError(f"{path} holds {array.dtype} values, not real numbers.")
        return in_file_precision(array)

    with path.open("rb") as file:
        start = file.read(len(np.lib.format.MAGIC_PREFIX))
    try:
        contents = _from_file(path, start)
    except MemoryError:
        raise
    # Damaged bytes make the parsers of headers and archives raise errors of any kind.
    except Exception as error:
        raise ValueError(
            f"{path} cannot be read as a NumPy file of numbers: {error}. It may be cut short, or hold pickled objects."
        ) from None
    return Contents(
        jax.tree.map(floats, contents.numbers),
        as_order(contents.order) or order or "binary",
        as_representation(contents.representation) or representation or "measure",
    )


def in_file_precision(array: np.ndarray) -> np.ndarray:
    """float32 for floats that it can hold, and float64 for all else, whatever JAX is set to."""
    is_narrow = array.dtype.kind not in "iub" and array.dtype.itemsize <= 4
    return np.asarray(array, np.float32 if is_narrow else np.float64)
