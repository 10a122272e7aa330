"""Run a task on a batch by whichever route fits where the batch lies."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import is_traced
from fmjax._engine import blocks, cores, meshes, placement
from fmjax._engine.batch import Cut, cut_of
from fmjax._engine.blocks import stream_at
from fmjax._engine.task import Draws, Shared, Task, bind, power_of_two_within, with_counts_as_arguments
from fmjax._process.progress import stage
from fmjax._process.settings import in_own_program, is_being_compiled, jit, takes_cpu_routes
from fmjax._process.threads import on_each_device

_SHORTEST_CALL, _CALLS_TO_SHARE = 1 << 16, 16


def _per_cut_row(task: Task, cut: Cut) -> Task:
    """The task, for rows that each hold the batch axes that the cut leaves inside."""
    inner = math.prod(cut.inner)
    if inner <= 1 or not task.footprint:
        return task
    return replace(task, footprint=task.footprint + 4 * (inner - 1), work=task.work * inner)


@partial(jit, static_argnums=(0, 1, 2))
def _program(task: Task, batch: tuple[int, ...], split: Any, shared: Shared, stream: tuple, arrays: tuple) -> Any:
    """`split` is a sharding, or the number of devices that an undeclared one may use."""
    declared = not isinstance(split, int)
    if task.bit_exact:
        arrays = jax.lax.stop_gradient(arrays)

    def on_part(common: tuple, positions: jax.Array, arrays: tuple) -> Any:
        shared, (words, first) = common
        cut = cut_of(positions.shape[:-1], jax.tree.leaves(arrays), task.broadcasts)
        rows = blocks.numbered(words, first, positions.ravel(), jax.tree.map(cut.to_rows, arrays))
        run = blocks.traced if declared or split == 1 else blocks.for_backend
        results = run(_per_cut_row(task, cut), shared, rows)
        return results if task.totals else cut.from_rows(results)

    if declared:
        return meshes.on_known_split(on_part, split, batch, bool(task.totals), (shared, stream), arrays)
    if split > 1 and math.prod(batch):
        return meshes.on_any_split(on_part, split, batch, bool(task.totals), (shared, stream), arrays)
    return on_part((shared, stream), meshes.positions(batch), arrays)


def _rounded_up(count: int) -> int:
    """At most an eighth more, from few enough sizes that compiled programs are reused."""
    unit = 1 << max(10, count.bit_length() - 4)
    return -(-count // unit) * unit


def _on_accelerator(task: Task, shared: Shared, arrays: tuple, draws: Draws | None, count: int) -> Any:
    """Bit-exact rows on one device: a call for each block, so that a long batch can be watched and interrupted."""
    length = min(blocks.ACCELERATOR.length(task), _rounded_up(max(count, 1)))

    def one_call(start: int, used: int) -> Any:
        padding = partial(jnp.pad, pad_width=((0, length - used), (0, 0)), mode="edge" if used else "constant")
        inputs = jax.tree.map(lambda array: padding(array[start : start + used]), arrays)
        return jax.tree.map(lambda a: a[:used], _program(task, (length,), 1, shared, stream_at(draws, start), inputs))

    with stage("drawing", count, "rows") as advance:
        results = earlier = one_call(0, min(length, count))
        advance(min(length, count))
        if count > length:
            # Joining the parts at the end would take twice the memory.
            results = jax.tree.map(lambda a: jnp.pad(a, [(0, count - length)] + [(0, 0)] * (a.ndim - 1)), results)
        for start in range(length, count, length):
            used = min(length, count - start)
            part = one_call(start, used)
            # One call stays queued, which keeps the device busy.
            jax.block_until_ready(earlier)
            results, earlier = _with_part(results, part, np.int32(start)), part
            advance(used)
    return results


@jax.jit(donate_argnums=0)
def _with_part(results: Any, part: Any, start: jax.Array) -> Any:
    return jax.tree.map(partial(jax.lax.dynamic_update_slice_in_dim, start_index=start, axis=0), results, part)


@partial(jit, static_argnums=(0, 1))
def _totals_of_call(task: Task, length: int, shared: Shared, stream: tuple, count: Any) -> Any:
    words, first = stream
    return blocks.in_blocks(task, length, shared, blocks.numbered(words, first, jnp.arange(length), ()), count)


def _totals_on_accelerators(task: Task, shared: Shared, draws: Draws, count: int) -> Any:
    """Calls of a few lengths go to each device in turn, and the host adds them up in order."""
    length = min(blocks.ACCELERATOR.length(task), max(_SHORTEST_CALL, power_of_two_within(count // _CALLS_TO_SHARE)))

    def one_call(start: int, words: jax.Array) -> tuple[int, Any]:
        used, stream = min(length, count - start), stream_at(draws._replace(words=words), start)
        on_device = jax.device_put(shared, words.device)
        return used, jax.tree.map(np.asarray, _totals_of_call(task, length, on_device, stream, np.int32(used)))

    totals = tuple(np.zeros(shape) for shape in task.totals)
    with stage("drawing", count, "rows") as advance:
        for used, parts in on_each_device(one_call, range(0, count, length), draws.words):
            totals = tuple(map(np.add, totals, parts))
            advance(used)
    return totals


def _apply(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


@partial(jit, static_argnums=0)
def _whole_program(function: Callable[..., Any], *arguments: Any) -> Any:
    return blocks.in_turn_under_vmap(jax.jit(partial(_apply, function)))(*arguments)


def run_whole(function: Callable[..., Any], *arguments: Any) -> Any:
    """One program for rows that depend on one another, so that no batch can be cut up. It has no derivative."""
    if placement.is_on_host(*jax.tree.leaves(arguments)):
        with in_own_program(True):
            return cores.tuned(_apply, 0)(function, *arguments)
    return _whole_program(function, *jax.lax.stop_gradient(placement.as_constants(arguments)))


def per_row(function: Callable[..., Any], array: jax.Array, *, temporaries: int = 1, **settings: Hashable) -> Any:
    """`run` for a function of one array that keeps a few copies of each row in use, or with 0 none."""
    return run(Task(bind(function, **settings), footprint=temporaries * array.shape[-1]), array)


def run(
    task: Task, *arrays: Any, shared: Shared | None = None, draws: Draws | None = None, sharding: Any = None
) -> Any:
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
    wants_cores = task.bit_exact or cores.is_worth_sharing(per_cut_row, cut.rows)
    if takes_cpu_routes(device) and wants_cores and not is_being_compiled():
        rows = jax.tree.map(lambda array: cut.to_rows(np.asarray(array)), arrays)
        with jax.default_device(device):
            results = cores.on_cores(per_cut_row, shared, rows, draws, cut.rows)
        return results if task.totals else jax.tree.map(lambda a: jax.device_put(a, committed), cut.from_rows(results))
    if task.bit_exact and task.totals and draws:
        return _totals_on_accelerators(task, shared, draws, cut.rows)
    if task.bit_exact:
        return cut.from_rows(_on_accelerator(task, shared, jax.tree.map(cut.to_rows, arrays), draws, cut.rows))
    if takes_cpu_routes(device):
        task, shared = with_counts_as_arguments(task, shared)
    return _program(task, batch, 1, shared, stream_at(draws), arrays)
