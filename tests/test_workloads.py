"""Families under statements: the law and the choice of method."""

from itertools import pairwise

import definitions as d
import jax
import numpy as np
import pytest
from family_table import UNDER_STATEMENTS, importance
from inside import FLOAT32, chain_of, normal_form, sampler_of
from support import cases, family_of, for_release, gap_from_moments, moment_gap, usually

import fmjax as fm
from fmjax._families import interior, rounding
from fmjax._families.structure import polytope_of
from fmjax._measures.values import Values
from fmjax._sampling.mixing import first_states

WORKLOADS = {case["name"]: case for case in cases("workloads")}


def indices(mu, n):
    return np.hstack([fm.shapley(mu), np.asarray(fm.pair_interaction(mu))[:, *np.triu_indices(n, 1)]])


def gap_from_reference(mu, case, n):
    z = indices(mu, n)[:, : len(case["mean"])]
    # The reference stands a thin band in for each equality, so a pinned index has a little spread there.
    free = z.std(axis=0) > 1e-5
    np.testing.assert_allclose(z.mean(axis=0)[~free], np.array(case["mean"])[~free], atol=1e-4)
    moments = (np.array(case[name])[free] for name in ("mean", "sd"))
    return gap_from_moments(z[:, free], *moments, case["effective_samples"], errors=4.5)


@pytest.mark.parametrize("name", usually(list(WORKLOADS), "pairs-6", "general-6", "pairs-20-ties"))
def test_the_law_matches_the_reference(name, key):
    family = family_of(WORKLOADS[name]["spec"])
    count = 1024 if name in ("triples-10", "supermodular-10") else 8192
    mu = fm.sample(key, family, count, compact=normal_form(family).compact_space is not None)
    family.check(mu, atol=1e-5)
    assert gap_from_reference(mu, WORKLOADS[name], family.n) < 0.01


def test_that_check_rejects_a_sampler_that_forgets_one_statement(key):
    case = WORKLOADS["pairs-6"]
    assert gap_from_reference(fm.sample(key, family_of(case["spec"][:-3]), 8192), case, 6) > 0.1


def rejection_sample(base, family, count):
    mu = np.asarray(fm.sample(jax.random.key(9), base, count))
    return mu[np.asarray(family.contains(mu, atol=0 if base == fm.Monotone(base.n) else 1e-7))]


