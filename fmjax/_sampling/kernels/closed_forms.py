"""Exact samplers, which need no Markov chain, and rejection from them under statements."""

from abc import abstractmethod
from itertools import accumulate

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._measures.formulas import sum_over_neighbours
from fmjax._measures.games import Games
from fmjax._measures.space import MeasureSpace
from fmjax._measures.values import Values
from fmjax._runtime.arrays import Table, exactly_monotone, larger, pairwise_sum, rows_at, static, tables
from fmjax._runtime.bits import Step, threefry, uniforms
from fmjax._runtime.checks import ArrayLike
from fmjax._runtime.fusion import computed_once, product, repeat_while
from fmjax._runtime.subsets import subset_sizes
from fmjax._runtime.task import LANES
from fmjax._sampling.kernels.base import ClosedForm, Cost, Kernel, Proposal

# Mixtures of games, exactly: the uniform law is a flat Dirichlet on their weights.
# Before they are scaled, the weights are independent exponentials. In a 2-additive measure each pair has one Laplace
# number instead: if positive it weighs the game "both are in A", and if negative "either is".


def singleton_shares(games: Games, of_pairs: jax.Array) -> jax.Array:
    """What the pairs add to their criteria's coefficients, in rows that match all the coefficients."""
    shares = sum_over_neighbours(of_pairs, games.layout.supersets[0])
    return jnp.pad(shares, ((0, len(of_pairs)), (0, 0)))


class OfGames(Kernel):
    """A kernel that makes Moebius coefficients, and values only if they are asked for."""

    games: Games

    @abstractmethod
    def mixed(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        """A positive multiple of the coefficients, before any dual is taken."""

    def _normalised(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        m = computed_once(lambda: self.mixed(keys, state))
        return m / computed_once(lambda: pairwise_sum(m))[None]

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        mu = space.tidied(space.from_coefficients(self.games.layout, self._normalised(keys, state)))
        return space.dual(mu) if self.games.dual else mu


@tables
class Mixture(OfGames, Proposal):
    games: Games = static()

    @property
    def cost(self) -> Cost:
        return Cost(4 * self.games.layout.count, 50 * self.games.layout.count)

    def fractions(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        return uniforms(keys, Step.LEAVE, self.games.layout.count, state.dtype)

    def _signed_weights(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        u = self.fractions(keys, state)
        if not self.games.signed_pairs:
            return -jnp.log(u)
        is_pair = (self.games.layout.sizes == 2)[:, None]
        u = jnp.where(is_pair, 2 * u - 1, u)
        return computed_once(lambda: jnp.copysign(jnp.log(abs(u)), u))

    def mixed(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        t = self._signed_weights(keys, state)
        return t + singleton_shares(self.games, jnp.maximum(-t[self.games.n :], 0)) if self.games.signed_pairs else t

    def unscaled(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        """The weights, without their total, which no statement reads."""
        t = self._signed_weights(keys, state)
        if not self.games.signed_pairs:
            return t
        return larger(jnp.concatenate([t, -t[self.games.n :]]), jnp.zeros((), t.dtype))


# A family of one member.


@tables
class Point(ClosedForm):
    member: Table

    @property
    def cost(self) -> Cost:
        return Cost(2 * len(self.member), len(self.member))

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        return space.from_values(exactly_monotone(jnp.zeros_like(keys[:1], state.dtype) + self.member[:, None]))


@tables
class OneMixture(OfGames, Point):
    """The same among mixtures of games. The member is its coefficients, before any dual is taken."""

    games: Games = static()

    def mixed(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        return jnp.zeros_like(keys[:1], state.dtype) + self.member[:, None]


# Balanced measures, exactly: sorted uniforms dealt out size by size, with no sort.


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


# A closed form under statements that a fair share of its draws meet: keep each row's first draw that does.

_NOT_FOUND = np.int32(np.iinfo(np.int32).max)
_ATTEMPTS_PER_WAIT = 4


def _key_of_attempt(keys: jax.Array, attempt: ArrayLike) -> jax.Array:
    return jnp.stack(threefry(keys, Step.RETRY, attempt))


@tables
class Rejection(ClosedForm):
    proposal: Proposal
    # A draw is kept if `rows @ proposal.unscaled(...) >= 0`.
    rows: Table
    # About how many attempts a row needs. It is for the cost alone, so no program depends on it.
    attempts: Table

    @property
    def cost(self) -> Cost:
        own, attempts = self.proposal.cost, int(self.attempts) + 2
        return Cost(own.footprint + len(self.rows), attempts * (own.work + 2 * self.rows.size), 2 * LANES)

    def meets(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        return product(self.rows, self.proposal.unscaled(keys, state)).min(axis=0) >= 0

    def _accepted_keys(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        """The lanes of rows that are done try for those that are not. A row's result is its own first success."""
        lanes = jnp.arange(keys.shape[1], dtype=np.int32)

        def attempt(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            tried, found = carry
            waiting = found == _NOT_FOUND
            count = jnp.maximum(waiting.sum(dtype=np.int32), 1)
            place_in_queue = jnp.where(waiting, jnp.cumsum(waiting) - 1, len(lanes))
            row = jnp.zeros_like(found).at[place_in_queue].set(lanes, mode="drop")[lanes % count]
            number = tried[row] + lanes // count
            successes = jnp.where(self.meets(_key_of_attempt(keys[:, row], number), state), number, _NOT_FOUND)
            return tried.at[row].max(number + 1), found.at[row].min(successes)

        start = jnp.zeros_like(keys[0], np.int32), jnp.full_like(keys[0], _NOT_FOUND, np.int32)
        _, found = repeat_while(lambda carry: (carry[1] == _NOT_FOUND).any(), attempt, start, _ATTEMPTS_PER_WAIT)
        return _key_of_attempt(keys, found)

    def leave(self, keys: jax.Array, state: jax.Array, space: MeasureSpace) -> jax.Array:
        return self.proposal.leave(self._accepted_keys(keys, state), state, space)
