"""A family's polytope for some purpose, and the way from its vectors to the measures that a caller gets."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import default_dtype
from fmjax._core.phrases import option
from fmjax._families.family import Family, normal_form, require_convex
from fmjax._families.limits import MOST_QUADRATIC_WEIGHTS, compact_route, require_dense_size, require_plannable
from fmjax._families.normal_form import require_listable
from fmjax._geometry.description import Description
from fmjax._geometry.polytope import Polytope
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.compact import require_expandable
from fmjax._spaces.games import PlanningSpace
from fmjax._spaces.values import Values


def description_of(family: Family) -> Description:
    """On the 2**n values."""
    return normal_form(family).on_values().description


def polytope_of(family: Family) -> Polytope:
    """On the 2**n values."""
    return normal_form(family).on_values().polytope


def dense_polytope(family: Family, purpose: str) -> Polytope:
    """The polytope on the values, for a purpose that needs a convex family and dense matrices."""
    require_convex(family, purpose)
    require_dense_size(family.n, purpose)
    return polytope_of(family)


def smallest_polytope(family: Family, purpose: str) -> Polytope:
    """The polytope on the weights of games where there are such, and on the values otherwise."""
    form = normal_form(family)
    if form.games is None:
        return dense_polytope(family, purpose)
    require_plannable(form.games, purpose)
    return form.polytope


def quadratic_polytope(family: Family, purpose: str) -> Polytope:
    """`smallest_polytope`, for a purpose that needs a matrix of its dimension squared."""
    games = normal_form(family).games
    if games and games.size > MOST_QUADRATIC_WEIGHTS:
        raise ValueError(
            f"{purpose} is supported up to {MOST_QUADRATIC_WEIGHTS:,} weights, which is n = 64 for 2-additive "
            f"measures, but this family has {games.size - 1:,}. Lower n, or use Additive or Belief(n, 2)."
        )
    return smallest_polytope(family, purpose)


def result_space(family: Family, compact: bool) -> MeasureSpace:
    """What a `compact` argument asks for. It refuses at once what could not be given."""
    form = normal_form(family)
    if not compact:
        for part, _ in () if form.games else form.parts:
            require_listable(part)
        require_expandable(form.n)
        return Values(form.n)
    if form.compact_space is None:
        raise ValueError(
            f"{option('compact')} needs a family that is k-additive by construction, and {family} is not. "
            f"Intersect it with KAdditive(n, k). {compact_route()}"
        )
    return form.compact_space


def member_at(space: PlanningSpace, vector: np.ndarray, target: MeasureSpace) -> np.ndarray:
    """A solver's vector as a member in the target space, in float64, with the solver's rounding tidied away."""
    measure = space.to_measure(vector.clip(0))[:, None]
    return target.tidied(space.measure_space.convert(measure, target))[:, 0]


def as_result(space: PlanningSpace, vector: np.ndarray, target: MeasureSpace) -> Any:
    """The same as callers get it, in the default dtype. Rounding keeps values monotone."""
    return target.wrap(jnp.asarray(member_at(space, vector, target), default_dtype()))
