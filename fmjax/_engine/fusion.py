"""Control over what XLA fuses on a CPU, how much it holds at once, and the order in which it adds."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

CACHED_NUMBERS = 1 << 18
ACCELERATED_NUMBERS = 1 << 28
_TERMS_PER_PASS = 8


def computed_once(compute: Callable[[], Any], witness: jax.Array) -> Any:
    """`compute()`, written to memory and not recomputed inside each reader.

    The CPU compiler drops optimisation barriers before it fuses, but it cannot fuse across a branch. The
    branch is always taken; `witness`, any array made at run time, keeps the compiler from knowing that.
    """
    if not witness.size:
        return compute()
    traced_once = jax.jit(compute)

    def never() -> Any:
        return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), traced_once.eval_shape())

    def in_a_branch() -> Any:
        return lax.cond(witness[(0,) * witness.ndim].astype(np.int32) | 1 != 0, traced_once, never)

    return lax.platform_dependent(cpu=in_a_branch, default=traced_once)


def product(left: jax.Array, right: jax.Array) -> jax.Array:
    """`left @ right`, on a CPU added up in one order whatever the shapes and the number of threads.

    A library product may round differently from one batch size to the next, and a chaotic walk would turn
    that last bit into another measure.
    """

    def add_terms(total: jax.Array, terms: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        for column, row in zip(*terms, strict=True):
            total = total + column[:, None] * row[None]
        return total, None

    def in_order() -> jax.Array:
        padding = ((0, -len(right) % _TERMS_PER_PASS), (0, 0))
        columns, rows = (jnp.pad(a, padding).reshape(-1, _TERMS_PER_PASS, a.shape[1]) for a in (left.T, right))
        return lax.scan(add_terms, jnp.zeros((len(left), right.shape[1]), left.dtype), (columns, rows))[0]

    return lax.platform_dependent(cpu=in_order, default=lambda: jnp.matmul(left, right, precision="highest"))


def map_in_chunks(function: Callable[..., Any], numbers_per_row: int, *rows: Any) -> Any:
    """`function(*rows)` on a few leading rows at a time, so that its temporaries stay small.

    A CPU takes what its cache holds, and an accelerator up to a gigabyte.
    """
    count = len(jax.tree.leaves(rows)[0])

    def in_chunks(numbers: int, *rows: Any) -> Any:
        length = max(1, numbers // numbers_per_row)
        return function(*rows) if count <= length else fill_by_blocks(function, length, -(-count // length), *rows)

    on_cpu, elsewhere = (partial(in_chunks, numbers) for numbers in (CACHED_NUMBERS, ACCELERATED_NUMBERS))
    return lax.platform_dependent(*rows, cpu=on_cpu, default=elsewhere)


def fill_by_blocks(function: Callable[..., Any], length: int, blocks: Any, *rows: Any) -> Any:
    """`function` on the first `blocks` runs of `length` rows. A last run that would overshoot steps back."""
    count = len(jax.tree.leaves(rows)[0])

    @jax.jit
    def one_block(start: jax.Array) -> Any:
        return function(*jax.tree.map(lambda array: lax.dynamic_slice_in_dim(array, start, length), rows))

    def fill(number: jax.Array, results: Any) -> Any:
        start = jnp.minimum(number * length, count - length).astype(np.int32)
        put = partial(lax.dynamic_update_slice_in_dim, start_index=start, axis=0)
        return jax.tree.map(put, results, one_block(start))

    def empty(like: jax.ShapeDtypeStruct) -> jax.Array:
        zeros = jnp.zeros((count, *like.shape[1:]), like.dtype)
        # A mesh with explicit axes is part of a block's type, and the whole must have the same.
        typed = isinstance(like.sharding, jax.NamedSharding) and like.sharding.mesh.explicit_axes
        return jax.sharding.reshard(zeros, like.sharding) if typed else zeros

    shapes = one_block.eval_shape(jax.ShapeDtypeStruct((), np.int32))
    return lax.fori_loop(0, blocks, fill, jax.tree.map(empty, shapes))
