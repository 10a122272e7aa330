"""Sort every column of a block at once."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._numerics.arrays import rows_at
from fmjax._numerics.fusion import by_backend, computed_once


def _as_ordered_integers(values: jax.Array) -> jax.Array:
    """Integers in the order of the floats, with both zeros equal and NaN last."""
    integer = np.dtype(f"int{8 * values.dtype.itemsize}")
    bits, top = lax.bitcast_convert_type(values, integer), np.iinfo(integer).max
    return jnp.where(jnp.isnan(values), top, jnp.where(bits < 0, -(bits & top), bits))


def _bitonic(values: jax.Array, labels: jax.Array) -> jax.Array:
    """Batcher's network. XLA's CPU sort takes one column at a time; here each comparison is a vector."""
    depth = (len(values) - 1).bit_length()
    keys = _as_ordered_integers(values)
    keys = jnp.pad(keys, ((0, (1 << depth) - len(keys)), (0, 0)), constant_values=np.iinfo(keys.dtype).max)
    rows = jnp.arange(len(keys), dtype=np.int32)
    stages = [(2 << level, 1 << step) for level in range(depth) for step in range(level, -1, -1)]

    def exchanged(state: tuple[jax.Array, jax.Array], run: jax.Array, stride: jax.Array, part: int) -> jax.Array:
        (keys, origins), theirs = state, [rows_at(array, rows ^ stride) for array in state]
        they_lead = (theirs[0] < keys) | (theirs[0] == keys) & (theirs[1] < origins)
        return lax.select(they_lead == ((rows & stride == 0) == (rows & run == 0))[:, None], theirs[part], state[part])

    def two_stages(state: tuple[jax.Array, jax.Array], both: Any) -> tuple[tuple[jax.Array, jax.Array], None]:
        # After two, the state is back in the arrays that it came in, so the loop copies nothing.
        for run, stride in both:
            state = (*(computed_once(partial(exchanged, state, run, stride, part)) for part in (0, 1)),)
        return state, None

    labels = jnp.pad(labels, (0, len(keys) - len(labels)), constant_values=np.iinfo(np.int32).max)
    origins = jnp.zeros_like(keys, np.int32) + labels[:, None]
    in_twos = np.array(stages + stages[-1:] * (len(stages) % 2), np.int32).reshape(-1, 2, 2)
    (_, origins), _ = lax.scan(two_stages, (keys, origins), in_twos)
    return origins[: len(values)]


def _by_library(values: jax.Array, labels: jax.Array) -> jax.Array:
    return lax.sort((values, jnp.zeros_like(values, np.int32) + labels[:, None]), dimension=0, num_keys=2)[1]


def labels_by_value(values: jax.Array, labels: jax.Array) -> jax.Array:
    """For each column, the rows' int32 labels in the order of its values. Ties go to the smaller label."""
    return by_backend(lax.stop_gradient(values), labels, cpu=_bitonic, accelerator=_by_library)
