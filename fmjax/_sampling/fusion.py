"""Control over what XLA fuses on a CPU, and over the order in which it adds."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

_TERMS_PER_PASS = 8


def computed_once(compute: Callable[[], Any], witness: jax.Array) -> Any:
    """`compute()`, written to memory and not recomputed inside each reader.

    The CPU compiler drops optimisation barriers before it fuses, but it cannot fuse across a branch. The
    branch is always taken; `witness`, any array of run-time integers, keeps the compiler from knowing that.
    """
    traced_once = jax.jit(compute)

    def never() -> Any:
        return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), traced_once.eval_shape())

    def in_a_branch() -> Any:
        return lax.cond(witness.ravel()[0].astype(np.int32) | 1 != 0, traced_once, never)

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
