"""Rows on every CPU core, in calls short enough to share out evenly and to interrupt."""

import math
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._engine.blocks import CPU, Blocking, in_blocks, numbered, one_block, stream_at
from fmjax._engine.task import Draws, Shared, Task, with_counts_as_arguments
from fmjax._process.disk import keeping_programs
from fmjax._process.machine import usable_cores
from fmjax._process.progress import stage
from fmjax._process.settings import in_own_program
from fmjax._process.threads import on_threads

# XLA's own threads would split each small loop and lose more than they gain; whole blocks divide better.
CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_prefer_vector_width": 512}
_WORK_PER_CALL = 1 << 25
_MOST_BLOCKS_PER_CALL = 8
# A call costs half a millisecond. Work with no input takes longer ones, since nothing has to be padded to fill them.
_LONGER_WITHOUT_INPUT = 4
_CORES_FOR_TOTALS = 8
_ALIGNMENT = 64
# Light work takes a call's rows as one block, since cutting them up would copy them as often as the work reads them.
_WHOLE_CALL = Blocking(1 << 20, 1 << 13)


def _call(task: Task, held: int, shared: Shared, words: Any, first: Any, arrays: tuple, count: Any) -> Any:
    rows = numbered(words, first, jnp.arange(held, dtype=np.uint32), arrays)
    with in_own_program(True):
        if task.bit_exact or task.totals:
            return in_blocks(task, CPU.length(task), shared, rows, count)
        return one_block(task, shared, rows)


@cache
def tuned(function: Callable[..., Any], *static_argnums: int) -> Callable[..., Any]:
    """`jax.jit` with the options for a CPU. It cannot be called inside a caller's program."""
    with_options = jax.jit(function, static_argnums=static_argnums, compiler_options=CPU_OPTIONS)
    without = jax.jit(function, static_argnums=static_argnums)

    def call(*arguments: Any) -> Any:
        nonlocal with_options
        try:
            with keeping_programs():
                return with_options(*arguments)
        except jax.errors.JaxRuntimeError as error:
            if not any(option in str(error) for option in CPU_OPTIONS):
                raise
        # The options only add speed, so an XLA that has dropped one still gives the same draws.
        with_options = without
        return without(*arguments)

    return call


def _aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """A buffer that JAX adopts without a copy."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def rows_per_call(task: Task, stretch: int = 1) -> int:
    """The compiled call has this one shape, so that no batch size compiles it again."""
    if not task.bit_exact and not task.totals:
        return _WHOLE_CALL.length(task)
    length, most = CPU.length(task), stretch * _MOST_BLOCKS_PER_CALL
    return length * min(max(1, most * CPU.numbers // (length * task.footprint)), most)


def is_worth_sharing(task: Task, count: int) -> bool:
    """Otherwise one program of the batch's own shape is quicker."""
    if not task.footprint:
        return False
    return count > rows_per_call(task) or (bool(task.totals) and count * task.work > _WORK_PER_CALL)


def _rows_to_fill(task: Task, count: int, stretch: int) -> int:
    """How many of a call's rows to use. It should outlast its own overhead, yet leave every core several to take."""
    if not task.bit_exact:
        return rows_per_call(task, stretch)
    length = CPU.length(task)
    affordable = _WORK_PER_CALL / (length * max(task.work, task.footprint))
    # Totals round differently in other calls, so the number of cores has no say in theirs.
    cores = _CORES_FOR_TOTALS if task.totals else usable_cores()
    blocks = min(max(affordable, count / (4 * cores * length)), stretch * affordable)
    return min(length * max(1, int(blocks)), rows_per_call(task, stretch))


def _window(array: np.ndarray, count: int, start: int, length: int) -> np.ndarray:
    """So many of the `count` rows, with the last repeated past the end. One that all rows share stays as it is."""
    if len(array) != count:
        return array
    if start + length <= count:
        return array[start : start + length]
    if not count:
        return np.ones((length, *array.shape[1:]), array.dtype)
    return np.pad(array[start:], [(0, start + length - count)] + [(0, 0)] * (array.ndim - 1), "edge")


def on_cores(task: Task, shared: Shared, arrays: tuple, draws: Draws | None, count: int) -> Any:
    """The results for `count` rows, or their totals in float64, as NumPy arrays."""
    stretch = 1 if arrays else _LONGER_WITHOUT_INPUT
    held, step = rows_per_call(task, stretch), _rows_to_fill(task, count, stretch)
    task, shared = with_counts_as_arguments(task, shared)
    results: Any = tuple(np.zeros(shape) for shape in task.totals) or None
    allocating = threading.Lock()

    def compute(start: int) -> tuple[int, Any]:
        nonlocal results
        used = min(step, count - start)
        own = jax.tree.map(lambda array: _window(array, count, start, held), arrays)
        parts = tuned(_call, 0, 1)(task, held, shared, *stream_at(draws, start), own, np.int32(used))
        parts = jax.tree.map(np.asarray, parts)
        if task.totals:
            return used, parts
        with allocating:
            if results is None:
                results = jax.tree.map(lambda part: _aligned_empty((count, *part.shape[1:]), part.dtype), parts)
        jax.tree.map(lambda result, part: np.copyto(result[start : start + used], part[:used]), results, parts)
        return used, ()

    with stage("computing" if draws is None else "drawing", count, "rows") as advance:
        calls = on_threads(compute, range(0, count, step), usable_cores()) if count > step else [compute(0)]
        # Totals are added here, in order, so that they do not depend on which thread was first.
        for used, totals in calls:
            for position, total in enumerate(totals):
                np.add(results[position], total, out=results[position])
            advance(used)
    return results
