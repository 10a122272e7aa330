"""The two generic moves, a range move and a walk, which serve every family. Measures are rows here."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, as_choices, as_key, as_measure, common_batch
from fmjax._core.lattice import subset_sizes
from fmjax._engine.bits import key_words, threefry, uniforms
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Draws, Task, bind
from fmjax._families.family import Family, as_family
from fmjax._moves.layout import Moves, NearWalls, moves_of
from fmjax._moves.neighbours import least, one_per_place, value_at, values_ahead
from fmjax._moves.ranges import is_sole_top, maxitive_view, neighbours_of
from fmjax._numerics.arrays import exactly_monotone, fold_over_subsets, larger, rows_at, smaller
from fmjax._numerics.fusion import computed_once, in_row_order, transposed
from fmjax._process.settings import array_function

# Normalising by less would blow rounding up. It arises only next to one vertex, where all values become 0.
_SMALLEST_TOTAL = 0.01


def _room(slack: jax.Array, rates: jax.Array) -> tuple[jax.Array, jax.Array]:
    """How far each row can step down and up before some `slack + step * rates` is negative."""
    reach = computed_once(lambda: slack / jnp.where(rates == 0, 1, abs(rates)))
    return least(jnp.where(rates > 0, reach, jnp.inf), 1)[0], least(jnp.where(rates < 0, reach, jnp.inf), 1)[0]


def _room_among_near_walls(near: NearWalls, mu: jax.Array, move: jax.Array) -> tuple[jax.Array, jax.Array]:
    def slack() -> jax.Array:
        terms = zip(near.columns, near.weights, strict=True)
        return reduce(
            jnp.add, (value_at(mu, rows_at(columns, move)) * rows_at(weights, move) for columns, weights in terms)
        )

    down, up = _room(in_row_order(slack), in_row_order(lambda: rows_at(near.signs, move)))
    if not near.long_rows.size:
        return down, up
    far_down, far_up = _room(jnp.matmul(mu, near.long_rows, precision="highest"), near.long_rates[move])
    return smaller(down, far_down), smaller(up, far_up)


def _room_along_direction(moves: Moves, mu: jax.Array, move: jax.Array) -> tuple[jax.Array, jax.Array]:
    assert moves.walls
    columns, direction = transposed(mu), transposed(in_row_order(lambda: rows_at(moves.directions, move)))
    slack, rates = moves.walls.slack @ columns, moves.walls.slack @ direction
    noise = 4 * np.finfo(mu.dtype).eps
    closing = computed_once(
        lambda: jnp.where(abs(rates) > noise, rates, 0) / larger(slack, jnp.full_like(slack, 1e-30))
    )
    fastest = (-least(side, 0)[0] for side in (-closing, closing))
    down, up = (jnp.where(speed > 0, 1 / jnp.where(speed > 0, speed, 1), jnp.inf) for speed in fastest)
    return down, up


def _range(moves: Moves, mu: jax.Array, subset: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    move, value = computed_once(lambda: (moves.move_of[subset], value_at(mu, subset)))
    lows, highs, held = [], [], move == moves.count
    if moves.lone:
        below, above = neighbours_of(subset, mu.shape[1].bit_length() - 1)
        lows, highs = [value_at(mu, sets) for sets in below], [value_at(mu, sets) for sets in above]
    if moves.walls:
        down, up = (
            _room_among_near_walls(moves.near, mu, move) if moves.near else _room_along_direction(moves, mu, move)
        )
        lows.append(value - down)
        highs.append(value + up)
    if moves.maxitive:
        held |= value_at(is_sole_top(moves, mu.T).T, subset)
    # Staying put is always allowed, even where rounding has made a slack negative.
    low, high = smaller(reduce(larger, lows or [value]), value), larger(reduce(smaller, highs or [value]), value)
    return computed_once(lambda: (jnp.where(held, value, low), value, jnp.where(held, value, high)))


def _apply(moves: Moves, mu: jax.Array, subset: jax.Array, value: jax.Array, target: jax.Array) -> jax.Array:
    target, subsets = computed_once(lambda: target)[:, None], jnp.arange(mu.shape[1], dtype=np.int32)[None]
    if moves.lone:
        return jnp.where(subsets == subset[:, None], target, mu)
    move, step = moves.move_of[subset], target - value[:, None]
    if plane := moves.plane:
        shifted = mu + step * rows_at(moves.directions, move)
        total = jnp.maximum(shifted[:, -1:], _SMALLEST_TOTAL)
        # Returning to the family's plane keeps rounding from adding up over many moves.
        moved = plane.anchor[None] + plane.along(shifted / total - plane.anchor[None])
        columns = transposed(in_row_order(lambda: jnp.where((step != 0) & (total > _SMALLEST_TOTAL), moved, mu)))
    else:
        columns = transposed(jnp.where((moves.move_of[None] == move[:, None]) & (step != 0), target, mu))
    if moves.maxitive:
        small = (subset_sizes(len(columns).bit_length() - 1) <= moves.maxitive.k)[:, None]
        columns = maxitive_view(moves, fold_over_subsets(larger, jnp.where(small, maxitive_view(moves, columns), -1)))
    return transposed(exactly_monotone(columns))


def _adjust_once(moves: Moves, mu: jax.Array, subset: jax.Array, sign: jax.Array, u: jax.Array) -> jax.Array:
    low, value, high = _range(moves, mu, subset)
    above, below = (
        side * least(one_per_place(moves.order, values_ahead(moves.order, mu, subset, jnp.full_like(sign, side))), 1)[0]
        for side in (1, -1)
    )
    # No draw is uniform on an endless range. A long step would shrink every other value towards zero.
    high = jnp.where(jnp.isinf(high), above + 1 / max(moves.count, 1), high)
    under, over = jnp.maximum(below - low, 0), jnp.maximum(high - above, 0)
    # What is left within rounding of a tie is no room at all.
    under, over = (jnp.where(room > 4 * np.finfo(mu.dtype).eps * value, room, 0) for room in (under, over))
    along_both = u * (under + over)
    avoiding = jnp.where(along_both < under, low + along_both, above + (along_both - under))
    target = jnp.where(under + over > 0, avoiding, low + u * (high - low))
    return _apply(moves, mu, subset, value, jnp.clip(target, low, high))


def _walk_once(moves: Moves, mu: jax.Array, subset: jax.Array, sign: jax.Array, u: jax.Array) -> jax.Array:
    low, value, high = _range(moves, mu, subset)
    ahead = values_ahead(moves.order, mu, subset, sign)
    first, second = least(one_per_place(moves.order, ahead), 1, keep_second=True)
    end = smaller(jnp.where(sign > 0, high, -low), second)
    if moves.plane:
        # Supersets move along, so they bound no range. Still, a set passes none of them, nor any of its subsets.
        sets, own = jnp.arange(mu.shape[1], dtype=np.int32)[None], subset[:, None]
        nested = jnp.where(sign[:, None] > 0, own & ~sets, sets & ~own) == 0
        end = smaller(end, least(jnp.where(nested, ahead, jnp.inf), 1)[0])
    first = smaller(first, end)
    target = first + u * (end - first)
    passes = (first < target) & (target < end)
    return _apply(moves, mu, subset, value, jnp.where(passes, sign.astype(mu.dtype) * target, value))


RULES = {"adjust": _adjust_once, "walk": _walk_once}


def random_choices(keys: jax.Array, step: ArrayLike, moves: Moves, dtype: np.dtype) -> tuple[jax.Array, ...]:
    """Per measure: a set that can move, a direction, and a fraction of the way through the interval."""
    # `uniforms` takes the counter 0.
    word = computed_once(lambda: threefry(keys, step, 1)[0])
    subset = moves.subset_of.at[(word >> 1) % max(moves.count, 1)].get(mode="promise_in_bounds")
    return computed_once(lambda: subset), 1 - 2 * (word & 1).astype(np.int32), uniforms(keys, step, 1, dtype)[0]


def _move_block(
    mu: jax.Array, subset: jax.Array | None, sign: jax.Array | None, *, moves: Moves, keys: jax.Array, rule: str
) -> jax.Array:
    random_subset, random_sign, fraction = random_choices(keys, 0, moves, np.dtype(mu.dtype))
    subset = random_subset if subset is None else subset.ravel()
    sign = random_sign if sign is None else sign.ravel()
    return RULES[rule](moves, mu, subset, sign, fraction)


def move_task(function: Callable[..., jax.Array], moves: Moves, steps: int) -> Task:
    walls = moves.near.signs.shape[1] if moves.near else len(moves.walls.slack.place) if moves.walls else 0
    footprint = (1 if moves.lone else 3) * len(moves.move_of) + walls
    return Task(
        function, footprint=footprint, work=8 * footprint * steps, fewest_rows=4 * LANES if moves.plane else LANES
    )


def _move(rule: str, key: jax.Array, family: Family, mu: ArrayLike, subset: ArrayLike, direction: ArrayLike) -> Any:
    mu, n = as_measure(mu, n=as_family(family).n)
    subset, direction = as_choices(n, subset, direction)
    moves = moves_of(family, np.dtype(mu.dtype))
    draws = Draws(key_words(as_key(key)), common_batch(mu=mu, subset=subset, direction=direction))
    task = move_task(bind(_move_block, rule=rule), moves, 1)
    return run(task, mu, subset, direction, shared={"moves": moves}, draws=draws)


@array_function
def adjust(key: jax.Array, family: Family, mu: ArrayLike, subset: ArrayLike = None) -> jax.Array:
    """Redraw one value within its allowable range, away from its place in the order if there is room.

    These are Algorithms 2 and 4, and their like for every family. `subset` is a set of criteria such as {0, 2}, a
    bitmask, or a list or array with a bitmask per measure; None draws one that can move for each measure. A fixed
    set leaves its measure as it is.
    """
    return _move("adjust", key, family, mu, subset, None)


@array_function
def walk(
    key: jax.Array, family: Family, mu: ArrayLike, subset: ArrayLike = None, direction: ArrayLike = None
) -> jax.Array:
    """Move one set just past its neighbour in the order, if the family allows; otherwise change nothing.

    These are Algorithms 3 and 5 to 10. `subset` is as in `adjust`. `direction` is +1 for up or -1 for down,
    one for all measures or one for each; None tosses a coin for each.
    """
    return _move("walk", key, family, mu, subset, direction)
