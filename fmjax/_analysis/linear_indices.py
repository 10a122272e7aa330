"""The linear indices. Each definition here serves values, compact measures and statements."""

import math
from fractions import Fraction
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike
from fmjax._engine.task import bind
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.linear_index import LinearIndex, chain_share
from fmjax._spaces.measures import per_measure, unwrap


def _shapley(group_size: int, n: int, inside: int, outside: int) -> Fraction:
    return (-1) ** (group_size - inside) * chain_share(n - group_size, outside)


def _banzhaf(group_size: int, n: int, inside: int, outside: int) -> Fraction:
    return Fraction((-1) ** (group_size - inside), 2 ** (n - group_size))


def _mean_value(group_size: int, held: int, n: int, inside: int, outside: int) -> Fraction | int:
    """The weight that averages over the sizes 1..n-1, and at each over the sets that hold so many of the group."""
    counts = inside == held and 0 < inside + outside < n
    return Fraction(1, (n - 1) * math.comb(n - group_size, outside)) if counts else 0


IMPORTANCE = LinearIndex("importance", 1, partial(_shapley, 1))
INTERACTION = LinearIndex("interaction", 2, partial(_shapley, 2))
BANZHAF = LinearIndex("banzhaf", 1, partial(_banzhaf, 1))
BANZHAF_INTERACTION = LinearIndex("banzhaf_interaction", 2, partial(_banzhaf, 2))
ORNESS = LinearIndex("orness", 0, partial(_mean_value, 0, 0))
FAVOR = LinearIndex("favor", 1, partial(_mean_value, 1, 1))
VALUE_WITHOUT = LinearIndex("value_without", 1, partial(_mean_value, 1, 0))


def _evaluate_block(rows: jax.Array, space: MeasureSpace, index: LinearIndex) -> jax.Array:
    by_group = space.evaluate(index, rows)
    if index.group_size < 2:
        return by_group if index.group_size else by_group[:, 0]
    # Each entry of the matrix reads its pair's column, and the diagonal an extra column of zeros.
    place = np.full((space.n, space.n), by_group.shape[1], np.int32)
    place[np.triu_indices(space.n, 1)] = np.arange(by_group.shape[1])
    return jnp.pad(by_group, ((0, 0), (0, 1)))[:, np.minimum(place, place.T)]


def evaluate(index: LinearIndex, mu: ArrayLike) -> jax.Array:
    """The index as (...), as (..., n), or for pairs as a symmetric (..., n, n) with a zero diagonal."""
    space, rows = unwrap(mu)
    footprint = max(space.n**2, space.size) if index.group_size == 2 else 0
    return per_measure(bind(_evaluate_block, index=index), space, rows, footprint=footprint)
