"""What code may ask of the coordinates that a measure is held in."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import numpy as np
from scipy import sparse

from fmjax._core.layout import Layout
from fmjax._numerics.arrays import without_rounding
from fmjax._spaces.linear_index import LinearIndex


class Space(ABC):
    """A measure on n criteria as a vector. A linear function of the measure is float64 weights on that vector."""

    n: int

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of a vector."""

    @abstractmethod
    def choquet_weights(self, x: Any) -> Any:
        """For scores of shape (..., n). A `MeasureSpace` also takes traced ones, here and in `linear_weights`."""

    @abstractmethod
    def index_weights(self, index: LinearIndex, group: Sequence[int] = ()) -> np.ndarray: ...

    @abstractmethod
    def linear_weights(self, on_values: Any) -> Any:
        """For a sum that is given by its weights on the 2**n values, of shape (..., 2**n)."""

    @abstractmethod
    def total_weights(self) -> np.ndarray:
        """For the value of all criteria together."""

    def lead_weights(self, x: Any, y: Any) -> Any:
        """For choquet(mu, x) - choquet(mu, y), cleared of what is only rounding in the scores."""
        return without_rounding(self.choquet_weights(x) - self.choquet_weights(y), 4, x, y)

    def choquet_matrix(self, table: np.ndarray) -> Any:
        """`choquet_weights` of each row of a table, as a sparse matrix if it mostly holds zeros."""
        return self.choquet_weights(table)


class MeasureSpace(Space):
    """A space in which callers hold measures.

    `rows` has a measure on its last axis. `columns` has one in each column, and may be a NumPy or a JAX array.
    """

    # Every measure in the space is k-additive.
    k: int
    # A vector lists the value of every set.
    has_values: ClassVar[bool] = False

    @property
    @abstractmethod
    def footprint(self) -> int:
        """A `Task`'s footprint for an index, an integral or the dual."""

    @property
    @abstractmethod
    def footprint_per_input(self) -> int:
        """How many numbers the integral of one input keeps in use."""

    @abstractmethod
    def wrap(self, rows: Any) -> Any:
        """The measures as callers get them. `unwrap` is the inverse."""

    @abstractmethod
    def label(self, position: int) -> str:
        """One entry of a vector, in words."""

    @abstractmethod
    def convert(self, columns: Any, target: "MeasureSpace") -> Any:
        """The same measures in another space. Coefficients of sets larger than its k are dropped."""

    @abstractmethod
    def to_values(self, columns: Any) -> Any: ...

    @abstractmethod
    def from_values(self, columns: Any) -> Any: ...

    @abstractmethod
    def from_coefficients(self, layout: Layout, columns: Any) -> Any: ...

    def rounding_growth(self, k: int) -> float:
        """By how much rounding in a vector can be magnified in what is left when its k-additive part is taken away."""
        return 0

    @abstractmethod
    def largest_change(self, before: Any, after: Any) -> Any:
        """By row, the most that a value can differ between two batches, on the scale of the first."""

    def tidied(self, columns: Any) -> Any:
        """Members, with what rounding did to monotonicity and normalisation undone as far as the space can."""
        return columns

    @abstractmethod
    def dual(self, columns: Any) -> Any: ...

    @abstractmethod
    def dual_weights(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Rows that give of a measure what those of `matrix` give of its dual."""

    @abstractmethod
    def relabelled(self, columns: jax.Array, images: jax.Array) -> jax.Array:
        """The measures A -> mu(images[A]), with a permutation of the criteria in each column of `images`."""

    @abstractmethod
    def swap(self, i: int, j: int) -> np.ndarray:
        """Where each entry of a vector goes when two criteria trade places."""

    @abstractmethod
    def evaluate(self, index: LinearIndex, rows: jax.Array, *, bit_exact: bool = False) -> jax.Array:
        """The index of each group, as (measures, groups). The groups run as `itertools.combinations` gives them."""

    @abstractmethod
    def choquet(self, rows: jax.Array, x: jax.Array) -> jax.Array:
        """The leading axes broadcast, here and in `sugeno`."""

    @abstractmethod
    def sugeno(self, rows: jax.Array, x: jax.Array) -> jax.Array: ...

    @abstractmethod
    def choquet_terms(self, table: Any) -> Any:
        """What `choquet_of_table` needs to know of a table of scores."""

    @abstractmethod
    def choquet_of_table(self, columns: jax.Array, terms: Any) -> jax.Array:
        """One table under every measure, as (inputs, measures). It reads whole rows, which `choquet` cannot."""
