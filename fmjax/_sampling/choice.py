"""The one place where a family's description is matched to the kernels that could sample it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from scipy import sparse

from fmjax._families.centre import inner_ellipsoid, scattered_points
from fmjax._families.description import Description
from fmjax._families.family import Family, normal_form
from fmjax._families.normal_form import NormalForm
from fmjax._families.ordered import maxitive_piece
from fmjax._families.polytope import Polytope, reduce_to_polytope
from fmjax._families.structure import Ranking, member_at, quadratic_polytope, ranking_of
from fmjax._measures.games import Games
from fmjax._measures.space import MeasureSpace, stack
from fmjax._measures.values import Values
from fmjax._runtime.arrays import as_tables, padded_height, with_idle_rows
from fmjax._runtime.cache import cached
from fmjax._runtime.process import one_blas_thread
from fmjax._runtime.run import run
from fmjax._sampling.kernels import billiard
from fmjax._sampling.kernels.base import (
    STARTS,
    Chain,
    Kernel,
    Observables,
    Proposal,
    Unsuitable,
    observables_of_values,
    stateless,
    trial_draws,
)
from fmjax._sampling.kernels.closed_forms import Mixture, OneMixture, Point, Rejection, SortedBySize
from fmjax._sampling.kernels.metropolis import flights, redraws, standing_still
from fmjax._sampling.kernels.order import clipped_order, order_kernel
from fmjax._sampling.kernels.relabelled import Maxitive, Relabelled, relabelled
from fmjax._sampling.kernels.sparse import SparseKernel, long_rows, sparse_kernel, stiffness_of
from fmjax._sampling.kernels.weights_layout import cone_of, weights_kernel

# Single values cannot cross a polytope much longer, diagonally, than it is wide.
_MOST_ELONGATION = 300
_MOST_SLACKS = 1000
_TRIAL_WORK = 2e9
_TRIAL_DRAWS = (256, 8192)
_FEWEST_SUCCESSES = 8
_USUAL_SWEEPS = 6
# Up to here the 2**(n - 1) facets of each criterion can be listed for the billiard.
_MOST_LISTED_CRITERIA = 11
# Facets times dimensions, up to which a population is quickest on the billiard: with statements alone, and with a
# likelihood, whose gradient only the billiard can follow.
_MOST_WORK_IN_FLIGHT = {False: 16_000, True: 100_000}


class Candidate(NamedTuple):
    """A way to sample a family, not yet laid out."""

    # The work of a draw if all goes well. It is not tried when one that costs less than this is at hand.
    least_work: float
    # The chain with NumPy tables. It may raise `Unsuitable`.
    build: Callable[[], Chain]


def _far_starts(polytope: Polytope, inside: np.ndarray) -> np.ndarray:
    return scattered_points(polytope.rows, polytope.constants, inside, STARTS)


def _on_values(method: str, kernel: Kernel, subsets: np.ndarray, polytope: Polytope, starts: np.ndarray) -> Chain:
    """The state holds the values of `subsets`, and `starts` has them in the polytope's order."""
    coordinates = polytope.basis[subsets].indices
    observables = observables_of_values(polytope.n, polytope.basis[:, coordinates])
    return Chain(method, kernel, starts[:, coordinates], observables)


def order_chain(polytope: Polytope) -> Chain:
    if not polytope.dimension:
        return stateless("closed form", Point(polytope.offset.clip(0, 1)))
    starts = _far_starts(polytope, polytope.interior)
    if polytope.comparisons.all():
        plain = order_kernel(polytope)
        return _on_values("order", plain, plain.embedding.subset_of, polytope, starts)
    clipped = clipped_order(polytope)
    return _on_values("clipped order", clipped, clipped.unclipped.embedding.subset_of, polytope, starts)


def _sparse_chain(polytope: Polytope, long: np.ndarray) -> Chain:
    centre, axes = ellipsoid = inner_ellipsoid(polytope)
    if (stiffness_of(polytope.with_rows(~long), centre) * (axes**2).sum(axis=1)).max() > _MOST_ELONGATION:
        raise Unsuitable("It is too narrow for single values to move along.")
    kernel, method = sparse_kernel(polytope, long, ellipsoid), "clipped sparse" if long.any() else "sparse"
    return _on_values(method, kernel, kernel.embedding.subset_of, polytope, _far_starts(polytope, centre) - centre)


