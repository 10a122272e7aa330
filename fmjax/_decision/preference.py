"""Which preferences hold for every member of a family, and which for some, by linear programming."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, is_traced
from fmjax._decision.alternatives import as_alternatives
from fmjax._families.family import Family, as_family
from fmjax._families.geometry import smallest_polytope
from fmjax._geometry.polytope import Polytope
from fmjax._process.memory import require_memory
from fmjax._process.progress import showing_progress, stage
from fmjax._process.settings import array_function

# A lead this near zero, relative to its largest weight, is the solver's rounding.
_SLACK = 1e-9


class Contest(NamedTuple):
    """Alternatives to compare over a family."""

    polytope: Polytope
    table: np.ndarray
    # Each alternative's score, on a scale of 0 to 1, as weights on the polytope's vectors.
    weights: Any

    def lead(self, a: int, b: int) -> np.ndarray:
        """With a largest weight of 1."""
        lead = self.polytope.space.lead_weights(self.table[a], self.table[b])
        return lead / (abs(lead).max() or 1)


def contest_of(family: Family, alternatives: ArrayLike, purpose: str) -> Contest:
    polytope = smallest_polytope(as_family(family), purpose)
    if is_traced(alternatives):
        raise TypeError(f"{purpose} solves linear programs, so it needs concrete alternatives.")
    scaled = np.asarray(as_alternatives(alternatives, family.n))
    return Contest(polytope, np.asarray(alternatives, np.float64), polytope.space.choquet_matrix(scaled))


def always_ahead(contest: Contest, strictly: bool, asked: np.ndarray | None = None) -> np.ndarray:
    """[a, b]: a scores at least as much as b, or more, under every member. Pairs not `asked` may be left False."""
    polytope, table, count = contest.polytope, contest.table, len(contest.table)
    require_memory(12 * count**2, f"Comparing {count:,} alternatives in pairs")
    holds, refuted = np.ones((count, count), bool), np.zeros((count, count), bool) if asked is None else ~asked
    for column in table.T:
        holds &= column[:, None] > column if strictly else column[:, None] >= column

    def witness(mu: np.ndarray) -> None:
        """One member settles every pair that it clearly ranks the other way."""
        scores = contest.weights @ mu
        refuted[scores[:, None] < scores + (4e-16 if strictly else -1000 * _SLACK)] = True

    witness(polytope.inside)
    with stage("comparing", count, "alternatives") as advance:
        for a in range(count):
            while len(unsettled := np.flatnonzero(~holds[a] & ~refuted[a])):
                lead = contest.lead(a, b := unsettled[0])
                witness(worst := polytope.minimiser(lead))
                if lead @ worst > (_SLACK if strictly else -_SLACK):
                    holds[np.ix_(holds[:, a] | (np.arange(count) == a), holds[b] | (np.arange(count) == b))] = True
                else:
                    refuted[a, b] = True
            advance(1)
    return holds


@array_function
def necessary_preference(family: Family, alternatives: ArrayLike, *, progress: bool = False) -> jax.Array:
    """An (A, A) bool matrix: [a, b] says that choquet(mu, a) >= choquet(mu, b) for every member of the family.

    The family must be convex. `~result.T` is the possible strict preference.
    """
    with showing_progress(progress):
        return jnp.asarray(always_ahead(contest_of(family, alternatives, "necessary_preference"), strictly=False))


@array_function
def possible_preference(family: Family, alternatives: ArrayLike, *, progress: bool = False) -> jax.Array:
    """An (A, A) bool matrix: [a, b] says that choquet(mu, a) >= choquet(mu, b) for some member of a convex family."""
    with showing_progress(progress):
        return jnp.asarray(~always_ahead(contest_of(family, alternatives, "possible_preference"), strictly=True).T)
