"""k-maxitive measures: sample one order polytope, relabel the criteria at random, and complete upwards."""

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike
from fmjax._core.lattice import subset_sizes
from fmjax._engine.bits import Step, uniforms
from fmjax._numerics.arrays import exactly_monotone, static, tables
from fmjax._sampling.kernels.base import Cost, Kernel
from fmjax._sampling.kernels.order import OrderKernel
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.values import Values


@tables
class Maxitive(Kernel):
    """The family is C(n, k) copies of `piece`, in which the first k criteria together have the value 1."""

    piece: Kernel
    n: int = static()
    k: int = static()
    dual: bool = static()

    @property
    def cost(self) -> Cost:
        own = self.piece.cost
        return Cost(own.footprint + (3 << self.n), own.work, passes=own.passes)

    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        values, mu = Values(self.n), space.to_values(space.dual(mu) if self.dual else mu)
        best = jnp.where((subset_sizes(self.n) == self.k)[:, None], mu, -1).argmax(axis=0)
        outside_best = 1 - (best[None] >> jnp.arange(self.n)[:, None] & 1)
        return self.piece.enter(keys, values.relabelled(mu, jnp.argsort(outside_best, axis=0, stable=True)), values)

    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        return self.piece.advance(keys, state, sweeps)

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        shuffle = jnp.argsort(uniforms(keys, Step.LEAVE, self.n, state.dtype), axis=0).astype(np.int32)
        values = Values(self.n)
        mu = values.relabelled(self.piece.leave(keys, state, values), shuffle)
        mu = exactly_monotone(jnp.where((subset_sizes(self.n) <= self.k)[:, None], mu, 0))
        return space.from_values(values.dual(mu) if self.dual else mu)


def order_kernel_of(kernel: Kernel) -> OrderKernel | None:
    """The order polytope's kernel that does this kernel's moving, if there is one."""
    moving = kernel.piece if isinstance(kernel, Maxitive) else kernel
    return moving if isinstance(moving, OrderKernel) else None
