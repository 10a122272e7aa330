"""`estimate`: its sums, its error bars, and where it runs."""

import _thread
import math
import signal
import threading
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from inside import as_accelerator, sampler_of
from support import cases, compilations, for_release

import fmjax as fm
from fmjax._measures.values import Values
from fmjax._runtime import run
from fmjax._sampling import estimate as module
from fmjax._sampling.user_function import parted

# A weight of an additive measure on three criteria exceeds t with the chance (1 - t)**2.
ALL, WEIGHTS = fm.Monotone(3), fm.Additive(3)


@pytest.fixture(autouse=True)
def _two_devices(monkeypatch):
    """Each device compiles for itself."""
    monkeypatch.setattr(jax, "local_devices", lambda: jax.devices()[:2])


def of_every_kind(mu):
    tiny = jnp.finfo(mu.dtype).tiny
    return {
        "values": mu[1:-1].reshape(2, 3),
        "event": mu[1] > mu[6],
        "large mean": 1e5 + mu[1],
        "squares underflow": mu[1] * (1e10 * tiny),
        "squares overflow": mu[1] * (1e-10 / tiny),
        "whole": jnp.int32(2**31 - 2) + (mu[1] > 0.3),
        "far apart": jnp.where(mu[1] > 0.3, jnp.int32(2**31 - 1), jnp.int32(-(2**31))),
        "narrow": (mu[1].astype(jnp.bfloat16), (200 * mu[2]).astype(jnp.uint8)),
    }


@pytest.mark.parametrize("where", ["cpu", "float64", "accelerator"])
def test_it_gives_the_mean_and_the_error_of_the_rows_of_sample(where, key):
    count = 50_003
    with jax.enable_x64(where == "float64"), as_accelerator(where == "accelerator"):
        result = fm.estimate(key, ALL, of_every_kind, count)
        values = jax.vmap(of_every_kind)(fm.sample(key, ALL, count))
    assert result.count == count
    assert jax.tree.structure(result.mean) == jax.tree.structure(values)
    for own, mean, error in zip(*map(jax.tree.leaves, (values, result.mean, result.standard_error)), strict=True):
        own = np.asarray(own, np.float64)
        scale = np.ptp(own)
        expected = scale * ((own - own[0]) / scale).std(axis=0, ddof=1) / math.sqrt(count)
        np.testing.assert_allclose(error, expected, rtol=1e-3)
        assert mean.dtype == np.float64
        assert (abs(mean - own[0] - (own - own[0]).mean(axis=0)) < 1e-3 * expected).all()


def test_sums_keep_their_digits_past_what_a_float32_can_count(key):
    count = 20_000_001
    result = fm.estimate(key, WEIGHTS, lambda mu: 4096 + (mu.coefficients[0] > 0.5) / 1024, count, compact=True)
    assert result.standard_error == pytest.approx(math.sqrt(3 / 16 / count) / 1024, rel=1e-3)
    assert abs(result.mean - 4096 - 0.25 / 1024) < 4 * result.standard_error


CHANCES = np.geomspace(1e-5, 0.5, 40)


def events_and_powers(mu):
    weight = mu.coefficients[0]
    events = weight > 1 - CHANCES**0.5
    return events, 7.0 * events[15:], weight ** jnp.array([1, 10])


@pytest.mark.parametrize("atol", [0.08, *for_release(None)])
def test_two_standard_errors_cover_the_exact_value(atol):
    keys = jax.random.split(jax.random.key(1), 300)
    results = [
        fm.estimate(key, WEIGHTS, events_and_powers, 10**9 if atol else 4000, atol=atol, compact=True) for key in keys
    ]
    exact = np.concatenate([CHANCES, 7 * CHANCES[15:], [2 / (2 * 3), 2 / (11 * 12)]])
    means, errors = (np.array([np.concatenate(own[field]) for own in results]) for field in (0, 1))
    covered = abs(means - exact) <= 2 * errors
    # Nothing tells the size of a loss that has never happened.
    coverage = (covered | (means == 0) & (np.arange(len(exact)) >= 40)).mean(axis=0)
    assert coverage.min() > 0.9
    assert 0.93 < coverage[[*range(30, 40), -2, -1]].mean() < 0.97
    textbook = np.sqrt(means[:, :40] * (1 - means[:, :40]) / [[own.count] for own in results])
    assert (abs(means[:, :40] - CHANCES) <= 2 * textbook).mean(axis=0).min() < 0.1


