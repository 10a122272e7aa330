"""What a family says about itself. Everything else is computed from this."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.conditions import Condition, stack
from fmjax._spaces.games import Games, PlanningSpace
from fmjax._spaces.values import Values


def dual_condition(condition: Condition, space: MeasureSpace) -> Condition:
    """The same constraint, made of mu*(A) = mu(N) - mu(N - A)."""
    return replace(condition, name=f"{condition.name} of the dual", matrix=space.dual_weights(condition.matrix))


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
    def space(self) -> PlanningSpace:
        return self.games or Values(self.n)

    @property
    def classes(self) -> tuple[int, ...]:
        return self.labels or (0,) * self.n

    @property
    def convex(self) -> bool:
        return all(condition.alternatives == 1 for condition in self.conditions)

    @property
    def all_conditions(self) -> tuple[Condition, ...]:
        return self.space.own_conditions + self.conditions

    def _rows(self, equality: bool) -> sparse.csr_array:
        needed = self.conditions if self.implies_monotone else self.all_conditions
        return stack(self.space.size, [condition.matrix for condition in needed if condition.equality == equality])

    def inequalities(self) -> sparse.csr_array:
        return self._rows(equality=False)

    def equalities(self) -> sparse.csr_array:
        return self._rows(equality=True)

    def dual(self) -> "Description":
        construction = self.construction and replace(self.construction, dual=not self.construction.dual)
        conditions = tuple(dual_condition(condition, Values(self.n)) for condition in self.conditions)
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
