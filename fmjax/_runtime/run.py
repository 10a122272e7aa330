"""Run a task on a batch by whichever route fits where the batch lies."""

import math
import threading
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._runtime import blocks, placement
from fmjax._runtime.blocks import CPU, Blocking, in_blocks, numbered, one_block, stream_at
from fmjax._runtime.cache import keeping_programs
from fmjax._runtime.checks import Array, ArrayLike, Tree, is_traced
from fmjax._runtime.machine import usable_cores
from fmjax._runtime.messages import stage
from fmjax._runtime.settings import in_own_program, is_being_compiled, jit, on_each_device, on_threads, takes_cpu_routes
from fmjax._runtime.task import Cut, Draws, Shared, Task, bind, cut_of, power_of_two_within, with_counts_as_arguments

_Part = TypeVar("_Part")
# XLA's own threads would split each small loop and lose more than they gain; whole blocks divide better.
# A lower optimisation level compiles up to a fifth sooner, but halves the speed of a clipped chain.
CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_prefer_vector_width": 512}
_WORK_PER_CALL = 1 << 25
_MOST_BLOCKS_PER_CALL = 8
# A call costs half a millisecond. Work with no input takes longer ones, since nothing has to be padded to fill them.
_LONGER_WITHOUT_INPUT = 4
_CORES_FOR_TOTALS = 8
_ALIGNMENT = 64
# Light work takes a call's rows as one block, since cutting them up would copy them as often as the work reads them.
_WHOLE_CALL = Blocking(1 << 20, 1 << 13)


def _call(
    task: Task, held: int, shared: Shared, words: jax.Array | None, first: Array | None, arrays: tuple, count: ArrayLike
) -> Tree:
    rows = numbered(words, first, jnp.arange(held, dtype=np.uint32), arrays)
    with in_own_program(True):
        if task.bit_exact or task.totals:
            return in_blocks(task, CPU.length(task), shared, rows, count)
        return one_block(task, shared, rows)


@cache
def tuned(function: Callable[..., Tree], *static_argnums: int) -> Callable[..., Tree]:
    """`jax.jit` with the options for a CPU. It cannot be called inside a caller's program."""
    with_options = jax.jit(function, static_argnums=static_argnums, compiler_options=CPU_OPTIONS)
    without = jax.jit(function, static_argnums=static_argnums)

    def call(*arguments: Tree) -> Tree:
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


def over_calls(
    call: Callable[..., _Part],
    keep: Callable[[int, _Part], object],
    count: int,
    step: int,
    name: str,
    spread: Callable[..., Iterable[_Part]] = map,
) -> None:
    """The host's loop over a batch, in calls short enough to watch and to interrupt. An empty batch takes one.

    `spread` may run `call(start, rows)` on several threads, with more arguments. `keep(start, part)` goes in order, so
    that totals do not depend on which thread was first.
    """
    starts = range(0, max(count, 1), step)
    with stage(name, count, "rows") as advance:
        parts = spread(lambda start, *more: call(start, min(step, count - start), *more), starts)
        for part, start in zip(parts, starts, strict=True):
            keep(start, part)
            advance(min(step, count - start))


def _add_to(totals: tuple[np.ndarray, ...], _: int, parts: tuple[np.ndarray, ...]) -> None:
    for total, part in zip(totals, parts, strict=True):
        total += part


def on_cores(task: Task, shared: Shared, arrays: tuple, draws: Draws | None, count: int) -> Tree:
    """The results for `count` rows, or their totals in float64, as NumPy arrays."""
    stretch = 1 if arrays else _LONGER_WITHOUT_INPUT
    held, step = rows_per_call(task, stretch), _rows_to_fill(task, count, stretch)
    task, shared = with_counts_as_arguments(task, shared)
    totals, allocating = tuple(np.zeros(shape) for shape in task.totals), threading.Lock()
    results: Tree = None

    def compute(start: int, used: int) -> tuple[np.ndarray, ...]:
        nonlocal results
        own = jax.tree.map(lambda array: _window(array, count, start, held), arrays)
        parts = tuned(_call, 0, 1)(task, held, shared, *stream_at(draws, start), own, np.int32(used))
        parts = jax.tree.map(np.asarray, parts)
        if totals:
            return parts
        with allocating:
            if results is None:
                results = jax.tree.map(lambda part: _aligned_empty((count, *part.shape[1:]), part.dtype), parts)
        # Each thread copies its own rows, while they are in its cache.
        jax.tree.map(lambda result, part: np.copyto(result[start : start + used], part[:used]), results, parts)
        return ()

    spread = partial(on_threads, threads=usable_cores()) if count > step else map
    over_calls(compute, partial(_add_to, totals), count, step, "computing" if draws is None else "drawing", spread)
    return totals or results


