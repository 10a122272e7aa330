"""The two generic moves, a range move and a walk, which serve every family. Measures are columns here."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, as_directions, as_key, as_measure, as_subsets, common_batch
from fmjax._core.lattice import by_size, subset_sizes
from fmjax._engine.arrays import exactly_monotone, fold_over_subsets, larger
from fmjax._engine.bits import batch_keys, threefry, uniforms
from fmjax._engine.fusion import map_in_chunks
from fmjax._families.base import Family, as_family
from fmjax._geometry.frame import along
from fmjax._moves.layout import Moves, moves_of
from fmjax._moves.ranges import is_sole_top, maxitive_view, step_limits

# Normalising by less would blow rounding up. It arises only next to one vertex, where all values become 0.
_SMALLEST_TOTAL = 0.01


class _Neighbours(NamedTuple):
    """What follows a set in the order, upwards or downwards. Values are multiplied by the direction."""

    first: jax.Array
    second: jax.Array
    # The first is a superset on the way up, or a subset on the way down, and so cannot be passed.
    blocks: jax.Array


def _pick(values: ArrayLike, rows: jax.Array) -> jax.Array:
    return jnp.take_along_axis(values, rows[None], axis=0)[0]


def _neighbours(moves: Moves, mu: jax.Array, subset: jax.Array, sign: jax.Array) -> _Neighbours:
    subsets, twins = jnp.arange(len(mu), dtype=np.int32)[:, None], moves.twins[:, None]
    values = mu * sign[None].astype(mu.dtype)
    ranks = np.argsort(by_size(len(mu).bit_length() - 1)).astype(np.int32)[:, None] * sign[None]
    value, rank, own = (_pick(values, subset)[None], _pick(ranks, subset)[None], twins == moves.twins[subset][None])
    beyond = ((values > value) | (values == value) & (ranks > rank)) & ~own & (twins >= 0)
    first = jnp.where(beyond, values, jnp.inf).min(axis=0)
    nearest = jnp.where(beyond & (values == first[None]), ranks, len(mu)).argmin(axis=0).astype(np.int32)
    second = jnp.where(beyond & (twins != moves.twins[nearest][None]), values, jnp.inf).min(axis=0)
    nested = jnp.where(sign[None] > 0, subsets & ~nearest[None], nearest[None] & ~subsets) == 0
    return _Neighbours(first, second, (own & nested).any(axis=0))


def _range(moves: Moves, mu: jax.Array, subset: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    move, value = moves.move_of[subset], _pick(mu, subset)
    limits = step_limits(jnp.take_along_axis(moves.slack(mu), moves.touched[move].T, axis=0), moves.rates[move].T)
    low, high = (value + jnp.where(_pick(is_sole_top(moves, mu), subset), 0, limit) for limit in limits)
    return low, value, high


def _apply(moves: Moves, mu: jax.Array, subset: jax.Array, target: jax.Array) -> jax.Array:
    move, step = moves.move_of[subset], (target - _pick(mu, subset))[None]
    if moves.directions is not None:
        shifted = mu + step * moves.directions[move].T
        # Returning to the family's plane keeps rounding from adding up over many moves.
        moved = moves.anchor[:, None] + along(moves.plane, shifted / shifted[-1:] - moves.anchor[:, None])
        return jnp.where((step != 0) & (shifted[-1:] > _SMALLEST_TOTAL), moved, mu)
    mu = jnp.where((moves.move_of[:, None] == move[None]) & (step != 0), target[None], mu)
    if moves.maxitive:
        small = (subset_sizes(len(mu).bit_length() - 1) <= moves.maxitive.k)[:, None]
        mu = maxitive_view(moves, fold_over_subsets(larger, jnp.where(small, maxitive_view(moves, mu), -1)))
    return mu


def _adjust_once(moves: Moves, mu: jax.Array, subset: jax.Array, sign: jax.Array, u: jax.Array) -> jax.Array:
    low, value, high = _range(moves, mu, subset)
    above = _neighbours(moves, mu, subset, jnp.ones_like(sign)).first
    below = -_neighbours(moves, mu, subset, -jnp.ones_like(sign)).first
    # No draw is uniform on an endless range. A long step would shrink every other value towards zero.
    high = jnp.where(jnp.isinf(high), above + 1 / max(moves.count, 1), high)
    under, over = jnp.maximum(below - low, 0), jnp.maximum(high - above, 0)
    # What is left within rounding of a tie is no room at all.
    under, over = (jnp.where(room > 4 * np.finfo(mu.dtype).eps * value, room, 0) for room in (under, over))
    along_both = u * (under + over)
    avoiding = jnp.where(along_both < under, low + along_both, above + (along_both - under))
    target = jnp.where(under + over > 0, avoiding, low + u * (high - low))
    return _apply(moves, mu, subset, jnp.clip(target, low, high))


def _walk_once(moves: Moves, mu: jax.Array, subset: jax.Array, sign: jax.Array, u: jax.Array) -> jax.Array:
    low, value, high = _range(moves, mu, subset)
    ahead = _neighbours(moves, mu, subset, sign)
    end = jnp.minimum(jnp.where(sign > 0, high, -low), ahead.second)
    target = ahead.first + u * (end - ahead.first)
    passes = ~ahead.blocks & (ahead.first < target) & (target < end)
    return _apply(moves, mu, subset, jnp.where(passes, sign.astype(mu.dtype) * target, value))


_RULES = {"adjust": _adjust_once, "walk": _walk_once}
MOVE_NAMES = tuple(_RULES)


def random_choices(keys: jax.Array, step: ArrayLike, moves: Moves, dtype: np.dtype) -> tuple[jax.Array, ...]:
    """Per measure: a set that can move, a direction, and a fraction of the way through the interval."""
    # `uniforms` takes the counter 0.
    pick, coin = threefry(keys, step, 1)
    subset = moves.subset_of[pick % max(moves.count, 1)]
    return subset, 1 - 2 * (coin & 1).astype(np.int32), uniforms(keys, step, 1, dtype)[0]


def move_rows(name: str, moves: Moves, mu: jax.Array, *choices: jax.Array) -> jax.Array:
    """One move on each row of `mu`."""

    def chunk(rows: jax.Array, *choices: jax.Array) -> jax.Array:
        return exactly_monotone(_RULES[name](moves, rows.T, *choices)).T

    return map_in_chunks(chunk, max(len(moves.slack.place), mu.shape[1]), mu, *choices) if len(mu) else mu


@jax.jit(static_argnums=0)
def _move(
    name: str, key: jax.Array, moves: Moves, mu: jax.Array, subset: jax.Array | None, sign: jax.Array | None
) -> jax.Array:
    batch = common_batch(mu=mu[..., 0], subset=subset, direction=sign)
    rows = jnp.broadcast_to(mu, (*batch, mu.shape[-1])).reshape(-1, mu.shape[-1])
    drawn_subset, drawn_sign, fraction = random_choices(batch_keys(key, len(rows)), 0, moves, np.dtype(mu.dtype))
    subset = drawn_subset if subset is None else jnp.broadcast_to(subset, batch).ravel().clip(0, mu.shape[-1] - 1)
    sign = drawn_sign if sign is None else jnp.where(jnp.broadcast_to(sign, batch).ravel() > 0, 1, -1).astype(np.int32)
    return move_rows(name, moves, rows, subset, sign, fraction).reshape(*batch, mu.shape[-1])


def adjust(key: jax.Array, family: Family, mu: ArrayLike, subset: ArrayLike = None) -> jax.Array:
    """Redraw one value within its allowable range, away from its place in the order if there is room.

    These are Algorithms 2 and 4, and their like for every family. `subset` is a set of criteria such as {0, 2}, a
    bitmask, or a list or array with a bitmask per measure; None draws one that can move for each measure. A fixed
    set leaves its measure as it is.
    """
    mu, n = as_measure(mu, n=as_family(family).n)
    return _move("adjust", as_key(key), moves_of(family, np.dtype(mu.dtype)), mu, as_subsets(subset, n), None)


def walk(
    key: jax.Array, family: Family, mu: ArrayLike, subset: ArrayLike = None, direction: ArrayLike = None
) -> jax.Array:
    """Move one set just past its neighbour in the order, if the family allows; otherwise change nothing.

    These are Algorithms 3 and 5 to 10. `subset` is as in `adjust`. `direction` is +1 for up or -1 for down,
    one for all measures or one for each; None tosses a coin for each.
    """
    mu, n = as_measure(mu, n=as_family(family).n)
    moves = moves_of(family, np.dtype(mu.dtype))
    return _move("walk", as_key(key), moves, mu, as_subsets(subset, n), as_directions(direction))