def test_an_event_that_was_not_seen_has_an_error(key):
    result = fm.estimate(key, ALL, lambda mu: (mu[1] > 2, (mu[1] > 2) * 1.0, mu[1] < 2), 10**6, atol=1e-4)
    assert result.converged
    assert result.mean == (0, 0, 1)
    assert all(3 / result.count < 2 * error <= 2e-4 for error in result.standard_error)


def test_atol_stops_soon_after_it_is_met_and_count_is_the_most(key):
    sd = cases("exact_uniform")[0]["sd_by_size"][1]
    result = fm.estimate(key, ALL, lambda mu: mu[:2], 10**12, atol=1e-3)
    assert result.standard_error.max() <= 1e-3
    assert 0.95 < result.count / (sd / 1e-3) ** 2 < 1.1
    np.testing.assert_allclose(result.mean, fm.estimate(key, ALL, lambda mu: mu[:2], result.count).mean, atol=1e-7)
    assert fm.estimate(key, ALL, lambda mu: mu[:2], 5000, atol=1e-3).count == 5000
    assert fm.estimate(key, ALL, lambda mu: mu[:2], 2, atol=1e-3).count == 2


@pytest.mark.parametrize("atol", [None, 3e-4])
def test_chains_grow_until_their_start_no_longer_shows(atol, key, monkeypatch):
    """A pool of one far state has, in a short run, the fault that a real pool has in a very long one."""
    plan = sampler_of(ALL)
    poor = plan._replace(pool=plan.pool[np.array([plan.pool.sum(axis=1).argmax()])], sweeps=1)

    def gap_in_errors(plan):
        monkeypatch.setattr(module, "sampler_for", lambda *_: plan)
        result = fm.estimate(key, ALL, lambda mu: mu[:2], 500_000, atol=atol)
        return abs(result.mean[1] - cases("exact_uniform")[0]["mean_by_size"][1]) / result.standard_error[1]

    assert gap_in_errors(poor) < 4
    assert gap_in_errors(poor._replace(relaxation=0)) > 8
    assert plan.sweeps == plan.sweeps_within(0.25e-3) < plan.sweeps_within(0.25e-5)


def test_a_nan_is_named_and_spoils_only_its_own_entry(key):
    def with_faults(mu):
        return {"fine": mu[1], "logs": jnp.log(mu[1:3] - jnp.array([0, 1e-3])), "pole": 1 / (mu[1] > 1e-3)}

    with pytest.warns(RuntimeWarning) as caught:
        result = fm.estimate(key, ALL, with_faults, 20_000, atol=1e-4)
    assert ["mean['logs'][1] is NaN" in str(caught[0].message), "mean['pole']" in str(caught[1].message)] == [True] * 2
    assert caught[0].filename == __file__
    for field in result[:2]:
        assert np.isnan(np.hstack(jax.tree.leaves(field))).tolist() == [False, False, True, True]


def test_the_number_of_cores_or_devices_changes_no_bit(key, monkeypatch):
    def both():
        with as_accelerator(True):
            elsewhere = fm.estimate(key, ALL, of_every_kind, 50_003)
        return jax.tree.leaves((fm.estimate(key, ALL, of_every_kind, 300_000), elsewhere))

    expected, devices = both(), jax.local_devices()
    for count in (1, 2):
        monkeypatch.setattr(run, "usable_cores", lambda count=count: count**4)
        monkeypatch.setattr(jax, "local_devices", lambda count=count: devices[:count])
        for own, other in zip(both(), expected, strict=True):
            np.testing.assert_array_equal(own, other)


