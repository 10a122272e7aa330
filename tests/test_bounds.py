"""Exact ranges and regrets, against programs built from the definitions."""

import json

import definitions as d
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from family_table import ROWS, X, Y, importance, lead, over
from support import run

import fmjax as fm
from fmjax._decision.extremes import greatest_regrets, most_telling_pair
from fmjax._decision.preference import decision_problem

pytestmark = pytest.mark.unoptimised

ALL = fm.Monotone(4)
OF_FOUR = [row for row in ROWS if row.convex and row.family.n == 4]


def exact_range(definition, function, n=4):
    weights = function(np.eye(1 << n))
    return d.least(definition, n, weights).fun, -d.least(definition, n, -weights).fun


@over(OF_FOUR)
def test_against_the_definitions(row):
    found = fm.bounds(row.family, lambda mu: {"all": fm.shapley(mu), "lead": 2 + fm.choquet(mu, X) - fm.choquet(mu, Y)})
    expected = [exact_range(row.definition, importance(i)) for i in range(4)]
    np.testing.assert_allclose([end["all"] for end in found], np.transpose(expected), atol=1e-6)
    np.testing.assert_allclose([end["lead"] - 2 for end in found], exact_range(row.definition, lead(X, Y)), atol=1e-5)


def test_thirty_criteria_as_a_compact_and_inside_jit():
    family = fm.KAdditive(30, 2).where(fm.importance_between(0, 0.4))
    low, high = jax.jit(lambda: fm.bounds(family, lambda mu: fm.shapley(mu)[:2]))()
    np.testing.assert_allclose([low, high], [[0.4, 0], [1, 0.6]], atol=1e-6)


@pytest.mark.parametrize(
    "function",
    [
        fm.entropy,
        lambda mu: fm.shapley(mu).max(),
        lambda mu: fm.shapley(mu).argmax(),
        lambda mu: fm.sugeno(mu, [0.1, 0.9, 0.5, 0.7]),
        lambda mu: jnp.minimum(mu[1], 0.999),
        lambda mu: mu[1] > 0.99,
        lambda mu: (mu[1] + 1e-3 * mu[2] ** 2, 1e9 * mu[3]),
    ],
)
def test_a_function_that_is_not_linear_is_refused(function):
    with pytest.raises(ValueError, match="needs a linear function"):
        fm.bounds(ALL, function)


def test_other_refusals():
    with pytest.raises(ValueError, match="convex"):
        fm.bounds(fm.KMaxitive(4, 2), fm.orness)
    with pytest.raises(TypeError, match="Use jax.numpy"):
        fm.bounds(ALL, lambda mu: np.asarray(mu)[1])
    with pytest.raises(TypeError, match="traced"):
        jax.jit(lambda x: fm.bounds(ALL, lambda mu: fm.choquet(mu, x)))(np.ones(4))


@over([row for row in OF_FOUR if "prefer" in str(row.family)])
@pytest.mark.parametrize("width", [0, 0.1])
def test_greatest_regrets_against_every_pair(row, width):
    low = 5 * np.random.default_rng(0).random((7, 4))
    problem = decision_problem(row.family, np.vstack([low, low + width]) if width else low, "rank")
    expected = [
        max(0, *(exact_range(row.definition, lead(low[b] + width, low[a]))[1] for b in range(7) if b != a))
        for a in (5, 0, 3)
    ]
    np.testing.assert_allclose(
        greatest_regrets(problem, np.array([5, 0, 3]), has_ranges=width > 0).T, [expected] * 2, atol=1e-6
    )
    reached, bound = greatest_regrets(problem, np.array([5, 0, 3]), 0, width > 0).T
    assert ((reached < expected) & (np.array(expected) <= bound + 1e-9)).all()


def test_the_question_is_about_the_winner_and_not_merely_open():
    u, v = np.random.default_rng(0).random((2, 1000))
    scores = np.column_stack([u, 0 * u + 0.5, 2 + v, 0 * u + 2.8])
    assert most_telling_pair(scores, 0) == (2, 3, (v > 0.8).mean())
    assert most_telling_pair(scores[:, :3], 0)[:2] == (0, 1)
    assert most_telling_pair(scores[:, 1:3], 0) is None


def test_rank_reports_both(tmp_path):
    (tmp_path / "t.csv").write_text("name,a,b\nLeft,10,0\nRight,0,10\nPoor,1,1\n")
    (tmp_path / "s.txt").write_text("importance a between 0.4 and 0.9\n")
    command = "rank", tmp_path / "t.csv", "--family", "additive", "--statements", tmp_path / "s.txt", "--seed", 0
    report = json.loads(run(*command, "--json").stdout)
    np.testing.assert_allclose([report["greatest_regret"], report["regret_bound"]], [[2, 8, 8]] * 2, atol=1e-6)
    assert report["next_question"] == {
        "alternatives": ["Left", "Right"],
        "first_is_ahead": pytest.approx(0.8, abs=0.03),
    }
    text = run(*command).stdout
    assert " 2.00\n" in text
    assert "asking next: is Left or Right better?" in text


def test_an_index_that_is_zero_all_over_the_family_is_linear():
    for family in (fm.Additive(8), fm.SelfDual(4)):
        np.testing.assert_allclose(fm.bounds(family, lambda mu: fm.pair_interaction(mu)[0]), 0, atol=1e-12)
