"""Write measures as text, with every digit that it takes to read the same number back."""

from collections.abc import Iterable
from typing import IO

import numpy as np

from fmjax._io.forms import Batch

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
