"""The engine's duties beyond the numbers: settings, threads, memory, progress, limits and forks."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import threadpoolctl
from inside import normal_form

import fmjax as fm
from fmjax._runtime import arrays, cache, machine
from fmjax._runtime.process import one_blas_thread
from fmjax._runtime.run import run
from fmjax._runtime.task import Task

SMALL = fm.Monotone(3)


def test_a_callers_settings_reach_worker_threads(key, tmp_path):
    usual = fm.sample(key, SMALL, 50)
    with jax.threefry_partitionable(False):
        expected = fm.sample(key, SMALL, 50)
        np.testing.assert_array_equal(fm.write_dataset(tmp_path, key, SMALL, 50, shard_size=20), expected)
    assert (expected != usual).any()


def test_jit_switched_off_for_the_whole_process_changes_no_draw(key, own_plans):
    family, count = fm.Monotone(4), 100_000
    expected = fm.sample(key, family, count)
    cache.forget_everything()
    jax.config.update("jax_disable_jit", True)
    try:
        np.testing.assert_array_equal(fm.sample(key, family, count), expected)
        np.testing.assert_array_equal(np.vstack(list(fm.stream(key, family, count, chunk_size=40_000))), expected)
    finally:
        jax.config.update("jax_disable_jit", False)


def test_a_stream_keeps_the_settings_that_it_was_made_under(key):
    with jax.enable_x64(True), jax.threefry_partitionable(False):
        chunks, expected = fm.stream(key, SMALL, 40, chunk_size=16), np.asarray(fm.sample(key, SMALL, 40))
    rows = np.concatenate(list(chunks))
    assert rows.dtype == np.float64
    np.testing.assert_array_equal(rows, expected)


def test_a_stream_uses_its_key_once():
    with jax.debug_key_reuse(True):
        assert len(list(fm.stream(jax.random.key(0), SMALL, 40, chunk_size=16))) == 3


def scaled_rows(rows, factor):
    return rows * factor


def test_under_vmap_each_member_reads_its_own_shared_arrays():
    task, rows, factors = Task(scaled_rows, footprint=2, bit_exact=True), jnp.arange(6.0).reshape(3, 2), jnp.arange(4.0)
    mapped = jax.vmap(lambda factor: run(task, rows, shared={"factor": factor}))(factors)
    np.testing.assert_array_equal(mapped, factors[:, None, None] * rows)


def blas_threads():
    return [library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"]


def test_the_limit_on_blas_holds_until_its_last_user_leaves():
    first, second = one_blas_thread(), one_blas_thread()
    with one_blas_thread():
        pass
    with threadpoolctl.threadpool_limits(2, "blas"):
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert set(blas_threads()) == {1}
        second.__exit__(None, None, None)
        assert set(blas_threads()) == {2}


def test_another_thread_can_lift_the_limit_on_blas():
    first, second = one_blas_thread(), one_blas_thread()
    with one_blas_thread():
        pass
    before = blas_threads()
    with ThreadPoolExecutor(1) as elsewhere:
        elsewhere.submit(first.__enter__).result()
        second.__enter__()
        elsewhere.submit(first.__exit__, None, None, None).result()
        second.__exit__(None, None, None)
        assert blas_threads() == before
        # Neither thread has kept the other from setting it.
        with one_blas_thread():
            assert set(blas_threads()) == {1}
        assert elsewhere.submit(one_blas_thread()(blas_threads)).result() == [1] * len(before)


def test_planning_from_several_threads_changes_no_draw(key, own_plans):
    families = [fm.KAdditive(4, 3), fm.KNonmodular(4, 2)] * 2
    expected, before = [fm.sample(key, family, 20) for family in families], blas_threads()
    cache.forget_everything()
    with ThreadPoolExecutor(4) as threads:
        np.testing.assert_array_equal(list(threads.map(lambda family: fm.sample(key, family, 20), families)), expected)
    assert blas_threads() == before


def test_the_store_is_bounded_in_bytes_and_keeps_what_is_in_use(monkeypatch, own_plans):
    monkeypatch.setattr(cache, "MOST_BYTES", 3_000_000)
    made = []

    @cache.cached
    def megabytes(count, label):
        made.append(label)
        return {"tables": (np.zeros(125_000 * count),)}.get("tables")

    for label in (*range(10), 8, 0):
        megabytes(1, label)
        assert cache.stored_bytes() <= 3_000_000
    megabytes(5, "large"), megabytes(5, "large")
    assert made == [*range(10), 0, "large"]


def test_the_last_result_is_kept_also_when_it_came_from_a_recursive_call(monkeypatch, own_plans):
    monkeypatch.setattr(cache, "MOST_BYTES", 0)
    form = normal_form(SMALL.where(fm.orness_between(0.61)))
    assert form.description is form.description


def test_discarded_families_do_not_pile_up(monkeypatch, own_plans):
    monkeypatch.setattr(cache, "MOST_BYTES", 4_000_000)
    for margin in np.linspace(0, 0.01, 12):
        fm.Supermodular(9).where(fm.more_important(0, 1, margin))
    assert 1_000_000 < cache.stored_bytes() <= 4_000_000


def test_progress_is_shown_only_when_asked_for(key, capsys, own_plans):
    fm.sample(key, SMALL, 30_000, progress=True)
    shown = capsys.readouterr().err
    assert all(f"{stage}:   0%|" in shown for stage in ("planning", "pilot", "drawing"))
    assert "[00:00<" in shown
    assert len(list(fm.stream(key, SMALL, 40, chunk_size=16, progress=True))) == 3
    assert "0/40" in capsys.readouterr().err
    cache.forget_everything()
    fm.sample(key, SMALL, 30_000)
    assert not capsys.readouterr().err


@pytest.fixture
def limits(tmp_path, monkeypatch):
    def set_up(own, files):
        for name, text in {"own": own, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        machine.usable_memory.cache_clear(), machine._core_quota.cache_clear()

    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64))
    yield set_up
    machine.usable_memory.cache_clear(), machine._core_quota.cache_clear()


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/\n", {"memory.max": "500000000\n", "cpu.max": "250000 100000\n"}),
        (
            "0::/job/step\n",
            {
                "job/memory.max": "500000000",
                "job/step/memory.max": "max",
                "job/cpu.max": "300000 100000",
                "job/step/cpu.max": "max 100000",
            },
        ),
        (
            "4:memory:/docker/1\n2:cpu,cpuacct:/docker/1\n",
            {
                "memory/memory.limit_in_bytes": "500000000",
                "cpu/cpu.cfs_quota_us": "150000",
                "cpu/cpu.cfs_period_us": "50000",
            },
        ),
    ],
    ids=["version 2", "set on a parent", "version 1"],
)
def test_a_containers_limits_are_followed(own, files, limits, key):
    limits(own, files)
    assert machine.usable_cores() == 3
    with pytest.raises(ValueError, match="640 MB of memory, and this process may use 500 MB"):
        fm.sample(key, SMALL, 20_000_000)


def test_no_limit_is_no_limit(limits):
    limits("1:cpu:/\n", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"})
    assert (machine.usable_cores(), machine.usable_memory()) == (64, machine.psutil.virtual_memory().total)


def test_after_a_fork_drawing_is_refused_and_reading_works(tmp_path):
    script = f"""
import os, signal, jax, fmjax
key = jax.random.key(0)
rows = fmjax.write_dataset({str(tmp_path)!r}, key, fmjax.Additive(3), 5, compact=True)[1:3].coefficients
if not os.fork():
    signal.alarm(60)
    print((fmjax.open_dataset({str(tmp_path)!r})[1:3].coefficients == rows).all(), flush=True)
    try:
        fmjax.sample(key, fmjax.Additive(3), 5)
    except RuntimeError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.startswith("True\nThis process was forked")
    assert "spawn" in printed


@pytest.mark.parametrize("length", [1, 2, 7, 64, 100])
def test_the_sorting_network_against_numpy(length):
    values = np.random.default_rng(length).choice([-np.inf, -1.5, -0.0, 0.0, 1e-30, 2, np.inf, np.nan], (length, 33))
    order = jax.jit(arrays.labels_by_value)(values.astype(np.float32), np.arange(length, dtype=np.int32))
    np.testing.assert_array_equal(order, np.argsort(values, axis=0, kind="stable"))
