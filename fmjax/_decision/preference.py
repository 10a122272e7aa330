"""Which preferences hold for every member of a family, and which for some, by linear programming."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._decision.tally import as_alternatives
from fmjax._families.family import Family, as_family
from fmjax._families.polytope import Polytope
from fmjax._families.structure import smallest_polytope
from fmjax._measures.space import Matrix
from fmjax._runtime.checks import ArrayLike, is_traced
from fmjax._runtime.memory import require_memory
from fmjax._runtime.messages import showing_progress, stage
from fmjax._runtime.settings import array_function

# A lead this near zero, relative to its largest weight, is the solver's rounding.
_ROUNDING = 1e-9


class DecisionProblem(NamedTuple):
    """Alternatives to compare over all members of a convex family."""

    polytope: Polytope
    table: np.ndarray
    # Each alternative's score, on a scale of 0 to 1, as weights on the polytope's vectors.
    weights: Matrix

    def lead(self, a: int, b: int) -> np.ndarray:
        """The score of a less that of b, as weights of which the largest is 1."""
        lead = self.polytope.space.lead_weights(self.table[a], self.table[b])
        return lead / (abs(lead).max() or 1)


def decision_problem(family: Family, alternatives: ArrayLike, purpose: str) -> DecisionProblem:
    polytope = smallest_polytope(as_family(family), purpose)
    if is_traced(alternatives):
        raise TypeError(f"{purpose} solves linear programs, so it needs concrete alternatives.")
    scaled = np.asarray(as_alternatives(alternatives, family.n))
    return DecisionProblem(polytope, np.asarray(alternatives, np.float64), polytope.space.choquet_matrix(scaled))


def always_ahead(problem: DecisionProblem, strictly: bool, asked: np.ndarray | None = None) -> np.ndarray:
    """[a, b]: a scores at least as much as b, or more, under every member. Pairs not `asked` may be left False."""
    polytope, count = problem.polytope, len(problem.table)
    require_memory(12 * count**2, f"Comparing {count:,} alternatives in pairs")
    refuted = np.zeros((count, count), bool) if asked is None else ~asked
    # Dominance needs no program.
    holds = np.ones((count, count), bool)
    for column in problem.table.T:
        holds &= column[:, None] > column if strictly else column[:, None] >= column

    def refute_by(mu: np.ndarray) -> None:
        """One member settles every pair that it clearly ranks the other way."""
        scores = problem.weights @ mu
        refuted[scores[:, None] < scores + (4e-16 if strictly else -1000 * _ROUNDING)] = True

    refute_by(polytope.inside)
    with stage("comparing", count, "alternatives") as advance:
        for a in range(count):
            while len(unsettled := np.flatnonzero(~holds[a] & ~refuted[a])):
                b = unsettled[0]
                lead = problem.lead(a, b)
                worst = polytope.minimiser(lead)
                refute_by(worst)
                if lead @ worst > (_ROUNDING if strictly else -_ROUNDING):
                    # The relation is transitive.
                    above, below = np.flatnonzero(holds[:, a]), np.flatnonzero(holds[b])
                    holds[np.ix_(np.append(above, a), np.append(below, b))] = True
                else:
                    refuted[a, b] = True
            advance(1)
    return holds


@array_function
def necessary_preference(family: Family, alternatives: ArrayLike, *, progress: bool = False) -> jax.Array:
    r"""Which alternatives are at least as good as which under every member of a family.

    $$a \succsim^N b \iff C_\mu(a) \ge C_\mu(b) \text{ for all } \mu \text{ in the family},$$

    where $C_\mu$ is the Choquet integral. Use it for the conclusions that the statements force. It solves linear
    programs, and so finds the exceptions that a sample would miss.

    Args:
        family: A convex family on n criteria, usually with statements.
        alternatives: A table of shape `(A, n)`. Programs are solved on the host, so it cannot be traced.
        progress: Whether to show a bar on standard error.

    Returns:
        Booleans of shape `(A, A)`, true at `[a, b]` if `a` is necessarily at least as good as `b`. `~result.T` is the
        possible strict preference.

    Raises:
        ValueError: If the family is not convex, or a score is not finite.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Additive(2).where(fmjax.value_between([0], 0.6, 0.9))
        >>> table = [[1, 0], [0, 1], [0.7, 0.7]]
        >>> fmjax.necessary_preference(family, table).astype(int).tolist()
        [[1, 1, 0], [0, 1, 0], [0, 1, 1]]
    """
    with showing_progress(progress):
        problem = decision_problem(family, alternatives, "necessary_preference")
        return jnp.asarray(always_ahead(problem, strictly=False))


@array_function
def possible_preference(family: Family, alternatives: ArrayLike, *, progress: bool = False) -> jax.Array:
    r"""Which alternatives are at least as good as which under some member of a family.

    $$a \succsim^P b \iff C_\mu(a) \ge C_\mu(b) \text{ for some } \mu \text{ in the family},$$

    where $C_\mu$ is the Choquet integral. Use it for the conclusions that the statements still allow. It holds
    wherever `necessary_preference` does.

    Args:
        family: A convex family on n criteria, usually with statements.
        alternatives: A table of shape `(A, n)`. Programs are solved on the host, so it cannot be traced.
        progress: Whether to show a bar on standard error.

    Returns:
        Booleans of shape `(A, A)`, true at `[a, b]` if `a` is possibly at least as good as `b`.

    Raises:
        ValueError: If the family is not convex, or a score is not finite.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Additive(2).where(fmjax.value_between([0], 0.6, 0.9))
        >>> table = [[1, 0], [0, 1], [0.7, 0.7]]
        >>> fmjax.possible_preference(family, table).astype(int).tolist()
        [[1, 1, 1], [0, 1, 0], [1, 1, 1]]
    """
    with showing_progress(progress):
        problem = decision_problem(family, alternatives, "possible_preference")
        return jnp.asarray(~always_ahead(problem, strictly=True).T)
