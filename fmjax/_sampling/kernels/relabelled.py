"""Importances in a stated order, exactly: draw without the order, and relabel the criteria to fit it."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis.coefficients import INTERACTION_SHARES, superset_sums
from fmjax._core.checks import ArrayLike
from fmjax._core.lattice import membership
from fmjax._core.layout import Layout
from fmjax._engine.bits import Step, uniforms
from fmjax._geometry.spaces import Values
from fmjax._numerics.arrays import Table, rows_at, static, tables
from fmjax._numerics.fusion import computed_once, product
from fmjax._numerics.sorting import labels_by_value
from fmjax._sampling.kernels.base import Kernel


def _picked(array: jax.Array, index: jax.Array) -> jax.Array:
    return jnp.take_along_axis(array, index, axis=0, mode="promise_in_bounds")


def relabelled_values(mu: jax.Array, images: jax.Array) -> jax.Array:
    """The measures A -> mu(images[A]), with a permutation of the criteria in each column of `images`."""
    holds = membership(len(images))
    index = sum(jnp.where(holds[:, i, None], 1 << image[None], 0) for i, image in enumerate(images))
    return _picked(mu, jnp.asarray(index))


def _relabelled_coefficients(layout: Layout, m: jax.Array, images: jax.Array) -> jax.Array:
    """The same for compact measures. It is `Layout.place_in_size` for criteria that come in any order."""
    places = [images]
    for size in range(2, layout.k + 1):
        members = jnp.stack([rows_at(images, column) for column in layout.members[layout.of_size(size), :size].T])
        binomials = jnp.array([math.comb(a, b + 1) for b in range(size) for a in range(layout.n)], np.int32)
        greater = (members[None] > members[:, None]).sum(axis=1, dtype=np.int32)
        later_sets = binomials.at[greater * layout.n + layout.n - 1 - members].get(mode="promise_in_bounds")
        places.append(layout.starts[size] - 1 - later_sets.sum(axis=0, dtype=np.int32))
    return _picked(m, jnp.concatenate(places))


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
    layout: Layout | None = static()
    shapley_weights: Table

    @property
    def footprint(self) -> int:
        return self.unranked.footprint

    @property
    def work(self) -> int:
        return self.unranked.work

    @property
    def fewest(self) -> int:
        return self.unranked.fewest

    @property
    def passes(self) -> int:
        return self.unranked.passes

    def _resorted(self, line: jax.Array, keys: jax.Array) -> jax.Array:
        """Each column in the order of its whole-number `keys`. Ties stay as they are."""
        return _picked(line, labels_by_value(keys.astype(np.float32), jnp.arange(len(line), dtype=np.int32)))

    def _lined_up(self, importances: jax.Array) -> jax.Array:
        line = labels_by_value(-computed_once(lambda: importances), jnp.arange(len(self.places), dtype=np.int32))
        return line if self.groups is None else self._resorted(line, self.groups[line])

    def _images(self, importances: jax.Array) -> jax.Array:
        line = self._lined_up(importances)
        if self.tiers is not None:
            # Within a tier the criteria keep the order of their old labels, which is a random one.
            line = self._resorted(line, self.tiers[:, None] * len(line) + line)
        return computed_once(lambda: rows_at(line, self.places))

    def _images_of_coefficients(self, layout: Layout, m: jax.Array) -> jax.Array:
        return self._images(superset_sums(layout, m, 1, INTERACTION_SHARES["shapley"]))

    def enter(self, keys: jax.Array, mu: jax.Array) -> jax.Array:
        """Shuffling each group takes the uniform law on this family to that on the unranked one."""
        shuffled = self._lined_up(uniforms(keys, Step.SHUFFLE, len(self.places), mu.dtype))
        return self.unranked.enter(keys, relabelled_values(mu, rows_at(shuffled, self.places)))

    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        return self.unranked.advance(keys, state, sweeps)

    def leave(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        mu = computed_once(lambda: self.unranked.leave(keys, state))
        if (layout := self.layout) is None:
            return relabelled_values(mu, self._images(product(self.shapley_weights, mu)))
        m = computed_once(lambda: self.unranked.leave_compact(keys, state, layout))
        return relabelled_values(mu, self._images_of_coefficients(layout, m))

    def leave_compact(self, keys: jax.Array, state: jax.Array, layout: Layout) -> jax.Array:
        m = computed_once(lambda: self.unranked.leave_compact(keys, state, layout))
        return _relabelled_coefficients(layout, m, self._images_of_coefficients(layout, m))


def relabelled(unranked: Kernel, groups: np.ndarray, tiers: np.ndarray, layout: Layout | None) -> Relabelled:
    n = len(groups)
    overall = np.unique(groups * n + tiers, return_inverse=True)[1]
    line = np.argsort(overall, kind="stable")
    return Relabelled(
        unranked,
        np.argsort(line),
        groups if np.ptp(groups) else None,
        overall[line] if overall.max() < n - 1 else None,
        layout,
        None if layout else np.array([Values(n).interaction([i]) for i in range(n)]),
    )
