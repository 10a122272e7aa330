"""The variables in which conditions are written, and the linear indices as float64 weights on them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from fmjax._analysis.coefficients import INTERACTION_SHARES, least_increments, least_scores, orness_shares
from fmjax._core.lattice import by_size, orbits, subset_sizes, subsets_without
from fmjax._core.layout import Layout, layout_of
from fmjax._geometry.conditions import stencil

_ROWS_PER_CHUNK = 1024


class Space(ABC):
    """A way to hold a measure on n criteria as a vector."""

    n: int

    @abstractmethod
    def choquet(self, x: np.ndarray) -> np.ndarray:
        """Weights of the Choquet integral, for scores of shape (..., n)."""

    @abstractmethod
    def interaction(self, criteria: Sequence[int]) -> np.ndarray:
        """Weights of the Shapley interaction index of a coalition; for one criterion, its Shapley value."""

    @abstractmethod
    def orness(self) -> np.ndarray: ...

    @abstractmethod
    def value(self, criteria: Sequence[int]) -> np.ndarray: ...

    @abstractmethod
    def linear(self, on_subsets: np.ndarray) -> np.ndarray:
        """Weights of a sum that is given by its weights on the 2**n values."""

    def design(self, x: np.ndarray) -> Any:
        """`choquet` of each row of a table, as a sparse matrix if it mostly holds zeros."""
        return self.choquet(x)

    def total(self) -> np.ndarray:
        return self.value(range(self.n))

    def lead(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Weights of choquet(mu, x) - choquet(mu, y), cleared of what is only rounding in the scores."""
        weights = self.choquet(x) - self.choquet(y)
        weights[abs(weights) <= 4 * np.spacing(max(abs(x).max(), abs(y).max()))] = 0
        return weights


@dataclass(frozen=True)
class Values(Space):
    """The 2**n values in binary order."""

    n: int

    @property
    def size(self) -> int:
        return 1 << self.n

    @property
    def unknowns(self) -> np.ndarray:
        """The variables that range from 0 to 1, simplest first. The last variable is 1, and any other is 0."""
        return by_size(self.n)[1:-1]

    @property
    def even(self) -> np.ndarray:
        return subset_sizes(self.n) / self.n

    def orbits(self, classes: Sequence[int]) -> np.ndarray:
        return orbits(classes)

    def choquet(self, x: np.ndarray) -> np.ndarray:
        order = np.argsort(-x, axis=-1, kind="stable")
        drops = -np.diff(np.take_along_axis(x, order, axis=-1), axis=-1, append=0)
        weights = np.zeros((*x.shape[:-1], self.size))
        np.put_along_axis(weights, np.cumsum(1 << order, axis=-1), drops, axis=-1)
        return weights

    def design(self, x: np.ndarray) -> sparse.csr_array:
        chunks = (x[start : start + _ROWS_PER_CHUNK] for start in range(0, len(x), _ROWS_PER_CHUNK))
        return sparse.vstack([sparse.csr_array(self.choquet(chunk)) for chunk in chunks], "csr")

    def interaction(self, criteria: Sequence[int]) -> np.ndarray:
        subsets, sizes, coalition = np.arange(self.size), subset_sizes(self.n), sum(1 << i for i in criteria)
        others = self.n - len(criteria)
        by_outsiders = np.array([1 / ((others + 1) * math.comb(others, count)) for count in range(others + 1)])
        return (-1.0) ** sizes[coalition & ~subsets] * by_outsiders[sizes[subsets & ~coalition]]

    def orness(self) -> np.ndarray:
        n = self.n
        return np.array([(0 < size < n) / ((n - 1) * math.comb(n, size)) for size in range(n + 1)])[subset_sizes(n)]

    def value(self, criteria: Sequence[int]) -> np.ndarray:
        return (np.arange(self.size) == sum(1 << i for i in criteria)).astype(float)

    def linear(self, on_subsets: np.ndarray) -> np.ndarray:
        return on_subsets

    def vector_of(self, mu: np.ndarray) -> np.ndarray:
        return mu

    def _mean_square(self, differences: int) -> sparse.csr_array:
        """The sum over groups of so many criteria of the mean, over all orderings, of their squared difference."""
        total, others = sparse.csr_array((self.size, self.size)), self.n - differences
        shares = np.array([1 / ((others + 1) * math.comb(others, size)) for size in range(others + 1)])
        for group in combinations(1 << np.arange(self.n), differences):
            rest = subsets_without(self.n, sum(group))
            corners = [(size, sum(part)) for size in range(differences + 1) for part in combinations(group, size)]
            rows = stencil(self.n, *(((-1) ** size, rest | corner) for size, corner in corners))
            total += rows.T @ sparse.diags_array(shares[subset_sizes(self.n)[rest]]) @ rows
        return sparse.csr_array(total)

    def squared_increments(self) -> sparse.csr_array:
        """The quadratic form that `variance` rises with."""
        return self._mean_square(1)

    def squared_interactions(self) -> sparse.csr_array:
        """A quadratic form that is zero just on the additive measures. At k = 2, the sum of the squared m_ij."""
        return self._mean_square(2)

    def departure_from_even(self) -> tuple[sparse.csr_array, np.ndarray]:
        """A matrix and a vector whose difference has a length of at most about 1, and 0 at |A| / n."""
        return sparse.eye_array(self.size, format="csr") / math.sqrt(self.size), self.even / math.sqrt(self.size)


