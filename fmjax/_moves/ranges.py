"""The allowable range of a set: the ratio test along its direction.

It is found for every set of a measure, or, far faster, for the one set that a move picks.
"""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, as_measure
from fmjax._core.lattice import subset_sizes
from fmjax._engine.run import run
from fmjax._engine.task import Task, power_of_two_within
from fmjax._families.family import Family, as_family
from fmjax._moves.ahead import least, value_at
from fmjax._moves.layout import Moves, NearWalls, moves_of
from fmjax._numerics.arrays import larger, rows_at, smaller
from fmjax._numerics.fusion import computed_once, in_row_order, transposed
from fmjax._process.settings import array_function

_LONG_BLOCK, _MOST_NUMBERS = 256, 1 << 20


def maxitive_view(moves: Moves, columns: jax.Array) -> jax.Array:
    """A k-minitive measure turned into a k-maxitive one, or back, with no rounding."""
    return -columns[::-1] if moves.maxitive and moves.maxitive.dual else columns


def _is_sole_top(moves: Moves, columns: jax.Array) -> jax.Array:
    """Marks the k-set at 1 in a k-maxitive measure that has only one. It cannot move."""
    assert moves.maxitive
    values = jnp.where((subset_sizes(moves.n) == moves.maxitive.k)[:, None], maxitive_view(moves, columns), -jnp.inf)
    top = values == values.max(axis=0, keepdims=True)
    sole = top & (top.sum(axis=0, keepdims=True) == 1)
    return sole[::-1] if moves.maxitive.dual else sole


def _adjacent_sets(subsets: jax.Array, n: int) -> tuple[jax.Array, jax.Array]:
    """On a new first axis, the sets with one criterion less, and those with one more. A gap holds {} or N."""
    bits = 1 << jnp.arange(n, dtype=np.int32)[:, None]
    holds = subsets[None] & bits != 0
    return jnp.where(holds, subsets[None] ^ bits, 0), jnp.where(holds, (1 << n) - 1, subsets[None] ^ bits)