_SHORTEST_CALL, _CALLS_TO_SHARE = 1 << 16, 16


def _per_cut_row(task: Task, cut: Cut) -> Task:
    """The task, for rows that each hold the batch axes that the cut leaves inside."""
    inner = math.prod(cut.inner)
    if inner <= 1 or not task.footprint:
        return task
    return replace(task, footprint=task.footprint + 4 * (inner - 1), work=task.work * inner)


@partial(jit, static_argnums=(0, 1, 2))
def _program(
    task: Task, batch: tuple[int, ...], split: int | jax.NamedSharding, shared: Shared, stream: tuple, arrays: tuple
) -> Tree:
    """`split` is a sharding, or the number of devices that an undeclared one may use."""
    if task.bit_exact:
        arrays = jax.lax.stop_gradient(arrays)

    def on_part(common: tuple, positions: jax.Array, arrays: tuple) -> Tree:
        shared, (words, first) = common
        cut = cut_of(positions.shape[:-1], jax.tree.leaves(arrays), task.broadcasts)
        rows = blocks.numbered(words, first, positions.ravel(), jax.tree.map(cut.to_rows, arrays))
        run = blocks.traced if not isinstance(split, int) or split == 1 else blocks.for_backend
        results = run(_per_cut_row(task, cut), shared, rows)
        return results if task.totals else cut.from_rows(results)

    if not isinstance(split, int):
        return blocks.on_known_split(on_part, split, batch, bool(task.totals), (shared, stream), arrays)
    if split > 1 and 0 not in batch:
        return blocks.on_any_split(on_part, split, batch, bool(task.totals), (shared, stream), arrays)
    return on_part((shared, stream), blocks.positions(batch), arrays)


