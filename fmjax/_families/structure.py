"""What other code asks of a family: its polytope for some purpose, the space of its results, and its symmetries."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._families.constraints import symmetry_labels
from fmjax._families.description import Description
from fmjax._families.family import Family, normal_form, require_convex
from fmjax._families.normal_form import NormalForm, Term
from fmjax._families.polytope import Polytope
from fmjax._families.sizes import (
    compact_route,
    require_dense_size,
    require_few_weights,
    require_listable,
    require_plannable,
)
from fmjax._measures.compact import require_expandable
from fmjax._measures.games import PlanningSpace
from fmjax._measures.space import MeasureSpace, distinct_rows, stack
from fmjax._measures.values import Values
from fmjax._runtime.checks import default_dtype
from fmjax._runtime.messages import option
from fmjax._runtime.subsets import layout_of

# A family's polytope for some purpose, and the way from its vectors to the measures that a caller gets.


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
    if games := normal_form(family).games:
        require_few_weights(games, purpose)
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


# The maps that take a family onto itself, as far as its parts and the rows of its statements show them.


def _stated_rows(form: NormalForm) -> sparse.csr_array:
    """An equality gives two opposite rows."""
    space = form.space.measure_space
    conditions = form.statement_conditions(space)
    rows = stack(space.size, [own.matrix for own in conditions] + [-own.matrix for own in conditions if own.equality])
    # Taking the dual can put a weight on the empty set, where it means nothing.
    return sparse.csr_array(rows * (np.arange(space.size) >= space.has_values))


def _ask_the_same(rows: sparse.csr_array, others: sparse.csr_array) -> bool:
    both = stack(rows.shape[1], [rows, others])
    if not both.nnz:
        return True
    lengths = np.sqrt(both.power(2).sum(axis=1)).clip(1e-300)
    first, second = np.split(distinct_rows(sparse.csr_array(sparse.diags_array(1 / lengths) @ both))[1], 2)
    return set(first) == set(second)


def interchangeable_classes(form: NormalForm) -> np.ndarray:
    """For each criterion, the first that it can trade places with."""
    space, rows = form.space.measure_space, _stated_rows(form)
    # Criteria that can be swapped agree in these, which spares most of the full tests.
    of_dictators = np.sort(rows @ space.from_coefficients(layout_of(form.n, 1), np.eye(form.n)), axis=0)
    marks = np.vstack([form.without_statements().description.classes, of_dictators]).T
    classes = np.arange(form.n)
    for i in range(form.n):
        firsts = np.unique(classes[:i])
        alike = firsts[abs(marks[firsts] - marks[i]).max(axis=1) < 1e-9]
        classes[i] = next((j for j in alike if _ask_the_same(rows, rows[:, space.swap(i, j)])), i)
    return classes


def is_self_dual(form: NormalForm) -> bool:
    """Whether the dual of every member is a member."""
    parts = {part.dual() if of_dual else part for part, of_dual in form.parts}
    return parts == {part.dual() for part in parts} and _ask_the_same(_stated_rows(form), _stated_rows(form.dual()))


# One comparison only halves a family, which costs any kernel little.
_FEWEST_RANKED = 3


class Ranking(NamedTuple):
    """Within each group, every criterion is at least as important as all those in later tiers.

    Every ordering of such criteria is equally likely, so a draw can meet those statements by being relabelled.
    """

    # Per criterion. One that is not ranked is a group of its own.
    groups: np.ndarray
    tiers: np.ndarray
    # The family without those statements.
    unranked: NormalForm


def _compared(term: Term) -> tuple[int, int] | None:
    """The two criteria of a plain comparison of importances. A measure and its dual have the same importances."""
    statement = term.constraint
    return statement.arguments[:2] if statement.kind == "more_important" and statement.arguments[2:] == (0,) else None


def _labels(form: NormalForm) -> np.ndarray:
    """Criteria with one label are interchangeable, but for the plain comparisons."""
    others = [term.constraint for term in form.statements if not _compared(term)]
    return np.multiply(form.without_statements().description.classes, form.n) + symmetry_labels(form.n, others)


def ranking_of(form: NormalForm) -> Ranking | None:
    pairs = np.array([pair for pair in map(_compared, form.statements) if pair])
    if len(pairs) < _FEWEST_RANKED - 1:
        return None
    from scipy.sparse import csgraph  # Slow to import.

    links = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (form.n, form.n))
    components, is_above = csgraph.connected_components(links)[1], np.isfinite(csgraph.shortest_path(links))
    np.fill_diagonal(is_above, False)
    labels = _labels(form)
    tiers, is_ranked = is_above.sum(axis=0), np.zeros(form.n, bool)
    for component in np.flatnonzero(np.bincount(components) >= _FEWEST_RANKED):
        own = components == component
        is_in_tiers = np.array_equal(is_above[np.ix_(own, own)], tiers[own, None] < tiers[own])
        is_ranked[own] = is_in_tiers and np.ptp(labels[own]) == 0
    if not is_ranked.any():
        return None
    others = tuple(term for term in form.statements if not ((pair := _compared(term)) and is_ranked[pair[0]]))
    groups = np.where(is_ranked, components, form.n + np.arange(form.n))
    return Ranking(groups, tiers * is_ranked, replace(form, statements=others))
