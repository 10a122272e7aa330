"""Measures as .npy and .npz. Nothing is ever unpickled."""

import re
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from fmjax._core.layout import Layout, layout_of
from fmjax._io.batch import Batch
from fmjax._io.contents import Contents, as_order, as_representation
from fmjax._process.memory import require_memory
from fmjax._spaces.compact import Compact

MAGIC = b"\x93NUMPY"
_SAID = ("order", "representation")


def write_npy(file: IO[bytes], batch: Batch) -> None:
    """Compact coefficients become the one field of a record, named for n and k. No reader takes that for values."""
    if layout := batch.layout:
        _write_array(
            file, batch, np.dtype([(f"mobius n={layout.n} k={layout.k}", batch.dtype, (batch.width,))]), batch.shape
        )
    else:
        _write_array(file, batch, batch.dtype, (*batch.shape, batch.width))


def _write_array(file: IO[bytes], batch: Batch, stored: np.dtype, shape: tuple[int, ...]) -> None:
    header = {"descr": np.lib.format.dtype_to_descr(stored), "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    for chunk in batch.chunks:
        file.write(np.ascontiguousarray(chunk, batch.dtype).reshape(-1).view(np.uint8).data)


def unpacked(stored: np.ndarray) -> tuple[np.ndarray, Layout | None]:
    """The numbers of an array from a .npy file, and their layout if they are compact."""
    names = stored.dtype.names or ()
    if len(names) == 1 and (sizes := re.fullmatch(r"mobius n=(\d+) k=(\d+)", names[0])):
        compact = Compact(stored[names[0]], int(sizes[1]), int(sizes[2]))
        return compact.coefficients, layout_of(compact.n, compact.k)
    return stored, None


def write_npz(file: IO[bytes], batch: Batch) -> None:
    name, said = "mu", dict[str, Any](order=batch.order, representation=batch.representation)
    if batch.layout:
        name, said = "coefficients", {"n": batch.n, "k": batch.layout.k}
    with zipfile.ZipFile(file, "w") as archive:
        with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
            _write_array(entry, batch, batch.dtype, (*batch.shape, batch.width))
        for key, value in said.items():
            with archive.open(f"{key}.npy", "w") as entry:
                np.save(entry, value)


def _from_archive(path: Path) -> tuple[np.ndarray, Layout | None, dict[str, str]]:
    with np.load(path, allow_pickle=False) as archive:
        require_memory(sum(entry.file_size for entry in archive.zip.infolist()), "Its contents")
        if "mu" not in archive and {"coefficients", "n", "k"} <= set(archive):
            compact = Compact(archive["coefficients"], archive["n"].item(), archive["k"].item())
            return compact.coefficients, layout_of(compact.n, compact.k), {}
        names = ["mu"] if "mu" in archive else [name for name in archive if name not in _SAID]
        if len(names) != 1:
            raise ValueError(f"it holds the arrays {names}. Keep one, or name the measures 'mu'")
        return *unpacked(np.asarray(archive[names[0]])), {name: str(archive[name]) for name in _SAID if name in archive}


def read_numpy(path: Path, order: str | None, representation: str | None) -> Contents:
    """An array is in fmjax's own form, values in binary order, unless the file or the caller says otherwise."""
    try:
        with path.open("rb") as file:
            start = file.read(len(MAGIC))
        if start != MAGIC and not start.startswith(b"PK"):
            raise ValueError("it does not start as one does")
        values, layout, said = (
            (*unpacked(np.load(path, mmap_mode="r", allow_pickle=False)), {}) if start == MAGIC else _from_archive(path)
        )
    except (ValueError, TypeError, EOFError, TokenError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(
            f"{path} cannot be read as a NumPy file of numbers: {error}. It may be cut short, or hold pickled objects."
        ) from None
    if values.dtype.kind not in "fiub":
        raise ValueError(f"{path} holds {values.dtype} values, not real numbers.")
    dtype = np.float32 if values.dtype.kind == "f" and values.dtype.itemsize <= 4 else np.float64
    return Contents(
        np.asarray(values, dtype),
        as_order(said.get("order")) or order or "binary",
        as_representation(said.get("representation")) or representation or "measure",
        layout=layout,
    )
