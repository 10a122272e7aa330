import warnings

import definitions as d
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize
from sklearn.datasets import load_diabetes
from support import CAPACITY, DATA, for_release

import fmjax as fm
from fmjax._families import piqp_solver

pytestmark = pytest.mark.unoptimised

KAPPALAB_RMSE = {(4, 2): 0.050738, (4, 4): 0.049530, (8, 2): 0.047429, (8, 8): 0.040599}


def data(n):
    rows = np.loadtxt(DATA / "fitting" / f"train_n{n}.txt")
    return rows[:, :-1], rows[:, -1]


def errors(mu, x, y):
    return np.array([d.choquet(np.asarray(mu, np.float64), row) for row in x]) - y


@pytest.mark.parametrize(("n", "k"), KAPPALAB_RMSE)
def test_least_squares_reaches_kappalabs_optimum(n, k):
    family = fm.KAdditive(n, k)
    result = fm.fit(family, *data(n))
    rmse = np.sqrt(np.mean(errors(result.measure, *data(n)) ** 2))
    assert result.converged
    assert rmse == pytest.approx(KAPPALAB_RMSE[n, k], abs=1e-6)
    assert result.loss == pytest.approx(rmse**2, rel=1e-5)
    family.check(result.measure)


def test_exact_data_gives_back_its_measure():
    rows = np.loadtxt(DATA / "files" / "rfmtool_style_dataset.txt")
    result = fm.fit(fm.Monotone(4), rows[:, :4], rows[:, 4])
    assert result.converged
    np.testing.assert_allclose(result.measure, CAPACITY, atol=1e-4)


