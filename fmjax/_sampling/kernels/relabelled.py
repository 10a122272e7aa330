"""Kernels that sample another family, and relabel its criteria: for a stated order of importances, and for k-maxitive
measures.
"""

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._measures.indices import IMPORTANCE
from fmjax._measures.space import MeasureSpace
from fmjax._measures.values import Values
from fmjax._runtime.arrays import Table, exactly_monotone, labels_by_value, picked, rows_at, static, tables
from fmjax._runtime.bits import Step, uniforms
from fmjax._runtime.checks import ArrayLike
from fmjax._runtime.fusion import computed_once
from fmjax._runtime.subsets import subset_sizes
from fmjax._sampling.kernels.base import Cost, Kernel
from fmjax._sampling.kernels.order import OrderKernel


@tables
class Relabelled(Kernel):
    """The criteria are lined up by group and then by tier, and those of a draw by group and then by importance."""

    unranked: Kernel
    # Per criterion, its place in the line and its group. None if all are in one group.
    places: Table
    groups: Table
    # Per place, its tier among all those of all groups. None if each place is a tier.
    tiers: Table
    # Importances come from the coefficients where there are such, so that dense and compact draws are the same.
    scored_in: MeasureSpace = static()

    @property
    def cost(self) -> Cost:
        return self.unranked.cost

    def _resorted(self, line: jax.Array, keys: jax.Array) -> jax.Array:
        """Each column in the order of its whole-number `keys`. Ties stay as they are."""
        return picked(line, labels_by_value(keys.astype(np.float32), jnp.arange(len(line), dtype=np.int32)))

    def _lined_up(self, importances: jax.Array) -> jax.Array:
        line = labels_by_value(-computed_once(lambda: importances), jnp.arange(len(self.places), dtype=np.int32))
        return line if self.groups is None else self._resorted(line, self.groups[line])

    def _images(self, importances: jax.Array) -> jax.Array:
        line = self._lined_up(importances)
        if self.tiers is not None:
            # Within a tier the criteria keep the order of their old labels, which is a random one.
            line = self._resorted(line, self.tiers[:, None] * len(line) + line)
        return computed_once(lambda: rows_at(line, self.places))

    def enter(self, keys: jax.Array, mu: jax.Array, space: MeasureSpace) -> jax.Array:
        """Shuffling each group takes the uniform law on this family to that on the unranked one."""
        shuffled = self._lined_up(uniforms(keys, Step.SHUFFLE, len(self.places), mu.dtype))
        return self.unranked.enter(keys, space.relabelled(mu, rows_at(shuffled, self.places)), space)

    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        return self.unranked.advance(keys, state, sweeps)

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        mu = computed_once(lambda: self.unranked.leave(keys, state, space))
        scored = mu
        if space != self.scored_in:
            scored = computed_once(lambda: self.unranked.leave(keys, state, self.scored_in))
        return space.relabelled(mu, self._images(self.scored_in.evaluate(IMPORTANCE, scored.T, bit_exact=True).T))


def relabelled(unranked: Kernel, groups: np.ndarray, tiers: np.ndarray, scored_in: MeasureSpace) -> Relabelled:
    n = len(groups)
    overall = np.unique(groups * n + tiers, return_inverse=True)[1]
    line = np.argsort(overall, kind="stable")
    return Relabelled(
        unranked,
        np.argsort(line),
        groups if np.ptp(groups) else None,
        overall[line] if overall.max() < n - 1 else None,
        scored_in,
    )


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
