"""A sparse matrix as a JAX operation."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._numerics.arrays import Table, rows_at, tables
from fmjax._spaces.conditions import padded_rows

LONGEST_GATHERED_ROW = 4


@tables
class LinearMap:
    """Short rows are gathered term by term, and long ones multiplied as a dense block."""

    columns: Table
    weights: Table
    dense: Table
    # Where each row of the matrix stands among the short rows followed by the long.
    place: Table

    def __matmul__(self, vectors: jax.Array) -> jax.Array:
        """For vectors as columns."""
        weights, dense = self.weights.astype(vectors.dtype), self.dense.astype(vectors.dtype)
        terms = (w[:, None] * rows_at(vectors, at) for at, w in zip(self.columns, weights, strict=True))
        short = reduce(jnp.add, terms)
        if not len(dense):
            return short
        return rows_at(jnp.concatenate([short, jnp.matmul(dense, vectors, precision="highest")]), self.place)


def linear_map(matrix: sparse.csr_array) -> LinearMap:
    is_long = np.diff(matrix.indptr) > LONGEST_GATHERED_ROW
    columns, weights = padded_rows(matrix[np.flatnonzero(~is_long)])
    place = np.argsort(np.argsort(is_long, kind="stable")).astype(np.int32)
    return LinearMap(columns.T, weights.T, matrix[np.flatnonzero(is_long)].toarray(), place)
