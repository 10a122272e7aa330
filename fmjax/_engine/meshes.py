"""Batches that are split over devices. Each device works on its own rows, so none has anything to tell another."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from fmjax._engine.batch import own_batch
from fmjax._engine.placement import mesh_axes, shares

# (shared, each row's position in the whole batch, arrays) -> results, on one device's part of the batch
OnPart = Callable[[Any, jax.Array, tuple[jax.Array, ...]], Any]


def positions(batch: tuple[int, ...]) -> jax.Array:
    return jnp.arange(math.prod(batch), dtype=np.uint32).reshape(*batch, 1)


def on_known_split(
    on_part: OnPart, sharding: NamedSharding, batch: tuple[int, ...], adds_up: bool, shared: Any, arrays: tuple
) -> Any:
    mesh, share = sharding.mesh, tuple(length // shares(sharding, axis) for axis, length in enumerate(batch))
    names = [mesh_axes(sharding, axis) for axis in range(len(batch))]

    def spec_of(array: jax.Array) -> PartitionSpec:
        own = zip(names[len(batch) + 1 - array.ndim :], array.shape[:-1], strict=True)
        return PartitionSpec(*(axes if length > 1 and axes else None for axes, length in own))

    def laid_out(array: jax.Array, spec: PartitionSpec) -> jax.Array:
        typed = set(mesh.axis_types) == {AxisType.Explicit}
        return jax.sharding.reshard(array, NamedSharding(mesh, spec)) if typed else array

    def on_device(shared: Any, arrays: tuple) -> Any:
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
    on_part: OnPart, devices: int, batch: tuple[int, ...], adds_up: bool, shared: Any, arrays: tuple
) -> Any:
    """For a split that only the compiler knows. Blocks that straddled devices would make it gather the batch.

    So each batch axis is folded into as many parts as it could be split in, and the parts are mapped side by side.
    """
    parts, axes = [math.gcd(length, devices) for length in batch], len(batch)

    def folded(array: jax.Array) -> jax.Array:
        pairs = [(min(count, own), -(-own // count)) for count, own in zip(parts, own_batch(array, batch), strict=True)]
        array = array.reshape(*(length for pair in pairs for length in pair), array.shape[-1])
        return array.transpose(*range(0, 2 * axes, 2), *range(1, 2 * axes, 2), 2 * axes)

    leaves, structure = jax.tree.flatten((positions(batch), arrays))

    def mapped(depth: int, *arrays: jax.Array) -> Any:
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
