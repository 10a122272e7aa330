"""A family of one member."""

import jax
import jax.numpy as jnp

from fmjax._engine.arrays import Table, exactly_monotone, tables
from fmjax._sampling.kernels.base import ClosedForm


@tables
class Point(ClosedForm):
    member: Table

    @property
    def footprint(self) -> int:
        return 2 * len(self.member)

    @property
    def work(self) -> int:
        return len(self.member)

    def leave(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        return exactly_monotone(jnp.zeros_like(keys[:1], state.dtype) + self.member[:, None])