def _rounded_up(count: int) -> int:
    """At most an eighth more, from few enough sizes that compiled programs are reused."""
    unit = 1 << max(10, count.bit_length() - 4)
    return -(-count // unit) * unit


def _on_accelerator(task: Task, shared: Shared, arrays: tuple, draws: Draws | None, count: int) -> Tree:
    """Bit-exact rows on one device: a call for each block, so that a long batch can be watched and interrupted."""
    length = min(blocks.ACCELERATOR.length(task), _rounded_up(max(count, 1)))
    results = earlier = None

    def one_call(start: int, used: int) -> Tree:
        padding = partial(jnp.pad, pad_width=((0, length - used), (0, 0)), mode="edge" if used else "constant")
        inputs = jax.tree.map(lambda array: padding(array[start : start + used]), arrays)
        return jax.tree.map(lambda a: a[:used], _program(task, (length,), 1, shared, stream_at(draws, start), inputs))

    def keep(start: int, part: Tree) -> None:
        nonlocal results, earlier
        if start:
            # One call stays queued, which keeps the device busy.
            jax.block_until_ready(earlier)
            results = _with_part(results, part, np.int32(start))
        else:
            # Joining the parts at the end would take twice the memory.
            results = jax.tree.map(partial(_with_room, count), part) if count > length else part
        earlier = part

    over_calls(one_call, keep, count, length, "drawing")
    return results


def _with_room(count: int, rows: jax.Array) -> jax.Array:
    return jnp.pad(rows, [(0, count - len(rows))] + [(0, 0)] * (rows.ndim - 1))


@jax.jit(donate_argnums=0)
def _with_part(results: Tree, part: Tree, start: jax.Array) -> Tree:
    return jax.tree.map(partial(jax.lax.dynamic_update_slice_in_dim, start_index=start, axis=0), results, part)


@partial(jit, static_argnums=(0, 1))
def _totals_of_call(task: Task, length: int, shared: Shared, stream: tuple, count: ArrayLike) -> tuple[jax.Array, ...]:
    words, first = stream
    return blocks.in_blocks(task, length, shared, blocks.numbered(words, first, jnp.arange(length), ()), count)


def _totals_on_accelerators(task: Task, shared: Shared, draws: Draws, count: int) -> tuple[np.ndarray, ...]:
    """Calls of a few lengths go to each device in turn, and the host adds them up in order."""
    length = min(blocks.ACCELERATOR.length(task), max(_SHORTEST_CALL, power_of_two_within(count // _CALLS_TO_SHARE)))

    def one_call(start: int, used: int, words: jax.Array) -> tuple[np.ndarray, ...]:
        stream, on_device = stream_at(draws._replace(words=words), start), jax.device_put(shared, words.device)
        return jax.tree.map(np.asarray, _totals_of_call(task, length, on_device, stream, np.int32(used)))

    totals = tuple(np.zeros(shape) for shape in task.totals)
    over_calls(one_call, partial(_add_to, totals), count, length, "drawing", partial(on_each_device, words=draws.words))
    return totals


def _apply(function: Callable[..., Tree], *arguments: Tree) -> Tree:
    return function(*arguments)


@partial(jit, static_argnums=0)
def _whole_program(function: Callable[..., Tree], *arguments: Tree) -> Tree:
    return blocks.in_turn_under_vmap(jax.jit(partial(_apply, function)))(*arguments)


def run_whole(function: Callable[..., Tree], *arguments: Tree) -> Tree:
    """One program for rows that depend on one another, so that no batch can be cut up. It has no derivative."""
    if placement.is_on_host(*jax.tree.leaves(arguments)):
        with in_own_program(True):
            return tuned(_apply, 0)(function, *arguments)
    return _whole_program(function, *jax.lax.stop_gradient(placement.as_constants(arguments)))


def per_row(function: Callable[..., Tree], array: jax.Array, *, temporaries: int = 1, **settings: Hashable) -> Tree:
    """`run` for a function of one array that keeps a few copies of each row in use, or with 0 none."""
    return run(Task(bind(function, **settings), footprint=temporaries * array.shape[-1]), array)


def run(
    task: Task,
    *arrays: Array | None,
    shared: Shared | None = None,
    draws: Draws | None = None,
    sharding: jax.NamedSharding | None = None,
) -> Tree:
    """The task's results for every position of a batch, or its totals over the batch.

    Each array has one last axis of its own, and batch axes that broadcast; a None is passed on as it is. A split batch
    gives results split in the same way, and `sharding` asks for that. Totals that the host adds up are in float64.
    """
    shared, present = shared or {}, jax.tree.leaves(arrays)
    shared = placement.as_constants(shared)
    batch = np.broadcast_shapes(*(array.shape[:-1] for array in present), draws.shape if draws else ())
    if split := sharding or placement.known_split(present, batch):
        return _program(task, batch, split, shared, stream_at(draws), arrays)
    placed = [leaf for leaf in jax.tree.leaves((arrays, draws, shared)) if isinstance(leaf, jax.Array)]
    if is_traced(placed) or not jax.sharding.get_abstract_mesh().empty or any(len(a.devices()) > 1 for a in placed):
        return _program(task, batch, placement.undeclared_devices(present), shared, stream_at(draws), arrays)

    cut = cut_of(batch, present, task.broadcasts)
    committed: Any = next((array.device for array in placed if array.committed), None)
    device = committed or (placed[0] if placed else jax.device_put(0)).device
    per_cut_row = _per_cut_row(task, cut)
    wants_cores = task.bit_exact or is_worth_sharing(per_cut_row, cut.rows)
    if takes_cpu_routes(device) and wants_cores and not is_being_compiled():
        rows = jax.tree.map(lambda array: cut.to_rows(np.asarray(array)), arrays)
        with jax.default_device(device):
            results = on_cores(per_cut_row, shared, rows, draws, cut.rows)
        return results if task.totals else jax.tree.map(lambda a: jax.device_put(a, committed), cut.from_rows(results))
    if task.bit_exact and task.totals and draws:
        return _totals_on_accelerators(task, shared, draws, cut.rows)
    if task.bit_exact:
        return cut.from_rows(_on_accelerator(task, shared, jax.tree.map(cut.to_rows, arrays), draws, cut.rows))
    if takes_cpu_routes(device):
        task, shared = with_counts_as_arguments(task, shared)
    return _program(task, batch, 1, shared, stream_at(draws), arrays)
