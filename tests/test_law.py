"""The law of the Choquet integral of independent uniform inputs."""

import json

import jax
import numpy as np
import pytest
from scipy import stats
from support import CAPACITY, DATA, sizes

import fmjax as fm

pytestmark = pytest.mark.unoptimised

LAWS = json.loads((DATA / "kappalab.json").read_text())["laws"]


@pytest.mark.parametrize("case", LAWS, ids=lambda case: str(len(case["capacity"])))
def test_against_kappalab(case, x64):
    law = fm.choquet_law(case["capacity"])
    np.testing.assert_allclose([law.mean, law.sd], [case["mean"], case["sd"]], atol=1e-9)
    np.testing.assert_allclose(law.cdf(case["at"]), case["cdf"], atol=1e-8)


def test_measures_with_equal_values_give_the_textbook_laws():
    mu = np.array([*(sizes(4) > 4 - rank for rank in range(1, 5)), np.arange(16) & 1, sizes(4) / 4], np.float32)
    known = [*(stats.beta(rank, 5 - rank) for rank in range(1, 5)), stats.uniform(), stats.irwinhall(4, scale=0.25)]
    y, law = np.array([-1, 0, 0.1, 0.25, 0.5, 0.8, 1, 2]), fm.choquet_law(mu)
    np.testing.assert_allclose([law.mean, law.sd], np.transpose([(k.mean(), k.std()) for k in known]), atol=1e-6)
    np.testing.assert_allclose(law.cdf(y[:, None]).T, [k.cdf(y) for k in known], atol=1e-6)


def test_under_jit_and_grad_and_for_a_compact_measure():
    mu = np.array(CAPACITY, np.float32)
    law = fm.choquet_law(mu)
    assert jax.jit(lambda mu: fm.choquet_law(mu).cdf(0.4))(mu) == pytest.approx(float(law.cdf(0.4)), abs=1e-6)
    assert jax.grad(law.cdf)(0.42) == pytest.approx(float(law.cdf(0.425) - law.cdf(0.415)) / 0.01, rel=1e-3)
    assert fm.choquet_law(fm.to_compact(mu, 4)).sd == pytest.approx(float(law.sd), abs=1e-6)


def test_only_the_cdf_has_a_limit():
    law = fm.choquet_law(sizes(14) / 14)
    assert (law.mean, law.sd) == pytest.approx((0.5, (12 * 14) ** -0.5), abs=1e-5)
    with pytest.raises(ValueError, match="up to n = 13"):
        law.cdf(0.5)