@pytest.mark.parametrize(
    ("base", "statements", "method"),
    [
        (fm.Balanced(4), [fm.more_important(0, 1), fm.orness_between(0.5)], "rejection"),
        (fm.Supermodular(4), [fm.more_important(0, 1)], "clipped sparse"),
        (fm.KAdditive(4, 3), [fm.more_important(0, 1)], "billiard"),
        *for_release(
            (fm.Plausibility(5, 3), [fm.more_important(0, 1, ratio=1.3)], "rejection"),
            (fm.Antibuoyant(5), [fm.stronger_interaction((0, 1), (2, 3))], "clipped sparse"),
            (fm.KTolerant(5, 4), [fm.score_between([1, 5, 2, 4, 3], 3.8)], "clipped order"),
            (fm.KNonadditive(5, 3), [fm.more_important(0, 1)], "billiard"),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_method_against_rejection(base, statements, method, key):
    family = base.where(*statements)
    assert sampler_of(family).chain.method == method
    assert moment_gap(fm.sample(key, family, 20_000), rejection_sample(base, family, 100_000)) == 0


def full_ranking(n, count):
    table = np.random.default_rng(0).random((count, n))
    table = table[np.argsort(-table.mean(axis=1))]
    return [fm.prefer(better, worse) for better, worse in pairwise(table)]


HARD = {
    "far in the tail": fm.Monotone(5).where(fm.importance_between(0, 0.93), fm.interaction_between(1, 2, 0.02)),
    "nearly parallel": fm.Monotone(5).where(fm.more_important(0, 1), fm.more_important(1, 0, ratio=0.999)),
    "a full ranking": fm.Monotone(5).where(*full_ranking(5, 20)),
    "a full ranking of pairs": fm.KAdditive(6, 2).where(*full_ranking(6, 20)),
    "nearly parallel pairs": fm.KAdditive(6, 2).where(fm.more_important(0, 1), fm.more_important(1, 0, ratio=0.9999)),
}


def long_billiard(family, count):
    """A second opinion that shares no moves with the slacks."""
    chain = chain_of(family, "billiard")
    states = chain.advanced(np.ones(2, np.uint32), first_states(chain, count, FLOAT32), 40)
    return np.asarray(chain.kernel.leave(None, states.T, Values(family.n))).T


@pytest.mark.release
@pytest.mark.parametrize("name", HARD)
def test_hard_statements_get_a_sound_method(name, key):
    family = HARD[name]
    mu = fm.sample(key, family, 8000)
    family.check(mu)
    assert moment_gap(mu, long_billiard(family, 4000)) < 0.01


@pytest.mark.parametrize(
    "base", [fm.Monotone(14), fm.Superadditive(10), fm.Antibuoyant(10), fm.Balanced(10), fm.KAdditive(60, 2)], ids=str
)
def test_where_solves_no_program_when_there_is_plainly_room(base, monkeypatch):
    # The base's own program is tiny, by its symmetry, and is solved here.
    assert normal_form(base).polytope.dimension
    monkeypatch.setattr(interior, "solve_linear_program", None)
    x = np.random.default_rng(0).random(base.n)
    statements = fm.more_important(0, 1, 0.001), fm.prefer(x, x[::-1]), fm.importance_between(2, 1 / base.n)
    assert base.where(*statements).dimension == base.dimension


def test_conflicts_and_hidden_equalities_are_found_in_large_families():
    x = np.arange(9.0)
    cycle = [fm.more_important(0, 1), fm.more_important(1, 2), fm.more_important(2, 0)]
    assert fm.Monotone(9).where(*cycle, fm.prefer(x, x[::-1])).dimension == 508
    assert fm.Supermodular(9).where(fm.prefer(x, x[::-1]), fm.prefer(x[::-1], x)).dimension == 509
    with pytest.raises(fm.ConflictError) as raised:
        fm.Monotone(13).where(fm.orness_between(0.2), *cycle[:2], fm.more_important(2, 0, 0.01))
    assert raised.value.statements == (*cycle[:2], fm.more_important(2, 0, 0.01))


@pytest.mark.release
@pytest.mark.parametrize("family", [fm.Monotone(14), fm.Superadditive(10), fm.Balanced(10)], ids=str)
def test_a_statement_at_the_largest_sizes(family, key):
    family = family.where(fm.more_important(0, 1))
    mu = fm.sample(key, family, 32)
    family.check(mu)
    assert len(np.unique(mu, axis=0)) == 32


@pytest.mark.parametrize(
    "weights", [np.float32([0.2, 0.3, 0.5]), np.float32([1 / 3] * 3).tolist()], ids=["typed", "listed"]
)
@pytest.mark.parametrize(("base", "dimension"), [(fm.Monotone(3), 4), (fm.KAdditive(3, 2), 3)], ids=str)
def test_importances_that_add_up_to_1_in_float32(base, dimension, weights):
    assert base.where(*(fm.importance_between(i, w, w) for i, w in enumerate(weights))).dimension == dimension
    with pytest.raises(fm.ConflictError):
        base.where(*(fm.importance_between(i, w * 1.001, w * 1.001) for i, w in enumerate(weights)))


@pytest.mark.parametrize("base", [fm.Monotone(4), fm.KAdditive(4, 2), *for_release(fm.Plausibility(4))], ids=str)
def test_the_newer_statements_mean_what_they_say(base, key):
    x, y, z, w = [9, 4, 6, 2], [3, 8, 5, 7], [5, 5, 1, 9], [6, 2, 7, 4]
    mu = np.asarray(fm.sample(key, base, 2000), np.float64)
    v = mu.T
    for statement, margin in {
        fm.more_important(0, 1, 0.02, ratio=1.2): importance(0)(v) - 1.2 * importance(1)(v) - 0.02,
        fm.stronger_interaction((0, 1), (1, 3), 0.01): d.interaction(v, 3) - d.interaction(v, 10) - 0.01,
        fm.prefer_more((x, y), (z, w), -0.5): d.choquet(v, x)
        - d.choquet(v, y)
        - d.choquet(v, z)
        + d.choquet(v, w)
        + 0.5,
        fm.score_between(x, None, 6.5): 6.5 - d.choquet(v, x),
    }.items():
        clear = abs(margin) > 1e-3
        assert 0.01 < (margin > 0).mean() < 0.99
        np.testing.assert_array_equal(base.where(statement).contains(mu[clear], 1e-5), margin[clear] > 0)


@pytest.mark.release
def test_the_billiards_rounding_is_close_to_the_true_covariance(key):
    polytope = polytope_of(fm.KAdditive(7, 3))
    x = np.asarray(fm.sample(key, fm.KAdditive(7, 3), 10_000), np.float64)[:, polytope.free]

    def spread_of_scales(axes):
        scales = np.linalg.eigvalsh(np.cov(np.linalg.solve(axes, x.T))) ** 0.5
        return scales.max() / scales.min()

    assert (
        spread_of_scales(rounding.typical_ellipsoid(polytope).axes)
        < 1.5
        < spread_of_scales(rounding.inner_ellipsoid(polytope).axes)
    )


@pytest.mark.release
@pytest.mark.parametrize("name", ["clipped order", "clipped sparse", "weights"])
def test_diagnose_accepts_each_method_under_statements(name, key):
    assert fm.diagnose(key, UNDER_STATEMENTS[name]).converged
