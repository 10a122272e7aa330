"""The corners of an order polytope, as weighted votes.

Sets that win a vote take their greatest value, and the others their least. The winners include their supersets, so
the result is a member, and with every value at an extreme it is a vertex.
"""

from functools import reduce
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.lattice import subset_sizes
from fmjax._engine.bits import Step, uniforms
from fmjax._geometry.order import order_by_inclusion
from fmjax._geometry.polytope import Polytope
from fmjax._numerics.arrays import Table, larger, rows_at, static, tables
from fmjax._numerics.fusion import computed_once
from fmjax._sampling.laws.corners import Corners, ranks, weighted_sum
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.values import Values


class _Ballot(NamedTuple):
    """Each has a row per criterion, or one row."""

    votes: jax.Array
    vote_of_member: jax.Array
    quota: jax.Array
    tier: jax.Array


@tables
class Votes(Corners):
    """Sets whose values are always equal form one group. The tables have an entry per group."""

    space: MeasureSpace = static()
    least: Table
    greatest: Table
    # The set whose votes the group has.
    stand_ins: Table
    # The vote settles one tier; those above it win and those below lose.
    tiers: Table
    tier_count: int = static()
    # Per set.
    group_of: Table
    method: ClassVar[str] = "weighted votes"
    reads_member: ClassVar[bool] = True

    def _ballot(self, fractions: jax.Array) -> _Ballot:
        n = self.space.n
        numbers, for_member, for_voters, for_quota = jnp.split(fractions, [n, n + 1, n + 2])
        voters = jnp.floor(2 / for_voters)
        # The largest numbers vote. Less the next largest, they are independent and uniform again, up to a scale.
        cut = jnp.where(ranks(numbers) < n - voters, numbers, 0).max(axis=0, keepdims=True)
        roots = jnp.concatenate([larger(numbers - cut, jnp.zeros_like(cut)), for_member * (voters > n)])
        votes = jnp.where(roots > 0, roots * roots, 0)
        place = self.tier_count / (1 + (1 / for_quota - 1) ** 2)
        tier = jnp.floor(place)
        return _Ballot(votes[:n], votes[n:], (place - tier) * reduce(jnp.add, votes)[None], tier)

    def _corner(self, ballot: _Ballot, member: jax.Array) -> jax.Array:
        stand_ins, tiers = self.stand_ins[:, None], self.tiers[:, None]
        cast = (jnp.where(stand_ins >> i & 1, vote[None], 0) for i, vote in enumerate(ballot.votes))
        tally = reduce(jnp.add, cast, weighted_sum([ballot.vote_of_member], [member]))
        wins = (tiers > ballot.tier) | (tiers == ballot.tier) & (tally > ballot.quota)
        return jnp.where(wins, self.greatest[:, None], self.least[:, None])

    def blended(self, keys: jax.Array, weights: jax.Array, member: jax.Array) -> jax.Array:
        count, columns = weights.shape
        # Each corner's numbers take columns of their own, so that one ballot serves all.
        fractions = uniforms(keys, Step.CORNERS, (self.space.n + 3) * count, weights.dtype).reshape(-1, count * columns)
        parts = (jnp.split(rows, count, axis=1) for rows in computed_once(lambda: self._ballot(fractions)))
        ballots, of_groups = list(map(_Ballot, *parts)), rows_at(member, self.stand_ins)
        by_group = computed_once(lambda: weighted_sum(weights, (self._corner(own, of_groups) for own in ballots)))
        return rows_at(by_group, self.group_of)


def votes_on(polytope: Polytope) -> Votes | None:
    """None unless the polytope is ordered by inclusion, and ties only sets of one size."""
    order, sizes = order_by_inclusion(polytope), subset_sizes(polytope.n)
    if order is None:
        return None
    # A set that had a smaller one's votes would win less often than its complement loses.
    if (sizes[polytope.free[polytope.basis.indices]] != sizes[np.diff(polytope.basis.indptr) > 0]).any():
        return None
    by_set = polytope.measure(order.least), polytope.measure(order.greatest), polytope.basis @ polytope.free
    (least, greatest, stand_ins), group_of = np.unique(by_set, axis=1, return_inverse=True)
    return Votes(Values(polytope.n), least, greatest, stand_ins.astype(int), np.zeros(len(least)), 1, group_of.ravel())


def votes_by_size(n: int) -> Votes:
    """For the measures in which a larger set never has a smaller value."""
    sizes, subsets = subset_sizes(n), np.arange(1 << n)
    return Votes(Values(n), (sizes == n) * 1.0, (sizes > 0) * 1.0, subsets, sizes - 1.0, n - 1, subsets)
