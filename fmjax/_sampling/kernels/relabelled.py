"""Importances in a stated order, exactly: draw without the order, and relabel the criteria to fit it."""

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis.linear_indices import IMPORTANCE
from fmjax._core.checks import ArrayLike
from fmjax._engine.bits import Step, uniforms
from fmjax._numerics.arrays import Table, picked, rows_at, static, tables
from fmjax._numerics.fusion import computed_once
from fmjax._numerics.sorting import labels_by_value
from fmjax._sampling.kernels.base import Cost, Kernel
from fmjax._spaces.base import MeasureSpace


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
