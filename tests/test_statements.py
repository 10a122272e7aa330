"""Statements that commonly break polytope samplers."""

import definitions as d
import jax
import numpy as np
import pytest
from family_table import X, Y, importance, lead
from support import for_release, moment_gap

import fmjax as fm

ALL = fm.Monotone(4)


def well_spread(family, key, count=10_000):
    mu = np.asarray(fm.sample(key, family, count))
    family.check(mu)
    assert len(np.unique(mu, axis=0)) == count
    return mu


def test_an_equality_written_as_two_inequalities(key):
    family = ALL.where(fm.prefer(X, Y), fm.prefer(Y, X))
    assert family.dimension == 13
    mu = well_spread(family, key)
    family.check(fm.sweep(key, family, mu[:100]))
    assert fm.diagnose(key, family).converged
    assert abs(lead(X, Y)(mu.T)).max() < 1e-5
    assert moment_gap(mu, fm.sample(jax.random.key(1), ALL.where(fm.indifferent(X, Y)), 10_000)) == 0


def test_a_cycle_of_inequalities_makes_all_equal():
    assert ALL.where(*(fm.more_important(i, (i + 1) % 4) for i in range(4))).dimension == 11


@pytest.mark.parametrize(
    ("family", "dimension", "subset", "value"),
    [
        (ALL.where(fm.value_between([0], 0.4, None), fm.value_between([0, 1], None, 0.4)), 12, 0b0011, 0.4),
        *for_release(
            (ALL.where(fm.importance_between(3, None, 0)), 6, 0b0111, 1),
            (fm.Supermodular(4).where(fm.value_between(0b0011, 1, 1)), 2, 0b1100, 0),
        ),
    ],
    ids=["a value", "a dummy criterion", "with a family"],
)
def test_statements_that_together_pin_values(family, dimension, subset, value, key):
    assert family.dimension == dimension
    np.testing.assert_allclose(well_spread(family, key)[:, subset], value, atol=1e-6)


@pytest.mark.parametrize(
    ("family", "member"),
    [
        (fm.Monotone(2).where(fm.orness_between(1, 1)), [0, 1, 1, 1]),
        (fm.Additive(2).where(fm.more_important(0, 1, 0.2), fm.importance_between(1, 0.4, 1)), [0, 0.6, 0.4, 1]),
        (fm.Antibuoyant(2) & fm.Buoyant(2), [0, 0.5, 0.5, 1]),
    ],
    ids=str,
)
def test_statements_that_leave_one_point(family, member, key):
    assert family.dimension == 0
    assert fm.diagnose(key, family).converged
    results = fm.sample(key, family), fm.project(family, [0, 0, 0, 1]), fm.fit(family, [[1, 2]], [1]).measure
    np.testing.assert_allclose(results, [member] * 3, atol=1e-6)


@pytest.mark.parametrize(
    ("index", "band"),
    [
        *for_release(
            (importance(1), lambda low, high: fm.importance_between(1, low, high)),
            (lambda v: v[5], lambda low, high: fm.value_between(5, low, high)),
        ),
        (lambda v: v[5] - v[2], lambda low, high: fm.linear(np.eye(16)[5] - np.eye(16)[2], low, high)),
    ],
    ids=["dense", "one value", "two values"],
)
@pytest.mark.release
def test_a_band_a_millionth_wide(index, band, key):
    family = ALL.where(band(0.3, 0.3 + 1e-6))
    assert family.dimension == 14
    assert moment_gap(well_spread(family, key), fm.sample(jax.random.key(1), ALL.where(band(0.3, 0.3)), 10_000)) == 0
    with jax.enable_x64(True):
        across = (index(np.asarray(fm.sample(key, family, 10_000)).T) - 0.3) / 1e-6
    np.testing.assert_allclose(np.quantile(across, [0, 0.25, 0.5, 0.75, 1]), [0, 0.25, 0.5, 0.75, 1], atol=0.02)


@pytest.mark.parametrize("width", [1e-10, *for_release(1e-8, 1e-13)])
def test_bands_down_to_rounding(width, key):
    family = ALL.where(fm.orness_between(0.3, 0.3 + width))
    well_spread(family, key, 2000)
    assert fm.diagnose(key, family).converged


