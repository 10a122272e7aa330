"""One traced program that works through rows in blocks that suit the backend, each device on its own rows."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from fmjax._runtime.arrays import added_exactly, pairwise_sum
from fmjax._runtime.bits import row_keys, split_row_number
from fmjax._runtime.checks import ArrayLike, Tree
from fmjax._runtime.fusion import by_backend
from fmjax._runtime.placement import mesh_axes, shares, varying_like
from fmjax._runtime.settings import array_function
from fmjax._runtime.task import LANES, Draws, Shared, Task, own_batch, power_of_two_within

# The most rows that are added up in plain floating point.
_ROWS_PER_RUN = 1 << 10


def _row_unit(task: Task) -> int:
    """Rows left over after the last whole vector would meet other instructions."""
    return LANES if task.bit_exact else 1


class Blocking(NamedTuple):
    """How many numbers a block may keep in use, and how many rows it may hold."""

    numbers: int
    rows: int

    def length(self, task: Task) -> int:
        footprint = task.footprint + sum(map(math.prod, task.totals)) // _ROWS_PER_RUN
        fitting = power_of_two_within(self.numbers // max(footprint, 1))
        return min(max(fitting, task.fewest_rows, _row_unit(task)), self.rows)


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
        return max(lengths) if all(lengths) else 0


def stream_at(draws: Draws | None, row: int = 0) -> tuple:
    """The stream and the number of a row's key, as `numbered` takes them."""
    return (draws.words, split_row_number(draws.first + row)) if draws else (None, None)


def numbered(words: jax.Array | None, first: ArrayLike, offsets: jax.Array, arrays: tuple[jax.Array, ...]) -> Rows:
    return Rows(None if words is None else row_keys(words, first, offsets), arrays)


def one_block(task: Task, shared: Shared, rows: Rows, **named: Tree) -> Tree:
    if rows.keys is not None:
        named["keys"] = rows.keys.T
    return task.function(*rows.arrays, **shared, **dict(task.counts), **named)


def _block(rows: Rows, length: int, number: jax.Array) -> tuple[jax.Array, Rows]:
    """Where a block starts, and its rows. One that would overshoot steps back."""
    held = rows.length
    start = jnp.minimum(number * length, held - length).astype(np.int32)
    return start, jax.tree.map(lambda a: lax.dynamic_slice_in_dim(a, start, length) if len(a) == held else a, rows)


