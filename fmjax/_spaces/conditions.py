"""Linear conditions on a measure, as sparse matrices."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fmjax._core.lattice import subsets_without
from fmjax._process.cache import cached

_MOST_TERMS_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Condition:
    """`matrix @ mu >= 0` in every row, or `== 0` for an equality.

    Rows are homogeneous: a constant c is written as c * mu(N).
    """

    name: str
    matrix: sparse.csr_array
    equality: bool = False
    # With more than one, the rows come in runs of this length and one row of each run must hold.
    alternatives: int = 1
    # Names a row that is too long to spell out.
    row_name: Callable[[int], str] | None = None

    def named(self, name: str) -> "Condition":
        return replace(self, name=name)

    def spell(self, label: Callable[[int], str], row: int) -> str:
        """The left-hand side of one row, for an error message. `label` names a column."""
        start, stop = self.matrix.indptr[row : row + 2]
        if self.row_name is not None:
            return self.row_name(row)
        if stop - start > _MOST_TERMS_SHOWN:
            return "its scaled margin"
        terms = zip(self.matrix.data[start:stop], self.matrix.indices[start:stop], strict=True)
        text = " ".join(
            f"{'+' if weight > 0 else '-'} {'' if abs(weight) == 1 else f'{abs(weight):g} * '}{label(int(column))}"
            for weight, column in sorted(terms, key=lambda term: -term[0])
        )
        return text.removeprefix("+ ")


class Margins(NamedTuple):
    """Rows with a column per measure, which must all be at least `bound`, or equal to it."""

    name: str
    values: Any
    # A row in words.
    spell: Callable[[int], str]
    equality: bool = False
    # As in `Condition`.
    alternatives: int = 1
    bound: int = 0

    def shortfall(self) -> Any:
        """How far each constraint is from being met."""
        excess = self.values - self.bound if self.bound else self.values
        missing = abs(excess) if self.equality else -excess
        if self.alternatives == 1:
            return missing
        return missing.reshape(-1, self.alternatives, missing.shape[-1]).min(axis=1)

    def fault(self, atol: float) -> str | None:
        """The constraint that the first measure misses by most, in words, if it misses any."""
        shortfall, values = self.shortfall()[:, 0], self.values[:, 0]
        if shortfall.max(initial=0) <= atol:
            return None
        first = int(shortfall.argmax()) * self.alternatives
        row = first + int(values[first : first + self.alternatives].argmax())
        if not self.name:
            return f"{self.spell(row)} is {values[row]:.9g} and must be {self.bound}"
        demand = self.bound if self.equality else f"at least {self.bound}"
        return f"it breaks {self.name}: {self.spell(row)} is {values[row]:.6g} and must be {demand}"


def stencil(n: int, *terms: tuple[float | np.ndarray, int | np.ndarray | Sequence[int]]) -> sparse.csr_array:
    """One row per position in the subset arrays: the sum of weight * mu(subset) over the terms."""
    subsets = np.stack(np.broadcast_arrays(*(np.atleast_1d(term[1]) for term in terms)), axis=1)
    count, width = subsets.shape
    weights = np.stack([np.broadcast_to(term[0], count) for term in terms], axis=1).astype(float)
    starts = np.arange(0, count * width + 1, width, dtype=np.int32)
    matrix = sparse.csr_array((weights.ravel(), subsets.ravel().astype(np.int32), starts), (count, 1 << n))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def stack(width: int, matrices: Sequence[sparse.csr_array]) -> sparse.csr_array:
    return sparse.vstack(matrices, format="csr") if matrices else sparse.csr_array((0, width))


@cached
def monotonicity(n: int) -> Condition:
    smaller = [subsets_without(n, 1 << i) for i in range(n)]
    larger = [subsets | 1 << i for i, subsets in enumerate(smaller)]
    return Condition("monotonicity", stencil(n, (1, np.concatenate(larger)), (-1, np.concatenate(smaller))))


def padded_rows(matrix: sparse.csr_array, filler: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Columns and weights as two (rows, longest row) tables, filled out with `filler` at weight zero."""
    lengths = np.diff(matrix.indptr)
    used = np.arange(max(1, lengths.max(initial=0))) < lengths[:, None]
    columns, weights = np.full(used.shape, filler, np.int32), np.zeros(used.shape)
    columns[used], weights[used] = matrix.indices, matrix.data
    return columns, weights


def distinct_rows(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The first of each group of rows that agree to 11 decimals, and each row's group."""
    # The scale is odd so that whole weights keep all 64 bits of the fingerprint in play.
    rounded = np.rint(matrix.data * (10**11 + 3)).astype(np.int64).view(np.uint64)
    salts = np.random.PCG64(0).random_raw(matrix.shape[1])
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(rounded * salts[matrix.indices])])
    _, first, group = np.unique(np.diff(running[matrix.indptr]), return_index=True, return_inverse=True)
    by_position = np.argsort(first)
    return first[by_position], np.argsort(by_position)[group]
