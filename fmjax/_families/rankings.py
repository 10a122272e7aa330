"""Statements that only rank the importances of criteria that the rest of the family treats alike.

Every order of such criteria is equally likely, so a draw can meet those statements by being relabelled.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fmjax._families.combined import Constrained
from fmjax._families.demands import symmetry_labels
from fmjax._families.family import Family
from fmjax._families.geometry import description_in, games_of
from fmjax._families.statements import Statement

# One comparison only halves a family, which costs any kernel little.
_FEWEST_RANKED = 3


class Ranking(NamedTuple):
    """Within each group, every criterion is at least as important as all those in later tiers."""

    # Per criterion. One that is not ranked is a group of its own.
    groups: np.ndarray
    tiers: np.ndarray
    # The family without those statements.
    unranked: Family


def _is_plain_comparison(statement: Statement) -> bool:
    return statement.kind == "more_important" and statement.arguments[2:] == (0,)


def _labels(base: Family, statements: list[Statement]) -> np.ndarray:
    """Criteria with one label are interchangeable."""
    games = games_of(base)
    description = description_in(base, games)
    own = range(base.n) if games and description.conditions else description.classes
    return np.multiply(own, base.n) + symmetry_labels(base.n, statements)


def ranking_of(family: Family) -> Ranking | None:
    from scipy.sparse import csgraph

    if not isinstance(family, Constrained):
        return None
    pairs = np.array([own.arguments[:2] for own in family.statements if _is_plain_comparison(own)]).reshape(-1, 2)
    if len(pairs) < _FEWEST_RANKED - 1:
        return None
    links = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (family.n, family.n))
    components, is_above = csgraph.connected_components(links)[1], np.isfinite(csgraph.shortest_path(links))
    np.fill_diagonal(is_above, False)
    labels = _labels(family.base, [own for own in family.statements if not _is_plain_comparison(own)])
    tiers, is_ranked = is_above.sum(axis=0), np.zeros(family.n, bool)
    for component in np.flatnonzero(np.bincount(components) >= _FEWEST_RANKED):
        own = components == component
        is_in_tiers = np.array_equal(is_above[np.ix_(own, own)], tiers[own, None] < tiers[own])
        is_ranked[own] = is_in_tiers and np.ptp(labels[own]) == 0
    if not is_ranked.any():
        return None
    others = (own for own in family.statements if not (_is_plain_comparison(own) and is_ranked[own.arguments[0]]))
    groups = np.where(is_ranked, components, family.n + np.arange(family.n))
    return Ranking(groups, tiers * is_ranked, family.base.where(*others))
