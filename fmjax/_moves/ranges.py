"""The allowable range of every set: the ratio test along its direction. Measures are columns here."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, as_measure
from fmjax._core.lattice import subset_sizes
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Task
from fmjax._families.family import Family, as_family
from fmjax._moves.layout import Moves, moves_of
from fmjax._numerics.arrays import larger, rows_at, smaller
from fmjax._numerics.fusion import computed_once, transposed
from fmjax._process.settings import array_function


def maxitive_view(moves: Moves, mu: jax.Array) -> jax.Array:
    """A k-minitive measure turned into a k-maxitive one, or back, with no rounding."""
    return -mu[::-1] if moves.maxitive and moves.maxitive.dual else mu


def is_sole_top(moves: Moves, mu: jax.Array) -> jax.Array:
    """Marks the k-set at 1 in a k-maxitive measure that has only one. It cannot move."""
    assert moves.maxitive
    of_order = (subset_sizes(len(mu).bit_length() - 1) == moves.maxitive.k)[:, None]
    values = jnp.where(of_order, maxitive_view(moves, mu), -jnp.inf)
    top = values == values.max(axis=0, keepdims=True)
    sole = top & (top.sum(axis=0, keepdims=True) == 1)
    return sole[::-1] if moves.maxitive.dual else sole


def neighbours_of(subsets: jax.Array, n: int) -> tuple[jax.Array, jax.Array]:
    """On a new first axis, the sets with one criterion less, and those with one more. A gap holds {} or N."""
    bits = 1 << jnp.arange(n, dtype=np.int32)[:, None]
    holds = subsets[None] & bits != 0
    return jnp.where(holds, subsets[None] ^ bits, 0), jnp.where(holds, (1 << n) - 1, subsets[None] ^ bits)


def _ranges(rows: jax.Array, moves: Moves) -> tuple[jax.Array, jax.Array]:
    mu, (length,) = transposed(rows), moves.move_of.shape
    held = (moves.move_of == moves.count)[:, None] | (is_sole_top(moves, mu) if moves.maxitive else False)
    lows, highs = [], []
    if moves.lone:
        below, above = computed_once(lambda: neighbours_of(jnp.arange(length, dtype=np.int32), length.bit_length() - 1))
        lows, highs = [rows_at(mu, line) for line in below], [rows_at(mu, line) for line in above]
    if walls := moves.walls:
        down, negated_up = computed_once(lambda: walls.limits(computed_once(lambda: walls.slack @ mu), 2))
        lows.append(mu + rows_at(down, moves.move_of))
        highs.append(mu - rows_at(negated_up, moves.move_of))
    # Staying put is always allowed, even where rounding has made a slack negative.
    lower = computed_once(lambda: jnp.where(held, mu, smaller(reduce(larger, lows or [mu]), mu)))
    upper = computed_once(lambda: jnp.where(held, mu, larger(reduce(smaller, highs or [mu]), mu)))
    return transposed(lower), transposed(upper)


@array_function
def allowable_range(family: Family, mu: ArrayLike) -> tuple[jax.Array, jax.Array]:
    """For every set, the least and the greatest value it can take while the measure stays in the family.

    Returns `(lower, upper)`, each shaped like `mu` and equal to it where a set cannot move. In a p-symmetric
    family a set moves with its twins. In a k-additive, k-nonadditive or k-nonmodular family, larger sets
    follow as in strategies S5 to S7; the ends are then values before normalising, and `upper` can be inf.
    """
    mu, n = as_measure(mu, n=as_family(family).n)
    moves = moves_of(family, np.dtype(mu.dtype))
    terms = moves.walls.limits.constants.size if moves.walls else 0
    task = Task(_ranges, footprint=(16 << n) + 2 * terms, work=(n << n) + 4 * terms, fewest_rows=LANES)
    return run(task, mu, shared={"moves": moves})
