"""Measures as CSV, JSON, .npy, .npz and Parquet. Each writer holds one chunk at a time."""

import json
import math
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import IO, Any

import jax
import numpy as np

from fmjax._io.contents import Batch, CompactForm, Contents, Form, as_order, as_representation, contents_of
from fmjax._io.labels import (
    arranged,
    column_contents,
    is_meant_as_label,
    read_labels,
    require_nothing_passed_over,
    says_moebius,
)
from fmjax._io.text import read_text
from fmjax._measures.compact import Compact
from fmjax._runtime.memory import require_memory
from fmjax._runtime.messages import format_bytes
from fmjax._runtime.names import tidy

# Write measures as text, with every digit that it takes to read the same number back.

_NUMBERS_PER_WRITE = 1 << 16


def _write_rows(file: IO[bytes], chunks: Iterable[np.ndarray], separator: str) -> None:
    for chunk in chunks:
        step = max(1, _NUMBERS_PER_WRITE // chunk.shape[1])
        for start in range(0, len(chunk), step):
            rows = chunk[start : start + step].tolist()
            file.write("".join(separator.join(map(repr, row)) + "\n" for row in rows).encode())


def _require_flat(batch: Batch) -> None:
    if len(batch.shape) > 1:
        raise ValueError(
            f"A table holds one measure or one batch axis, but got shape {batch.array_shape}. "
            "Reshape it, or use .npy, .npz or .json, which keep any shape."
        )


def write_csv(file: IO[bytes], batch: Batch) -> None:
    """A batch has the subsets along the header and a measure in each row. One measure has a row per subset."""
    _require_flat(batch)
    if batch.shape:
        file.write(",".join(f'"{name}"' for name in batch.form.column_names()).encode() + b"\n")
        _write_rows(file, batch.chunks, ",")
        return
    (values,) = batch.chunks
    file.write(b"subset,mobius\n" if batch.form.representation == "mobius" else b"subset,value\n")
    for label, value in zip(batch.form.labels(), values.tolist(), strict=True):
        file.write(f'"{label}",{value!r}\n'.encode())


def write_bare(file: IO[bytes], batch: Batch) -> None:
    """Numbers alone, as R's scan and NumPy's loadtxt take them: one to a line, or a measure to a line."""
    _require_flat(batch)
    _write_rows(file, (chunk if batch.shape else chunk[:, None] for chunk in batch.chunks), " ")


FORMAT = "fmjax measures"
_ROWS_PER_WRITE = 256
_QUOTED_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*")
_VALUE_KEYS = ("values", "mu", "capacity", "measure", "measures", "mobius", "moebius", "mass", "masses")


def write_json(file: IO[bytes], batch: Batch, more: dict[str, Any] | None = None) -> None:
    """`more` holds further fields, which a reader of measures passes over."""
    form = batch.form
    head = {"format": FORMAT, "version": form.version, **form.fields}
    head |= {"dtype": str(batch.dtype), "shape": batch.array_shape, **(more or {}), form.json_key: []}
    # The last list is left open, and filled a piece at a time.
    file.write(json.dumps(head, allow_nan=False).removesuffix("]}").encode())
    pieces = (chunk[i : i + _ROWS_PER_WRITE] for chunk in batch.chunks for i in range(0, len(chunk), _ROWS_PER_WRITE))
    for number, piece in enumerate(pieces):
        items = json.dumps(piece.tolist(), allow_nan=False)[1:-1]
        file.write((f", {items}" if number else items).encode())
    file.write(b"]}\n")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"{key} appears a second time.")
        found[key] = value
    return found


def _numbers(values: object, where: str) -> np.ndarray:
    """Numbers in quotes are taken too."""
    cells = np.array(values, dtype=object)
    if set(map(type, cells.flat)) <= {int, float}:
        return cells.astype(np.float64)
    for index, cell in np.ndenumerate(cells):
        if isinstance(cell, list):
            raise ValueError(f"the lists in {where} differ in length.")
        if type(cell) not in (int, float) and not (isinstance(cell, str) and _QUOTED_NUMBER.fullmatch(cell)):
            raise ValueError(f"{where}{''.join(f'[{i}]' for i in index)} is {json.dumps(cell)}, not a number.")
    return cells.astype(np.float64)


