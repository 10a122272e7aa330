"""Measures as text, with every digit that it takes to read the same number back."""

from collections.abc import Iterable
from typing import IO

import numpy as np

from fmjax._io.batch import Batch

_NUMBERS_PER_WRITE = 1 << 16


def write_rows(file: IO[bytes], chunks: Iterable[np.ndarray], separator: str) -> None:
    for chunk in chunks:
        step = max(1, _NUMBERS_PER_WRITE // chunk.shape[1])
        for start in range(0, len(chunk), step):
            file.write(
                "".join(separator.join(map(repr, row)) + "\n" for row in chunk[start : start + step].tolist()).encode()
            )


def _require_flat(batch: Batch) -> None:
    if len(batch.shape) > 1:
        raise ValueError(
            f"A table holds one measure or one batch axis, but got shape {(*batch.shape, batch.width)}. "
            "Reshape it, or use .npy, .npz or .json, which keep any shape."
        )


def write_csv(file: IO[bytes], batch: Batch) -> None:
    """A batch has the subsets along the header and a measure in each row. One measure has a row per subset."""
    _require_flat(batch)
    if batch.shape:
        file.write(",".join(f'"{label}"' for label in batch.labels("m" * batch.is_moebius)).encode() + b"\n")
        write_rows(file, batch.chunks, ",")
        return
    (values,) = batch.chunks
    file.write(b"subset,mobius\n" if batch.is_moebius else b"subset,value\n")
    file.writelines(
        f'"{label}",{value!r}\n'.encode() for label, value in zip(batch.labels(), values.tolist(), strict=True)
    )


def write_bare(file: IO[bytes], batch: Batch) -> None:
    """Numbers alone, as R's scan and NumPy's loadtxt take them: one to a line, or a measure to a line."""
    _require_flat(batch)
    write_rows(file, (chunk if batch.shape else chunk[:, None] for chunk in batch.chunks), " ")


def narrowed(values: np.ndarray) -> np.ndarray:
    """float32 if that is plainly what was written: every number is one, and some are too long to be chance."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    is_long = (single.view(np.uint32) & 0xFF).any()
    return single if is_long and np.array_equal(single, values) else values
