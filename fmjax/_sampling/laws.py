"""A law by its name: which corners a family has, and how they are blended with a uniform draw."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._families.family import Family, normal_form, require_convex
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import as_tables, static, tables
from fmjax._runtime.bits import Step, uniforms
from fmjax._runtime.cache import cached, cached_on_disk
from fmjax._runtime.checks import as_choice
from fmjax._runtime.fusion import computed_once
from fmjax._runtime.process import one_blas_thread
from fmjax._sampling.corners import Corners, SingleGames, extremes_of, votes_by_size, votes_on, weighted_sum

LAWS = ("uniform", "varied", "corners", "sparse")
_CORNERS_IN_A_BLEND, _MOST_SPARSE_TERMS = 3, 8


def _shares(keys: jax.Array, dtype: np.dtype) -> jax.Array:
    """The corners' shares of a blend. They lie on a grid on which sums are exact, so that mu(N) stays 1."""
    powers = uniforms(keys, Step.BLEND, 1 + _CORNERS_IN_A_BLEND, dtype) ** 4
    grid = 8 * float(np.finfo(dtype).eps)
    return jnp.floor(powers[1:] / (grid * reduce(jnp.add, jnp.where(powers > 0, powers, 0)))[None]) * grid


def _sparse_shares(keys: jax.Array, terms: int, dtype: np.dtype) -> jax.Array:
    """From 1 to `terms` of them are positive, none of those under a third of another. They add up to exactly 1."""
    fractions, grid = uniforms(keys, Step.BLEND, terms, dtype), 8 * float(np.finfo(dtype).eps)
    count, spare = jnp.divmod(terms * fractions[:1], 1)
    weights = jnp.where(np.arange(terms)[:, None] <= count, 0.5 + jnp.concatenate([spare, fractions[1:]]), 0)
    later = jnp.floor(weights[1:] / (grid * reduce(jnp.add, weights))[None]) * grid
    return jnp.concatenate([1 - reduce(jnp.add, later)[None], later])


@tables
class Law:
    corners: Corners
    is_blended: bool = static()
    # The draws are the duals of those that the corners and the chain give.
    is_dual: bool = static()
    # The most corners in a draw that is not blended with a uniform one.
    terms: int = static()

    @property
    def method(self) -> str:
        return self.corners.method

    @property
    def reads_member(self) -> bool:
        return self.is_blended or self.corners.reads_member

    def drawn(
        self, keys: jax.Array, uniform: Callable[[MeasureSpace], jax.Array], dtype: np.dtype, output: MeasureSpace
    ) -> jax.Array:
        """Measures as columns in `output`. `uniform` gives a uniform draw for each, in any space."""
        corners, space = self.corners, self.corners.space
        member: Any = computed_once(lambda: uniform(space)) if self.reads_member else None
        if self.is_blended:
            shares = computed_once(lambda: _shares(keys, dtype))
            mu = corners.blended(keys, shares, member) + weighted_sum([1 - reduce(jnp.add, shares)], [member])
        elif self.terms > 1:
            mu = corners.blended(keys, computed_once(lambda: _sparse_shares(keys, self.terms, dtype)), member)
        else:
            mu = corners.blended(keys, jnp.ones_like(keys[:1], dtype), member)
        if space != output:
            blended = mu
            mu = output.tidied(space.convert(computed_once(lambda: blended), output))
        return output.dual(mu) if self.is_dual else mu


def _closed_form(family: Family) -> Corners | None:
    form = normal_form(family)
    if games := form.games:
        return None if form.statements else SingleGames(games.measure_space, games)
    construction = form.description.construction
    if construction and construction.kind == "sorted_by_size":
        return votes_by_size(form.n)
    return votes_on(form.polytope)


def corners_need_programs(family: Family) -> bool:
    return _closed_form(family) is None


@cached_on_disk
def _corners(family: Family, space: MeasureSpace) -> Corners:
    with one_blas_thread():
        return _closed_form(family) or extremes_of(normal_form(family), space)


@cached
def _corner_tables(family: Family, space: MeasureSpace, dtype: np.dtype) -> Corners:
    return as_tables(_corners(family, space), dtype)


def law_for(family: Family, dtype: np.dtype, name: str, output: MeasureSpace | None) -> tuple[Family, Law | None]:
    """The family whose uniform draws the law transforms, and the law. The uniform one is None."""
    if as_choice(name, "law", LAWS) == "uniform":
        return family, None
    assert output is not None
    games = normal_form(family).games
    if name == "sparse" and (not games or normal_form(family).statements):
        raise ValueError(
            "The law 'sparse' is for Additive, Belief, Plausibility and KAdditive(n, 2) with no statements, whose "
            f"members are mixtures of games, but got {family}. The law 'varied' takes any convex family."
        )
    require_convex(family, f"The law {name!r}")
    # A plausibility's coefficients cancel, so it is blended as the belief that it is the dual of.
    is_dual = bool(games and games.dual)
    family = family.dual() if is_dual else family
    corners = _corner_tables(family, games.measure_space if games else output, dtype)
    terms = (
        int(np.clip(games.layout.count // (2 + 2 * games.signed_pairs), 2, _MOST_SPARSE_TERMS))
        if games and name == "sparse"
        else 1
    )
    return family, Law(corners, name == "varied", is_dual, terms)
