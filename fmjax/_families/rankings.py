"""Statements that only rank the importances of criteria that the rest of the family treats alike.

Every ordering of such criteria is equally likely, so a draw can meet those statements by being relabelled.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmjax._families.demands import symmetry_labels
from fmjax._families.normal_form import NormalForm, Term

# One comparison only halves a family, which costs any kernel little.
_FEWEST_RANKED = 3


class Ranking(NamedTuple):
    """Within each group, every criterion is at least as important as all those in later tiers."""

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
    from scipy.sparse import csgraph

    pairs = np.array([pair for pair in map(_compared, form.statements) if pair])
    if len(pairs) < _FEWEST_RANKED - 1:
        return None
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
