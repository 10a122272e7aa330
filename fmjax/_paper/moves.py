"""The two generic moves, a range move and a walk, which serve every family. Measures are rows here."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._families.family import Family, as_family
from fmjax._paper.ranges import Moves, least, maxitive_view, moves_of, one_per_place, range_of_one, values_ahead
from fmjax._runtime.arrays import exactly_monotone, fold_over_subsets, larger, rows_at, smaller
from fmjax._runtime.bits import key_words, threefry, uniforms
from fmjax._runtime.checks import ArrayLike, as_choices, as_key, as_measure, common_batch, or_nan
from fmjax._runtime.fusion import computed_once, in_row_order, transposed
from fmjax._runtime.run import run
from fmjax._runtime.settings import array_function
from fmjax._runtime.subsets import subset_sizes
from fmjax._runtime.task import LANES, Draws, Task, bind

# Normalising by less would blow rounding up. It arises only next to one vertex, where all values become 0.
_SMALLEST_TOTAL = 0.01


def _apply(moves: Moves, mu: jax.Array, subset: jax.Array, value: jax.Array, target: jax.Array) -> jax.Array:
    """Take each row's set from `value` to `target`, and with it whatever follows it."""
    target, subsets = computed_once(lambda: target)[:, None], jnp.arange(mu.shape[1], dtype=np.int32)[None]
    if moves.is_coordinatewise:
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
        small = (subset_sizes(moves.n) <= moves.maxitive.k)[:, None]
        columns = maxitive_view(moves, fold_over_subsets(larger, jnp.where(small, maxitive_view(moves, columns), -1)))
    return transposed(exactly_monotone(columns))


def adjusted_value(
    low: jax.Array, value: jax.Array, high: jax.Array, below: jax.Array, above: jax.Array, u: jax.Array, movable: int
) -> jax.Array:
    """`below` and `above` are the value's neighbours in the order, and `movable` is how many sets can move."""
    # No draw is uniform on an endless range. A long step would shrink every other value towards zero.
    high = jnp.where(high == np.inf, above + 1 / max(movable, 1), high)
    under, over = jnp.maximum(below - low, 0), jnp.maximum(high - above, 0)
    # What is left within rounding of a tie is no room at all.
    under, over = (jnp.where(room > 4 * np.finfo(value.dtype).eps * value, room, 0) for room in (under, over))
    # The room under the previous value and the room over the next are laid end to end.
    distance = u * (under + over)
    reordering = jnp.where(distance < under, low + distance, above + (distance - under))
    return jnp.clip(jnp.where(under + over > 0, reordering, low + u * (high - low)), low, high)


def walked_value(
    low: jax.Array,
    value: jax.Array,
    high: jax.Array,
    first: jax.Array,
    second: jax.Array,
    sign: jax.Array,
    u: jax.Array,
) -> jax.Array:
    """The next value in the order, and one not to pass, come multiplied by the direction. So every walk goes up."""
    end = smaller(jnp.where(sign > 0, high, -low), second)
    first = smaller(first, end)
    target = first + u * (end - first)
    return jnp.where((first < target) & (target < end), sign.astype(value.dtype) * target, value)


def _adjust_once(moves: Moves, mu: jax.Array, subset: jax.Array, sign: jax.Array, u: jax.Array) -> jax.Array:
    low, value, high = range_of_one(moves, mu, subset)

    def next_value(side: int) -> jax.Array:
        ahead = values_ahead(moves.order, mu, subset, jnp.full_like(sign, side))
        return side * least(one_per_place(moves.order, ahead), 1)[0]

    target = adjusted_value(low, value, high, next_value(-1), next_value(1), u, moves.count)
    return _apply(moves, mu, subset, value, target)


def _walk_once(moves: Moves, mu: jax.Array, subset: jax.Array, sign: jax.Array, u: jax.Array) -> jax.Array:
    low, value, high = range_of_one(moves, mu, subset)
    ahead = values_ahead(moves.order, mu, subset, sign)
    first, second = least(one_per_place(moves.order, ahead), 1, keep_second=True)
    if moves.plane:
        # Supersets move along, so they bound no range. Still, a set passes none of them, nor any of its subsets.
        sets, own = jnp.arange(mu.shape[1], dtype=np.int32)[None], subset[:, None]
        nested = jnp.where(sign[:, None] > 0, own & ~sets, sets & ~own) == 0
        second = smaller(second, least(jnp.where(nested, ahead, jnp.inf), 1)[0])
    return _apply(moves, mu, subset, value, walked_value(low, value, high, first, second, sign, u))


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


