"""Measures as mixtures of simple games, in which many families are a simplex."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._measures.compact import Coefficients
from fmjax._measures.formulas import least_increments
from fmjax._measures.space import Condition, LinearIndex, Margins, Matrix, Space
from fmjax._measures.values import Values
from fmjax._runtime.checks import SameArray
from fmjax._runtime.subsets import Layout

_SIGN_ROUNDS = 12


@dataclass(frozen=True)
class Games(Space):
    """A weight per game, none negative, and then their total. Families are planned in it.

    Each set of 1 to k criteria has its unanimity game, "all of them are in A". Their mixtures are the belief measures.
    """

    n: int
    k: int
    # Each pair also has the game "one of them is in A", with a negative coefficient. That gives every 2-additive
    # measure, though not in one way only.
    signed_pairs: bool = False
    # The measures are the duals of those mixtures.
    dual: bool = False

    @cached_property
    def measure_space(self) -> Coefficients:
        return Coefficients(self.n, self.k)

    @property
    def layout(self) -> Layout:
        return self.measure_space.layout

    @property
    def size(self) -> int:
        return self.layout.count + (self.layout.count - self.n if self.signed_pairs else 0) + 1

    @property
    def facet_count(self) -> int:
        """How many inequalities bound the mixtures' coefficients."""
        return self.n << self.n - 1 if self.signed_pairs else self.layout.count

    @cached_property
    def lift(self) -> sparse.csr_array:
        """The matrix that takes the variables to Moebius coefficients."""
        count, n = self.layout.count, self.n
        lift = sparse.eye_array(count, self.size, format="csr")
        if self.signed_pairs:
            rows = np.column_stack([self.layout.members[n:], np.arange(n, count)]).ravel()
            columns = np.repeat(np.arange(count, self.size - 1), 3)
            lift += sparse.csr_array((np.tile([1.0, 1.0, -1.0], count - n), (rows, columns)), lift.shape)
        return sparse.csr_array(self.measure_space.duality @ lift if self.dual else lift)

    # Linear functions

    def on_vectors(self, on_coefficients: np.ndarray) -> np.ndarray:
        """Weights on the vectors, from weights on what `to_measure` makes of them."""
        flat = on_coefficients.reshape(-1, self.layout.count)
        return (flat @ self.lift).reshape(*on_coefficients.shape[:-1], self.size)

    def choquet_weights(self, x: Any) -> Any:
        return self.on_vectors(self.measure_space.choquet_weights(x))

    def index_weights(self, index: LinearIndex, group: Sequence[int] = ()) -> np.ndarray:
        return self.on_vectors(self.measure_space.index_weights(index, group))

    def total_weights(self) -> np.ndarray:
        return self.on_vectors(self.measure_space.total_weights())

    def linear_weights(self, on_values: Any) -> Any:
        return self.on_vectors(self.measure_space.linear_weights(on_values))

    # Planning, with the same names as in `Values`

    def to_measure(self, vectors: Matrix) -> Matrix:
        return self.lift @ vectors

    def from_measure(self, m: np.ndarray) -> np.ndarray:
        """Weights that mix to the measure with these coefficients."""
        m = self.measure_space.duality @ m if self.dual else m
        if not self.signed_pairs:
            return np.append(m, 1)
        singles = least_increments(self.layout, m[:, None])[:, 0]
        return np.concatenate([singles, m[self.n :].clip(0), (-m[self.n :]).clip(0), [1]])

    @property
    def unknowns(self) -> np.ndarray:
        return np.arange(self.size - 1)

    @property
    def even(self) -> np.ndarray:
        return np.append(np.full(self.size - 1, 1 / (self.size - 1)), 1)

    @property
    def own_conditions(self) -> tuple[Condition, ...]:
        weights = sparse.eye_array(self.size - 1, self.size, format="csr")
        total = sparse.csr_array(np.append(np.ones(self.size - 1), -1)[None])
        return Condition("weights", weights), Condition("their total", total, equality=True)

    def own_margins(self, m: SameArray) -> list[Margins]:
        """That columns of coefficients are those of a mixture."""
        total = Margins(
            "", m.sum(axis=0, keepdims=True), lambda _: "the sum of its coefficients", equality=True, bound=1
        )
        if self.signed_pairs:
            increments = least_increments(self.layout, m)
            return [
                total,
                Margins("monotonicity", increments, lambda i: f"the least that criterion {i + 1} adds to a set"),
            ]
        masses, whose = (self.measure_space.dual(m), "the dual's") if self.dual else (m, "the")
        return [
            total,
            Margins("total monotonicity", masses, lambda i: f"{whose} coefficient of {self.layout.label(i)}"),
        ]

    def facets_on_measures(self, inequalities: sparse.csr_array) -> sparse.csr_array:
        """Inequalities on the weights, which begin with the space's own, as inequalities on the coefficients."""
        facets = inequalities[:, : self.layout.count]
        if self.signed_pairs:
            # A measure does not fix its weights, so their signs are no facets. `unlisted_reach` stands in for them.
            return facets[self.size - 1 :]
        return self.measure_space.dual_weights(facets) if self.dual else facets

    def unlisted_reach(self, centre: jax.Array, departures: jax.Array) -> jax.Array:
        """`Frame.reach` for facets too many to list: of each criterion's 2**(n - 1) increments, the first to vanish.

        That one adds just the pairs that are negative there. Choosing those pairs at one trial reach gives a larger
        reach, and a few rounds of that arrive.
        """
        if not self.signed_pairs:
            return departures[:0]
        n, pairs_of = self.n, self.layout.supersets[0]
        pair_centres, pair_departures = centre[n:][pairs_of][..., None], departures[n:][pairs_of]

        def next_reach(trial: jax.Array) -> jax.Array:
            is_negative = jax.lax.stop_gradient(trial * pair_centres + pair_departures) < 0
            slack = centre[:n, None] + jnp.where(is_negative, pair_centres, 0).sum(axis=0)
            change = departures[:n] + jnp.where(is_negative, pair_departures, 0).sum(axis=0)
            return -change / slack.clip(8 * np.finfo(departures.dtype).eps)

        def improved(_: int, trial: jax.Array) -> jax.Array:
            return jax.lax.stop_gradient(next_reach(trial)).clip(0)

        return next_reach(jax.lax.fori_loop(0, _SIGN_ROUNDS, improved, jnp.zeros_like(departures[:n])))

    def orbits(self, classes: Sequence[int]) -> np.ndarray:
        return np.arange(self.size)

    def largest_sum(self, weights: np.ndarray) -> np.ndarray:
        return abs(weights).max(axis=-1, initial=0)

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


# The spaces in which a family is a polytope.
PlanningSpace = Values | Games
