"""What a family says about itself. Everything else is computed from this."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from fmjax._geometry.conditions import Condition, monotonicity, stack
from fmjax._geometry.spaces import Games, Values


@dataclass(frozen=True)
class Construction:
    """A direct way to build uniform members, or their duals, from their values."""

    kind: Literal["sorted_by_size", "maxitive"]
    k: int
    dual: bool = False


@dataclass(frozen=True, eq=False)
class Description:
    """The fuzzy measures on n criteria that meet some conditions. Monotonicity goes without saying."""

    n: int
    conditions: tuple[Condition, ...] = ()
    # The conditions make monotonicity redundant, so a sampler need not carry its n 2^(n-1) rows.
    implies_monotone: bool = False
    # Criteria with one label are interchangeable: swapping them maps the family onto itself. None: all are.
    labels: tuple[int, ...] | None = None
    construction: Construction | None = None
    # The conditions are on the weights of these games, and not on the 2**n values.
    games: Games | None = None

    @property
    def space(self) -> Values | Games:
        return self.games or Values(self.n)

    @property
    def classes(self) -> tuple[int, ...]:
        return self.labels or (0,) * self.n

    @property
    def convex(self) -> bool:
        return all(condition.alternatives == 1 for condition in self.conditions)

    @property
    def all_conditions(self) -> tuple[Condition, ...]:
        if self.games is None:
            return (monotonicity(self.n), *self.conditions)
        weights = sparse.eye_array(self.games.size - 1, self.games.size, format="csr")
        total = sparse.csr_array(np.append(np.ones(self.games.size - 1), -1)[None])
        return (Condition("weights", weights), Condition("their total", total, equality=True), *self.conditions)

    def inequalities(self) -> sparse.csr_array:
        needed = self.conditions if self.implies_monotone else self.all_conditions
        return stack(self.space.size, [condition.matrix for condition in needed if not condition.equality])

    def equalities(self) -> sparse.csr_array:
        needed = self.all_conditions if self.games else self.conditions
        return stack(self.space.size, [condition.matrix for condition in needed if condition.equality])

    def dual(self) -> "Description":
        construction = self.construction and replace(self.construction, dual=not self.construction.dual)
        conditions = tuple(condition.dual() for condition in self.conditions)
        return replace(self, conditions=conditions, construction=construction)

    def named(self, name: str) -> "Description":
        return replace(self, conditions=tuple(condition.named(name) for condition in self.conditions))

    def __and__(self, other: "Description") -> "Description":
        labels = np.unique(np.multiply(self.classes, self.n) + other.classes, return_inverse=True)[1]
        return Description(
            self.n,
            self.conditions + other.conditions,
            self.implies_monotone or other.implies_monotone,
            tuple(labels.tolist()),
            games=self.games,
        )
