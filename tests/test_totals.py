"""Sums over a batch stay right at any count, on every route."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from inside import as_accelerator
from support import for_release, usually

import fmjax as fm
from fmjax._runtime import blocks

MEASURE = np.array([0, 0.3, 0.6, 1], np.float32)
# The first three tie, so each has a third of the first three ranks. No float32 sum of thirds is exact.
TABLE = np.array([[1, 0.5]] * 3 + [[0, 0]], np.float32)
RANKS = np.array([[1 / 3] * 3 + [0]] * 3 + [[0, 0, 0, 1]])


def assert_right(result, tolerance=2e-5):
    np.testing.assert_allclose(result.rank_acceptability, RANKS, atol=tolerance)
    np.testing.assert_allclose(result.pairwise_winning[:3], [[0.5] * 3 + [1]] * 3, atol=tolerance)
    np.testing.assert_allclose(result.central_measures[:3], [MEASURE] * 3, atol=tolerance)
    np.testing.assert_allclose(result.confidence[:3], 1 / 3, atol=tolerance)


@pytest.mark.release
def test_twenty_million_measures_under_jit():
    mu = np.broadcast_to(np.float32([0, 0.5, 0.5, 1]), (20_000_000, 4))
    result = jax.jit(fm.smaa)(mu, np.float32([[1, 1], [0, 0]]))
    np.testing.assert_allclose(result.rank_acceptability, np.eye(2), atol=2e-7)
    np.testing.assert_allclose(result.central_measures[0], mu[0], atol=2e-7)


ROUTES = list(product(("one table", "own tables"), ("jit", "plain"), ("cpu", "accelerator")))


@pytest.mark.parametrize(("tables", "call", "device"), usually(ROUTES, ROUTES[0], ROUTES[3], ROUTES[6]))
def test_shares_of_ties_do_not_drift(tables, call, device):
    count, smaa = 1_000_003, jax.jit(fm.smaa) if call == "jit" else fm.smaa
    tables = np.broadcast_to(TABLE, (count, *TABLE.shape)) if tables == "own tables" else TABLE
    with as_accelerator(device == "accelerator"):
        assert_right(smaa(np.broadcast_to(MEASURE, (count, 4)), tables))


def test_a_split_batch():
    layout = jax.NamedSharding(jax.make_mesh((4,), ("a",), (jax.sharding.AxisType.Auto,)), jax.P("a"))
    mu = jax.device_put(np.broadcast_to(MEASURE, (2_000_000, 4)), layout)
    assert_right(fm.smaa(mu, TABLE))


def test_one_long_run_would_fail_those_checks(monkeypatch):
    monkeypatch.setattr(blocks, "_ROWS_PER_RUN", 1 << 30)
    result = jax.jit(fm.smaa)(np.broadcast_to(MEASURE, (1_000_005, 4)), TABLE)
    with pytest.raises(AssertionError):
        assert_right(result)


def test_totals_keep_their_derivative(key):
    mu = fm.sample(key, fm.Monotone(2), 5000)
    gradient = jax.grad(lambda mu: fm.smaa(mu, TABLE).central_measures[0, 1])(mu)
    np.testing.assert_allclose(gradient, np.tile(np.eye(4)[1], (5000, 1)) / 5000, rtol=1e-4)


@pytest.mark.parametrize("integral", [fm.choquet, *for_release(fm.sipos)])
@pytest.mark.parametrize("shape", [(3_000_001,), (2, 1_000_003)], ids=["one measure", "inputs of their own"])
def test_a_gradient_over_millions_of_inputs_does_not_drift(integral, shape):
    mu, x = np.broadcast_to(MEASURE, (*shape[:-1], 1, 4)), np.broadcast_to(np.float32([0.9, 0.4]), (*shape, 2))
    gradient = jax.jit(jax.grad(lambda mu, x: integral(mu, x).mean(axis=-1).sum()))(mu, x)
    np.testing.assert_allclose(gradient, np.broadcast_to([0, 0.5, 0, 0.4], mu.shape), atol=1e-4)


def test_each_of_many_inputs_reads_its_own_measure(key):
    mu, x = np.asarray(fm.sample(key, fm.Monotone(2), (3, 1))), np.random.default_rng(0).random((3, 20_001, 2))
    for own in (x, x[0]):
        expected = own.min(axis=-1) + np.ptp(own, axis=-1) * np.where(own[..., 0] > own[..., 1], mu[..., 1], mu[..., 2])
        np.testing.assert_allclose(fm.choquet(mu, own), expected, atol=1e-6)


@pytest.mark.release
def test_repetitions_are_counted_past_what_a_float32_can_count():
    orders = jnp.zeros((1 << 24) + 5000, np.int32)[:, None] + jnp.arange(4)
    assert fm.repetition_ratio(orders.at[0].set(jnp.array([0, 2, 1, 3]))) == 0.5
