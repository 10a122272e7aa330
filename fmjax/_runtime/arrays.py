"""Array operations for batches laid along the LAST axis, where picking a subset copies a contiguous row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from types import ModuleType
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._runtime.checks import Array, ArrayLike, DTypeLike, SameArray, Tree
from fmjax._runtime.fusion import by_backend, computed_once
from fmjax._runtime.settings import outside_any_trace

# Planning fills the tables in NumPy; they reach a kernel as JAX arrays.
Table = Any
_Class = TypeVar("_Class")
_MOST_UNROLLED = 20
_TERMS_PER_SUM = 8
_CRITERIA_PER_LAUNCH = 3
_ROW_GATHER = lax.GatherDimensionNumbers(offset_dims=(1,), collapsed_slice_dims=(0,), start_index_map=(0,))


def module_of(array: Array) -> ModuleType:
    """NumPy or jax.numpy, for formulas that serve both planning in float64 and compiled code."""
    return np if isinstance(array, np.ndarray) else jnp


def without_rounding(weights: SameArray, units: int, *sources: SameArray) -> SameArray:
    """Rows of weights, with 0 for any within so many units of rounding of the rows that they were worked out from."""
    xp = module_of(weights)
    largest = reduce(xp.maximum, (abs(source).max(axis=-1, keepdims=True) for source in sources))
    return xp.where(abs(weights) <= units * xp.spacing(largest), 0, weights)


def padded_length(count: int, unit: int) -> int:
    """A multiple of `unit`, from few enough lengths that compiled programs are reused. Long ones grow by a quarter."""
    unit <<= (max(count - 1, 0) // (8 * unit)).bit_length()
    return -(-count // unit) * unit


def padded_height(statements: int, dimension: int = 0) -> int:
    """How many rows a kernel's table has for so many statements, so that families share their compiled programs.

    An idle row can cost a tenth of the speed. So wide steps are kept for the first statements on a small family,
    where compiling takes far longer than drawing.
    """
    is_small = 1 < statements <= 10 and dimension <= 64
    return padded_length(statements, 5 if is_small else 1)


def with_idle_rows(rows: np.ndarray, height: int) -> np.ndarray:
    """Filled out to `height` with rows of zeros, which ask nothing."""
    return np.concatenate([rows, np.zeros((max(height - len(rows), 0), *rows.shape[1:]))])


def static() -> Any:
    """Marks a field of `tables` as part of the compiled program, not an array passed to it."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def tables(cls: type[_Class]) -> type[_Class]:
    """A frozen dataclass of arrays that `jit` takes as an argument."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))


def as_tables(planned: Tree, dtype: DTypeLike) -> Tree:
    """NumPy tables on the default device, in the types that compiled code takes: `dtype`, int32 and bool."""
    typed = jax.tree.map(lambda a: np.asarray(a, {"f": dtype, "b": bool}.get(a.dtype.kind, np.int32), "C"), planned)
    return outside_any_trace(lambda: jax.device_put(typed))


def rows_at(array: jax.Array, index: ArrayLike) -> jax.Array:
    return lax.gather(array, index[:, None], _ROW_GATHER, (1, array.shape[1]), mode="promise_in_bounds")


def picked(array: jax.Array, index: jax.Array) -> jax.Array:
    """`rows_at` with an index of its own for each column."""
    return jnp.take_along_axis(array, index, axis=0, mode="promise_in_bounds")


# A select is one instruction on a CPU. jnp.maximum also propagates NaN, at three times the cost.
def larger(a: ArrayLike, b: ArrayLike) -> jax.Array:
    a, b = jnp.broadcast_arrays(a, b)
    return lax.select(lax.gt(a, b), a, b)


def smaller(a: ArrayLike, b: ArrayLike) -> jax.Array:
    a, b = jnp.broadcast_arrays(a, b)
    return lax.select(lax.lt(a, b), a, b)


Pick = Callable[[ArrayLike, ArrayLike], jax.Array]


def fold_over_subsets(combine: Pick, values: jax.Array) -> jax.Array:
    """Row A becomes the combination of the rows of all subsets of A, one criterion after another."""
    subsets, n = jnp.arange(len(values), dtype=np.int32), len(values).bit_length() - 1

    def folded(values: jax.Array, bits: Sequence[int | jax.Array], rows: jax.Array | None = None) -> jax.Array:
        """Some rows, or all, after the criteria with these bits."""
        if not bits:
            return values if rows is None else rows_at(values, rows)
        own = subsets if rows is None else rows
        kept, without = folded(values, bits[:-1], rows), own & ~bits[-1]
        return jnp.where((without != own)[:, None], combine(kept, folded(values, bits[:-1], without)), kept)

    def in_a_loop(values: jax.Array) -> jax.Array:
        return lax.fori_loop(np.int32(0), np.int32(n), lambda i, own: folded(own, [1 << i.astype(np.int32)]), values)

    def in_few_launches(values: jax.Array) -> jax.Array:
        for first in range(0, n, _CRITERIA_PER_LAUNCH):
            bits = [1 << i for i in range(first, min(first + _CRITERIA_PER_LAUNCH, n))]
            values = folded(lax.optimization_barrier(values), bits)
        return values

    return by_backend(values, cpu=in_a_loop, accelerator=in_few_launches)


def exactly_monotone(mu: jax.Array) -> jax.Array:
    """Undo what rounding did to monotonicity. It moves no value by more than that rounding."""
    return smaller(fold_over_subsets(larger, mu), jnp.ones((), mu.dtype))


def monotone_rows(mu: jax.Array) -> jax.Array:
    """`exactly_monotone` for a block with a measure in each row."""
    return exactly_monotone(mu.T).T


def pairwise_sum(rows: jax.Array) -> jax.Array:
    """The sum over the first axis in one fixed order, so that it does not depend on the number of columns."""
    while len(rows) > 1:
        parts = min(len(rows), _TERMS_PER_SUM)
        padded = jnp.pad(rows, ((0, -len(rows) % parts), *[(0, 0)] * (rows.ndim - 1)))
        rows = reduce(jnp.add, jnp.split(padded, parts))
    return rows[0]


def added_exactly(total: jax.Array, lost: jax.Array, part: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Kahan's sum: `lost` is what rounding has left out of `total` so far."""
    part = part + lost
    new = total + part
    return new, part - (new - total)


