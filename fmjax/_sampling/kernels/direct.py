"""Families whose uniform law has a closed form. Their draws are exact and need no chain."""

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike
from fmjax._core.lattice import members, subset_sizes
from fmjax._engine.arrays import Table, exactly_monotone, fold_over_subsets, rows_at, static, tables
from fmjax._engine.bits import Step, uniforms
from fmjax._geometry.description import Construction
from fmjax._sampling.kernels.base import Kernel


class Direct(Kernel):
    """A kernel with no state: every draw is fresh, which keeps the uniform law as any chain does."""

    n: int

    @property
    def footprint(self) -> int:
        return 4 << self.n

    @property
    def work(self) -> int:
        return self.n << self.n

    def enter(self, keys: jax.Array, mu: jax.Array) -> jax.Array:
        return mu[:0]

    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
        return state


@tables
class Point(Direct):
    """A family of one member."""

    n: int = static()
    member: Table

    def leave(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        return exactly_monotone(jnp.repeat(self.member[:, None], keys.shape[1], axis=1))


def _running_sums(rows: list[jax.Array]) -> list[jax.Array]:
    sums = [jnp.zeros_like(rows[0])]
    for row in rows:
        sums.append(sums[-1] + row)
    return sums


def _row_sums(rows: jax.Array) -> jax.Array:
    """Added pairwise in a fixed order, so that the result does not depend on the number of chains."""
    while len(rows) > 1:
        rows = jnp.pad(rows, ((0, len(rows) % 2), (0, 0)))
        rows = rows[: len(rows) // 2] + rows[len(rows) // 2 :]
    return rows[0]


@tables
class Constructed(Direct):
    n: int = static()
    construction: Construction = static()

    def leave(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        build = {
            "moebius_simplex": self._moebius_simplex,
            "two_additive": self._two_additive,
            "sorted_by_size": self._sorted_by_size,
        }[self.construction.kind]
        unscaled = build(keys, state.dtype)
        mu = (unscaled / unscaled[-1:]).at[-1].set(1)
        mu = exactly_monotone(mu)
        return 1 - mu[::-1] if self.construction.dual else mu

    def _from_moebius(self, subsets: np.ndarray, masses: jax.Array) -> jax.Array:
        row = np.full(1 << self.n, len(subsets), np.int32)
        row[subsets] = np.arange(len(subsets))
        return fold_over_subsets(jnp.add, rows_at(jnp.pad(masses, ((0, 1), (0, 0))), row))

    def _moebius_simplex(self, keys: jax.Array, dtype: np.dtype) -> jax.Array:
        """A flat Dirichlet on the Moebius coefficients of the sets of at most k criteria."""
        subsets = np.flatnonzero(subset_sizes(self.n) <= self.construction.k)[1:]
        return self._from_moebius(subsets, -jnp.log(uniforms(keys, Step.LEAVE, len(subsets), dtype)))

    def _two_additive(self, keys: jax.Array, dtype: np.dtype) -> jax.Array:
        """A flat Dirichlet on the games "i is in A" and, by a coin for each pair, "both are" or "either is"."""
        n, pairs = self.n, np.flatnonzero(subset_sizes(self.n) == 2)
        alone, paired, coins = jnp.split(uniforms(keys, Step.LEAVE, n + 2 * len(pairs), dtype), [n, n + len(pairs)])
        together = jnp.where(coins < 0.5, -jnp.log(paired), jnp.log(paired))
        either = jnp.maximum(-together, 0)
        pairs_of = np.array([[row for row, pair in enumerate(pairs.tolist()) if i in members(pair)] for i in range(n)])
        singles = -jnp.log(alone) + _running_sums([rows_at(either, rows) for rows in pairs_of.T])[-1]
        return self._from_moebius(np.append(1 << np.arange(n), pairs), jnp.concatenate([singles, together]))

    def _sorted_by_size(self, keys: jax.Array, dtype: np.dtype) -> jax.Array:
        """Sorted uniforms dealt out size by size, with no sort.

        The largest value of each size is a running sum of exponentials. Given those, the others are uniform
        between it and the largest of the size before.
        """
        sizes = subset_sizes(self.n)
        gaps, shares = jnp.split(uniforms(keys, Step.LEAVE, 2 << self.n, dtype), 2)
        by_size = [np.flatnonzero(sizes == size) for size in range(self.n + 1)]
        tops = jnp.stack(_running_sums([_row_sums(-jnp.log(rows_at(gaps, rows))) for rows in by_size[1:]]))
        shares = shares / rows_at(jnp.stack([rows_at(shares, rows).max(axis=0) for rows in by_size]), sizes)
        low, high = rows_at(tops, np.maximum(sizes - 1, 0)), rows_at(tops, sizes)
        return jnp.clip(low + shares * (high - low), low, high)
