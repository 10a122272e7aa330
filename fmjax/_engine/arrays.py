"""Array operations for batches laid along the LAST axis, where picking a subset copies a contiguous row."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._core.checks import ArrayLike, DTypeLike

# Planning fills the tables in NumPy; they reach a kernel as JAX arrays.
Table = Any
_Class = TypeVar("_Class")
_ROW_GATHER = lax.GatherDimensionNumbers(offset_dims=(1,), collapsed_slice_dims=(0,), start_index_map=(0,))


def static() -> Any:
    """Marks a field of `tables` as part of the compiled program, not an array passed to it."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def tables(cls: type[_Class]) -> type[_Class]:
    """A frozen dataclass of arrays that `jit` takes as an argument."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))


def as_tables(planned: Any, dtype: DTypeLike) -> Any:
    """NumPy tables in the types that compiled code takes: `dtype`, int32 and bool."""
    return jax.tree.map(lambda a: np.asarray(a, {"f": dtype, "b": bool}.get(a.dtype.kind, np.int32), "C"), planned)


def rows_at(array: jax.Array, index: ArrayLike) -> jax.Array:
    return lax.gather(array, index[:, None], _ROW_GATHER, (1, array.shape[1]), mode="promise_in_bounds")


# A select is one instruction on a CPU. jnp.maximum also propagates NaN, at three times the cost.
def larger(a: ArrayLike, b: ArrayLike) -> jax.Array:
    a, b = jnp.broadcast_arrays(a, b)
    return lax.select(lax.gt(a, b), a, b)


def smaller(a: ArrayLike, b: ArrayLike) -> jax.Array:
    a, b = jnp.broadcast_arrays(a, b)
    return lax.select(lax.lt(a, b), a, b)


Pick = Callable[[ArrayLike, ArrayLike], jax.Array]


def fold_over_subsets(combine: Pick, values: jax.Array) -> jax.Array:
    """Row A becomes the combination of the rows of all subsets of A, in n passes."""
    subsets = jnp.arange(len(values), dtype=np.int32)

    def include(criterion: jax.Array, values: jax.Array) -> jax.Array:
        without = subsets & ~(1 << criterion.astype(np.int32))
        return jnp.where((without != subsets)[:, None], combine(values, rows_at(values, without)), values)

    return lax.fori_loop(np.int32(0), np.int32(len(values).bit_length() - 1), include, values)


def exactly_monotone(mu: jax.Array) -> jax.Array:
    """Undo what rounding did to monotonicity. It moves no value by more than that rounding."""
    return smaller(fold_over_subsets(larger, mu), jnp.ones((), mu.dtype))


@jax.jit
def monotone_rows(mu: jax.Array) -> jax.Array:
    """`exactly_monotone` for measures along the last axis."""
    return exactly_monotone(mu.reshape(-1, mu.shape[-1]).T).T.reshape(mu.shape) if mu.size else mu
