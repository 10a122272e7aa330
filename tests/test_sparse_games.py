"""Games with a few strong terms, and the interactions of named subsets."""

import runpy
from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from support import ROOT

import fmjax as fm

pytestmark = pytest.mark.unoptimised


def test_the_number_the_orders_and_the_sizes_of_the_terms(key):
    drawn = fm.sample(key, fm.Belief(50, 3), 1000, law="sparse", compact=True)
    m = np.asarray(drawn.coefficients)
    assert (m.sum(axis=1, dtype=float) == 1).all()
    assert m.min() == 0
    counts = np.bincount((m > 0).sum(axis=1), minlength=9)
    # One draw in fifty picks a game twice.
    assert (counts[0], len(counts)) == (0, 9)
    assert stats.chisquare(counts[1:]).pvalue > 0.01 > stats.chisquare(counts[:-1]).pvalue
    sizes = np.array(list(map(len, drawn.subsets)))
    np.testing.assert_allclose(np.bincount(sizes, m.mean(axis=0))[1:], 1 / 3, atol=0.04)
    assert m[m > 0].min() > 0.5 / (0.5 + 7 * 1.5)


@pytest.mark.parametrize("family", [fm.Additive(4), fm.KAdditive(4, 2), fm.Plausibility(4)], ids=repr)
def test_they_are_members_dense_or_compact(family, key):
    dense, compact = (fm.sample(key, family, 200, law="sparse", compact=flag) for flag in (False, True))
    family.check(dense)
    np.testing.assert_allclose(compact.dense(), dense, atol=1e-6)
    assert len(np.unique(np.asarray(dense), axis=0)) > 60


@pytest.mark.parametrize("family", [fm.Monotone(3), fm.KMaxitive(4, 2), fm.Additive(3).where(fm.more_important(0, 1))])
def test_other_families_are_refused(family, key):
    with pytest.raises(ValueError, match="'sparse' is for Additive.*'varied'"):
        fm.sample(key, family, law="sparse")


@pytest.mark.parametrize("kind", ["shapley", "banzhaf"])
def test_named_subsets_of_a_compact_measure_have_the_interactions_of_its_values(kind):
    compact = fm.Compact(np.random.default_rng(0).dirichlet(np.ones(25), 2), 5, 3)
    subsets = [set(own) for size in (3, 0, 5, 1, 4, 2) for own in combinations(range(5), size)]
    masks = np.array([sum(1 << i for i in own) for own in subsets])
    expected = fm.interaction(compact.dense(), kind)[:, masks]
    np.testing.assert_allclose(fm.interaction(compact, kind, subsets=subsets), expected, atol=1e-6)
    np.testing.assert_allclose(fm.interaction(compact.dense(), kind, subsets=masks), expected, atol=1e-6)


def test_named_subsets_of_fifty_criteria():
    game = fm.Compact(np.zeros(20875), 50, 3)
    game = fm.Compact(np.array([own == (7, 20, 49) for own in game.subsets], float), 50, 3)
    subsets = [{49, 7, 20}, 1 << 49 | 1 << 7, [20], {0, 7}, {0, 7, 20, 49}]
    assert fm.interaction(game, subsets=subsets).tolist() == pytest.approx([1, 1 / 2, 1 / 3, 0, 0])
    for bad, cause in (([{50}], "criterion"), ({0, 1}, "a list"), ([], "one or more")):
        with pytest.raises(ValueError, match=cause):
            fm.interaction(game, subsets=bad)


def test_the_example_tells_an_estimator_from_a_guess():
    guessed, estimated = runpy.run_path(str(ROOT / "examples" / "shapley_estimator.py"))["errors"](2).values()
    assert estimated < 0.4 < 0.8 < guessed
