"""Send per-row work to the fastest route: one traced program, or one compiled chunk on every CPU core."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import is_traced
from fmjax._engine.bits import row_keys, split_row_number
from fmjax._sampling.blocks import CPU, Job, Work, run_blocks, traced_rows

# XLA's own threads would split each small loop and lose more than they gain; whole blocks divide better.
_CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_prefer_vector_width": 512}
_WORK_PER_CHUNK = 1 << 25
_MOST_BLOCKS_PER_CHUNK = 8
_ALIGNMENT = 64


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _chunk(work: Work, rows: int, job: Job, words: jax.Array, first_row: Any, inputs: Any, blocks: Any) -> Any:
    keys = row_keys(words, first_row, jnp.arange(rows, dtype=np.uint32))
    return run_blocks(work, CPU.length(job.kernel), job, keys, inputs, blocks)


@cache
def _compiled_chunk() -> Callable[..., Any]:
    try:
        jax.jit(jnp.negative, compiler_options=_CPU_OPTIONS).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        # The options only add speed, so an XLA that has dropped one still gives the same draws.
        return jax.jit(_chunk, static_argnums=(0, 1))
    return jax.jit(_chunk, static_argnums=(0, 1), compiler_options=_CPU_OPTIONS)


def _aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """A buffer that JAX adopts without a copy."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def _on_cores(work: Work, count: int, job: Job, words: jax.Array, first_row: int, inputs: Any) -> Any:
    """The rows as NumPy arrays. The compiled chunk has one shape, so no count compiles it again."""
    length, cores = CPU.length(job.kernel), usable_cores()
    # A call should outlast its own overhead, yet be short enough to share out evenly and to interrupt.
    capacity = min(max(1, _WORK_PER_CHUNK // (length * job.kernel.work)), _MOST_BLOCKS_PER_CHUNK)
    worthwhile = _WORK_PER_CHUNK // (4 * length * job.kernel.work)
    step = length * min(max(1, worthwhile, count // (4 * cores * length)), capacity)
    x64, device, inputs = jax.enable_x64.value, words.device, jax.tree.map(np.asarray, inputs)

    def compute(start: int, stop: int) -> Any:
        def own(array: np.ndarray) -> np.ndarray:
            if not count:
                return np.zeros((length * capacity, *array.shape[1:]), array.dtype)
            return array.take(np.arange(start, start + length * capacity), axis=0, mode="clip")

        blocks, first = np.int32(-(-(stop - start) // length)), split_row_number(first_row + start)
        with jax.enable_x64(x64), jax.default_device(device):
            return _compiled_chunk()(work, length * capacity, job, words, first, jax.tree.map(own, inputs), blocks)

    def fill(start: int) -> None:
        stop = min(start + step, count)
        for result, part in zip(jax.tree.leaves(results), jax.tree.leaves(compute(start, stop)), strict=True):
            result[start:stop] = np.asarray(part)[: stop - start]

    if count <= step:
        return jax.tree.map(lambda part: np.array(np.asarray(part)[:count]), compute(0, count))
    # A chunk of no rows compiles once, before the threads could each do so.
    results = jax.tree.map(lambda a: _aligned_empty((count, *a.shape[1:]), a.dtype), compute(0, 0))
    with ThreadPoolExecutor(cores) as threads:
        list(threads.map(fill, range(0, count, step)))
    return results


def _rounded_up(count: int) -> int:
    """At most an eighth more, from few enough sizes that compiled programs are reused."""
    unit = 1 << max(10, count.bit_length() - 4)
    return -(-count // unit) * unit


def in_buckets(work: Work, count: int, job: Job, words: jax.Array, first_row: int, inputs: Any) -> Any:
    """The rows from one program on the device, as an accelerator wants them."""
    rows = _rounded_up(count)
    inputs = jax.tree.map(lambda a: jnp.pad(a, ((0, rows - count), (0, 0)), "edge" if count else "constant"), inputs)
    results = traced_rows(work, (rows,), job, words, split_row_number(first_row), inputs)
    return jax.tree.map(lambda a: a[:count], results)


def map_rows(
    work: Work, shape: tuple[int, ...], job: Job, words: jax.Array, inputs: Any = None, first_row: int = 0
) -> Any:
    """One result of `work` per position of `shape`. `inputs` has one row per position, in row-major order."""
    if is_traced(words, inputs) or len(words.devices()) > 1:
        return traced_rows(work, shape, job, words, split_row_number(first_row), inputs)
    (device,) = words.devices()
    route = _on_cores if device.platform == "cpu" else in_buckets
    results = route(work, math.prod(shape), job, words, first_row, inputs)
    home = device if words.committed else None
    return jax.tree.map(lambda a: jax.device_put(a.reshape(shape + a.shape[1:]), home), results)