def _ends(value: jax.Array, lows: list, highs: list, is_fixed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The tightest of some bounds. Staying put is always allowed, even where rounding has made a slack negative."""
    low, high = smaller(reduce(larger, lows or [value]), value), larger(reduce(smaller, highs or [value]), value)
    return jnp.where(is_fixed, value, low), jnp.where(is_fixed, value, high)


def _room(slack: jax.Array, rates: jax.Array) -> tuple[jax.Array, jax.Array]:
    """How far each row can step down and up before some `slack + step * rates` is negative."""
    reach = computed_once(lambda: slack / jnp.where(rates == 0, 1, abs(rates)))
    return least(jnp.where(rates > 0, reach, jnp.inf), 1)[0], least(jnp.where(rates < 0, reach, jnp.inf), 1)[0]


def _room_among_near_facets(near: NearWalls, mu: jax.Array, move: jax.Array) -> tuple[jax.Array, jax.Array]:
    def slack() -> jax.Array:
        terms = zip(near.columns, near.weights, strict=True)
        return reduce(jnp.add, (value_at(mu, rows_at(at, move)) * rows_at(weights, move) for at, weights in terms))

    down, up = _room(in_row_order(slack), in_row_order(lambda: rows_at(near.signs, move)))
    if not near.long_rows.size:
        return down, up
    far_down, far_up = _room(jnp.matmul(mu, near.long_rows, precision="highest"), near.long_rates[move])
    return smaller(down, far_down), smaller(up, far_up)


def _room_along_direction(moves: Moves, mu: jax.Array, move: jax.Array) -> tuple[jax.Array, jax.Array]:
    assert moves.facets
    columns, direction = transposed(mu), transposed(in_row_order(lambda: rows_at(moves.directions, move)))
    slack, rates = moves.facets.slack @ columns, moves.facets.slack @ direction
    noise = 4 * np.finfo(mu.dtype).eps
    # Each facet's rate as a share of its slack. The fastest to close, on each side, is the first to be met.
    shares = computed_once(lambda: jnp.where(abs(rates) > noise, rates, 0) / larger(slack, jnp.full_like(slack, 1e-30)))
    fastest = (-least(side, 0)[0] for side in (-shares, shares))
    down, up = (jnp.where(speed > 0, 1 / jnp.where(speed > 0, speed, 1), jnp.inf) for speed in fastest)
    return down, up


def range_of_one(moves: Moves, mu: jax.Array, subset: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The lowest, the present and the highest value of each row's own set."""
    move, value = computed_once(lambda: (moves.move_of[subset], value_at(mu, subset)))
    lows, highs, is_fixed = [], [], move == moves.count
    if moves.is_coordinatewise:
        lows, highs = ([value_at(mu, sets) for sets in side] for side in _adjacent_sets(subset, moves.n))
    if moves.facets:
        near = moves.near
        down, up = _room_among_near_facets(near, mu, move) if near else _room_along_direction(moves, mu, move)
        lows, highs = [*lows, value - down], [*highs, value + up]
    if moves.maxitive:
        is_fixed |= value_at(_is_sole_top(moves, mu.T).T, subset)
    low, high = _ends(value, lows, highs, is_fixed)
    return computed_once(lambda: (low, value, high))


def _adjacent_values(mu: jax.Array, n: int) -> tuple[list[jax.Array], list[jax.Array]]:
    """`_adjacent_sets` for every set at once. Each criterion is one shift of the whole block, which needs no gather."""
    margin, subsets = 1 << n - 1, jnp.arange(1 << n, dtype=np.int32)[None]
    padded = computed_once(lambda: jnp.pad(mu.ravel(), margin))

    def shifted(by: int) -> jax.Array:
        return padded[margin + by : margin + by + mu.size].reshape(mu.shape)

    below = [jnp.where(subsets >> i & 1, shifted(-1 << i), -jnp.inf) for i in range(n)]
    return below, [jnp.where(subsets >> i & 1, jnp.inf, shifted(1 << i)) for i in range(n)]


def _ranges_of_all(mu: jax.Array, moves: Moves) -> tuple[jax.Array, jax.Array]:
    lows, highs = _adjacent_values(mu, moves.n) if moves.is_coordinatewise else ([], [])
    is_fixed = (moves.move_of == moves.count)[None]
    if facets := moves.facets:
        columns = transposed(mu)
        limits = computed_once(lambda: facets.limits(computed_once(lambda: facets.slack @ columns), 2))
        down, negated_up = (transposed(in_row_order(partial(rows_at, side, moves.move_of))) for side in limits)
        lows, highs = [*lows, mu + down], [*highs, mu - negated_up]
    if moves.maxitive:
        is_fixed |= _is_sole_top(moves, mu.T).T
    return _ends(mu, lows, highs, is_fixed)


@array_function
def allowable_range(family: Family, mu: ArrayLike) -> tuple[jax.Array, jax.Array]:
    r"""The least and the greatest value that each set can take while the measure stays in the family.

    Among all fuzzy measures, the range of $\mu(A)$ is

    $$\max_{i \in A} \mu(A \setminus \{i\}) \le \mu(A) \le \min_{i \notin A} \mu(A \cup \{i\}),$$

    and another family's conditions narrow it. Use it to see how far one value may be changed by hand.

    In a p-symmetric family a set moves with its twins, the sets that symmetry ties to it. In a k-additive,
    k-nonadditive or k-nonmodular family, larger sets follow as in strategies S5 to S7. The ends are then values before
    normalising, and the upper one can be infinite.

    Args:
        family: The family that the measures are in, and stay in.
        mu: Members of it, of shape `(..., 2**n)`.

    Returns:
        `(lower, upper)`, each shaped like `mu`, and equal to it where a set cannot move.

    Examples:
        >>> import fmjax
        >>> lower, upper = fmjax.allowable_range(fmjax.Supermodular(2), [0, 0.25, 0.5, 1])
        >>> lower.tolist(), upper.tolist()
        ([0.0, 0.0, 0.0, 1.0], [0.0, 0.5, 0.75, 1.0])
    """
    mu, n = as_measure(mu, n=as_family(family).n)
    moves = moves_of(family, np.dtype(mu.dtype))
    terms = moves.facets.limits.constants.size if moves.facets else 0
    footprint = (1 << n) + terms // 4
    # Each term is a loop along the block's measures, which only a long block makes quick.
    fewest = min(power_of_two_within(_MOST_NUMBERS // footprint), _LONG_BLOCK) if terms else 1
    task = Task(_ranges_of_all, footprint=footprint, work=(n << n) + 4 * terms, fewest_rows=fewest)
    return run(task, mu, shared={"moves": moves})
