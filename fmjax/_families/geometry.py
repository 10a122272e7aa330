"""A family's descriptions and polytopes, worked out once."""

from dataclasses import replace

import numpy as np

from fmjax._core.layout import MOST_COMPACT_CRITERIA
from fmjax._families.family import Family
from fmjax._geometry.description import Description
from fmjax._geometry.elimination import without_noise
from fmjax._geometry.interior import THINNEST, is_large
from fmjax._geometry.polytope import Polytope, reduce_to_polytope, with_room
from fmjax._geometry.spaces import Coefficients, Games
from fmjax._process.cache import cached, cached_on_disk
from fmjax._process.memory import format_bytes

# For whatever needs a dense basis.
MOST_DENSE_CRITERIA = 12
# For statements and linear programs on compact families.
MOST_PLANNED_COEFFICIENTS = 21_000
MOST_QUADRATIC_WEIGHTS = 4100
COMPACT_ROUTE = (
    f"With compact=True, Additive, KAdditive(n, 2), Belief(n, k) and Plausibility(n, k) go up to "
    f"n = {MOST_COMPACT_CRITERIA}."
)


def games_of(family: Family) -> Games | None:
    form = family._form()
    return form.games(family.n) if form else None


def is_convex(family: Family) -> bool:
    return family._form() is not None or description_of(family).convex


def require_convex(family: Family, purpose: str) -> None:
    if not is_convex(family):
        raise ValueError(f"{purpose} needs a convex family, and {family} is a union of several polytopes.")


def require_dense_size(n: int, what: str, largest: int = MOST_DENSE_CRITERIA) -> None:
    if n > largest:
        raise ValueError(
            f"{what} is supported up to n = {largest}, but got n = {n}, where a dense basis would "
            f"need {format_bytes(8 << 2 * min(n, 100))} of memory. {COMPACT_ROUTE}"
        )


def require_plannable(games: Games, what: str) -> None:
    if games.layout.count > MOST_PLANNED_COEFFICIENTS:
        raise ValueError(
            f"{what} is supported up to {MOST_PLANNED_COEFFICIENTS:,} Moebius coefficients, which is n = 204 at "
            f"k = 2, but n = {games.n} and k = {games.k} make {games.layout.count:,}. Lower n or k; Additive "
            f"goes up to n = {MOST_COMPACT_CRITERIA}."
        )


@cached
def description_of(family: Family) -> Description:
    """On the 2**n values."""
    if family.n > (largest := getattr(family, "_max_n", family.n)):
        raise ValueError(
            f"{type(family).__name__} is supported up to n = {largest} where its conditions on all 2**n values are "
            f"needed, as here, but got n = {family.n}. {COMPACT_ROUTE} They may be intersected with Supermodular "
            "or Submodular."
        )
    return family._describe()


@cached
def _games_description_of(family: Family, games: Games) -> Description:
    conditions = family._compact_conditions(Coefficients(games.n, games.k))
    on_weights = tuple(replace(c, matrix=without_noise(c.matrix @ games.lift)) for c in conditions)
    return Description(family.n, on_weights, games=games)


def description_in(family: Family, games: Games | None) -> Description:
    return _games_description_of(family, games) if games else description_of(family)


def quick_polytope(family: Family, games: Games | None) -> Polytope | None:
    """A large family's polytope, where its statements plainly leave room inside its base."""
    description, base = description_in(family, games), getattr(family, "base", None)
    if not getattr(family, "statements", None) or base is None or not is_large(description):
        return None
    return with_room(description, description_in(base, games), polytope_in(base, games).inside)


@cached_on_disk
def polytope_in(family: Family, games: Games | None) -> Polytope:
    return quick_polytope(family, games) or reduce_to_polytope(description_in(family, games))


def polytope_of(family: Family) -> Polytope:
    """On the 2**n values."""
    return polytope_in(family, None)


def dimension_of(family: Family) -> int:
    if (games := games_of(family)) is None:
        return polytope_of(family).dimension
    if not description_in(family, games).conditions:
        return games.layout.count - 1
    polytope = polytope_in(family, games)
    # Where both of a pair's games can have weight, one direction in the weights leaves the measure as it is.
    alive = polytope.inside[family.n : -1] > THINNEST / 4
    return polytope.dimension - (int(np.logical_and(*np.split(alive, 2)).sum()) if games.either else 0)


def dense_polytope(family: Family, purpose: str) -> Polytope:
    """The polytope on the values, for a purpose that needs a convex family and dense matrices."""
    require_convex(family, purpose)
    require_dense_size(family.n, purpose)
    return polytope_of(family)


def smallest_polytope(family: Family, purpose: str) -> Polytope:
    """The polytope on the weights of games where there are such, and on the values otherwise."""
    if (games := games_of(family)) is None:
        return dense_polytope(family, purpose)
    require_plannable(games, purpose)
    return polytope_in(family, games)


def quadratic_polytope(family: Family, purpose: str) -> Polytope:
    """`smallest_polytope`, for a purpose that needs a matrix of its dimension squared."""
    games = games_of(family)
    if games and games.size > MOST_QUADRATIC_WEIGHTS:
        raise ValueError(
            f"{purpose} is supported up to {MOST_QUADRATIC_WEIGHTS:,} weights, which is n = 64 for 2-additive "
            f"measures, but this family has {games.size - 1:,}. Lower n, or use Additive or Belief(n, 2)."
        )
    return smallest_polytope(family, purpose)
