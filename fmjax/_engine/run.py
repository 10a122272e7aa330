"""The engine's door: run a task on a batch by whichever route fits where the batch lies."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import is_traced
from fmjax._engine import blocks, cores, meshes
from fmjax._engine.batch import Cut, cut_of
from fmjax._engine.bits import split_row_number
from fmjax._engine.task import Draws, Task
from fmjax._process.progress import stage
from fmjax._process.settings import takes_cpu_routes


def _per_cut_row(task: Task, cut: Cut) -> Task:
    inner = math.prod(cut.inner)
    return (
        replace(task, footprint=task.footprint + 4 * (inner - 1), effort=task.effort * inner)
        if inner > 1 and task.footprint
        else task
    )


@jax.jit(static_argnums=(0, 1, 2))
def _program(task: Task, batch: tuple[int, ...], split: Any, shared: tuple, stream: tuple, arrays: tuple) -> Any:
    """`split` is a sharding, or the number of devices that an undeclared one may use."""
    declared = not isinstance(split, int)

    def on_part(common: tuple, positions: jax.Array, arrays: tuple) -> Any:
        shared, (words, first) = common
        cut = cut_of(positions.shape[:-1], arrays, task.broadcasts)
        rows = blocks.numbered(words, first, positions.ravel(), tuple(map(cut.to_rows, arrays)))
        run = blocks.traced if declared or split == 1 else blocks.for_backend
        results = run(_per_cut_row(task, cut), shared, rows)
        return results if task.totals else cut.from_rows(results)

    if declared:
        return meshes.on_known_split(on_part, split, batch, bool(task.totals), (shared, stream), arrays)
    if split > 1 and math.prod(batch):
        return meshes.on_any_split(on_part, split, batch, bool(task.totals), (shared, stream), arrays)
    return on_part((shared, stream), meshes.positions(batch), arrays)


def _stream(draws: Draws | None, skipped: int = 0) -> tuple:
    return (draws.words, split_row_number(draws.first + skipped)) if draws else (None, None)


def _rounded_up(count: int) -> int:
    """At most an eighth more, from few enough sizes that compiled programs are reused."""
    unit = 1 << max(10, count.bit_length() - 4)
    return -(-count // unit) * unit


def on_accelerator(task: Task, shared: tuple, arrays: tuple, draws: Draws | None, count: int) -> Any:
    """Chaotic rows on one device: a call for each block, so that a long batch can be watched and interrupted."""
    length, parts = min(blocks.ACCELERATOR.length(task), _rounded_up(max(count, 1))), []
    with stage("drawing", count, "rows") as advance:
        for start in range(0, max(count, 1), length):
            own = min(length, count - start)
            padding = partial(jnp.pad, pad_width=((0, length - own), (0, 0)), mode="edge" if own else "constant")
            inputs = tuple(padding(array[start : start + own]) for array in arrays)
            results = _program(task, (length,), 1, shared, _stream(draws, start), inputs)
            parts.append(jax.tree.map(lambda a, own=own: a[:own], results))
            # One call stays queued, which keeps the device busy.
            jax.block_until_ready(parts[-2:-1])
            advance(own)
    return jax.tree.map(lambda *pieces: jnp.concatenate(pieces), *parts)


def per_row(function: Callable[..., Any], array: jax.Array, *settings: Hashable, temporaries: int = 1) -> Any:
    """`run` for a function of one array that keeps a few copies of each row in use, or with 0 none."""
    return run(Task(function, temporaries * array.shape[-1], settings), array)


def run(task: Task, *arrays: Any, shared: tuple = (), draws: Draws | None = None, sharding: Any = None) -> Any:
    """The task's results for every position of a batch, or its totals over the batch.

    Each array has one last axis of its own, and batch axes that broadcast. A split batch gives results split in the
    same way, and `sharding` asks for that. Totals come back in float64 when they are added up on the host.
    """
    batch = np.broadcast_shapes(*(array.shape[:-1] for array in arrays), draws.shape if draws else ())
    if split := sharding or meshes.known_split(arrays, batch):
        return _program(task, batch, split, shared, _stream(draws), arrays)
    given = [leaf for leaf in jax.tree.leaves((arrays, draws, shared)) if isinstance(leaf, jax.Array)]
    if is_traced(given) or not jax.sharding.get_abstract_mesh().empty or any(len(a.devices()) > 1 for a in given):
        return _program(task, batch, meshes.undeclared_devices(arrays), shared, _stream(draws), arrays)

    cut = cut_of(batch, arrays, task.broadcasts)
    device: Any
    home = next((array.device for array in given if array.committed), None)
    device, in_rows = home or (given[0] if given else jax.device_put(0)).device, _per_cut_row(task, cut)
    is_long = cores.is_worth_sharing(in_rows, cut.rows)
    if takes_cpu_routes(device) and (task.chaotic or is_long) and not is_traced(jax.device_put(0)):
        with jax.default_device(device):
            results = cores.on_cores(
                in_rows, shared, tuple(cut.to_rows(np.asarray(a)) for a in arrays), draws, cut.rows
            )
        return results if task.totals else jax.tree.map(lambda a: jax.device_put(a, home), cut.from_rows(results))
    if task.chaotic:
        return cut.from_rows(on_accelerator(task, shared, tuple(map(cut.to_rows, arrays)), draws, cut.rows))
    return _program(task, batch, 1, shared, _stream(draws), arrays)
