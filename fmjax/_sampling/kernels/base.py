"""What every sampling kernel offers, and the parts that they share."""

from abc import ABC, abstractmethod
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._core.checks import ArrayLike
from fmjax._engine.arrays import Pick, Table, rows_at, tables
from fmjax._geometry.conditions import padded_rows
from fmjax._geometry.polytope import Polytope

_MOST_UNROLLED = 20


class Kernel(ABC):
    """A Markov chain that keeps a family's uniform law. `keys` is (2, chains); measures are (2**n, chains)."""

    @property
    @abstractmethod
    def footprint(self) -> int:
        """About how many numbers one chain keeps in use, which decides how many chains run together."""

    @property
    @abstractmethod
    def work(self) -> int:
        """About how many numbers one chain reads in a sweep, which decides how many a pilot run affords."""

    @property
    def passes(self) -> int:
        """How often a sweep updates each coordinate."""
        return 1

    @abstractmethod
    def enter(self, keys: jax.Array, mu: jax.Array) -> jax.Array:
        """The (coordinates, chains) state of some members."""

    @abstractmethod
    def advance(self, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array: ...

    @abstractmethod
    def leave(self, keys: jax.Array, state: jax.Array) -> jax.Array:
        """The members at a state, exactly monotone and normalised."""


def extreme_of_rows(pick: Pick, array: jax.Array, index: jax.Array) -> jax.Array:
    """Row j of the result is the `larger` or `smaller` of the rows `index[:, j]` of `array`."""
    if len(index) <= _MOST_UNROLLED:
        return reduce(pick, (rows_at(array, line) for line in index))
    padding = jnp.repeat(index[:1], -len(index) % 8, axis=0)
    batches = jnp.concatenate([index, padding]).reshape(-1, 8, index.shape[1])

    def fold(best: jax.Array, batch: jax.Array) -> tuple[jax.Array, None]:
        return pick(best, extreme_of_rows(pick, array, batch)), None

    return lax.scan(fold, rows_at(array, index[0]), batches)[0]


def neighbour_table(owners: np.ndarray, items: np.ndarray, count: int, absent: int) -> np.ndarray:
    """An index for `extreme_of_rows`: column j lists owner j's items, and `absent` if it has none."""
    by_owner = np.append(items[np.argsort(owners, kind="stable")], absent)
    lengths = np.bincount(owners, minlength=count)
    position = np.cumsum(lengths) - lengths + np.minimum(np.arange(lengths.max())[:, None], lengths - 1)
    return by_owner[np.where(lengths > 0, position, -1)].astype(np.int32)


@tables
class Copies:
    """The map between measures and a state whose coordinates are values of the measure, less a shift."""

    subset_of: Table
    coordinate_of: Table
    copied: Table
    offset: Table

    def state(self, mu: jax.Array) -> jax.Array:
        return rows_at(mu - self.offset[:, None], self.subset_of)

    def measures(self, state: jax.Array) -> jax.Array:
        return self.offset[:, None] + jnp.where(self.copied[:, None], rows_at(state, self.coordinate_of), 0)


def copies_of(polytope: Polytope, order: np.ndarray, shift: np.ndarray) -> Copies:
    """`Copies`, in NumPy, for the state `(x - shift)[order]`."""
    columns, weights = padded_rows(polytope.basis)
    arrays = (polytope.free[order], np.argsort(order)[columns[:, 0]], weights[:, 0] != 0, polytope.measure(shift))
    return Copies(*arrays)


def redraw_radius(state: jax.Array, gauge: jax.Array, fraction: jax.Array) -> jax.Array:
    """A Gibbs step along the ray from the centre, where `gauge` is 1 on the boundary.

    It frees a chain that starts in a corner, such as an additive measure among the supermodular ones.
    """
    return state * jnp.where(gauge > 1e-6, fraction ** (1 / len(state)) / gauge, 1)
