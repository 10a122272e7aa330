"""Refuse what cannot fit in memory, and size the pieces of what can."""

import math

import jax
import numpy as np

from fmjax._runtime.limits import MOST_MEASURES_IN_A_CALL
from fmjax._runtime.machine import device_memory, place_in_cluster, usable_memory
from fmjax._runtime.messages import format_bytes
from fmjax._runtime.settings import is_eager

# On an accelerator, but no more than a sixteenth of its memory.
_BYTES_PER_PIECE = 1 << 28


def require_memory(needed: int, what: str, advice: str = "") -> None:
    """Refuse, before anything is allocated, what is larger than the memory that the machine or its container allows."""
    if needed > usable_memory():
        asked, usable = format_bytes(needed), format_bytes(usable_memory())
        raise ValueError(f"{what} would need {asked} of memory, and this process may use {usable}. {advice}".strip())


def require_device_memory(
    needed: int, what: str, advice: str, device: jax.Device | None = None, *, split: bool = False
) -> None:
    """For a JAX array, on that device or the default one. A `split` one may lie on every device or host."""
    if (limit := device_memory(device)) is None:
        require_memory(needed // (place_in_cluster()[1] if split else 1), what, advice)
    # A caller's program may split what it is given.
    elif needed > (limit := limit * (jax.device_count() if split or not is_eager() else 1)):
        asked, usable = format_bytes(needed), format_bytes(limit)
        raise ValueError(f"{what} would need {asked} on the accelerator, where JAX may use {usable}. {advice}")


def require_room(
    shape: tuple[int, ...], width: int, dtype: np.dtype, device: jax.Device | None = None, *, split: bool = False
) -> None:
    """Refuse a batch of measures, of `width` numbers each, that one call cannot hold."""
    count = math.prod(shape)
    advice = "Take them in chunks with fmjax.stream, or keep them on disk with fmjax.write_dataset."
    what = f"{count:,} {dtype} measures of {width:,} numbers"
    require_device_memory(count * dtype.itemsize * width, what, advice, device, split=split)
    if count > MOST_MEASURES_IN_A_CALL:
        raise ValueError(f"One call draws at most {MOST_MEASURES_IN_A_CALL:,} measures, but got {count:,}. {advice}")


def rows_per_piece(bytes_per_row: int, bytes_on_a_cpu: int) -> int:
    """How many rows make a chunk or a shard. An accelerator would spend a CPU's small piece waiting on launches."""
    limit = device_memory()
    piece = bytes_on_a_cpu if limit is None else min(_BYTES_PER_PIECE, 1 << limit.bit_length() - 5)
    return max(16, piece // bytes_per_row)
