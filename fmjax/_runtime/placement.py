"""Where a batch lies. These are the only questions about devices that code outside the engine asks."""

import math
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec, Sharding

from fmjax._runtime.checks import Array, Tree, is_traced
from fmjax._runtime.settings import is_being_compiled, is_eager, takes_cpu_routes


def mesh_axes(sharding: NamedSharding, axis: int) -> tuple[str, ...]:
    names = sharding.spec[axis] if axis < len(sharding.spec) else None
    return () if names is None else (names,) if isinstance(names, str) else tuple(names)


def shares(sharding: NamedSharding, axis: int) -> int:
    return math.prod(sharding.mesh.shape[name] for name in mesh_axes(sharding, axis))


def as_named_sharding(sharding: object, shape: tuple[int, ...]) -> NamedSharding:
    """The sharding, once it is known to divide the batch axes evenly and to leave each measure whole."""
    if isinstance(sharding, Sharding) and not isinstance(sharding, NamedSharding) and sharding.num_devices == 1:
        (sharding,) = sharding.device_set
    if isinstance(sharding, jax.Device):
        return NamedSharding(jax.sharding.Mesh(np.array([sharding]), "device"), PartitionSpec())
    if not isinstance(sharding, NamedSharding):
        raise TypeError(f"sharding must be a jax.sharding.NamedSharding or one device, but got {sharding!r}.")
    if len(sharding.spec) > len(shape) + 1 or mesh_axes(sharding, len(shape)):
        raise ValueError(f"sharding may split only the {len(shape)} batch axes of {shape}, but got {sharding.spec}.")
    for axis, length in enumerate(shape):
        if length % shares(sharding, axis):
            raise ValueError(
                f"sharding splits axis {axis} of shape {shape} over {shares(sharding, axis)} devices, "
                f"which does not divide {length}."
            )
    return sharding


def known_split(arrays: list[Array], batch: tuple[int, ...]) -> NamedSharding | None:
    """How the batch is split, where an array's placement or its type says so."""
    for array in (array for array in arrays if isinstance(array, jax.Array)):
        sharding = jax.typeof(array).sharding if isinstance(array, jax.core.Tracer) else array.sharding
        if isinstance(sharding, NamedSharding) and any(sharding.spec):
            names = (*sharding.spec, *[None] * array.ndim)[: array.ndim - 1]
            return NamedSharding(sharding.mesh, PartitionSpec(*[None] * (len(batch) - len(names)), *names))
    return None


def is_split(array: Array) -> bool:
    return known_split([array], array.shape[:-1]) is not None


def device_of(placed: Any) -> jax.Device | None:
    """A local device of a sharding, or of an array that was put somewhere. Otherwise None."""
    if isinstance(placed, jax.Array) and not is_traced(placed) and placed.committed:
        placed = placed.sharding
    is_concrete = isinstance(placed, Sharding) and isinstance(getattr(placed, "mesh", None), jax.sharding.Mesh | None)
    return next(iter(placed.addressable_devices), None) if is_concrete else None


def is_on_host(*arrays: object) -> bool:
    """Whether NumPy can work on them where they lie: nothing is traced, and each is whole on one CPU."""
    if is_traced(arrays) or not is_eager():
        return False
    placed = [array.devices() for array in (*arrays, jax.device_put(0)) if isinstance(array, jax.Array)]
    return all(len(devices) == 1 and takes_cpu_routes(*devices) for devices in placed)


def as_constants(tables: Tree) -> Tree:
    """Inside a caller's program, tables go in from the host. JAX would count a device's copy as a caller's transfer."""

    def on_host(table: Array) -> Array:
        # NumPy has no type for a PRNG key.
        is_loose = isinstance(table, jax.Array) and not is_traced(table) and not table.committed
        return np.asarray(table) if is_loose and isinstance(table.dtype, np.dtype) else table

    return jax.tree.map(on_host, tables) if tables and is_being_compiled() else tables


def whole_on_each_device(array: jax.Array) -> jax.Array:
    """For the few small results that must be compared across a split."""
    sharding = jax.typeof(array).sharding
    return jax.sharding.reshard(array, sharding.update(spec=PartitionSpec())) if any(sharding.spec) else array


def undeclared_devices(arrays: list[Array]) -> int:
    """Over how many devices the compiler may have split traced arrays, by mesh axes that their type leaves out."""
    meshes = (jax.typeof(array).sharding.mesh for array in arrays if isinstance(array, jax.core.Tracer))
    return max((math.prod(mesh.shape[name] for name in mesh.auto_axes) for mesh in meshes), default=1)


def varying_like(others: Tree, tree: Tree) -> Tree:
    """Inside a caller's shard_map, `tree` typed to differ along every mesh axis that any of `others` does."""

    def axes(value: Array) -> frozenset[str]:
        return jax.typeof(value).mat.varying

    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    wanted = frozenset[str]().union(*map(axes, jax.tree.leaves(others)))
    return jax.tree.map(lambda leaf: lax.pcast(leaf, tuple(sorted(wanted - axes(leaf))), to="varying"), tree)
