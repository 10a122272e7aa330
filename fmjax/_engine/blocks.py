"""One traced program that works through rows in blocks that suit the backend."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._engine.bits import row_keys
from fmjax._engine.settings import array_function
from fmjax._engine.task import LANES, Task


class Blocking(NamedTuple):
    """How many numbers a block may keep in use, and how many rows it may hold."""

    numbers: int
    rows: int

    def length(self, task: Task) -> int:
        fitting = 1 << max(1, self.numbers // max(task.footprint, 1)).bit_length() - 1
        return min(max(fitting, task.fewest, LANES * task.chaotic), self.rows)


# A CPU works from one core's cache. An accelerator wants everything at once, up to a gigabyte of float32.
CPU = Blocking(1 << 17, 1 << 10)
ACCELERATOR = Blocking(1 << 28, 1 << 24)


class Rows(NamedTuple):
    """The arrays that are cut into blocks. One of length 1 among longer ones is common to all rows."""

    keys: jax.Array | None
    arrays: tuple[jax.Array, ...]

    @property
    def length(self) -> int:
        lengths = [len(array) for array in jax.tree.leaves(self)]
        return max(lengths) * all(lengths)


def numbered(words: jax.Array | None, first: Any, offsets: jax.Array, arrays: tuple[jax.Array, ...]) -> Rows:
    return Rows(None if words is None else row_keys(words, first, offsets), arrays)


def varying_like(others: Any, tree: Any) -> Any:
    """Inside a caller's shard_map, `tree` typed to differ along every mesh axis that any of `others` does."""

    def axes(value: Any) -> frozenset[str]:
        return jax.typeof(value).mat.varying

    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    wanted = frozenset[str]().union(*map(axes, jax.tree.leaves(others)))
    return jax.tree.map(lambda leaf: lax.pcast(leaf, tuple(sorted(wanted - axes(leaf))), to="varying"), tree)


def one_block(task: Task, shared: tuple, rows: Rows, *tally: Any) -> Any:
    keys = () if rows.keys is None else (rows.keys.T,)
    return task.function(*shared, *tally, *keys, *rows.arrays, *task.settings)


def in_blocks(task: Task, length: int, shared: tuple, rows: Rows, count: Any) -> Any:
    """The task on the first `count` rows, `length` at a time. A last block that would overshoot steps back."""
    held = rows.length

    def block(number: jax.Array) -> tuple[jax.Array, Rows]:
        start = jnp.minimum(number * length, held - length).astype(np.int32)
        return start, jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, start, length) if len(a) == held else a, rows)

    def add(number: jax.Array, totals: Any) -> Any:
        start, own = block(number)
        position = start + jnp.arange(length, dtype=np.int32)
        return one_block(task, shared, own, totals, (position >= number * length) & (position < count))

    traced_once = jax.jit(partial(one_block, task))

    def fill(number: jax.Array, results: Any) -> Any:
        start, own = block(number)
        put = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(put, results, varying_like((shared, rows), traced_once(shared, own)))

    start: Any
    if task.totals:
        start = tuple(jnp.zeros(shape, rows.arrays[0].dtype) for shape in task.totals)
    else:
        shapes = traced_once.eval_shape(shared, block(jnp.zeros((), np.int32))[1])
        start = jax.tree.map(lambda like: jnp.zeros((held, *like.shape[1:]), like.dtype), shapes)
    return lax.fori_loop(0, -(-count // length), add if task.totals else fill, varying_like((shared, rows), start))


def all_rows(blocking: Blocking, task: Task, shared: tuple, rows: Rows) -> Any:
    """Every row, in as few equal blocks as `blocking` allows."""
    count, unit = rows.length, LANES if task.chaotic else 1
    blocks = max(1, -(-count // blocking.length(task)))
    unit = max(unit, min(LANES, blocking.length(task)) * (blocks > 1))
    length = max(1, -(-count // (blocks * unit))) * unit
    if count < length:
        spare = np.minimum(np.arange(length), count - 1)
        rows = jax.tree.map(lambda a: a[spare] if len(a) else jnp.ones_like(a, shape=(length, *a.shape[1:])), rows)
    if task.totals:
        return in_blocks(task, length, shared, rows, count)
    results = one_block(task, shared, rows) if blocks == 1 else in_blocks(task, length, shared, rows, count)
    return jax.tree.map(lambda a: a[:count], results)


@array_function
def for_backend(task: Task, shared: tuple, rows: Rows) -> Any:
    rows = varying_like((shared, rows), rows)
    if not task.footprint and rows.length:
        return one_block(task, shared, rows)
    if rows.length <= CPU.length(task):
        return all_rows(CPU, task, shared, rows)
    on_cpu, elsewhere = (partial(all_rows, blocking, task) for blocking in (CPU, ACCELERATOR))
    return lax.platform_dependent(shared, rows, cpu=on_cpu, default=elsewhere)


@cache
def _joined_under_vmap(task: Task) -> Any:
    run = jax.custom_batching.custom_vmap(lambda shared, rows: for_backend(task, shared, rows))

    @run.def_vmap
    def join_rows(size: int, batched: list[Any], shared: tuple, rows: Rows) -> tuple[Any, Any]:
        def flatten(array: jax.Array, is_batched: bool) -> jax.Array:
            array = array if is_batched else jnp.broadcast_to(array, (size, *array.shape))
            return array.reshape(size * array.shape[1], *array.shape[2:])

        joined = jax.tree.map(flatten, rows, batched[1])
        count = joined.length // max(size, 1)
        results = jax.tree.map(lambda a: a.reshape(size, count, *a.shape[1:]), run(shared, joined))
        return results, jax.tree.map(lambda _: True, results)

    return run


def traced(task: Task, shared: tuple, rows: Rows) -> Any:
    return _joined_under_vmap(task)(shared, rows) if task.chaotic else for_backend(task, shared, rows)
