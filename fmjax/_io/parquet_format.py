"""Measures as Parquet, with a column per subset and a row per measure. It needs pyarrow, the `parquet` extra."""

import json
from pathlib import Path
from typing import IO, Any

import numpy as np

from fmjax._io.contents import Contents
from fmjax._io.forms import Batch
from fmjax._io.labels import column_contents, is_label
from fmjax._process.memory import require_memory

VERSION = 1
_KEY = b"fmjax"


def require_pyarrow() -> tuple[Any, Any]:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise ValueError(
            "Parquet files need pyarrow, the `parquet` extra. Install it with: pip install pyarrow"
        ) from None
    return pyarrow, parquet


def write_parquet(file: IO[bytes], batch: Batch) -> None:
    arrow, parquet = require_pyarrow()
    fields = [arrow.field(name, arrow.from_numpy_dtype(batch.dtype), False) for name in batch.form.column_names()]
    schema = arrow.schema(fields, {_KEY: json.dumps({"version": VERSION, "shape": batch.shape})})
    # Random numbers repeat too rarely for a dictionary, and tell nothing in a minimum or a maximum.
    options = {"use_dictionary": False, "write_statistics": False, "compression": "none"}
    with parquet.ParquetWriter(file, schema, **options) as writer:
        for chunk in batch.chunks:
            columns = np.ascontiguousarray(chunk.reshape(-1, len(fields)).T, batch.dtype)
            writer.write_table(arrow.Table.from_arrays(list(columns), schema=schema))


def read_parquet(path: Path) -> Contents:
    """Columns whose names are no subsets, such as an index, are passed over."""
    arrow, parquet = require_pyarrow()

    def complain(_: int | None, message: str) -> ValueError:
        return ValueError(f"{path}: {message}")

    try:
        with parquet.ParquetFile(path) as file:
            labels = [name for name in file.schema_arrow.names if is_label(name)]
            require_memory(24 * file.metadata.num_rows * len(labels), f"The measures in {path}")
            table, note = file.read(labels), json.loads((file.schema_arrow.metadata or {}).get(_KEY, "{}"))
    except (arrow.ArrowException, json.JSONDecodeError) as error:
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
