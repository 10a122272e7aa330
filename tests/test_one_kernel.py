"""The Pallas kernels, in Pallas's interpreter, against the programs of XLA that make the same moves."""

import os
import time
from contextlib import contextmanager
from functools import partial

import gpu_check
import jax
import numpy as np
import pytest
from family_table import KERNELS
from inside import plans_of_a_cpu
from support import for_release, rough_jit, usually

import fmjax as fm
from fmjax._cli.reports import timing
from fmjax._cli.reports.device_check import kernel_check
from fmjax._paper import generator as threaded_moves
from fmjax._runtime.pallas import has_kernel
from fmjax._runtime.settings import as_accelerator, in_one_kernel
from fmjax._sampling.kernels import threaded

CHAINS = {
    "general": fm.Monotone(4),
    "bounds and gaps": fm.KTolerant(4, 3).where(fm.value_between({0}, 0.2, 0.6), fm.value_between({1, 2}, 0.5)),
    "several layers below": fm.Monotone(3).where(fm.linear(np.eye(8)[1] - np.eye(8)[6], 0)),
    "two statements": fm.Monotone(4).where(fm.orness_between(0.55), fm.more_important(0, 1)),
    "sparse": fm.Superadditive(4),
    "sparse, small": fm.Supermodular(3),
    "clipped sparse": fm.Superadditive(3).where(fm.orness_between(0, 0.3)),
    "signed weights": KERNELS["weights"],
    "an odd number of weights": fm.Belief(3).where(fm.importance_between(1, 0.95)),
}


@pytest.fixture(autouse=True)
def _one_plan():
    with plans_of_a_cpu():
        yield


@contextmanager
def interpreted():
    with as_accelerator(True), in_one_kernel(True):
        yield


def uses_a_kernel(draw):
    return has_kernel(draw, jax.random.key(0))


@pytest.mark.parametrize("name", usually(list(CHAINS), "general", "two statements", "sparse, small", "signed weights"))
def test_a_chain_gives_the_draws_of_sample(name, key):
    # Two blocks of threads, the second not full.
    draw = partial(fm.sample, family=CHAINS[name], shape=130 if name == "general" else 100, sweeps=2)
    expected = draw(key)
    with as_accelerator(True):
        assert not uses_a_kernel(draw)
    with interpreted():
        assert uses_a_kernel(draw)
        mu = rough_jit(draw)(key)
    CHAINS[name].check(mu, atol=2e-6)
    np.testing.assert_allclose(mu, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("family", "move"), [(fm.Monotone(3), "walk"), *for_release((fm.KTolerant(4, 3), "adjust"))], ids=str
)
def test_the_papers_generator_makes_the_same_moves(family, move, key, monkeypatch):
    monkeypatch.setattr(threaded_moves, "_STEPS_PER_LAUNCH", 4)
    draw = partial(fm.from_additive, family=family, shape=100, steps=11, move=move)
    with interpreted():
        assert uses_a_kernel(draw)
        mu = rough_jit(draw)(key)
    np.testing.assert_allclose(mu, draw(key), atol=1e-6)


def test_work_that_does_not_suit_a_thread_is_left_to_xla(x64):
    with interpreted():
        assert not uses_a_kernel(partial(fm.sample, family=fm.Monotone(4), dtype=np.float64))
        assert not uses_a_kernel(partial(fm.from_additive, family=fm.Supermodular(3), steps=2, dtype=np.float32))
        assert not uses_a_kernel(partial(fm.from_additive, family=fm.Monotone(9), steps=2, dtype=np.float32))
        assert uses_a_kernel(partial(fm.from_additive, family=fm.Monotone(8), steps=2, dtype=np.float32))


def test_a_cpu_takes_no_kernel_even_when_they_are_on(key):
    draw = partial(fm.sample, family=fm.Monotone(3), shape=20)
    expected = draw(key)
    with in_one_kernel(True):
        np.testing.assert_array_equal([draw(key), jax.jit(draw)(key)], [expected] * 2)


def test_the_devices_check_rejects_a_kernel_that_moves_otherwise(key, monkeypatch):
    def passes(count):
        """Each count is traced anew."""
        draw = partial(fm.sample, family=fm.Monotone(2), shape=count, sweeps=1)
        return kernel_check("order", lambda: rough_jit(draw)(key)).passed

    with as_accelerator(True):
        assert passes(100)
        monkeypatch.setattr(threaded, "moved", lambda old, low, high, share: low + (high - old))
        assert not passes(700)


def test_bench_times_a_kernel_only_where_there_is_one(monkeypatch):
    row = timing.Timing(*[True] * len(timing.Timing._fields))
    monkeypatch.setattr(timing, "time_family", lambda name, *_: [row._replace(family=name, batch=in_one_kernel.value)])
    with as_accelerator(True):
        assert timing.time_one_kernel("additive", fm.Additive(2), [10], False) == []
        assert timing.time_one_kernel("general", fm.Monotone(3), [10], False) == [
            row._replace(family="general, one kernel")
        ]


def behaving(how):
    if how == "crash":
        os._exit(3)
    time.sleep(600 * (how == "hang"))
    return {"inverse": 1 / len(how)}


@pytest.mark.release
def test_a_job_that_crashes_or_hangs_ends_no_other():
    results = {}
    jobs = [gpu_check.Job(behaving, how) for how in ("hang", "crash", "", "ok")]
    gpu_check.run_jobs(jobs, 1, time.monotonic() + 600, 15, lambda job, result: results.update({job.case: result}))
    assert results["ok"] == {"inverse": 0.5}
    for how, error in {"hang": "TimeoutError", "crash": "BrokenProcessPool", "": "ZeroDivisionError"}.items():
        assert error in results[how]["error"]
