"""A large family's own kernel on its values, with the rows as further slacks."""

from typing import Any

import jax

from fmjax._numerics.arrays import static, tables
from fmjax._sampling.kernels.clipped_order import ClippedOrder
from fmjax._sampling.kernels.sparse import SparseKernel
from fmjax._sampling.population.mover import KernelMover, per_chain
from fmjax._spaces.base import MeasureSpace


def _sweep(state: jax.Array, kernel: ClippedOrder | SparseKernel, keys: jax.Array) -> jax.Array:
    return kernel.advance(keys, state, 1)


@tables
class Clipped(KernelMover):
    space: MeasureSpace = static()
    kernel: ClippedOrder | SparseKernel

    def within(self, rows: jax.Array) -> ClippedOrder | SparseKernel:
        return self.kernel.within(rows)

    def swept(self, tables: Any, words: jax.Array, state: jax.Array) -> jax.Array:
        return per_chain(_sweep, tables.cost, words, state, kernel=tables)
