"""Batches that are split over devices: work on each device's own rows, or collect them first."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax
from jax.sharding import AxisType, NamedSharding, PartitionSpec


def _typed_split(array: Any) -> NamedSharding | None:
    """The split over a mesh's explicit axes, which is part of the array's type and binds every operation."""
    sharding = jax.typeof(array).sharding if isinstance(array, jax.Array) else None
    return sharding if sharding is not None and any(sharding.spec) else None


def _split(array: jax.Array) -> NamedSharding | None:
    if isinstance(array, jax.core.Tracer):
        return _typed_split(array)
    sharding = array.sharding
    if isinstance(sharding, NamedSharding) and any(sharding.spec) and len(set(sharding.mesh.axis_types)) == 1:
        return sharding
    return _typed_split(array)


def _laid_out(array: jax.Array, mesh: Any, spec: PartitionSpec) -> jax.Array:
    return jax.sharding.reshard(array, NamedSharding(mesh, spec)) if AxisType.Explicit in mesh.axis_types else array


def collected(array: Any) -> Any:
    """The array, whole on every device if its type is split. Other splits are left to the compiler."""
    if _typed_split(array) is None:
        return array
    return _laid_out(array, (_split(array) or array.sharding).mesh, PartitionSpec())


@jax.jit(static_argnums=(0, 1, 2, 3))
def _on_devices(function: Callable[..., Any], settings: tuple, mesh: Any, batch: tuple, *arrays: jax.Array) -> Any:
    def spec_of(array: jax.Array) -> PartitionSpec:
        own = zip(batch[len(batch) + 1 - array.ndim :], array.shape[:-1], strict=True)
        return PartitionSpec(*(names if length > 1 else None for names, length in own), None)

    specs = tuple(map(spec_of, arrays))
    own_rows = jax.shard_map(
        lambda *rows: function(*rows, *settings),
        mesh=mesh,
        in_specs=specs,
        out_specs=PartitionSpec(*batch),
        check_vma=False,
    )
    return own_rows(*(_laid_out(array, mesh, spec) for array, spec in zip(arrays, specs, strict=True)))


def batchwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jit` for a function of arrays, followed by static settings, that treats each batch position alone.

    The batch axes are all but the last, and broadcast. A split batch gives a result split in the same way,
    with no communication.
    """

    @jax.jit(static_argnums=0)
    def whole(settings: tuple, *arrays: jax.Array) -> Any:
        return function(*arrays, *settings)

    @wraps(function)
    def run(*arguments: Any) -> Any:
        arrays = [argument for argument in arguments if isinstance(argument, jax.Array)]
        settings = arguments[len(arrays) :]
        for array in arrays:
            if split := _split(array):
                names = (*split.spec, *[None] * array.ndim)[: array.ndim - 1]
                batch = (None,) * (max(other.ndim for other in arrays) - array.ndim) + names
                return _on_devices(function, settings, split.mesh, batch, *arrays)
        return whole(settings, *arrays)

    return run
