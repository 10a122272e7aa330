"""A linear index is defined once, and then serves values, compact measures and statements."""

from fractions import Fraction
from itertools import combinations

import definitions as d
import numpy as np
import pytest
from support import for_release

import fmjax as fm
from fmjax._families.statements import index_between
from fmjax._measures.indices import evaluate
from fmjax._measures.space import INDICES, LinearIndex

pytestmark = pytest.mark.unoptimised


def rough_compact(n, k):
    """Three set functions, and their values by the definition with one of them in each column."""
    sets = [sum(bits) for size in range(1, k + 1) for bits in combinations(1 << np.arange(n), size)]
    m = np.random.default_rng(k).normal(size=(3, len(sets)))
    return fm.Compact(m, n, k), np.array([m @ [b & a == b for b in sets] for a in range(1 << n)])


@pytest.mark.parametrize(("n", "k"), [(2, 1), (2, 2), (5, 1), (5, 2), (5, 3), (5, 5)])
def test_favor_and_veto_of_compact_measures(n, k, x64):
    compact, v = rough_compact(n, k)

    def mean_value(i, is_held):
        sets = [a for a in range(1 << n) if a >> i & 1 == is_held]
        return np.mean([v[[a for a in sets if d.size(a) == size]].mean(axis=0) for size in range(1, n)], axis=0)

    np.testing.assert_allclose(fm.favor(compact).T, [mean_value(i, True) for i in range(n)], atol=1e-12)
    np.testing.assert_allclose(fm.veto(compact).T, [1 - mean_value(i, False) for i in range(n)], atol=1e-12)


@pytest.fixture(scope="module")
def teamwork():
    """An index that fmjax does not have: the mean value of a criterion together with one other."""
    yield LinearIndex("teamwork", 1, lambda n, inside, outside: Fraction(inside == outside == 1, n - 1))
    del INDICES["teamwork"]


def teamwork_of(v, i):
    return np.mean([v[1 << i | 1 << j] for j in d.criteria(v) if j != i], axis=0)


@pytest.mark.parametrize("k", [1, 2, 4])
def test_a_new_index_of_values_and_of_compact_measures(teamwork, k, x64):
    compact, v = rough_compact(5, k)
    for mu in (v.T, compact):
        np.testing.assert_allclose(evaluate(teamwork, mu).T, [teamwork_of(v, i) for i in range(5)], atol=1e-12)


@pytest.mark.parametrize("base", [fm.Monotone(4), fm.KAdditive(4, 2), *for_release(fm.Plausibility(4, 3))], ids=str)
def test_a_new_index_in_a_statement(teamwork, base, key):
    free = np.asarray(fm.sample(key, base, 2000), np.float64)
    index = teamwork_of(free.T, 2)
    low, high = np.quantile(index, [0.5, 0.9])
    family = base.where(index_between(teamwork, [2], low, high))
    clear = np.minimum(abs(index - low), abs(index - high)) > 1e-4
    np.testing.assert_array_equal(np.asarray(family.contains(free))[clear], ((low < index) & (index < high))[clear])
    drawn = teamwork_of(np.asarray(fm.sample(key, family, 2000)).T, 2)
    np.testing.assert_allclose([drawn.min(), drawn.max()], [low, high], atol=2e-3)


def test_a_new_index_on_thirty_criteria(teamwork, key):
    family = fm.Additive(30).where(index_between(teamwork, [7], 0.25, 0.25))
    mu = fm.sample(key, family, 20, compact=True)
    weight = mu.coefficients[:, 7]
    np.testing.assert_allclose(weight + (1 - weight) / 29, 0.25, atol=1e-6)
    np.testing.assert_allclose(evaluate(teamwork, mu)[:, 7], 0.25, atol=1e-6)
