"""What holds for every member of a family, by linear programming."""

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, is_traced
from fmjax._decision.alternatives import as_alternatives
from fmjax._families.base import Family, as_family, convex_polytope
from fmjax._geometry import functionals

# A lead this far below zero, relative to its largest weight, is the solver's rounding.
_SLACK = 1e-9


def necessary_preference(family: Family, alternatives: ArrayLike) -> jax.Array:
    """An (A, A) bool matrix: [a, b] says that choquet(mu, a) >= choquet(mu, b) for every member of the family.

    The family must be convex. `~result.T` is the possible strict preference.
    """
    polytope = convex_polytope(as_family(family), "necessary_preference")
    if is_traced(alternatives):
        raise TypeError("necessary_preference solves linear programs, so it needs concrete alternatives.")
    table = as_alternatives(alternatives, family.n)
    weights, original = functionals.choquet(table), np.asarray(alternatives, np.float64)
    holds = np.asarray((original[:, None] >= original[None]).all(axis=-1))
    refuted = np.zeros_like(holds)

    def witness(mu: np.ndarray) -> None:
        """One member settles every pair that it clearly ranks the other way."""
        scores = weights @ mu
        refuted[scores[:, None] < scores[None] - 1000 * _SLACK] = True

    witness(polytope.measure(polytope.interior))
    for a, b in np.ndindex(holds.shape):
        if holds[a, b] or refuted[a, b]:
            continue
        lead = functionals.choquet_lead(original[a], original[b])
        lead /= abs(lead).max() or 1
        worst = polytope.minimiser(lead)
        witness(worst)
        if lead @ worst >= -_SLACK:
            holds |= np.outer(holds[:, a], holds[b])
    return jnp.asarray(holds)
