"""Sizes in bytes: writing them for people, and refusing what cannot fit."""

import math

import numpy as np
import psutil

_MOST_ROWS = (1 << 31) - 1
_UNITS = ("B", "kB", "MB", "GB", "TB", "PB", "EB")


def format_bytes(count: float) -> str:
    for power, unit in enumerate(_UNITS):
        if count < 999.5 * 1000**power:
            return f"{count / 1000**power:.3g} {unit}"
    return f"over 1000 {_UNITS[-1]}"


def require_room(n: int, shape: tuple[int, ...], dtype: np.dtype, hosts: int = 1) -> None:
    """Refuse, before anything is allocated, a batch of measures larger than the machine's memory."""
    count, installed = math.prod(shape), psutil.virtual_memory().total
    needed = (count * dtype.itemsize << n) // hosts
    advice = "Take them in chunks with fmjax.stream, or keep them on disk with fmjax.write_dataset."
    if needed > installed:
        raise ValueError(
            f"{count:,} {dtype} measures on {n} criteria would need {format_bytes(needed)} of memory, "
            f"and this machine has {format_bytes(installed)}. {advice}"
        )
    if count > _MOST_ROWS:
        raise ValueError(f"One call draws at most {_MOST_ROWS:,} measures, but got {count:,}. {advice}")