def _results(task: Task, length: int, shared: Shared, rows: Rows, count: int | jax.Array) -> Tree:
    traced_once = jax.jit(partial(one_block, task))

    def fill(number: jax.Array, results: Tree) -> Tree:
        start, own = _block(rows, length, number)
        put = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(put, results, varying_like((shared, rows), traced_once(shared, own)))

    shapes = traced_once.eval_shape(shared, _block(rows, length, jnp.zeros((), np.int32))[1])
    empty = jax.tree.map(lambda like: jnp.zeros((rows.length, *like.shape[1:]), like.dtype), shapes)
    return lax.fori_loop(0, -(-count // length), fill, varying_like((shared, rows), empty))


def _totals(task: Task, length: int, shared: Shared, rows: Rows, count: int | jax.Array) -> Tree:
    """A float32 stops growing at 2**24 times what is added to it, and drifts long before.

    So the task adds up only short runs of rows, each from zero. The runs' totals are added without loss.
    """
    dtype = rows.arrays[0].dtype if rows.arrays else float
    zeros = varying_like((shared, rows), tuple(jnp.zeros(shape, dtype) for shape in task.totals))

    def add_block(number: jax.Array, totals: tuple[jax.Array, ...]) -> Tree:
        start, own = _block(rows, length, number)
        position = start + jnp.arange(length, dtype=np.int32)
        counted = (position >= number * length) & (position < count)
        if length <= _ROWS_PER_RUN:
            return one_block(task, shared, own, totals=totals, counted=counted)
        in_runs = jax.tree.map(
            lambda a: a.reshape(-1, _ROWS_PER_RUN, *a.shape[1:]) if len(a) > 1 else a, (own, counted)
        )
        axes = jax.tree.map(lambda a: 0 if len(a) > 1 else None, (own, counted))
        add_runs = jax.vmap(lambda own, counted: one_block(task, shared, own, totals=zeros, counted=counted), axes)
        return tuple(map(pairwise_sum, add_runs(*in_runs)))

    blocks = -(-count // length)
    runs = -(-blocks // max(1, _ROWS_PER_RUN // length))

    def add_run(run: jax.Array, sums: tuple) -> Tree:
        # Runs are of one length, which a derivative needs. A block past the end counts nothing.
        own = -(-blocks // runs)
        parts = lax.fori_loop(0, own, lambda number, totals: add_block(run * own + number, totals), zeros)
        return tuple(zip(*map(added_exactly, *sums, parts), strict=True))

    return lax.fori_loop(0, runs, add_run, (zeros, zeros))[0]


def in_blocks(task: Task, length: int, shared: Shared, rows: Rows, count: int | jax.Array) -> Tree:
    """The task on the first `count` rows, `length` at a time."""
    return (_totals if task.totals else _results)(task, length, shared, rows, count)


def _filled_out(length: int, array: jax.Array) -> jax.Array:
    """Spare rows repeat the last, so that they hold nothing that the task would stumble on."""
    spare = (length - len(array), *array.shape[1:])
    return jnp.concatenate(
        [array, jnp.broadcast_to(array[-1:], spare) if len(array) else jnp.ones_like(array, shape=spare)]
    )


def all_rows(blocking: Blocking, task: Task, shared: Shared, rows: Rows) -> Tree:
    """Every row, in as few equal blocks as `blocking` allows."""
    count, longest = rows.length, blocking.length(task)
    blocks = max(1, -(-count // longest))
    if task.totals and count > blocks * _ROWS_PER_RUN:
        unit = _ROWS_PER_RUN
    else:
        unit = min(LANES, longest) if blocks > 1 else _row_unit(task)
    length = max(1, -(-count // (blocks * unit))) * unit
    if count < length:
        rows = jax.tree.map(partial(_filled_out, length), rows)
    if task.totals:
        return in_blocks(task, length, shared, rows, count)
    results = one_block(task, shared, rows) if blocks == 1 else in_blocks(task, length, shared, rows, count)
    return jax.tree.map(lambda a: a[:count], results)


@array_function
def for_backend(task: Task, shared: Shared, rows: Rows) -> Tree:
    rows = varying_like((shared, rows), rows)
    if not task.footprint and rows.length:
        return one_block(task, shared, rows)
    if rows.length <= CPU.length(task):
        return all_rows(CPU, task, shared, rows)
    on_cpu, elsewhere = (partial(all_rows, blocking, task) for blocking in (CPU, ACCELERATOR))
    return by_backend(shared, rows, cpu=on_cpu, accelerator=elsewhere)


def _one_by_one(function: Callable[..., Tree], size: int, batched: list[Tree], *arguments: Tree) -> Tree:
    """What vmap would give, by a loop. `batched` says which arrays have the mapped axis."""

    def of_member(index: jax.Array) -> Tree:
        return function(*jax.tree.map(lambda a, is_batched: a[index] if is_batched else a, [*arguments], batched))

    return lax.map(of_member, jnp.arange(size))


def in_turn_under_vmap(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """On a CPU the members of a vmap take turns. Each then stays in cache, and waits for no other's loops."""
    run = jax.custom_batching.custom_vmap(function)

    @run.def_vmap
    def over_members(size: int, batched: list[Tree], *arguments: Tree) -> tuple[Tree, Tree]:
        together = jax.vmap(function, tuple(jax.tree.map(lambda is_batched: 0 if is_batched else None, batched)))
        results = by_backend(*arguments, cpu=partial(_one_by_one, run, size, batched), accelerator=together)
        return results, jax.tree.map(lambda _: True, results)

    return run


@cache
def _joined_under_vmap(task: Task) -> Tree:
    run = jax.custom_batching.custom_vmap(lambda shared, rows: for_backend(task, shared, rows))

    @run.def_vmap
    def join_rows(size: int, batched: list[Tree], shared: Shared, rows: Rows) -> tuple[Tree, Tree]:
        def flatten(array: jax.Array, is_batched: bool) -> jax.Array:
            array = array if is_batched else jnp.broadcast_to(array, (size, *array.shape))
            return array.reshape(size * array.shape[1], *array.shape[2:])

        if any(jax.tree.leaves(batched[0])):
            # Rows that read different shared arrays cannot be in one block.
            results = _one_by_one(run, size, batched, shared, rows)
        else:
            joined = jax.tree.map(flatten, rows, batched[1])
            count = joined.length // max(size, 1)
            results = jax.tree.map(lambda a: a.reshape(size, count, *a.shape[1:]), run(shared, joined))
        return results, jax.tree.map(lambda _: True, results)

    return run


def traced(task: Task, shared: Shared, rows: Rows) -> Tree:
    return _joined_under_vmap(task)(shared, rows) if task.bit_exact else for_backend(task, shared, rows)


# Batches that are split over devices. Each device works on its own rows, so none has anything to tell another.

# (shared, each row's position in the whole batch, arrays) -> results, on one device's part of the batch
OnPart = Callable[[Any, jax.Array, tuple[jax.Array, ...]], Any]


def positions(batch: tuple[int, ...]) -> jax.Array:
    return jnp.arange(math.prod(batch), dtype=np.uint32).reshape(*batch, 1)


def on_known_split(
    on_part: OnPart, sharding: NamedSharding, batch: tuple[int, ...], adds_up: bool, shared: Tree, arrays: tuple
) -> Tree:
    mesh, share = sharding.mesh, tuple(length // shares(sharding, axis) for axis, length in enumerate(batch))
    names = [mesh_axes(sharding, axis) for axis in range(len(batch))]

    def spec_of(array: jax.Array) -> PartitionSpec:
        own = zip(names[len(batch) + 1 - array.ndim :], array.shape[:-1], strict=True)
        return PartitionSpec(*(axes if length > 1 and axes else None for axes, length in own))

    def laid_out(array: jax.Array, spec: PartitionSpec) -> jax.Array:
        typed = set(mesh.axis_types) == {AxisType.Explicit}
        return jax.sharding.reshard(array, NamedSharding(mesh, spec)) if typed else array

    def on_device(shared: Tree, arrays: tuple) -> Tree:
        rows = jnp.zeros(share, np.uint32)
        for axis, length in enumerate(batch):
            first = lax.axis_index(names[axis]).astype(np.uint32) * np.uint32(share[axis]) if names[axis] else 0
            rows = rows * np.uint32(length) + first + lax.broadcasted_iota(np.uint32, share, axis)
        results = on_part(shared, rows[..., None], arrays)
        return lax.psum(results, sum(names, ())) if adds_up else results

    whole, specs = PartitionSpec(), jax.tree.map(spec_of, arrays)
    split = whole if adds_up else PartitionSpec(*(axes or None for axes in names))
    spread = jax.shard_map(on_device, mesh=mesh, in_specs=(whole, specs), out_specs=split, check_vma=False)
    return spread(jax.tree.map(lambda a: laid_out(a, whole), shared), jax.tree.map(laid_out, arrays, specs))


def on_any_split(
    on_part: OnPart, devices: int, batch: tuple[int, ...], adds_up: bool, shared: Tree, arrays: tuple
) -> Tree:
    """For a split that only the compiler knows. Blocks that straddled devices would make it gather the batch.

    So each batch axis is folded into as many parts as it could be split in, and the parts are mapped side by side.
    """
    parts, axes = [math.gcd(length, devices) for length in batch], len(batch)

    def folded(array: jax.Array) -> jax.Array:
        pairs = [(min(count, own), -(-own // count)) for count, own in zip(parts, own_batch(array, batch), strict=True)]
        array = array.reshape(*(length for pair in pairs for length in pair), array.shape[-1])
        return array.transpose(*range(0, 2 * axes, 2), *range(1, 2 * axes, 2), 2 * axes)

    leaves, structure = jax.tree.flatten((positions(batch), arrays))

    def mapped(depth: int, *arrays: jax.Array) -> Tree:
        if depth == axes:
            return on_part(shared, *jax.tree.unflatten(structure, arrays))
        in_axes = [0 if len(array) == parts[depth] else None for array in arrays]
        given = [array if axis == 0 else array[0] for array, axis in zip(arrays, in_axes, strict=True)]
        return jax.vmap(lambda *arrays: mapped(depth + 1, *arrays), in_axes)(*given)

    def unfolded(result: jax.Array) -> jax.Array:
        if adds_up:
            return result.sum(axis=tuple(range(axes)))
        interleaved = np.arange(2 * axes).reshape(2, axes).T.ravel().tolist()
        return result.transpose(*interleaved, *range(2 * axes, result.ndim)).reshape(batch + result.shape[2 * axes :])

    results = jax.tree.map(unfolded, mapped(0, *map(folded, leaves)))
    return jax.tree.map(partial(_on_mesh_of, leaves), results)


def _on_mesh_of(arrays: list[jax.Array], result: jax.Array) -> jax.Array:
    """Recent JAX may drop the mesh from a result's type, and the next function would not know that it is split."""
    if not jax.typeof(result).sharding.mesh.empty:
        return result
    mesh = max((jax.typeof(array).sharding.mesh for array in arrays), key=lambda mesh: mesh.size)
    anywhere = PartitionSpec(*[PartitionSpec.UNCONSTRAINED] * result.ndim)
    return lax.with_sharding_constraint(result, NamedSharding(mesh, anywhere))
