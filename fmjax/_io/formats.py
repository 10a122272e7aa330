"""Which writer goes with which extension. Each holds one chunk at a time."""

from collections.abc import Callable
from pathlib import Path
from typing import IO

from fmjax._io import csv_format, json_format, numpy_format, parquet_format
from fmjax._io.forms import Batch

Writer = Callable[[IO[bytes], Batch], None]
_WRITERS: dict[str, Writer] = {
    ".npy": numpy_format.write_npy,
    ".npz": numpy_format.write_npz,
    ".csv": csv_format.write_csv,
    ".json": json_format.write_json,
    ".parquet": parquet_format.write_parquet,
    ".txt": csv_format.write_bare,
}


def writer_for(path: Path) -> Writer:
    if (writer := _WRITERS.get(path.suffix.lower())) is None:
        raise ValueError(f"The extension of {path} must be one of {', '.join(_WRITERS)}.")
    if writer is parquet_format.write_parquet:
        parquet_format.require_pyarrow()
    return writer
