"""Measures as text, with every digit that it takes to read the same number back."""

from collections.abc import Iterable
from typing import IO

import numpy as np

from fmjax._core.lattice import cardinality_order, subset_label

_NUMBERS_PER_WRITE = 1 << 16


def _labels(n: int, order: str, prefix: str = "") -> list[str]:
    subsets = cardinality_order(n).tolist() if order == "cardinality" else range(1 << n)
    return [f'"{prefix}{subset_label(subset)}"' for subset in subsets]


def write_rows(file: IO[bytes], chunks: Iterable[np.ndarray], separator: str) -> None:
    for chunk in chunks:
        step = max(1, _NUMBERS_PER_WRITE // chunk.shape[1])
        for start in range(0, len(chunk), step):
            file.write(
                "".join(separator.join(map(repr, row)) + "\n" for row in chunk[start : start + step].tolist()).encode()
            )


def write_csv_batch(
    file: IO[bytes], chunks: Iterable[np.ndarray], n: int, order: str = "binary", representation: str = "measure"
) -> None:
    """Subsets along the header, and a measure in each row."""
    file.write(",".join(_labels(n, order, "m" if representation == "mobius" else "")).encode() + b"\n")
    write_rows(file, chunks, ",")


def _require_flat(values: np.ndarray) -> None:
    if values.ndim > 2:
        raise ValueError(
            f"A table holds one measure or one batch axis, but got shape {values.shape}. "
            "Reshape it, or use .npy, .npz or .json, which keep any shape."
        )


def write_csv(file: IO[bytes], values: np.ndarray, order: str, representation: str) -> None:
    _require_flat(values)
    n = values.shape[-1].bit_length() - 1
    if values.ndim == 2:
        write_csv_batch(file, [values], n, order, representation)
        return
    file.write(b"subset,mobius\n" if representation == "mobius" else b"subset,value\n")
    file.writelines(
        f"{label},{value!r}\n".encode() for label, value in zip(_labels(n, order), values.tolist(), strict=True)
    )


def write_bare(file: IO[bytes], values: np.ndarray, order: str, representation: str) -> None:
    """Numbers alone, as R's scan and NumPy's loadtxt take them: one to a line, or a measure to a line."""
    _require_flat(values)
    write_rows(file, [values if values.ndim == 2 else values[:, None]], " ")


def narrowed(values: np.ndarray) -> np.ndarray:
    """float32 if that is plainly what was written: every number is one, and some are too long to be chance."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    is_long = (single.view(np.uint32) & 0xFF).any()
    return single if is_long and np.array_equal(single, values) else values
