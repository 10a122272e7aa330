"""Whether measures meet some conditions, and where they do not."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._measures.compact import Coefficients
from fmjax._measures.formulas import least_increments
from fmjax._measures.games import Games, PlanningSpace
from fmjax._measures.space import Condition, Margins, MeasureSpace, padded_rows, stack
from fmjax._measures.values import Values
from fmjax._runtime.arrays import Table, as_tables, extreme_of_rows, larger, module_of, neighbour_table, rows_at, tables
from fmjax._runtime.cache import cached
from fmjax._runtime.checks import Array
from fmjax._runtime.fusion import computed_once
from fmjax._runtime.limits import MAX_CRITERIA
from fmjax._runtime.run import run
from fmjax._runtime.task import LANES, Task, bind

# Many maxima of affine terms at once, on blocks with a chain or a measure in each column.

_TERMS_PER_TILE, _TILES_PER_MERGE = 4, 8


@tables
class Maxima:
    """Several maxima, each of affine terms in a few coordinates.

    The terms are packed into tiles of equal length, so maxima of unequal length need little padding.
    """

    coordinates: Table  # (terms per tile, coordinates per term, tiles)
    weights: Table
    constants: Table  # (terms per tile, tiles)
    tiles_of: Table  # (most tiles, maxima)
    # (tiles per merge, merged tiles). Where some maxima have very many tiles, `tiles_of` lists these instead.
    merges: Table = None

    def __call__(self, state: jax.Array, parts: int) -> list[jax.Array]:
        """The maxima, in equal parts."""
        tiles = computed_once(partial(self._tile_maxima, state))
        if self.merges is not None:
            tiles = computed_once(partial(extreme_of_rows, larger, tiles, self.merges))
        return [extreme_of_rows(larger, tiles, part) for part in jnp.split(self.tiles_of, parts, axis=1)]

    def _tile_maxima(self, state: jax.Array) -> jax.Array:
        def term(coordinates: jax.Array, weights: jax.Array, constant: jax.Array) -> jax.Array:
            products = (weight[:, None] * rows_at(state, at) for at, weight in zip(coordinates, weights, strict=True))
            return reduce(jnp.add, products, constant[:, None])

        return reduce(larger, map(term, self.coordinates, self.weights, self.constants))


class Terms(NamedTuple):
    """Affine terms `matrix @ state + constants`, each competing in the maximum `owners`."""

    matrix: sparse.csr_array
    constants: np.ndarray
    owners: np.ndarray


def tiles_needed(terms: np.ndarray) -> np.ndarray:
    return -(-terms // _TERMS_PER_TILE)


def _in_groups(owners: np.ndarray, maxima: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Items as a (size, groups) table in which each group has one owner, and those owners."""
    counts = np.bincount(owners, minlength=maxima)
    group_counts = -(-counts // size)
    owner = np.repeat(np.arange(maxima), group_counts)
    rank = np.arange(len(owner)) - (np.cumsum(group_counts) - group_counts)[owner]
    # A short group repeats its last item, which leaves the maximum as it is.
    within = np.minimum(rank * size + np.arange(size)[:, None], counts[owner] - 1)
    return np.argsort(owners, kind="stable")[(np.cumsum(counts) - counts)[owner] + within], owner


def pack(terms: Terms, maxima: int, *, may_merge: bool = False) -> Maxima:
    (chosen, owners), merges = _in_groups(terms.owners, maxima, _TERMS_PER_TILE), None
    if may_merge and np.bincount(owners).max() > 2 * _TILES_PER_MERGE:
        merges, owners = _in_groups(owners, maxima, _TILES_PER_MERGE)
    coordinates, weights = (table[chosen].transpose(0, 2, 1) for table in padded_rows(terms.matrix))
    tiles_of = neighbour_table(owners, np.arange(len(owners)), maxima, 0)
    return Maxima(coordinates, weights, terms.constants[chosen], tiles_of, merges)


# A sparse matrix as a JAX operation.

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


_NUMBERS_PER_CHUNK = 1 << 20


class _Kind(NamedTuple):
    """Conditions of one kind are checked in one product."""

    equality: bool
    alternatives: int
    longest_row: int


def _own_margins(held: MeasureSpace, space: PlanningSpace, columns: Any) -> tuple[list[Margins], Any]:
    """What the space itself demands of some measures, and the measures as its conditions read them."""
    read = space.measure_space
    measures = held.convert(columns, read)
    margins = space.own_margins(measures)
    if held.size > read.size:
        rest = columns - read.convert(measures, held)
        beyond = Margins(f"{read.k}-additivity", rest, lambda i: f"what is left of {held.label(i)}", equality=True)
        margins = [beyond, *margins]
    return margins, measures


def _inside(
    rows: Array, matrices: Iterable[Any], kinds: Iterable[_Kind], held: MeasureSpace, space: PlanningSpace, atol: float
) -> Any:
    margins, measures = _own_margins(held, space, rows.T)
    for kind, matrix in zip(kinds, matrices, strict=True):
        # No fault is put in words here, so the rows need no names.
        margins.append(Margins("", matrix @ measures, str, kind.equality, kind.alternatives))
    inside = module_of(rows).isfinite(rows).all(axis=1)
    for own in margins:
        inside &= (own.shortfall() <= atol).all(axis=0)
    return inside


def _in_chunks(test: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, footprint: int) -> np.ndarray:
    """`test` on a few rows at a time, in float64 and laid out so that their transpose is contiguous."""
    length = max(1, _NUMBERS_PER_CHUNK // footprint)
    chunks = (np.asfortranarray(rows[start : start + length], np.float64) for start in range(0, len(rows), length))
    with np.errstate(invalid="ignore"):
        return np.concatenate([np.zeros(0, bool), *map(test, chunks)])


@dataclass(frozen=True, eq=False)
class Membership:
    """Tests rows of the space `held`. The conditions are on `space.measure_space`."""

    held: MeasureSpace
    space: PlanningSpace
    conditions: tuple[Condition, ...]

    @cached_property
    def _matrices(self) -> dict[_Kind, sparse.csr_array]:
        by_kind = defaultdict(list)
        for condition in self.conditions:
            if condition.matrix.shape[0]:
                longest = min(int(np.diff(condition.matrix.indptr).max()), LONGEST_GATHERED_ROW + 1)
                by_kind[_Kind(condition.equality, condition.alternatives, longest)].append(condition.matrix)
        return {kind: stack(own[0].shape[1], own) if own[1:] else own[0] for kind, own in by_kind.items()}

    @property
    def _footprint(self) -> int:
        return max(3 * self.held.size, self.space.size, *(matrix.shape[0] for matrix in self._matrices.values()))

    def _tolerance(self, atol: float, dtype: np.dtype) -> float:
        read = self.space.measure_space
        if dtype.kind != "f" or self.held.size <= read.size:
            return atol
        return atol + float(np.finfo(dtype).eps) * self.held.rounding_growth(read.k)

    def on_host(self, rows: np.ndarray, atol: float) -> np.ndarray:
        """One bool per row, computed in float64 whatever their dtype."""
        atol, kinds = self._tolerance(atol, rows.dtype), list(self._matrices)
        matrices = [m.toarray() if 2 * m.nnz > np.prod(m.shape) else m for m in self._matrices.values()]
        return _in_chunks(
            lambda some: _inside(some, matrices, kinds, self.held, self.space, atol), rows, self._footprint
        )

    def on_device(self, rows: jax.Array, atol: float) -> jax.Array:
        """For a traced or a split batch, in the measures' own precision."""
        dtype = np.dtype(rows.dtype)
        atol, kinds = self._tolerance(atol, dtype), tuple(self._matrices)
        function = bind(_inside, kinds=kinds, held=self.held, space=self.space, atol=atol)
        task = Task(function, footprint=self._footprint, fewest_rows=LANES // 2)
        return run(task, jax.lax.stop_gradient(rows), shared={"matrices": _linear_maps(self, dtype)})

    def fault(self, row: np.ndarray, atol: float) -> str | None:
        """Where one measure fails, in words, or None if it does not."""
        for position in np.flatnonzero(~np.isfinite(row)).tolist():
            return f"{self.held.label(position)} is {row[position]}"
        atol = self._tolerance(atol, row.dtype)
        margins, measure = _own_margins(self.held, self.space, np.asarray(row, np.float64)[:, None])
        for own in self.conditions:
            spell = partial(own.spell, self.space.measure_space.label)
            margins.append(Margins(own.name, own.matrix @ measure, spell, own.equality, own.alternatives))
        return next(filter(None, (own.fault(atol) for own in margins)), None)


@cached
def _linear_maps(membership: Membership, dtype: np.dtype) -> tuple:
    return as_tables(tuple(map(linear_map, membership._matrices.values())), dtype)


def _monotonicity_of(held: MeasureSpace) -> Membership:
    if held.n > MAX_CRITERIA:
        raise ValueError(
            f"Whether measures of order {held.k} are monotone can be checked up to n = {MAX_CRITERIA}, or "
            f"for belief and plausibility measures, but these have n = {held.n} and are neither."
        )
    return Membership(held, Values(held.n), Values(held.n).own_conditions)


class _SufficientFirst(NamedTuple):
    """Above k = 2, coefficients can show that a measure is monotone, but only its values that it is not."""

    held: Coefficients

    def on_host(self, rows: np.ndarray, atol: float) -> np.ndarray:
        def is_valid(some: np.ndarray) -> np.ndarray:
            sides = some.T, self.held.dual(some.T)
            least = np.max([least_increments(self.held.layout, m).min(axis=0) for m in sides], axis=0)
            valid = abs(some.sum(axis=1) - 1) <= atol
            if (in_doubt := valid & (least < -atol)).any():
                valid[in_doubt] = _monotonicity_of(self.held).on_host(some[in_doubt], atol)
            return valid

        return _in_chunks(is_valid, rows, self.held.footprint)

    def fault(self, row: np.ndarray, atol: float) -> str | None:
        total = Games(self.held.n, self.held.k).own_margins(np.asarray(row, np.float64)[:, None])[0]
        return total.fault(atol) or _monotonicity_of(self.held).fault(row, atol)


def validity(held: MeasureSpace) -> Membership | _SufficientFirst:
    """Tests whether rows of a space are fuzzy measures at all."""
    if not isinstance(held, Coefficients):
        return _monotonicity_of(held)
    return _SufficientFirst(held) if held.k > 2 else Membership(held, Games(held.n, held.k, held.k == 2), ())
