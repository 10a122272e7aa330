"""An endless, numbered supply of measures, any stretch of which can be made on its own."""

import hashlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

from fmjax._families.family import Family, as_family
from fmjax._families.structure import result_space
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.bits import key_words
from fmjax._runtime.checks import DTypeLike, as_dtype, as_integer, as_key, is_traced
from fmjax._runtime.limits import MOST_MEASURES, MOST_SWEEPS
from fmjax._runtime.memory import require_room, rows_per_piece
from fmjax._runtime.messages import bar, showing_progress, unwatched
from fmjax._runtime.settings import array_function, with_present_settings
from fmjax._runtime.task import Draws
from fmjax._sampling.certified import as_tolerance, certifier_of, require_certified
from fmjax._sampling.draw import as_sweeps
from fmjax._sampling.sampler import sampler_for

_BYTES_PER_CHUNK = 1 << 24


class Source:
    """`settings` say how the measures are made, as a manifest records it, and `method` says it in a word or two."""

    def __init__(
        self,
        key: jax.Array,
        family: Family,
        space: MeasureSpace,
        dtype: np.dtype,
        settings: dict[str, Any],
        method: str,
        rows: Callable[[Draws], jax.Array],
    ) -> None:
        self.key, self.words = key, key_words(key)
        if is_traced(self.words):
            raise TypeError("A stream or a dataset is driven from Python. Inside jit, vmap or scan, use sample.")
        self.family, self.space, self.dtype, self.settings, self.method = family, space, dtype, settings, method
        # Whenever they are drawn, it is under the JAX settings that hold now.
        self.rows = with_present_settings(unwatched(rows))

    @property
    def bytes_per_measure(self) -> int:
        return self.dtype.itemsize * self.space.size

    def chunks(self, count: int, size: int | None = None) -> Iterator[jax.Array]:
        size = size or rows_per_piece(self.bytes_per_measure, _BYTES_PER_CHUNK)
        return (self.rows(Draws(self.words, (min(size, count - first),), first)) for first in range(0, count, size))


def sampled_source(
    key: jax.Array, family: Family, dtype: DTypeLike, sweeps: int | None, compact: bool, law: str = "uniform"
) -> Source:
    """The rows of `sample`."""
    key, family, dtype, sweeps = as_key(key), as_family(family), as_dtype(dtype), as_sweeps(sweeps)
    space = result_space(family, compact)
    sampler = sampler_for(family, dtype, law, space, to_draw=True)
    # Two machines whose pilot runs and corners agree to the bit will agree on the measures too.
    tables = b"".join(np.asarray(table).tobytes() for table in jax.tree.leaves((sampler.pool, sampler.law)))
    pilot = hashlib.sha256(tables).hexdigest()[:16]
    settings = {"method": law, "sweeps": (sweeps or sampler.sweeps) if sampler.pool.size else 0, "pilot": pilot}
    return Source(key, family, space, dtype, settings, sampler.method, partial(sampler.draw, space, sweeps=sweeps))


def certified_source(key: jax.Array, family: Family, dtype: DTypeLike, tolerance: float) -> Source:
    dtype = as_dtype(dtype)
    certifier = certifier_of(family, dtype, as_tolerance(tolerance, dtype))

    def rows(draws: Draws) -> jax.Array:
        measures, bound, _ = certifier(draws)
        require_certified(bound, tolerance)
        return measures

    settings = {"method": "certified", "sweeps": None, "tolerance": tolerance}
    return Source(key, family, result_space(family, False), dtype, settings, certifier.chain.method, rows)


def paper_source(key: jax.Array, family: Family, dtype: DTypeLike, move: str, steps: int) -> Source:
    from fmjax._paper.generator import generate_rows  # The other sources start faster without it.

    dtype, settings = as_dtype(dtype), {"method": move, "sweeps": None, "steps": steps}
    rows = partial(generate_rows, family, dtype, move, as_integer(steps, "steps", 0, MOST_SWEEPS), exactly=True)
    return Source(key, family, result_space(family, False), dtype, settings, move, rows)


def _with_progress(chunks: Iterator[Any], count: int) -> Iterator[Any]:
    with bar("drawing", count, "measures") as advance:
        for chunk in chunks:
            yield chunk
            advance(len(chunk))


@array_function
def stream(
    key: jax.Array,
    family: Family,
    count: int,
    *,
    chunk_size: int | None = None,
    dtype: DTypeLike = None,
    sweeps: int | None = None,
    compact: bool = False,
    progress: bool = False,
    law: str = "uniform",
) -> Iterator[Any]:
    """The rows of `sample(key, family, count)`, in chunks, in memory that does not grow with `count`.

    Use it to pass once over more measures than memory holds; `write_dataset` keeps them. They are drawn under the JAX
    settings of this call, wherever they are read.

    Args:
        key: a JAX PRNG key.
        family: the family to draw from.
        count: how many measures in all.
        chunk_size: measures to a chunk, by default about 16 MB of them, or 256 MB on a GPU. The last may have fewer.
        dtype: float32 or float64, by default as in `jax.random`.
        sweeps: the length of each chain, as in `sample`.
        compact: give each chunk as a `Compact`. The family must be k-additive by construction.
        progress: show a progress bar.
        law: "uniform", "varied", "corners" or "sparse", as in `sample`.

    Returns:
        An iterator of arrays of shape `(chunk_size, 2**n)`, or of `Compact`s.

    Raises:
        TypeError: inside `jit`, `vmap` or `scan`, where `sample` serves.

    Examples:
        >>> import jax
        >>> import fmjax
        >>> chunks = fmjax.stream(jax.random.key(0), fmjax.Monotone(2), 10, chunk_size=4)
        >>> [chunk.shape for chunk in chunks]
        [(4, 4), (4, 4), (2, 4)]
    """
    count = as_integer(count, "count", 0, MOST_MEASURES)
    if chunk_size is not None:
        chunk_size = as_integer(chunk_size, "chunk_size", 1)
        require_room((min(chunk_size, count),), result_space(as_family(family), compact).size, as_dtype(dtype))
    with showing_progress(progress):
        source = sampled_source(key, family, dtype, sweeps, compact, law)
    chunks = map(source.space.wrap, source.chunks(count, chunk_size))
    return _with_progress(chunks, count) if progress else (chunk for chunk in chunks)