def _billiard_chain(form: NormalForm) -> Chain:
    from fmjax._families.rounding import typical_ellipsoid  # Its imports are slow, and most families do without.

    polytope = form.on_values().polytope
    billiard.require_fit(*polytope.rows.shape)
    centre, axes = typical_ellipsoid(polytope)
    walk = billiard.billiard(polytope, centre, axes, form.compact_space)
    normals = walk.facets.normals.T
    starts = scattered_points(normals, np.ones(len(normals)), np.zeros(len(centre)), STARTS)
    return Chain("billiard", walk, starts, observables_of_values(form.n, sparse.csr_array(walk.axes)))


def _billiard_candidate(form: NormalForm, facets: int, dimension: int) -> Candidate:
    def build() -> Chain:
        billiard.require_fit(facets, dimension)
        return _billiard_chain(form)

    return Candidate(
        _USUAL_SWEEPS * billiard.flight_work(facets, dimension) if billiard.fits(facets, dimension) else math.inf, build
    )


def _weights_chain(description: Description, polytope: Polytope, games: Games) -> Chain:
    kernel, starts, total = weights_kernel(cone_of(description, games, polytope.inside), STARTS)
    coordinates = sparse.eye_array(starts.shape[1], format="csr")
    parts = sparse.hstack([coordinates, -coordinates][: 1 + games.signed_pairs], format="csr")
    # The weights that each criterion has a share in, where they are coordinates.
    moving = np.flatnonzero(kernel.to_weights.place < starts.shape[1])
    members, place = games.layout.members[moving], np.repeat(kernel.to_weights.place[moving], games.k)
    holds = sparse.csr_array((np.ones(members.size), (members.ravel(), place)), (games.n, starts.shape[1]))
    totals = sparse.vstack([holds @ parts, holds @ abs(parts)], "csr")
    return Chain("weights", kernel, starts, Observables(totals, total))


def _meets(kernel: Rejection, keys: jax.Array) -> jax.Array:
    return kernel.meets(keys, keys[:0].astype(kernel.rows.dtype))


