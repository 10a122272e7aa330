"""An endless, numbered supply of measures, any stretch of which can be made on its own."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from fmjax._core.checks import DTypeLike, as_dtype, as_integer, as_key, is_traced
from fmjax._engine.bits import key_words
from fmjax._engine.memory import require_room
from fmjax._families.base import Family, as_family
from fmjax._sampling.certified import as_tolerance, certified_rows, certifying_job, require_certified
from fmjax._sampling.dispatch import map_rows
from fmjax._sampling.draw import as_sweeps, draw_rows, drawing_job

MOST_MEASURES = (1 << 63) - 1
_BYTES_PER_CHUNK = 1 << 24
_MEASURES_PER_PAPER_BATCH = 1 << 12


class Source(NamedTuple):
    family: Family
    dtype: np.dtype
    key: jax.Array
    # How the measures are made, as a manifest records it.
    settings: dict[str, Any]
    # (key on the device to use, first row, count) -> measures
    rows: Callable[[jax.Array, int, int], jax.Array]

    @property
    def bytes_per_measure(self) -> int:
        return self.dtype.itemsize << self.family.n

    def chunks(self, count: int, size: int | None = None) -> Iterator[jax.Array]:
        size = size or max(16, _BYTES_PER_CHUNK // self.bytes_per_measure)
        return (self.rows(self.key, first, min(size, count - first)) for first in range(0, count, size))


def _concrete_key(key: jax.Array) -> jax.Array:
    if is_traced(key_words(key := as_key(key))):
        raise TypeError("A stream or a dataset is driven from Python. Inside jit, vmap or scan, use sample.")
    return key


def uniform_source(key: jax.Array, family: Family, dtype: DTypeLike, sweeps: int | None) -> Source:
    key, family, dtype = _concrete_key(key), as_family(family), as_dtype(dtype)
    job = drawing_job(family, dtype, as_sweeps(sweeps))
    pool, used = job.settings
    # Two machines whose pilot runs agree to the bit will agree on the measures too.
    pilot = hashlib.sha256(np.asarray(pool).tobytes()).hexdigest()[:16]
    settings = {"method": "uniform", "sweeps": int(used) if pool.size else 0, "pilot": pilot}
    return Source(
        family,
        dtype,
        key,
        settings,
        lambda key, first, count: map_rows(draw_rows, (count,), job, key_words(key), None, first),
    )


def certified_source(key: jax.Array, family: Family, dtype: DTypeLike, tolerance: float) -> Source:
    dtype = as_dtype(dtype)
    job = certifying_job(family, dtype, as_tolerance(tolerance, dtype))

    def rows(key: jax.Array, first: int, count: int) -> jax.Array:
        measures, bound, _ = map_rows(certified_rows, (count,), job, key_words(key), None, first)
        require_certified(bound, tolerance)
        return measures

    return Source(family, dtype, key, {"method": "certified", "sweeps": None, "tolerance": tolerance}, rows)


def paper_source(key: jax.Array, family: Family, dtype: DTypeLike, move: str, steps: int) -> Source:
    """`from_additive` in batches of one size, each under its own key, so that rows keep their numbers."""
    from fmjax._moves.generator import from_additive  # The other sources start faster without it.

    dtype = as_dtype(dtype)
    size = max(1, min(_MEASURES_PER_PAPER_BATCH, _BYTES_PER_CHUNK // (16 * dtype.itemsize) >> family.n))

    def rows(key: jax.Array, first: int, count: int) -> jax.Array:
        numbers = range(first // size, (first + count - 1) // size + 1)
        batches = [
            from_additive(jax.random.fold_in(key, i), family, size, steps=steps, move=move, dtype=dtype)
            for i in numbers
        ]
        return jax.device_put(np.concatenate(batches)[first % size :][:count])

    return Source(family, dtype, key, {"method": move, "sweeps": None, "steps": steps}, rows)


def stream(
    key: jax.Array,
    family: Family,
    count: int,
    *,
    chunk_size: int | None = None,
    dtype: DTypeLike = None,
    sweeps: int | None = None,
) -> Iterator[jax.Array]:
    """The rows of `sample(key, family, count)`, in chunks, in memory that does not grow with `count`.

    Each chunk has `chunk_size` measures, about 16 MB of them by default; the last may have fewer.
    """
    count = as_integer(count, "count", 0, MOST_MEASURES)
    if chunk_size is not None:
        chunk_size = as_integer(chunk_size, "chunk_size", 1)
        require_room(as_family(family).n, (min(chunk_size, count),), as_dtype(dtype))
    return uniform_source(key, family, dtype, sweeps).chunks(count, chunk_size)
