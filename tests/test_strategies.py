import definitions as d
import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import sizes

import fmjax as fm
from fmjax import strategies

pytestmark = pytest.mark.unoptimised

quick = settings(max_examples=12, derandomize=True, deadline=None, database=None)
weights = st.lists(st.floats(0.05, 1), min_size=4, max_size=4).map(lambda w: np.array(w) / sum(w))
share = st.floats(0.1, 0.9)
EVEN = sizes(4) / 4


def least(definition, mu):
    assert d.violation(d.monotone, mu) == 0
    return min(definition(np.asarray(mu, np.float64)))


@quick
@given(weights, share)
def test_s1_is_supermodular_and_keeps_the_order(w, share):
    nu = np.asarray(fm.additive(w))
    mu = np.asarray(strategies.lower_evenly(nu, share * w.min()))
    assert least(d.supermodular, mu) > -1e-6
    np.testing.assert_allclose((nu - mu)[1:-1], share * w.min(), atol=1e-6)


@quick
@given(weights, share)
def test_s2_is_strictly_supermodular_and_strictly_antibuoyant_from_even_weights(w, share):
    etas = np.array([1, 2, 4]) / 7 * share * w.min()
    assert least(d.supermodular, strategies.lower_by_size(fm.additive(w), etas)) > 1e-5
    assert least(d.antibuoyant, strategies.lower_by_size(EVEN, etas)) > 1e-5


@quick
@given(weights, share, st.sampled_from([0b0001, 0b0011, 0b1001, 0b0111]))
def test_s3_is_superadditive_and_supermodular_only_for_large_sets(w, share, subset):
    mu = strategies.lower_within(fm.additive(w), subset, 0, share * w[0])
    assert least(d.superadditive, mu) > -1e-6
    assert (least(d.supermodular, mu) > -1e-6) == (d.size(subset) == 3)


@quick
@given(weights, share)
def test_s4_is_strictly_superadditive(w, share):
    mu = strategies.lower_by_absent(fm.additive(w), share * w.min() / 4 * np.array([1, 0.5, 0.8, 0.3]))
    assert least(d.superadditive, mu) > 1e-5


@pytest.mark.parametrize(
    ("shift", "subset", "shares"),
    [
        (strategies.shift_k_additive, 1, [-1, -2, -3]),
        (strategies.shift_k_additive, 3, [1, 1, 1]),
        (strategies.shift_k_nonadditive, 1, [1 / 3, 2 / 7, 29 / 105]),
        (strategies.shift_k_nonadditive, 3, [1 / 3, 5 / 21, 19 / 105]),
        (strategies.shift_k_nonmodular, 1, [1 / 3, 1 / 2, 3 / 5]),
        (strategies.shift_k_nonmodular, 3, [1 / 3, 1 / 6, 1 / 10]),
    ],
)
def test_s5_to_s7_move_the_supersets_by_the_known_shares(shift, subset, shares, x64):
    even = sizes(5) / 5
    mu = shift(even, 2, subset, 0.01)
    unnormalised = mu * even[16] / mu[16]
    np.testing.assert_allclose((unnormalised - even)[np.array([subset, 7, 15, 31])] / 0.01, [1, *shares])


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_the_k_order_constructions(k, key):
    mu, small = (np.asarray(fm.from_unconstrained(fm.Monotone(4), jax.random.normal(key, (20, 14)))), sizes(4) <= k)
    scaled = mu[:, small] / mu[:, sizes(4) == k].max(axis=1, keepdims=True)
    tolerant, maxitive = strategies.make_k_tolerant(mu, k), strategies.make_k_maxitive(mu, k)
    assert d.violation(d.both(d.tolerant(k)), tolerant).max() == d.violation(d.maxitive(k), maxitive).max() == 0
    np.testing.assert_array_equal(tolerant[:, sizes(4) < k], mu[:, sizes(4) < k])
    np.testing.assert_allclose(maxitive[:, small], scaled, rtol=1e-6)
    level = 0.7 if k < 3 else 1
    interactive = strategies.make_k_interactive(mu, k, level)
    assert d.violation(d.interactive(k, level) if k < 3 else d.monotone, interactive).max() < 1e-7
    np.testing.assert_allclose(interactive[:, small], level * scaled, rtol=1e-6)


def test_strategies_take_one_amount_per_measure_and_run_under_jit():
    nu, etas = fm.additive([[1, 1, 2], [3, 3, 4]]), np.array([0.1, 0.2])
    np.testing.assert_allclose(jax.jit(strategies.lower_evenly)(nu, etas)[:, 1], [0.15, 0.1], atol=1e-6)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: strategies.lower_evenly(EVEN, 0.3), "smallest weight"),
        (lambda: strategies.lower_by_size(EVEN, [0.02, 0.01, 0.03]), "increasing"),
        (lambda: strategies.lower_by_size(EVEN, [0.08, 0.09, 0.1]), "total"),
        (lambda: strategies.lower_by_size(EVEN, [0.01]), "3 entries"),
        (lambda: strategies.lower_within(EVEN, 0b0110, 0, 0.1), "criterion must be in subset"),
        (lambda: strategies.lower_by_absent(EVEN, [0.1] * 4), "least other weight"),
        (lambda: strategies.shift_k_additive(EVEN, 2, 0b0111, 0.01), "at most k = 2"),
        (lambda: strategies.shift_k_additive(EVEN, 2, 0b0001, 0.4), "allowable_range"),
        (lambda: strategies.shift_k_additive([0, 1, 0, 1], 1, 1, -1), "allowable_range"),
        (lambda: strategies.make_k_maxitive([0] * 7 + [1], 2), "positive value"),
        (lambda: strategies.make_k_interactive(EVEN, 3, 0.5), "Use K = 1"),
    ],
)
def test_amounts_that_would_give_an_invalid_measure_are_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