def _labelled(measures: list[Any], representation: str | None) -> Contents:
    """A batch, of objects whose keys are subsets. Their criteria are numbered together, whatever the keys' order."""

    def complain(_: int | None, message: str) -> ValueError:
        return ValueError(message)

    keys = [[key for key in own if is_meant_as_label(key.strip())] if isinstance(own, dict) else [] for own in measures]
    if not all(keys):
        raise ValueError(
            'it holds no measure. Give a list of numbers under "values", or subsets such as "{1,3}" as keys.'
        )
    labels = list(dict.fromkeys(key for own in keys for key in own))
    masks, names = read_labels([label.strip() for label in labels], complain)
    mask_of, n, found = dict(zip(labels, masks, strict=True)), max(masks).bit_length(), []
    for measure, own in zip(measures, keys, strict=True):
        values = np.array([_numbers(measure[label], f"the value of {label}") for label in own]).T
        others = (key for key, value in measure.items() if key not in mask_of and type(value) is float)
        contents = arranged([mask_of[label] for label in own], values, complain, names, n)
        found.append(require_nothing_passed_over(contents, others, complain))
    representation = "mobius" if says_moebius(labels[-1].strip()) else representation
    gap = next((own.gap for own in found if own.gap), None)
    return Contents(np.stack([own.numbers for own in found]), "binary", representation, names=names, gap=gap)


def _is_compact(fields: dict[str, Any]) -> bool:
    """Only fmjax's own files have a version, which tells their form."""
    version = _numbers(fields.get("version"), "version") if fields.get("format") == FORMAT else Form.version
    if version not in (Form.version, CompactForm.version):
        raise ValueError(
            f"it has format version {version:g}, and this release reads up to {CompactForm.version}. Upgrade fmjax."
        )
    if version == CompactForm.version and not {"n", "k", "coefficients"} <= set(fields):
        raise ValueError(f"format version {version:g} is for compact measures, and needs n, k and coefficients.")
    return bool(version == CompactForm.version)


def _contents(document: Any) -> Contents:
    pairs = document.items() if isinstance(document, dict) else ()
    fields: dict[str, Any] = {
        key.strip().lower(): value.strip().lower() if isinstance(value, str) else value for key, value in pairs
    }
    is_compact = _is_compact(fields)
    key = CompactForm.json_key if is_compact else next((key for key in _VALUE_KEYS if key in fields), None)
    values = fields[key] if key else document
    representation = "mobius" if says_moebius(key or "") else as_representation(fields.get("representation"))
    if not isinstance(values, list):
        return (batch := _labelled([values], representation))._replace(numbers=batch.numbers[0])
    if values and isinstance(values[0], dict):
        return _labelled(values, representation)
    numbers = _numbers(values, key or "the list")
    if fields.get("format") == FORMAT:
        dtype = np.float32 if fields.get("dtype") == "float32" else np.float64
        numbers = numbers.astype(dtype).reshape(_numbers(fields.get("shape", numbers.shape), "shape").astype(int))
    model = fields.get("model")
    names = model.get("criteria") if isinstance(model, dict) else None
    names = [tidy(str(name)) for name in names] if isinstance(names, list) else None
    if is_compact:
        return contents_of(Compact(numbers, fields["n"], fields["k"]))._replace(names=names)
    return Contents(numbers, as_order(fields.get("order")), representation, names=names)