@dataclass(frozen=True)
class Coefficients(Space):
    """The Moebius coefficients of a k-additive measure, in the compact layout."""

    n: int
    k: int

    @property
    def layout(self) -> Layout:
        return layout_of(self.n, self.k)

    def _on_variables(self, weights: np.ndarray) -> np.ndarray:
        return weights

    def _held(self, criteria: Sequence[int]) -> np.ndarray:
        """How many of the criteria each set holds."""
        layout = self.layout
        return (np.isin(layout.members, criteria) & (np.arange(self.k) < layout.sizes[:, None])).sum(axis=1)

    def choquet(self, x: np.ndarray) -> np.ndarray:
        return self._on_variables(least_scores(self.layout, x))

    def interaction(self, criteria: Sequence[int]) -> np.ndarray:
        shares = INTERACTION_SHARES["shapley"](np.maximum(self.layout.sizes - len(criteria), 0))
        return self._on_variables(shares * (self._held(criteria) == len(criteria)))

    def orness(self) -> np.ndarray:
        return self._on_variables(orness_shares(self.layout))

    def value(self, criteria: Sequence[int]) -> np.ndarray:
        return self._on_variables((self._held(criteria) == self.layout.sizes).astype(float))

    def linear(self, on_subsets: np.ndarray) -> np.ndarray:
        sums = on_subsets.copy()
        for i in range(self.n):
            halves = sums.reshape(-1, 2, 1 << i)
            halves[:, 0] += halves[:, 1]
        return self._on_variables(sums[self.layout.bitmasks])

    @cached_property
    def duality(self) -> sparse.csr_array:
        """The matrix that takes a measure's coefficients to its dual's."""
        layout, step = self.layout, sparse.csr_array((self.layout.count,) * 2)
        for size, table in enumerate(layout.supersets, 1):
            rows = np.tile(np.arange(table.shape[1]), len(table)) + layout.starts[size - 1]
            step += sparse.csr_array((np.ones(table.size), (rows, table.ravel() + layout.starts[size])), step.shape)
        power = total = sparse.eye_array(layout.count, format="csr")
        for added in range(1, self.k):
            power = power @ step / added
            total = total + power
        return sparse.csr_array(sparse.diags_array((-1.0) ** (layout.sizes + 1)) @ total)


@dataclass(frozen=True)
class Games(Coefficients):
    """Measures as mixtures of games: a weight per game, none negative, and then their total.

    Each set of 1 to k criteria has the game "all of them are in A", which gives the belief measures. With `either`,
    each pair also has "one of them is", which gives every 2-additive measure, though not in one way only.
    """

    either: bool = False
    # The measures are the duals of those mixtures.
    dual: bool = False

    @property
    def size(self) -> int:
        return self.layout.count + self.either * (self.layout.count - self.n) + 1

    @property
    def unknowns(self) -> np.ndarray:
        return np.arange(self.size - 1)

    @property
    def even(self) -> np.ndarray:
        return np.append(np.full(self.size - 1, 1 / (self.size - 1)), 1)

    def orbits(self, classes: Sequence[int]) -> np.ndarray:
        return np.arange(self.size)

    @cached_property
    def lift(self) -> sparse.csr_array:
        """The matrix that takes the variables to Moebius coefficients."""
        count, n = self.layout.count, self.n
        lift = sparse.eye_array(count, self.size, format="csr")
        lift = lift @ sparse.diags_array(np.append(np.ones(self.size - 1), 0))
        if self.either:
            rows = np.column_stack([self.layout.members[n:], np.arange(n, count)])
            entries = (
                np.tile([1.0, 1.0, -1.0], count - n),
                (rows.ravel(), np.repeat(np.arange(count, self.size - 1), 3)),
            )
            lift += sparse.csr_array(entries, lift.shape)
        return sparse.csr_array(self.duality @ lift if self.dual else lift)

    def vector_of(self, m: np.ndarray) -> np.ndarray:
        """Weights that mix to the measure with these coefficients."""
        m = self.duality @ m if self.dual else m
        if not self.either:
            return np.append(m, 1)
        singles = least_increments(self.layout, m[:, None])[:, 0]
        return np.concatenate([singles, m[self.n :].clip(0), (-m[self.n :]).clip(0), [1]])

    def _mean_square(self, differences: int) -> np.ndarray:
        """As for `Values`. Two sets both count in a group's difference when the rest of their union comes first."""
        layout, holds = self.layout, np.zeros((self.layout.count, self.n))
        np.put_along_axis(holds, layout.members, 1, axis=1)
        shared = holds @ holds.T
        groups = shared if differences == 1 else shared * (shared - 1) / 2
        form = groups / np.maximum(layout.sizes[:, None] + layout.sizes - shared - differences + 1, 1)
        return self.lift.T @ (self.lift.T @ form).T

    def squared_increments(self) -> sparse.csr_array:
        return sparse.csr_array(self._mean_square(1))

    def squared_interactions(self) -> sparse.csr_array:
        return sparse.csr_array(self._mean_square(2))

    def departure_from_even(self) -> tuple[sparse.csr_array, np.ndarray]:
        return self.lift, (self.layout.sizes == 1) / self.n

    def _on_variables(self, weights: np.ndarray) -> np.ndarray:
        return (weights.reshape(-1, weights.shape[-1]) @ self.lift).reshape(*weights.shape[:-1], self.size)