@pytest.mark.parametrize(("scale", "offset"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_the_scale_of_the_scores_does_not_matter(scale, offset):
    result = fm.fit(fm.Monotone(4), *(scale * values + offset for values in data(4)))
    assert result.converged
    assert np.sqrt(result.loss) / scale == pytest.approx(KAPPALAB_RMSE[4, 4], abs=1e-6)


def test_statements_bind_and_the_fit_is_optimal_under_them(x64):
    x, y = data(4)
    result = fm.fit(fm.Supermodular(4).where(fm.importance_between(1, None, 0.3)), x, y)
    definition = d.both(d.supermodular, d.between(lambda v: d.interaction(v, 2), 0, 0.3))
    slope = errors(result.measure, x, y) @ np.array([d.choquet(np.eye(16), row) for row in x]) / len(y)
    assert d.violation(definition, result.measure) < 1e-9
    assert fm.shapley(result.measure)[1] == pytest.approx(0.3)
    assert d.least(definition, 4, slope).fun > slope @ result.measure - 1e-8


def test_fewer_rows_than_values_and_constant_rows():
    for x, y in (([[0.1, 0.9, 0.5]], [0.4]), ([[1, 1, 1], [2, 2, 2]], [1, 2])):
        result = fm.fit(fm.Monotone(3), x, y)
        assert result.converged
        assert result.loss < 1e-10


def test_absolute_error_reaches_the_linear_programs_optimum():
    x, y = data(4)
    design, identity = np.array([d.choquet(np.eye(16), row) for row in x]), np.eye(len(y))
    facets, constants = d.inequalities(d.monotone, 4)
    rows = np.block([[design, -identity], [-design, -identity], [-facets, np.zeros((len(facets), len(y)))]])
    best = optimize.linprog(
        np.append(np.zeros(16), np.full(len(y), 1 / len(y))), rows, np.concatenate([y, -y, constants])
    ).fun
    result = fm.fit(fm.Monotone(4), x, y, loss=lambda predictions, y: jnp.mean(abs(predictions - y)))
    assert result.converged
    assert result.loss == pytest.approx(best, rel=1e-3)
    for scale, offset in ((1, 0), (1e6, 1e7), (1e-6, 0)):
        exact = fm.fit(fm.Monotone(4), scale * x + offset, scale * y + offset, loss="absolute")
        assert exact.converged
        assert abs(errors(exact.measure, x, y)).mean() == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("family", [fm.Monotone(8), fm.KAdditive(8, 2).where(fm.orness_between(low=0.6))], ids=str)
def test_absolute_error_is_certified_at_n_8(family):
    result = fm.fit(family, *data(8), loss="absolute")
    family.check(result.measure)
    assert result.gap < 1e-8
    assert result.loss < abs(errors(fm.fit(family, *data(8)).measure, *data(8))).mean()


@pytest.mark.parametrize("optimizer", [optax.adam(0.1), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_any_optimiser(optimizer):
    result = fm.fit(fm.Monotone(4), *data(4), optimizer=optimizer)
    assert result.converged
    assert np.sqrt(result.loss) == pytest.approx(KAPPALAB_RMSE[4, 4], rel=1e-3)


def test_an_optimiser_and_the_programs_agree_on_another_loss():
    def loss(predictions, y):
        return optax.huber_loss(predictions, y, delta=0.03)

    results = [fm.fit(fm.KAdditive(4, 2), *data(4), loss=loss, optimizer=choice) for choice in (None, optax.adam(0.1))]
    assert all(result.converged for result in results)
    assert results[0].loss == pytest.approx(results[1].loss, rel=1.5e-3)


@pytest.mark.parametrize(("rate", "steps"), [(0.1, 3), (np.nan, 500), *for_release((1e-9, 500), (1e12, 500))])
def test_a_stalled_or_diverging_fit_says_so_and_is_still_valid(rate, steps):
    result = fm.fit(fm.Monotone(4), *data(4), optimizer=optax.sgd(rate), max_steps=steps)
    assert not result.converged
    assert result.gap == pytest.approx(result.loss - KAPPALAB_RMSE[4, 4] ** 2, rel=0.01)
    fm.Monotone(4).check(result.measure)


def test_a_small_loss_is_no_sign_of_convergence():
    x, even = data(4)[0], np.asarray(fm.additive([0.25] * 4))
    y = errors(0.9 * even + 0.1 * np.array(CAPACITY), x, 0)
    result = fm.fit(fm.Monotone(4), x, y, optimizer=optax.sgd(0.1), max_steps=3)
    assert 1e-6 < result.loss < 5e-4
    assert not result.converged


def test_targets_out_of_reach_are_warned_of_and_noise_is_not():
    x, y = data(4)
    with pytest.warns(UserWarning, match="100% of the targets lie outside .*ChoquetRegressor") as caught:
        fm.fit(fm.Monotone(4), x, 5 + 100 * y)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="31% of the targets lie outside"):
        fm.fit(fm.KAdditive(10, 2), *load_diabetes(return_X_y=True, scaled=False))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fm.fit(fm.Monotone(4), x, y).converged


def test_what_the_data_leave_open_does_not_depend_on_redundant_statements():
    family = fm.Monotone(3).where(fm.more_important(0, 1))
    padded = family.where(*(fm.more_important(0, 1, -0.001 * i) for i in range(1, 20)))
    plain, redundant = (fm.fit(each, [[1, 1, 0]] * 3, [0.5] * 3).measure for each in (family, padded))
    np.testing.assert_allclose(plain, redundant, atol=1e-3)
    np.testing.assert_allclose(plain, [0, 1 / 3, 1 / 3, 0.5, 1 / 3, 2 / 3, 2 / 3, 1], atol=1e-3)


def test_a_compact_fit_has_the_same_optimum():
    result = fm.fit(fm.KAdditive(8, 2), *data(8), compact=True)
    rmse = np.sqrt(np.mean(errors(result.measure.dense(), *data(8)) ** 2))
    assert rmse == pytest.approx(KAPPALAB_RMSE[8, 2], abs=1e-6)


def test_an_answer_that_is_not_optimal_is_refused(monkeypatch):
    monkeypatch.setitem(piqp_solver._SETTINGS, "max_iter", 2)
    with pytest.raises(ValueError, match="could not be shown to be optimal"):
        fm.fit(fm.Monotone(4), *data(4))
