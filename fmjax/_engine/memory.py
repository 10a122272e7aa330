"""Sizes in bytes: writing them for people, and refusing what cannot fit."""

import math
from functools import cache

import numpy as np
import psutil

_MOST_ROWS = (1 << 31) - 1
_UNITS = ("B", "kB", "MB", "GB", "TB", "PB", "EB")


def format_bytes(count: float) -> str:
    for power, unit in enumerate(_UNITS):
        if count < 999.5 * 1000**power:
            return f"{count / 1000**power:.3g} {unit}"
    return f"over 1000 {_UNITS[-1]}"


@cache
def _installed_memory() -> int:
    return psutil.virtual_memory().total


def require_memory(needed: int, what: str, advice: str = "") -> None:
    """Refuse, before anything is allocated, what is larger than the machine's memory."""
    if needed > (installed := _installed_memory()):
        message = f"{what} would need {format_bytes(needed)} of memory, and this machine has {format_bytes(installed)}."
        raise ValueError(f"{message} {advice}".strip())


def require_room(n: int, shape: tuple[int, ...], dtype: np.dtype, hosts: int = 1) -> None:
    count = math.prod(shape)
    advice = "Take them in chunks with fmjax.stream, or keep them on disk with fmjax.write_dataset."
    require_memory((count * dtype.itemsize << n) // hosts, f"{count:,} {dtype} measures on {n} criteria", advice)
    if count > _MOST_ROWS:
        raise ValueError(f"One call draws at most {_MOST_ROWS:,} measures, but got {count:,}. {advice}")