def _rejection_chain(proposal: Proposal, rows: np.ndarray, dtype: np.dtype) -> Chain:
    trial = stateless("rejection", Rejection(proposal, rows, np.array(0)))
    count = int(np.clip(_TRIAL_WORK // trial.kernel.cost.work, *_TRIAL_DRAWS))
    met = run(trial.task(_meets, 1), shared={"kernel": as_tables(trial.kernel, dtype)}, draws=trial_draws(count))
    successes = int(np.asarray(met).sum())
    if successes < _FEWEST_SUCCESSES:
        raise Unsuitable("Too few of its closed form's draws meet the statements.")
    return stateless("rejection", Rejection(proposal, rows, np.array(math.ceil(count / successes))))


def _rejection_candidates(proposal: Proposal, added: Description, width: int, dtype: np.dtype) -> Iterator[Candidate]:
    if not any(condition.equality for condition in added.conditions):
        rows = stack(added.space.size, [condition.matrix for condition in added.conditions])[:, :width]
        if not rows.nnz:
            yield Candidate(0, lambda: stateless("closed form", proposal))
        else:
            padded = with_idle_rows(rows.toarray(), padded_height(rows.shape[0]))
            yield Candidate(0, lambda: _rejection_chain(proposal, padded, dtype))


def closed_form(form: NormalForm) -> Chain | None:
    if games := form.games:
        return None if form.statements else stateless("closed form", Mixture(games))
    construction = form.description.construction
    is_sorted = construction and construction.kind == "sorted_by_size"
    return stateless("closed form", SortedBySize(form.n)) if is_sorted else None


def maxitive_chain(form: NormalForm) -> Chain | None:
    construction = None if form.games else form.description.construction
    if construction is None or construction.kind != "maxitive":
        return None
    piece = order_chain(reduce_to_polytope(maxitive_piece(form.n, construction.k)))
    return piece._replace(kernel=Maxitive(piece.kernel, form.n, construction.k, construction.dual))


def _coefficients(games: Games, polytope: Polytope) -> np.ndarray:
    return replace(games, dual=False).lift @ polytope.inside.clip(0)


def _candidates_on_games(form: NormalForm, games: Games, dtype: np.dtype) -> Iterator[Candidate]:
    description, polytope = form.description, form.polytope
    if not form.dimension:
        yield Candidate(0, lambda: stateless("closed form", OneMixture(_coefficients(games, polytope), games)))
        return
    if polytope.dimension == games.size - 2:
        yield from _rejection_candidates(Mixture(games), description, games.size - 1, dtype)
    rows = sum(condition.matrix.shape[0] for condition in description.conditions)
    yield Candidate(
        _USUAL_SWEEPS * (games.size - 1) * (50 + 4 * rows), lambda: _weights_chain(description, polytope, games)
    )
    if form.n <= _MOST_LISTED_CRITERIA:
        yield _billiard_candidate(form, rows + games.facet_count, form.dimension)


def _candidates_on_values(form: NormalForm, dtype: np.dtype) -> Iterator[Candidate]:
    polytope, description, statements = form.polytope, form.description, len(form.statements)
    exact = closed_form(form.without_statements())
    if (polytope.is_order_polytope and not exact) or not polytope.dimension:
        yield Candidate(0, lambda: order_chain(polytope))
        return
    if exact and isinstance(exact.kernel, Proposal):
        added = replace(description, conditions=description.conditions[-statements:])
        yield from _rejection_candidates(exact.kernel, added, 1 << form.n, dtype)
    if polytope.values_are_coordinates:
        # A family's own rows are many and short. Those few that are not, or that spoil an order, become slacks.
        long, others = long_rows(polytope), ~polytope.comparisons
        least_work = _USUAL_SWEEPS * polytope.dimension * (200 + 25 * long.sum())
        if others.sum() <= min(max(long.sum(), 2 * statements), _MOST_SLACKS):
            yield Candidate(least_work, lambda: order_chain(polytope))
        elif long.sum() <= _MOST_SLACKS and _is_bounded(polytope.with_rows(~long)):
            yield Candidate(least_work, lambda: _sparse_chain(polytope, long))
    yield _billiard_candidate(form, *polytope.rows.shape)


def _is_bounded(polytope: Polytope) -> bool:
    """Whether each coordinate has a row on either side of it."""
    return bool(((polytope.rows > 0).sum(axis=0) * (polytope.rows < 0).sum(axis=0)).all())


def _relabelled_candidate(candidate: Candidate, ranking: Ranking) -> Candidate:
    def build() -> Chain:
        chain = candidate.build()
        scored_in = ranking.unranked.compact_space or Values(ranking.unranked.n)
        kernel = relabelled(chain.kernel, ranking.groups, ranking.tiers, scored_in)
        return chain._replace(method=f"{chain.method}, relabelled", kernel=kernel)

    return Candidate(candidate.least_work, build)


def candidates_for(form: NormalForm, dtype: np.dtype) -> list[Candidate]:
    """In the order in which to try them."""
    if only := closed_form(form) or maxitive_chain(form):
        return [Candidate(0, lambda: only)]
    if ranking := ranking_of(form):
        return [_relabelled_candidate(own, ranking) for own in candidates_for(ranking.unranked, dtype)]
    games = form.games
    candidates = _candidates_on_games(form, games, dtype) if games else _candidates_on_values(form, dtype)
    return sorted(candidates, key=lambda candidate: candidate.least_work)


def _particle_kernel(
    family: Family, output: MeasureSpace, has_likelihood: bool, chosen: Kernel
) -> tuple[Kernel, MeasureSpace]:
    form, polytope = normal_form(family), quadratic_polytope(family, "condition")
    if not form.dimension:
        return standing_still(member_at(polytope.space, polytope.inside, output)), output
    most_work, chosen = (
        _MOST_WORK_IN_FLIGHT[has_likelihood],
        chosen.unranked if isinstance(chosen, Relabelled) else chosen,
    )
    if games := form.games:
        if games.facet_count * form.dimension > most_work:
            return redraws(cone_of(form.description, games, polytope.inside)), games.measure_space
        polytope, output = form.on_values().polytope if games.signed_pairs else polytope, games.measure_space
    elif not (has_likelihood or np.prod(polytope.rows.shape) <= most_work or isinstance(chosen, billiard.Billiard)):
        if isinstance(chosen, SparseKernel):
            return sparse_kernel(polytope, long_rows(polytope), inner_ellipsoid(polytope)), Values(form.n)
        return clipped_order(polytope), Values(form.n)
    try:
        billiard.require_fit(*polytope.rows.shape)
    except Unsuitable as failure:
        raise ValueError(
            f"condition needs the billiard here, and the family is too large. {failure} {failure.advice}"
        ) from None
    return flights(polytope, output), output


@cached
def particle_kernel_for(
    family: Family, dtype: np.dtype, output: MeasureSpace, has_likelihood: bool, *, chosen: Kernel
) -> tuple[Kernel, MeasureSpace]:
    """The kernel that moves `condition`'s particles, and the space of its rows. `chosen` is the sampler's own."""
    with one_blas_thread():
        kernel, space = _particle_kernel(family, output, has_likelihood, chosen)
        return as_tables(kernel, dtype), space
