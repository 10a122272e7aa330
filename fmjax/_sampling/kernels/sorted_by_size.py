"""Balanced measures, exactly: sorted uniforms dealt out size by size, with no sort."""

from itertools import accumulate

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.lattice import subset_sizes
from fmjax._engine.bits import Step, uniforms
from fmjax._numerics.arrays import pairwise_sum, rows_at, static, tables
from fmjax._sampling.kernels.base import Cost, Proposal
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.values import Values


@tables
class SortedBySize(Proposal):
    """The largest value of each size is a running sum of exponentials.

    Given those, the others are uniform between it and the largest of the size before.
    """

    n: int = static()

    @property
    def cost(self) -> Cost:
        return Cost(4 << self.n, 100 << self.n)

    def unscaled(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        sizes = subset_sizes(self.n)
        gaps, shares = jnp.split(uniforms(keys, Step.LEAVE, 2 << self.n, state.dtype), 2)
        by_size = [np.flatnonzero(sizes == size) for size in range(self.n + 1)]
        rises = (pairwise_sum(-jnp.log(rows_at(gaps, rows))) for rows in by_size[1:])
        tops = jnp.stack(list(accumulate(rises, initial=jnp.zeros_like(gaps[0]))))
        shares = shares / rows_at(jnp.stack([rows_at(shares, rows).max(axis=0) for rows in by_size]), sizes)
        low, high = rows_at(tops, np.maximum(sizes - 1, 0)), rows_at(tops, sizes)
        return jnp.clip(low + shares * (high - low), low, high)

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        unscaled = self.unscaled(keys, state)
        return space.from_values(Values(self.n).tidied(unscaled / unscaled[-1:]))