def move_task(function: Callable[..., jax.Array], moves: Moves, steps: int, *, bit_exact: bool = False) -> Task:
    facets = len(moves.facets.slack.place) if moves.facets else 0
    copies = 1 if moves.is_coordinatewise else 3
    footprint = (copies << moves.n) + (moves.near.signs.shape[1] if moves.near else facets)
    rows = 4 * LANES if moves.plane else LANES
    return Task(function, footprint=footprint, work=8 * footprint * steps, fewest_rows=rows, bit_exact=bit_exact)


def _move(
    rule: str, key: jax.Array, family: Family, mu: ArrayLike, subset: ArrayLike, direction: ArrayLike
) -> jax.Array:
    mu, n = as_measure(mu, n=as_family(family).n)
    subset, direction, requirements = as_choices(n, subset, direction)
    moves = moves_of(family, np.dtype(mu.dtype))
    draws = Draws(key_words(as_key(key)), common_batch(mu=mu, subset=subset, direction=direction))
    task = move_task(bind(_move_block, rule=rule), moves, 1)
    return or_nan(run(task, mu, subset, direction, shared={"moves": moves}, draws=draws), *requirements)


@array_function
def adjust(key: jax.Array, family: Family, mu: ArrayLike, subset: ArrayLike = None) -> jax.Array:
    r"""Redraw one value within its allowable range, away from its place in the order if there is room.

    With $[l, h]$ the `allowable_range` of a set $A$, and $A^-$ and $A^+$ its neighbours in the order of values,
    $\mu(A)$ is drawn uniformly from

    $$[l, h] \setminus [\mu(A^-), \mu(A^+)],$$

    or from all of $[l, h]$ if that leaves nothing. These are Wu and Beliakov's Algorithms 2 and 4, and their like for
    every family. Use it for a larger change than `walk` makes. Repeating it does not give uniform draws; `sweep` does.

    In a k-additive, k-nonadditive or k-nonmodular family, an endless range is cut short, larger sets follow, and the
    measure is then normalised again.

    Args:
        key: A JAX PRNG key.
        family: The family that the measures are in, and stay in.
        mu: Members of it, of shape `(..., 2**n)`.
        subset: The set to move: a set of criteria such as `{0, 2}`, a bitmask, or a list or array with a bitmask per
            measure. None draws one that can move for each measure. A fixed set leaves its measure as it is.

    Returns:
        Members of the family, of shape `(..., 2**n)`. The batch axes of `mu` and `subset` broadcast.

    Examples:
        >>> import fmjax, jax
        >>> mu = fmjax.adjust(jax.random.key(0), fmjax.Monotone(2), [0, 0.25, 0.5, 1], subset={0})
        >>> bool(0.5 <= mu[1] <= 1), float(mu[2])
        (True, 0.5)
    """
    return _move("adjust", key, family, mu, subset, None)


@array_function
def walk(
    key: jax.Array, family: Family, mu: ArrayLike, subset: ArrayLike = None, direction: ArrayLike = None
) -> jax.Array:
    r"""Move one set just past its neighbour in the order, if the family allows; otherwise change nothing.

    With $h$ the upper end of the `allowable_range` of a set $A$, and $A^+$ and $A^{++}$ the next two sets in the order
    of values, a walk up draws $\mu(A)$ uniformly from

    $$\mu(A^+) < \mu(A) < \min\bigl(h, \mu(A^{++})\bigr).$$

    A walk down is its mirror image. These are Wu and Beliakov's Algorithms 3 and 5 to 10. Use it for the smallest
    change that gives another order. In a k-additive, k-nonadditive or k-nonmodular family, a set also stops short of
    its own subsets and supersets, and the measure is then normalised again.

    Args:
        key: A JAX PRNG key.
        family: The family that the measures are in, and stay in.
        mu: Members of it, of shape `(..., 2**n)`.
        subset: The set to move: a set of criteria such as `{0, 2}`, a bitmask, or a list or array with a bitmask per
            measure. None draws one that can move for each measure. A fixed set leaves its measure as it is.
        direction: +1 for up or -1 for down, one for all measures or one for each. None tosses a coin for each.

    Returns:
        Members of the family, of shape `(..., 2**n)`. The batch axes of `mu`, `subset` and `direction` broadcast.

    Examples:
        >>> import fmjax, jax
        >>> mu = fmjax.walk(jax.random.key(0), fmjax.Monotone(2), [0, 0.25, 0.5, 1], subset={0}, direction=+1)
        >>> fmjax.linear_extension(mu).tolist()
        [0, 2, 1, 3]
    """
    return _move("walk", key, family, mu, subset, direction)