@pytest.mark.parametrize(("scale", "offset"), [(1e6, 0), (1e-6, 0), (1, 1e6), (1e-12, 0)])
def test_scores_in_millions_or_millionths(scale, offset, key):
    x, y = (scale * np.array(scores) + offset for scores in (X, Y))
    mu = well_spread(ALL.where(fm.prefer(x, y, 0.5 * scale)), key)
    assert 0.5 - 1e-5 < lead(X, Y)(mu.T).min() < 0.51
    assert moment_gap(mu, fm.sample(jax.random.key(1), ALL.where(fm.prefer(X, Y, 0.5)), 10_000)) == 0


def test_repeated_redundant_and_empty_statements(key):
    needless = [
        fm.prefer(X, X),
        fm.orness_between(None, np.inf),
        fm.importance_between(0, -1e9, 1e9),
        fm.prefer([2] * 4, [1] * 4),
    ]
    nearly_the_same = [fm.prefer(X, Y, 0.5 - 1e-4 * i) for i in range(100)]
    mu = well_spread(ALL.where(*needless, *nearly_the_same, *nearly_the_same), key)
    assert moment_gap(mu, fm.sample(jax.random.key(1), ALL.where(fm.prefer(X, Y, 0.5)), 10_000)) == 0


def agreeing_statements(n, count):
    random = np.random.default_rng(0)
    hidden = np.asarray(fm.from_unconstrained(fm.Monotone(n), random.normal(size=(1 << n) - 2)))
    pairs = [sorted(pair, key=lambda x: -d.choquet(hidden, x)) for pair in random.random((count, 2, n))]
    return [fm.prefer(*pair) for pair in pairs]


@pytest.mark.release
@pytest.mark.parametrize("n", [4, 6])
def test_200_statements(n, key):
    family = fm.Monotone(n).where(*agreeing_statements(n, 200))
    mu = well_spread(family, key, 3000)
    assert fm.diagnose(key, family).converged
    assert np.linalg.matrix_rank(mu - mu.mean(axis=0), 1e-2) == family.dimension == (1 << n) - 2


def test_a_contradiction_names_a_minimal_set():
    cycle = [fm.more_important(0, 1, 0.1), fm.more_important(1, 2), fm.more_important(2, 0)]
    bystanders = [fm.value_between(subset, 0.001, 0.999) for subset in range(1, 15)]
    with pytest.raises(ValueError, match="these 3 statements") as raised:
        ALL.where(*bystanders[:5], cycle[0], *bystanders[5:], cycle[1]).where(cycle[2])
    assert str(raised.value).splitlines()[1:] == [f"  {statement}" for statement in cycle]


def test_a_conflict_among_200_is_minimal():
    statements = agreeing_statements(4, 200)
    with pytest.raises(ValueError, match="conflict together") as raised:
        ALL.where(*statements, fm.orness_between(0.9, 1))
    conflict = raised.value.statements
    with pytest.raises(ValueError, match="No measure"):
        ALL.where(*conflict)
    for left_out in conflict:
        assert ALL.where(*(other for other in conflict if other != left_out)).dimension > 0


@pytest.mark.parametrize(
    ("family", "statement"),
    [
        (ALL, fm.prefer(X, X, 1e-9)),
        (fm.Supermodular(4), fm.interaction_between(0, 1, None, -1e-4)),
        (fm.PSymmetric([range(4)]), fm.more_important(0, 1, 1e-6)),
    ],
    ids=str,
)
def test_one_statement_can_conflict_with_its_family(family, statement):
    with pytest.raises(ValueError, match="meets this statement"):
        family.where(statement)


def test_statements_survive_intersection_and_duality(key):
    statement = fm.value_between([0], 0.1, 0.2)
    family = ALL.where(statement) & fm.Supermodular(4)
    assert family == fm.Supermodular(4).where(statement)
    mu = fm.dual(fm.sample(key, family.dual(), 100))
    assert d.violation(d.both(d.supermodular, d.between(lambda v: v[1], 0.1, 0.2)), mu).max() < 1e-6


def test_a_statement_of_no_known_kind_is_refused():
    with pytest.raises(ValueError, match=r"wish\(0, 1\) was not made by a statement function"):
        ALL.where(fm.Statement("wish", (0, 1)))
