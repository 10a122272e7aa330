"""What every family comes down to, however it was built: some named parts and some statements."""

import operator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fmjax._families.demands import condition_of, reconciled, symmetry_labels
from fmjax._families.limits import MOST_CRITERIA_WITH_STATEMENTS, compact_route, require_dense_size
from fmjax._families.patterns import ANY_K, MobiusPattern
from fmjax._geometry.description import Description, dual_condition
from fmjax._geometry.elimination import without_noise
from fmjax._geometry.interior import THINNEST, is_empty, is_large
from fmjax._geometry.polytope import Polytope, reduce_to_polytope, with_room
from fmjax._process.cache import cached, cached_on_disk
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.coefficients import Coefficients
from fmjax._spaces.conditions import Condition
from fmjax._spaces.games import Games, PlanningSpace
from fmjax._spaces.values import Values


class Term(NamedTuple):
    """A named family or a statement, which holds of a member or of its dual."""

    # A `Part` or a `Statement`. The families import this module, so it cannot name their type.
    constraint: Any
    of_dual: bool = False

    def dual(self) -> "Term":
        return Term(self.constraint, not self.of_dual)


@dataclass(frozen=True)
class NormalForm:
    """The measures that are in every part and meet every statement.

    A term that comes twice is kept twice, since each facet counts in what `from_unconstrained` gives.
    """

    n: int
    parts: tuple[Term, ...]
    statements: tuple[Term, ...] = ()
    # It is planned on the 2**n values, even where the weights of games would serve.
    needs_values: bool = False

    def __and__(self, other: "NormalForm") -> "NormalForm":
        return NormalForm(self.n, self.parts + other.parts, self.statements + other.statements)

    def dual(self) -> "NormalForm":
        return NormalForm(self.n, tuple(map(Term.dual, self.parts)), tuple(map(Term.dual, self.statements)))

    def without_statements(self) -> "NormalForm":
        return replace(self, statements=())

    def on_values(self) -> "NormalForm":
        return replace(self, needs_values=True) if self.games else self

    def _patterns(self) -> list[MobiusPattern]:
        """Of those parts that have one."""
        patterns = ((part._pattern(), of_dual) for part, of_dual in self.parts)
        return [pattern.dual() if of_dual else pattern for pattern, of_dual in patterns if pattern]

    @property
    def pattern(self) -> MobiusPattern | None:
        """All that the parts ask, in terms of Moebius coefficients, if it can be put so."""
        patterns = self._patterns()
        return reduce(operator.and_, patterns) if len(patterns) == len(self.parts) else None

    @property
    def compact_space(self) -> Coefficients | None:
        """One that holds every member by construction, if there is one."""
        k = self.pattern.k if self.pattern else min((own.k for own in self._patterns()), default=ANY_K)
        return None if k == ANY_K else Coefficients(self.n, k)

    @property
    def games(self) -> Games | None:
        pattern = self.pattern
        return pattern.games(self.n) if pattern and not self.needs_values else None

    @property
    def space(self) -> PlanningSpace:
        """The space of its description and its polytope."""
        return self.games or Values(self.n)

    @property
    def is_convex(self) -> bool:
        return all(part._pattern() or _description_of_part(part).convex for part, _ in self.parts)

    def statement_conditions(self, space: MeasureSpace) -> tuple[Condition, ...]:
        """One for each statement."""
        conditions = tuple(
            dual_condition(condition_of(statement, space), space) if of_dual else condition_of(statement, space)
            for statement, of_dual in self.statements
        )
        if not any(condition.equality for condition in conditions):
            return conditions
        return reconciled(conditions, space, self._plane_of_parts(space))

    def _plane_of_parts(self, space: MeasureSpace) -> sparse.csr_array:
        """A matrix whose products with `[x, 1]` are the vectors that meet the parts' equalities."""
        if space.has_values:
            polytope = self.without_statements().on_values().polytope
            return sparse.hstack([polytope.basis, polytope.offset[:, None]])
        # The first coefficient is 1 less the others.
        first = np.append(-np.ones(space.size - 1), 1)[None]
        return sparse.vstack([first, sparse.eye_array(space.size - 1, space.size)])

    @property
    @cached
    def description(self) -> Description:
        """Its last conditions are those of the statements, in their order."""
        if games := self.games:
            conditions = self.statement_conditions(games.measure_space)
            on_weights = tuple(replace(own, matrix=without_noise(own.matrix @ games.lift)) for own in conditions)
            return Description(self.n, on_weights, games=games)
        if self.statements:
            require_dense_size(self.n, "where", MOST_CRITERIA_WITH_STATEMENTS)
            of_parts = self.without_statements().description
            labels = symmetry_labels(self.n, [statement for statement, _ in self.statements])
            return of_parts & Description(self.n, self.statement_conditions(Values(self.n)), labels=labels)
        if len(self.parts) > 1:
            require_dense_size(self.n, "An intersection")
        described = ((_description_of_part(part), of_dual) for part, of_dual in self.parts)
        return reduce(operator.and_, (own.dual() if of_dual else own for own, of_dual in described))

    def _polytope_by_descent(self) -> Polytope | None:
        """A large family's polytope with no linear program, where its statements plainly leave room."""
        if not self.statements or not is_large(self.description):
            return None
        parts = self.without_statements()
        return with_room(self.description, parts.description, parts.polytope.inside)

    @property
    @cached_on_disk
    def polytope(self) -> Polytope:
        """It raises an EmptyFamilyError if there is no member."""
        return self._polytope_by_descent() or reduce_to_polytope(self.description)

    @property
    def dimension(self) -> int:
        games = self.games
        if games and not self.statements:
            return games.layout.count - 1
        polytope = self.polytope
        if not (games and games.signed_pairs):
            return polytope.dimension
        # Where both of a pair's games can have weight, one direction in the weights leaves the measure as it is.
        positive, negative = np.split(polytope.inside[self.n : -1] > THINNEST / 4, 2)
        return polytope.dimension - int((positive & negative).sum())

    def is_empty(self) -> bool:
        """Quicker than `polytope`, since it looks for no hidden equality."""
        description = self.description
        if not self.games and is_large(description):
            # Statements that contradict one another on their own show it in a program with few rows.
            stated = description.conditions[-len(self.statements) :]
            alone = replace(description, conditions=stated, implies_monotone=True)
            if any(condition.matrix.shape[0] for condition in stated) and is_empty(alone):
                return True
        return self._polytope_by_descent() is None and is_empty(description)


def require_listable(part: Any) -> None:
    if part.n > part._max_n:
        raise ValueError(
            f"{type(part).__name__} is supported up to n = {part._max_n} where its conditions on all 2**n values are "
            f"needed, as here, but got n = {part.n}. {compact_route()} They may be intersected with Supermodular "
            "or Submodular."
        )


@cached
def _description_of_part(part: Any) -> Description:
    require_listable(part)
    return part._describe()
