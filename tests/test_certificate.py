import jax
import numpy as np
import pytest
from support import sizes

import fmjax as fm
from fmjax._runtime.bits import key_words, row_keys, split_row_number, uniforms
from fmjax._sampling import certified


def plain_gibbs_from_the_past(key, n, start, horizon):
    """One chain per row of `start`, written out set by set, on the random numbers that the sampler uses."""
    keys = row_keys(key_words(key), split_row_number(0), np.arange(len(start))).T
    free = np.argsort(sizes(n), kind="stable")[1:-1].tolist()
    mu = np.array(start, np.float64).T
    for step in reversed(range(horizon)):
        fractions = np.asarray(uniforms(keys, step // 4, 4 * len(free), np.dtype("float32")))
        fractions = np.split(fractions, 4)[3 - step % 4]
        for a in free:
            low = np.max([mu[a ^ 1 << i] for i in range(n) if a >> i & 1], axis=0)
            high = np.min([mu[a | 1 << i] for i in range(n) if not a >> i & 1], axis=0)
            mu[a] = low + fractions[free.index(a)] * (high - low)
    return mu.T


@pytest.mark.parametrize("tolerance", [0.1, 1e-3, 1e-6])
def test_the_bound_holds_for_a_chain_from_the_distant_past(tolerance, key):
    mu, bound = fm.sample_certified(key, fm.Monotone(4), 300, tolerance=tolerance)
    stationary = plain_gibbs_from_the_past(key, 4, fm.sample(jax.random.key(5), fm.Monotone(4), 300), 300)
    assert bound.max() <= tolerance
    assert (abs(mu - stationary).max(axis=1) <= bound + 5e-7).all()
    assert tolerance < 1e-3 or bound.max() > 1e-6


def test_going_further_back_reuses_the_numbers(key, monkeypatch):
    certifier = certified.certifier_of(fm.Monotone(4), np.dtype("float32"), 1e-6)
    usual, _ = fm.sample_certified(key, fm.Monotone(4), 300)
    monkeypatch.setattr(certified, "certifier_of", lambda *_: certifier._replace(first_horizon=2))
    from_a_short_start, bound = fm.sample_certified(key, fm.Monotone(4), 300)
    assert bound.max() <= 1e-6
    np.testing.assert_allclose(from_a_short_start, usual, atol=1.5e-6, rtol=0)


def test_float64_reaches_a_finer_tolerance(key, x64):
    mu, bound = fm.sample_certified(key, fm.Monotone(4), 100, tolerance=1e-14)
    assert mu.dtype == bound.dtype == np.float64
    assert bound.max() <= 1e-14


@pytest.mark.parametrize(
    "family", [fm.Balanced(7) & fm.KTolerant(7, 5), fm.Monotone(4).where(fm.value_between(3, 0.2, 0.3))], ids=str
)
def test_intersections_and_bounds_that_stay_order_polytopes(family, key):
    mu, bound = fm.sample_certified(key, family, 16, tolerance=1e-2)
    family.check(mu)
    assert bound.max() <= 1e-2
