"""Each way in which `estimate` reduces variance is unbiased, and has an honest error."""

import sys

import jax
import numpy as np
import pytest
from scipy import stats
from support import cases

import fmjax as fm
from fmjax._sampling import variance

module = sys.modules[fm.estimate.__module__]


@pytest.fixture
def only(monkeypatch):
    """Makes small runs take the design of this name."""
    for name, value in (("_WORTH_A_TRIAL", 0), ("_BEFORE_A_TRIAL", 0), ("_LEAST_GAIN", 1e-9)):
        monkeypatch.setattr(module, name, value)

    def choose(method):
        def chosen(*arguments):
            return (own for own in variance.designs_for(*arguments) if own.method == method)

        monkeypatch.setattr(module, "designs_for", chosen)

    return choose


def of_weights(mu):
    return mu[1] ** 2, mu[1] > 0.5, mu[1] > 0.97


def of_values(mu):
    """The largest of the six free values is that of six independent uniform numbers."""
    return mu[1], mu[1] > mu[2], mu[1:-1].max() < 0.3


EXACT = {"Sobol points": [0.1, 0.125, 0.03**3], "chain": [cases("exact_uniform")[0]["mean_by_size"][1], 0.5, 0.3**6]}


METHODS = ["Sobol points", "every sweep, with relabelling", "every sweep", "relabelling"]


@pytest.mark.parametrize(
    ("method", "keys"),
    [*((own, 16) for own in METHODS[:2]), *(pytest.param(own, 300, marks=pytest.mark.release) for own in METHODS)],
)
def test_two_errors_hold_the_exact_value(method, keys, only):
    only(method)
    is_chain = method != "Sobol points"
    family, function, atol = (fm.Monotone(3), of_values, 2e-3) if is_chain else (fm.Additive(4), of_weights, 1e-4)
    results = [fm.estimate(jax.random.key(seed), family, function, 10**9, atol=atol) for seed in range(keys)]
    assert {(own.method, own.converged) for own in results} == {(method, True)}
    scores = np.array(
        [(np.array(own.mean) - EXACT.get(method, EXACT["chain"])) / own.standard_error for own in results]
    )
    assert stats.binomtest(int((abs(scores) <= 2).sum(axis=0).min()), keys, 0.93, alternative="less").pvalue > 0.05
    assert (abs(scores[:, :2].mean(axis=0)) < 3.5 / keys**0.5).all()
    assert (scores[:, :2].std(axis=0) > 0.5).all()


def test_a_lengthened_series_does_not_overstate_its_error(key, only):
    only("Sobol points")
    result = fm.estimate(key, fm.Additive(2), lambda mu: mu[1], 10**13, atol=5e-7)
    assert result.count == 128 * 65_536
    assert abs(result.mean - 0.5) < 3 * result.standard_error


def test_a_statement_removes_a_symmetry(key, only, monkeypatch):
    only("relabelling")
    family = fm.Monotone(3).where(fm.value_between({0}, 0.5))

    def lead():
        result = fm.estimate(key, family, lambda mu: (mu[1] >= 0.5, mu[2] > mu[4]), 10**9, atol=3e-3)
        assert result.method == "relabelling"
        return result.mean[0]

    assert lead() == 1
    monkeypatch.setattr(variance, "interchangeable_classes", lambda form: np.zeros(3))
    assert lead() < 0.9


def test_a_long_run_picks_a_design_by_itself_and_any_number_of_cores_gives_its_bits(key, monkeypatch):
    def found():
        return fm.estimate(key, fm.Additive(4), of_weights, 10**12, atol=1e-5)

    result = found()
    assert (result.method, result.count < 0.1 * 0.125 * 0.875 / 1e-10) == ("Sobol points", True)
    monkeypatch.setattr("fmjax._runtime.run.usable_cores", lambda: 1)
    assert found() == result


def test_rtol_is_a_share_of_each_mean_and_passes_over_constants(key):
    result = fm.estimate(key, fm.Additive(4), lambda mu: (mu[0], mu[1] > 0.9), 10**9, rtol=0.05)
    assert result.converged
    assert 0.04 < result.standard_error[1] / result.mean[1] <= 0.05
    assert abs(result.mean[1] - 0.001) < 3 * result.standard_error[1]


@pytest.mark.release
@pytest.mark.parametrize("method", METHODS[:1] + METHODS[2:3])
def test_an_event_that_only_the_trial_saw_keeps_its_error(method, only):
    only(method)
    family, exact, atol = (fm.Additive(4), 0.02**3, 1e-4) if method == METHODS[0] else (fm.Monotone(3), 0.25**6, 5e-3)

    def function(mu):
        return mu[1], mu[1] > 0.98 if method == METHODS[0] else mu[1:-1].max() < 0.25

    results = [fm.estimate(jax.random.key(seed), family, function, 10**9, atol=atol) for seed in range(100)]
    assert np.mean([abs(own.mean[1] - exact) <= 2 * own.standard_error[1] for own in results]) >= 0.93


def test_a_trial_is_not_run_where_it_would_cost_too_much(key, monkeypatch):
    monkeypatch.setattr(module, "_WORTH_A_TRIAL", 0)
    monkeypatch.setattr(module, "_BEFORE_A_TRIAL", 0)
    monkeypatch.setattr(module, "_add_series", None)
    assert fm.estimate(key, fm.Additive(4), of_weights, 10**9, atol=1e-3).method == "independent draws"