@pytest.mark.parametrize("accelerator", [False, *for_release(True)], ids=["cpu", "accelerator"])
def test_a_long_run_holds_little_shows_progress_and_can_be_interrupted(accelerator, key, capsys, monkeypatch):
    monkeypatch.setattr("fmjax._runtime.run._CALLS_TO_SHARE", 10**15)
    with as_accelerator(accelerator):
        fm.estimate(key, ALL, of_every_kind, 2, progress=True)
        alarm = threading.Timer(6 if accelerator else 1.5, _thread.interrupt_main)
        # A test run in the background starts with the signal ignored.
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        tracemalloc.start()
        alarm.start()
        try:
            with pytest.raises(KeyboardInterrupt):
                fm.estimate(key, ALL, of_every_kind, 10**8, progress=True)
            assert tracemalloc.get_traced_memory()[1] < 20e6
        finally:
            alarm.cancel()
            tracemalloc.stop()
            signal.signal(signal.SIGINT, handler)
    assert "/100M" in capsys.readouterr().err


def test_blocks_allow_for_what_a_function_holds_per_measure_inside_a_jit_or_a_branch():
    def widest(mu):
        return (mu[1] * jnp.arange(5000)).max() + jnp.arange(9000).sum()

    for function in (widest, jax.jit(widest), lambda mu: jax.lax.cond(mu[1] > 0, widest, jnp.max, mu)):
        assert parted(function, "function", Values(2), np.float32).program.footprint == 5000


def test_new_data_and_a_new_count_compile_nothing(key):
    def score(x, count):
        return fm.estimate(key, WEIGHTS, lambda mu: fm.choquet(mu, x), count, law="corners").mean

    score(jnp.array([0.0, 0, 1]), 10)
    x = jnp.array([1.0, 2, 6])
    with compilations() as seen:
        assert score(x, 100_000) == pytest.approx(3, abs=0.03)
    assert not seen


def test_under_a_callers_guards_with_a_compact_result(key):
    with jax.numpy_dtype_promotion("strict"), jax.debug_nans(True), jax.transfer_guard("disallow"):
        result = fm.estimate(key, fm.Belief(30, 2), lambda mu: mu, 2000, law="varied", compact=True)
    drawn = fm.sample(key, fm.Belief(30, 2), 2000, law="varied", compact=True)
    np.testing.assert_allclose(result.mean.coefficients, np.asarray(drawn.coefficients, float).mean(axis=0), atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"function": 3}, TypeError, "function must be a function of one measure"),
        ({"function": lambda mu: 1 if mu[1] > 0 else 0}, TypeError, "JAX can trace"),
        ({"function": np.asarray}, TypeError, "JAX can trace"),
        ({"function": lambda mu: None}, ValueError, "at least one number"),
        ({"function": lambda mu: 1j * mu}, TypeError, "real numbers or booleans"),
        ({"count": 1}, ValueError, "count"),
        ({"atol": 0}, ValueError, "atol must be above 0"),
        ({"atol": math.nan}, ValueError, "atol"),
        ({"law": "wide"}, ValueError, "varied"),
        ({"compact": True}, ValueError, "k-additive by construction"),
    ],
)
def test_a_mistake_is_named(changes, error, message, key):
    with pytest.raises(error, match=message):
        fm.estimate(**{"key": key, "family": ALL, "function": fm.orness, "count": 10} | changes)


def test_it_refuses_to_be_traced(key):
    for traced in (jax.jit, jax.grad):
        with pytest.raises(TypeError, match="driven from Python"):
            traced(lambda x: fm.estimate(key, ALL, lambda mu: x * mu[1], 10).mean)(1.0)
