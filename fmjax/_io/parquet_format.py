"""Measures as Parquet, with a column per subset and a row per measure. It needs pyarrow, the `parquet` extra."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from fmjax._io.contents import Contents
from fmjax._io.forms import Batch
from fmjax._io.labels import column_contents, is_meant_as_label
from fmjax._process.memory import format_bytes, require_memory

VERSION = 1
_KEY = b"fmjax"
# Until the file ends, PyArrow keeps about so much for each column of each group of rows. Fewer, larger groups bound it.
_BYTES_PER_ENTRY, _MOST_ENTRIES = 1000, 1 << 16
_LEAST_GROUP_BYTES, _MOST_GROUP_BYTES = 1 << 25, 1 << 29


def require_pyarrow() -> tuple[Any, Any]:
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
