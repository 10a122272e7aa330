"""A closed form under statements that a fair share of its draws meet: keep each row's first draw that does."""

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike
from fmjax._engine.bits import Step, threefry
from fmjax._engine.task import LANES
from fmjax._numerics.arrays import Table, tables
from fmjax._numerics.fusion import product, repeat_while
from fmjax._sampling.kernels.base import ClosedForm, Cost, Proposal
from fmjax._spaces.base import MeasureSpace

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
