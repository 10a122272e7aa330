"""What every family comes down to, however it was built: some named parts and some statements."""

import operator
import sys
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from fmjax._families.constraints import condition_of, reconciled, symmetry_labels
from fmjax._families.description import Description, dual_condition, without_noise
from fmjax._families.interior import THINNEST, is_empty, is_large
from fmjax._families.membership import Membership
from fmjax._families.polytope import Polytope, reduce_to_polytope, with_room
from fmjax._families.sizes import require_dense_size, require_listable
from fmjax._measures.compact import Coefficients
from fmjax._measures.conversion import unwrap
from fmjax._measures.games import Games, PlanningSpace
from fmjax._measures.space import Condition, MeasureSpace
from fmjax._measures.values import Values
from fmjax._runtime.cache import cached, cached_on_disk
from fmjax._runtime.checks import ArrayLike, as_floats, as_real, is_traced, working_dtype
from fmjax._runtime.limits import (
    MOST_CRITERIA_WITH_STATEMENTS,
    MOST_DENSE_CRITERIA,
)
from fmjax._runtime.placement import is_split

# Families as their Moebius coefficients see them, which needs no list of subsets.

ANY_K = sys.maxsize


class MobiusPattern(NamedTuple):
    """The k-additive measures, perhaps only the supermodular (+1) or the submodular (-1) ones."""

    k: int = ANY_K
    curvature: int = 0
    # The curvature holds for differences in any number of criteria, as it does for belief and plausibility measures.
    total: bool = False

    def __and__(self, other: "MobiusPattern") -> "MobiusPattern":
        if self.curvature * other.curvature < 0:
            return MobiusPattern(1)
        return MobiusPattern(min(self.k, other.k), self.curvature or other.curvature, self.total or other.total)

    def dual(self) -> "MobiusPattern":
        return self._replace(curvature=-self.curvature)

    def games(self, n: int) -> Games | None:
        """The games whose mixtures these measures are, where those can be listed."""
        if self.k == 1:
            return Games(n, 1)
        if self.total or (self.curvature and self.k == 2):
            return Games(n, self.k, dual=self.curvature < 0)
        return Games(n, 2, signed_pairs=True) if self.k == 2 else None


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


@cached
def _description_of_part(part: Any) -> Description:
    require_listable(part)
    return part._describe()


# Whether measures are in a family, in whichever space they are held.

_DEFAULT_ATOL = {4: 1e-5, 8: 1e-9}


@cached
def membership_of(form: NormalForm, held: MeasureSpace) -> Membership:
    """Values are tested as they are where the family's conditions can be listed, and all else as mixtures of games."""
    pattern = form.pattern
    games = pattern and (pattern & MobiusPattern(held.k)).games(form.n)
    is_named = len(form.parts) == 1 and not form.statements
    is_listed = form.n <= (form.parts[0].constraint._max_n if is_named else MOST_DENSE_CRITERIA)
    if not games or (held.has_values and is_listed):
        return Membership(held, Values(form.n), form.on_values().description.all_conditions)
    return Membership(held, games, form.statement_conditions(games.measure_space))


def conditions_within(form: NormalForm, held: MeasureSpace) -> tuple[np.ndarray, np.ndarray]:
    """The inequalities and the equalities, as dense rows, by which a fuzzy measure in `held` is in a convex family."""
    pattern = form.pattern
    games = None if held.has_values else pattern and (pattern & MobiusPattern(held.k)).games(form.n)
    if games:
        count, coefficients = games.layout.count, sparse.eye_array(held.size, format="csr")
        signs = coefficients[: 0 if games.signed_pairs else count]
        own = (
            Condition("", held.dual_weights(signs) if games.dual else signs),
            Condition("", coefficients[count:], True),
        )
        tables = [(c.matrix.toarray(), c.equality) for c in (*own, *form.statement_conditions(held))]
    else:
        require_dense_size(form.n, "Membership of such a family")
        conditions = form.on_values().description.conditions
        tables = [(held.linear_weights(c.matrix.toarray()), c.equality) for c in conditions]
    inequalities, equalities = (
        np.vstack([np.zeros((0, held.size)), *(rows for rows, equality in tables if equality == wanted)])
        for wanted in (False, True)
    )
    return inequalities, equalities


def _arguments(form: NormalForm, mu: ArrayLike, atol: float | None) -> tuple[Membership, Any, float]:
    held, array = unwrap(mu, form.n)
    atol = _DEFAULT_ATOL[working_dtype(array).itemsize] if atol is None else as_real(atol, "atol", 0)
    return membership_of(form, held), array, atol


def are_members(form: NormalForm, mu: ArrayLike, atol: float | None) -> jax.Array:
    membership, array, atol = _arguments(form, mu, atol)
    if is_traced(array) or is_split(array):
        return membership.on_device(as_floats(array, "mu"), atol)
    rows = np.asarray(array).reshape(-1, array.shape[-1])
    return jax.device_put(membership.on_host(rows, atol).reshape(array.shape[:-1]))


def check_members(form: NormalForm, mu: ArrayLike, atol: float | None, name: str) -> None:
    membership, array, atol = _arguments(form, mu, atol)
    if is_traced(array):
        raise TypeError("check needs concrete values. Inside jit, vmap or scan, use contains.")
    rows, batch = np.asarray(array).reshape(-1, array.shape[-1]), array.shape[:-1]
    outside = np.flatnonzero(~membership.on_host(rows, atol))
    if not len(outside):
        return
    fault = f"is not in {name}: {membership.fault(rows[outside[0]], atol)}."
    if not batch:
        raise ValueError(f"mu {fault}")
    index = ", ".join(map(str, np.unravel_index(outside[0], batch)))
    raise ValueError(f"mu[{index}] {fault} In all, {len(outside)} of {len(rows)} measures fail.")