def extreme_of_rows(pick: Pick, array: jax.Array, index: jax.Array) -> jax.Array:
    """Row j of the result is the `larger` or `smaller` of the rows `index[:, j]` of `array`."""
    if len(index) <= _MOST_UNROLLED:
        return reduce(pick, (rows_at(array, line) for line in index))
    padding = jnp.repeat(index[:1], -len(index) % 8, axis=0)
    batches = jnp.concatenate([index, padding]).reshape(-1, 8, index.shape[1])

    def fold(best: jax.Array, batch: jax.Array) -> tuple[jax.Array, None]:
        return pick(best, extreme_of_rows(pick, array, batch)), None

    return lax.scan(fold, rows_at(array, index[0]), batches)[0]


def neighbour_table(owners: np.ndarray, items: np.ndarray, count: int, absent: int) -> np.ndarray:
    """An index for `extreme_of_rows`: column j lists owner j's items, and `absent` if it has none."""
    by_owner = np.append(items[np.argsort(owners, kind="stable")], absent)
    lengths = np.bincount(owners, minlength=count)
    position = np.cumsum(lengths) - lengths + np.minimum(np.arange(lengths.max(initial=1))[:, None], lengths - 1)
    return by_owner[np.where(lengths > 0, position, -1)].astype(np.int32)


# Sort every column of a block at once.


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

    def two_stages(state: tuple[jax.Array, jax.Array], both: ArrayLike) -> tuple[tuple[jax.Array, jax.Array], None]:
        # After two, the state is back in the arrays that it came in, so the loop copies nothing.
        for run, stride in both:
            exchange = partial(exchanged, state, run, stride)
            state = computed_once(partial(exchange, 0)), computed_once(partial(exchange, 1))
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
