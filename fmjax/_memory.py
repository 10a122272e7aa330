"""Sizes in bytes: writing them for people, and refusing what cannot fit."""

import psutil

_UNITS = ("B", "kB", "MB", "GB", "TB", "PB", "EB")


def format_bytes(count: float) -> str:
    for power, unit in enumerate(_UNITS):
        if count < 999.5 * 1000**power:
            return f"{count / 1000**power:.3g} {unit}"
    return f"over 1000 {_UNITS[-1]}"


def require_memory(needed: int, what: str, advice: str) -> None:
    """Refuse, before anything is allocated, what is larger than the machine's memory."""
    installed = psutil.virtual_memory().total
    if needed > installed:
        raise ValueError(
            f"{what} would need {format_bytes(needed)} of memory, and this machine has "
            f"{format_bytes(installed)}. {advice}"
        )