def read_json(path: Path) -> Contents:
    text = read_text(path)
    try:
        return _contents(json.loads(text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


# Measures as .npy and .npz. Nothing is ever unpickled.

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


# Measures as Parquet, with a column per subset and a row per measure. It needs pyarrow, the `parquet` extra.

VERSION = 1
_KEY = b"fmjax"
# Until the file ends, PyArrow keeps about so much for each column of each group of rows. Fewer, larger groups bound it.
_BYTES_PER_ENTRY, _MOST_ENTRIES = 1000, 1 << 16
_LEAST_GROUP_BYTES, _MOST_GROUP_BYTES = 1 << 25, 1 << 29


def require_pyarrow() -> tuple[ModuleType, ModuleType]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise ValueError(
            "Parquet files need pyarrow, the `parquet` extra. Install it with: pip install pyarrow"
        ) from None
    return pyarrow, parquet


def _rows_per_group(count: int, width: int, dtype: np.dtype) -> int:
    groups, row_bytes = max(1, _MOST_ENTRIES // width), width * dtype.itemsize
    if count > (most := groups * max(1, _MOST_GROUP_BYTES // row_bytes)):
        raise ValueError(
            f"A Parquet file of {width:,} columns takes up to {most:,} measures, but got {count:,}, since its writer "
            f"holds {format_bytes(width * _BYTES_PER_ENTRY)} more for every group of rows. Write a .npy file, or a "
            "dataset with -o DIR/."
        )
    return max(1, min(count, _LEAST_GROUP_BYTES // row_bytes), -(-count // groups))


def _groups(batch: Batch, width: int, height: int) -> Iterator[np.ndarray]:
    """The batch's columns, `height` rows at a time, in one buffer."""
    columns, used = np.empty((width, height), batch.dtype), 0
    for chunk in batch.chunks:
        rows = chunk.reshape(-1, width)
        while len(rows):
            taken, rows = rows[: height - used], rows[height - used :]
            columns[:, used : used + len(taken)] = taken.T
            if not (used := (used + len(taken)) % height):
                yield columns
    if used:
        yield columns[:, :used]


def write_parquet(file: IO[bytes], batch: Batch) -> None:
    arrow, parquet = require_pyarrow()
    width = batch.form.space.size
    height = _rows_per_group(math.prod(batch.shape), width, batch.dtype)
    fields = [arrow.field(name, arrow.from_numpy_dtype(batch.dtype), False) for name in batch.form.column_names()]
    schema = arrow.schema(fields, {_KEY: json.dumps({"version": VERSION, "shape": batch.shape})})
    # Random numbers repeat too rarely for a dictionary, and tell nothing in a minimum or a maximum.
    options = {"use_dictionary": False, "write_statistics": False, "compression": "none"}
    with parquet.ParquetWriter(file, schema, **options) as writer:
        for columns in _groups(batch, width, height):
            writer.write_table(arrow.Table.from_arrays(list(columns), schema=schema), row_group_size=height)


def read_parquet(path: Path) -> Contents:
    """Columns whose names are no subsets, such as an index, are passed over."""
    arrow, parquet = require_pyarrow()

    def complain(_: int | None, message: str) -> ValueError:
        return ValueError(f"{path}: {message}")

    source = path.open("rb")
    try:
        with source, parquet.ParquetFile(source) as file:
            labels = [name for name in file.schema_arrow.names if is_meant_as_label(name)]
            require_memory(24 * file.metadata.num_rows * len(labels), f"The measures in {path}")
            table, note = file.read(labels), json.loads((file.schema_arrow.metadata or {}).get(_KEY, "{}"))
    except (arrow.ArrowException, json.JSONDecodeError, UnicodeError, OSError) as error:
        raise complain(None, f"it cannot be read as Parquet: {error}") from None
    if (version := note.get("version", VERSION)) != VERSION:
        raise complain(None, f"it has format version {version}, and this release reads {VERSION}. Upgrade fmjax.")
    if not labels:
        raise complain(None, "no column is named for a subset, such as {1,3}.")
    for label, column in zip(labels, table.columns, strict=True):
        if column.null_count or not (arrow.types.is_floating(column.type) or arrow.types.is_integer(column.type)):
            raise complain(None, f"the column {label} must hold a number in every row.")
    values = np.column_stack([column.to_numpy() for column in table.columns])
    # A table that another program filtered keeps the note of a shape that it no longer has.
    if np.prod(shape := note.get("shape", -1)) == len(values):
        values = values.reshape(*shape, len(labels))
    dtype = np.float32 if values.dtype == np.float32 else np.float64
    return column_contents(labels, values.astype(dtype, copy=False), complain)


# Which writer goes with which extension. Each holds one chunk at a time.

Writer = Callable[[IO[bytes], Batch], None]
_WRITERS: dict[str, Writer] = {
    ".npy": write_npy,
    ".npz": write_npz,
    ".csv": write_csv,
    ".json": write_json,
    ".parquet": write_parquet,
    ".txt": write_bare,
}


def writer_for(path: Path) -> Writer:
    if (writer := _WRITERS.get(path.suffix.lower())) is None:
        raise ValueError(f"The extension of {path} must be one of {', '.join(_WRITERS)}.")
    if writer is write_parquet:
        require_pyarrow()
    return writer
