"""Spread per-row work over devices. Each numbers its own rows, so none has anything to tell another."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec, Sharding

from fmjax._engine.bits import row_keys, split_row_number
from fmjax._sampling.blocks import Job, Work, over_rows


def _mesh_axes(sharding: NamedSharding, axis: int) -> tuple[str, ...]:
    names = sharding.spec[axis] if axis < len(sharding.spec) else None
    return () if names is None else (names,) if isinstance(names, str) else tuple(names)


def _shares(sharding: NamedSharding, axis: int) -> int:
    return math.prod(sharding.mesh.shape[name] for name in _mesh_axes(sharding, axis))


def as_named_sharding(sharding: Any, shape: tuple[int, ...]) -> NamedSharding:
    """The sharding, once it is known to divide the batch axes evenly and to leave each measure whole."""
    if isinstance(sharding, Sharding) and not isinstance(sharding, NamedSharding) and sharding.num_devices == 1:
        (sharding,) = sharding.device_set
    if isinstance(sharding, jax.Device):
        return NamedSharding(jax.sharding.Mesh(np.array([sharding]), "device"), PartitionSpec())
    if not isinstance(sharding, NamedSharding):
        raise TypeError(f"sharding must be a jax.sharding.NamedSharding or one device, but got {sharding!r}.")
    if len(sharding.spec) > len(shape) + 1 or _mesh_axes(sharding, len(shape)):
        raise ValueError(f"sharding may split only the {len(shape)} batch axes of {shape}, but got {sharding.spec}.")
    for axis, length in enumerate(shape):
        if length % _shares(sharding, axis):
            raise ValueError(
                f"sharding splits axis {axis} of shape {shape} over {_shares(sharding, axis)} devices, "
                f"which does not divide {length}."
            )
    return sharding


@jax.jit(static_argnums=(0, 1, 2))
def sharded_rows(work: Work, shape: tuple[int, ...], sharding: NamedSharding, job: Job, words: jax.Array) -> Any:
    """The same results as on one device, laid out by `sharding`."""
    share = tuple(length // _shares(sharding, axis) for axis, length in enumerate(shape))

    def on_device(job: Job, words: jax.Array) -> Any:
        rows = jnp.zeros(share, np.uint32)
        for axis, length in enumerate(shape):
            names = _mesh_axes(sharding, axis)
            first = lax.axis_index(names).astype(np.uint32) * np.uint32(share[axis]) if names else 0
            rows = rows * np.uint32(length) + first + lax.broadcasted_iota(np.uint32, share, axis)
        results = over_rows(work)(job, row_keys(words, split_row_number(0), rows.ravel()), None)
        return results.reshape(*share, results.shape[-1])

    everywhere = PartitionSpec()
    spread = jax.shard_map(on_device, mesh=sharding.mesh, in_specs=everywhere, out_specs=sharding.spec, check_vma=False)
    return spread(job, words)
