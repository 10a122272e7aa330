"""Sizes in bytes: writing them for people, and refusing what cannot fit."""

import math

import numpy as np

from fmjax._process.machine import place_in_cluster, usable_memory

_MOST_ROWS = (1 << 31) - 1
_UNITS = ("B", "kB", "MB", "GB", "TB", "PB", "EB")


def format_bytes(count: float) -> str:
    for power, unit in enumerate(_UNITS):
        if count < 999.5 * 1000**power:
            return f"{count / 1000**power:.3g} {unit}"
    return f"over 1000 {_UNITS[-1]}"


def require_memory(needed: int, what: str, advice: str = "") -> None:
    """Refuse, before anything is allocated, what is larger than the memory that the machine or its container allows."""
    if needed > usable_memory():
        asked, usable = format_bytes(needed), format_bytes(usable_memory())
        raise ValueError(f"{what} would need {asked} of memory, and this process may use {usable}. {advice}".strip())


def require_room(shape: tuple[int, ...], width: int, dtype: np.dtype, *, split: bool = False) -> None:
    """Refuse a batch of measures, of `width` numbers each, that one call cannot hold."""
    count = math.prod(shape)
    hosts = place_in_cluster()[1] if split else 1
    advice = "Take them in chunks with fmjax.stream, or keep them on disk with fmjax.write_dataset."
    require_memory(count * dtype.itemsize * width // hosts, f"{count:,} {dtype} measures of {width:,} numbers", advice)
    if count > _MOST_ROWS:
        raise ValueError(f"One call draws at most {_MOST_ROWS:,} measures, but got {count:,}. {advice}")
