"""What a law needs of a family's extreme members."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import reduce
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._engine.bits import Step, threefry
from fmjax._numerics.arrays import Table
from fmjax._numerics.fusion import in_turn
from fmjax._spaces.base import MeasureSpace

_ROWS_PER_LAUNCH = 32


class Corners(ABC):
    """A law on the vertices of a family. Measures are columns in `space`, and `keys` is (2, columns)."""

    space: MeasureSpace
    # In a word or two, for reports.
    method: ClassVar[str]
    reads_member: ClassVar[bool] = False

    @abstractmethod
    def blended(self, keys: jax.Array, weights: jax.Array, member: jax.Array) -> jax.Array:
        """The sum of a corner for each row of `weights`, times that row. `member` is a uniform draw, if read."""


def weighted_sum(weights: Iterable[jax.Array], terms: Iterable[jax.Array]) -> jax.Array:
    """The select keeps a compiler from fusing some products with the sum and not others, which rounds differently."""
    products = (jnp.where(weight > 0, weight * term, 0) for weight, term in zip(weights, terms, strict=True))
    return reduce(jnp.add, products)


def picks(keys: jax.Array, count: int, starts: Table) -> jax.Array:
    """(count, columns) places in a list: one of its groups at random, and then one of that group's places.

    `starts` has each group's first place, and then the list's length.
    """
    of_group, within = threefry(keys[:, None], Step.CORNERS, jnp.arange(count, dtype=np.uint32)[:, None])
    group, starts = (of_group % np.uint32(len(starts) - 1)).astype(np.int32), jnp.asarray(starts, np.uint32)
    first, after = (starts.at[group + step].get(mode="promise_in_bounds") for step in (0, 1))
    return (first + within % (after - first)).astype(np.int32)


def ranks(numbers: jax.Array, classes: Table = None) -> jax.Array:
    """Each row's place in its column, when that is sorted by class and then by number. Ties go to the first row."""
    rows = jnp.arange(len(numbers), dtype=np.int32)

    def count_if_ahead(total: jax.Array, other: tuple) -> tuple[jax.Array, None]:
        number, row, own_class = other
        leads = jnp.where((row < rows)[:, None], number[None] <= numbers, number[None] < numbers)
        if classes is not None:
            leads = jnp.where((own_class == classes)[:, None], leads, (own_class < classes)[:, None])
        return total + leads, None

    return in_turn(count_if_ahead, jnp.zeros_like(numbers, np.int32), (numbers, rows, classes), _ROWS_PER_LAUNCH)
