"""Importances in a stated order, by relabelling."""

from itertools import pairwise

import jax
import numpy as np
import pytest
from inside import normal_form, sampler_of
from support import moment_gap, usually

import fmjax as fm
from fmjax._families.structure import ranking_of


def in_order(*criteria):
    return [fm.more_important(*pair) for pair in pairwise(criteria)]


MOST_IMPORTANT = [fm.more_important(2, i) for i in (0, 1, 3, 4)]
RANKED = [
    (fm.KAdditive(4, 2), in_order(2, 0, 3, 1)),
    (fm.Plausibility(5, 4), MOST_IMPORTANT),
    (fm.Belief(6, 3), in_order(4, 0, 2) + in_order(1, 5, 3)),
    (fm.Monotone(5), [*in_order(3, 0, 1), *in_order(3, 4, 1), fm.orness_between(0.5)]),
    (fm.Supermodular(5), [*in_order(4, 2, 0), fm.more_important(1, 3, 0.01)]),
    (fm.KAdditive(5, 3), in_order(1, 4, 3)),
    (fm.Monotone(4), in_order(2, 0) + in_order(2, 3)),
]


@pytest.mark.parametrize(
    ("base", "statements"), usually(RANKED, RANKED[0], RANKED[2], RANKED[-1]), ids=[str(base) for base, _ in RANKED]
)
def test_the_law_is_that_of_rejection_and_a_sweep_keeps_it(base, statements, key):
    family, proposals = base.where(*statements), np.asarray(fm.sample(jax.random.key(1), base, 200_000))
    exact = proposals[np.asarray(family.contains(proposals, atol=2e-6))]
    mu = fm.sample(key, family, 20_000)
    assert sampler_of(family).chain.method.endswith(", relabelled")
    family.check(mu)
    assert moment_gap(mu, exact) == 0
    assert moment_gap(fm.sweep(key, family, exact), mu) == 0


def test_that_check_rejects_a_sampler_that_also_ranks_within_a_tier(key):
    base = fm.Monotone(4)
    ranked, tied = (fm.sample(key, base.where(*own), 20_000) for own in (in_order(2, 0, 3), RANKED[-1][1]))
    assert moment_gap(ranked, tied) > 0.1


@pytest.mark.parametrize(
    ("base", "statements"), usually([RANKED[i] for i in (0, 1, 2, 5)], RANKED[0], RANKED[2]), ids=range(4)
)
def test_compact_draws_are_the_dense_ones(base, statements, key):
    family = base.where(*statements)
    compact = fm.sample(key, family, 5000, compact=True)
    np.testing.assert_allclose(compact.dense(), fm.sample(key, family, 5000), atol=3e-6)


def test_ranked_weights_are_the_order_statistics_of_a_flat_dirichlet(key):
    n, order = 200, np.random.default_rng(0).permutation(200)
    weights = np.asarray(fm.sample(key, fm.Additive(n).where(*in_order(*order)), 20_000, compact=True).coefficients)
    expected = np.cumsum(1 / np.arange(n, 0, -1))[::-1] / n
    assert (abs(weights[:, order].mean(axis=0) - expected) < 4.5 * weights[:, order].std(axis=0) / 20_000**0.5).all()


def test_thirty_importances_in_order_need_no_chain(key):
    family = fm.KAdditive(30, 2).where(*in_order(*range(30)))
    assert fm.diagnose(key, family).method == "closed form, relabelled"
    assert family.contains(fm.sample(key, family, 1000, compact=True)).all()


@pytest.mark.parametrize(
    "family",
    [
        fm.Monotone(4).where(fm.more_important(0, 1), fm.more_important(1, 2, 0.01)),
        fm.Monotone(4).where(fm.more_important(0, 1), fm.more_important(1, 2, ratio=1.1)),
        fm.Monotone(4).where(*in_order(0, 1, 2), fm.importance_between(1, 0.2)),
        fm.Monotone(4).where(*in_order(0, 1, 2), fm.prefer([1, 0, 0, 1], [0, 1, 1, 0])),
        fm.Monotone(4).where(*in_order(0, 1, 2, 0)),
        fm.Monotone(4).where(*in_order(0, 1, 2), fm.more_important(0, 3)),
        fm.PSymmetric([[0, 3], [1], [2]]).where(*in_order(0, 1, 2)),
        fm.Belief(4, 2).where(fm.importance_between(1, 0.3)).dual().where(*in_order(0, 1, 2)),
        fm.Monotone(4).where(fm.importance_between(1, 0.3)).dual().where(*in_order(0, 1, 2)),
    ],
    ids=["margin", "ratio", "band", "preference", "cycle", "no tiers", "blocks", "games' base", "base"],
)
def test_criteria_that_are_not_interchangeable_or_not_in_tiers_keep_their_labels(family):
    assert ranking_of(normal_form(family)) is None
