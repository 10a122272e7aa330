"""Rows on every CPU core, in calls short enough to share out evenly and to interrupt."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._engine.bits import split_row_number
from fmjax._engine.blocks import CPU, Blocking, in_blocks, numbered, one_block
from fmjax._engine.task import Draws, Task
from fmjax._numerics.fusion import in_own_program
from fmjax._process.machine import usable_cores
from fmjax._process.progress import stage
from fmjax._process.settings import with_present_settings

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
# XLA's own threads would split each small loop and lose more than they gain; whole blocks divide better.
CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_prefer_vector_width": 512}
_EFFORT_PER_CALL = 1 << 25
_MOST_BLOCKS_PER_CALL = 8
_ALIGNMENT = 64
# Light work takes a call's rows as one block, since cutting them up would copy them as often as the work reads them.
_WHOLE_CALL = Blocking(1 << 20, 1 << 13)


def on_threads(function: Callable[[_Item], _Result], items: Iterable[_Item], threads: int) -> Iterator[_Result]:
    """The results in order, under the caller's settings. Few calls are queued, so an interruption ends it soon."""
    function, pool = with_present_settings(function), ThreadPoolExecutor(threads)
    queued: deque[Future[_Result]] = deque()
    try:
        for item in items:
            queued.append(pool.submit(function, item))
            if len(queued) > 2 * threads:
                yield queued.popleft().result()
        while queued:
            yield queued.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def on_each_device(function: Callable[[_Item, jax.Array], _Result], items: list[_Item], words: jax.Array) -> Any:
    """`function(item, words)` with the words on each device in turn. Two threads to a device hide its waits."""
    copies = [jax.device_put(words, device) for device in jax.local_devices()]
    return on_threads(lambda i: function(items[i], copies[i % len(copies)]), range(len(items)), 2 * len(copies))


def _call(task: Task, held: int, shared: tuple, words: Any, first: Any, arrays: tuple, count: Any) -> Any:
    rows = numbered(words, first, jnp.arange(held, dtype=np.uint32), arrays)
    with in_own_program(True):
        if task.chaotic or task.totals:
            return in_blocks(task, CPU.length(task), shared, rows, count)
        return one_block(task, shared, rows)


@cache
def _compiled_call() -> Callable[..., Any]:
    try:
        jax.jit(jnp.negative, compiler_options=CPU_OPTIONS).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        # The options only add speed, so an XLA that has dropped one still gives the same draws.
        return jax.jit(_call, static_argnums=(0, 1))
    return jax.jit(_call, static_argnums=(0, 1), compiler_options=CPU_OPTIONS)


def _aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """A buffer that JAX adopts without a copy."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def rows_per_call(task: Task) -> int:
    """The compiled call has this one shape, so that no batch size compiles it again."""
    if not task.chaotic and not task.totals:
        return _WHOLE_CALL.length(task)
    length = CPU.length(task)
    return length * min(max(1, _MOST_BLOCKS_PER_CALL * CPU.numbers // (length * task.footprint)), _MOST_BLOCKS_PER_CALL)


def is_worth_sharing(task: Task, count: int) -> bool:
    """Otherwise one program of the batch's own shape is quicker."""
    if not task.footprint:
        return False
    return count > rows_per_call(task) or (bool(task.totals) and count * task.effort > _EFFORT_PER_CALL)


def on_cores(task: Task, shared: tuple, arrays: tuple[np.ndarray, ...], draws: Draws | None, count: int) -> Any:
    """The results for `count` rows, or their totals in float64, as NumPy arrays."""
    held, cores, lock = rows_per_call(task), usable_cores(), threading.Lock()
    step, results = held, [np.zeros(shape) for shape in task.totals]
    if task.chaotic:
        length = CPU.length(task)
        affordable = max(1, _EFFORT_PER_CALL // (length * max(task.effort, task.footprint)))
        # A call should outlast its own overhead, yet leave every core several to take.
        step = min(length * min(max(1, affordable // 4, count // (4 * cores * length)), affordable), held)

    def compute(start: int, stop: int) -> Any:
        def own(array: np.ndarray) -> np.ndarray:
            if len(array) != count:
                return array
            if start + held <= count:
                return array[start : start + held]
            if not count:
                return np.ones((held, *array.shape[1:]), array.dtype)
            return np.pad(array[start:], [(0, start + held - count)] + [(0, 0)] * (array.ndim - 1), "edge")

        words, first = (draws.words, split_row_number(draws.first + start)) if draws else (None, None)
        return _compiled_call()(task, held, shared, words, first, tuple(map(own, arrays)), np.int32(stop - start))

    def handle(start: int) -> tuple[int, Any, Any]:
        stop = min(start + step, count)
        parts, structure = jax.tree.flatten(jax.tree.map(np.asarray, compute(start, stop)))
        if task.totals:
            return stop - start, structure, parts
        with lock:
            results[:] = results or [_aligned_empty((count, *part.shape[1:]), part.dtype) for part in parts]
        for result, part in zip(results, parts, strict=True):
            result[start:stop] = part[: stop - start]
        return stop - start, structure, ()

    with stage("computing" if draws is None else "drawing", count, "rows") as advance:
        calls = on_threads(handle, range(0, count, step), cores) if count > step else [handle(0)]
        for done, structure, totals in calls:  # noqa: B007
            # They are added in order, so the sums do not depend on which thread was first.
            for result, total in zip(results, totals, strict=False):
                np.add(result, total, out=result)
            advance(done)
    return jax.tree.unflatten(structure, results)
