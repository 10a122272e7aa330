"""Slow peers, schedulers and file systems with no locks. Every coordinator here listens on loopback."""

import errno
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import filelock
import numpy as np
import pytest
from processes import free_address, wait_for
from support import for_release, run, start

import fmjax as fm
from fmjax._io import writer
from fmjax._sampling.stream import sampled_source

FAMILY = fm.Additive(3)
JOB = ("sample", "additive", "-n", 3, "--seed", 0)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(writer, "_PATIENCE_SECONDS", 1.0)
    monkeypatch.setattr(writer, "_SECONDS_BETWEEN_BEATS", 0.1)


@pytest.fixture(params=["flock", "refused", "soft"])
def locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if request.param == "refused":
        monkeypatch.setattr("fcntl.flock", refuse)
    if request.param == "soft":
        monkeypatch.setattr(filelock, "FileLock", filelock.SoftFileLock)


@pytest.fixture
def running():
    started = []
    yield started
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.parametrize("slow", [1, *for_release(0)])
def test_a_peer_that_plans_slowly_is_waited_for(slow, key, impatient, locks, tmp_path, monkeypatch):
    source, own = sampled_source(key, FAMILY, None, None, False), threading.local()
    expected = fm.sample(key, FAMILY, 40)
    monkeypatch.setattr(writer, "place_in_cluster", lambda: (own.number, 2))

    def write(number):
        own.number = number
        pause = 1.5 * writer._PATIENCE_SECONDS * (number == slow)
        writer.write_source(tmp_path, lambda: time.sleep(pause) or source, 40, 10)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write, (0, 1)))
    np.testing.assert_array_equal(fm.load(tmp_path), expected)


def test_a_dead_peer_is_noticed_and_its_leavings_do_not_block_resuming(key, impatient, locks, tmp_path, monkeypatch):
    (tmp_path / ".writer-1.beat").write_text("last beat")
    with monkeypatch.context() as patch:
        patch.setattr(writer, "place_in_cluster", lambda: (0, 2))
        with pytest.raises(OSError, match="Process 1 stopped"):
            fm.write_dataset(tmp_path, key, FAMILY, 40, shard_size=10)
    for name in (".writer-0.beat", ".writer-0.lock"):
        (tmp_path / name).write_text("left by a kill")
    np.testing.assert_array_equal(
        fm.write_dataset(tmp_path, key, FAMILY, 40, shard_size=10), fm.sample(key, FAMILY, 40)
    )


def test_a_second_writer_is_refused(key, impatient, locks, tmp_path):
    with writer.present(tmp_path, 0):
        while not (tmp_path / ".writer-0.beat").exists():
            time.sleep(0.01)
        with pytest.raises(FileExistsError, match="Another process is writing"):
            fm.write_dataset(tmp_path, key, FAMILY, 40)


@pytest.mark.release
def test_sigterm_ends_a_distributed_run_which_then_resumes(key, running, tmp_path):
    cluster = ("--coordinator", free_address(), "--processes", 2, "--process-id")
    # A slow disk keeps the run from ending by itself.
    slow = "import os, time; os.fsync = lambda _: time.sleep(0.1)"
    job = (*JOB, "--count", 2000, "--shard-size", 10, "-o", f"{tmp_path}/")
    running += [start(*job, *cluster, number, first=slow) for number in (0, 1)]
    for number, process in enumerate(running):
        wait_for(tmp_path / f"shard-00000{number}.npy", process)
    for process in running:
        process.terminate()
    assert [process.wait(60) for process in running] == [128 + signal.SIGTERM] * 2
    assert not list(tmp_path.glob(".*.partial"))
    assert not (tmp_path / "manifest.json").exists()
    run(*job)
    np.testing.assert_array_equal(fm.load(tmp_path), fm.sample(key, FAMILY, 2000))


STAND_IN = """
import sys
from jax._src.clusters import ClusterEnv

# The stand-in is the only scheduler that JAX knows, so no real one is ever asked.
ClusterEnv._cluster_types.clear()

class StandIn(ClusterEnv):
    name = "stand-in"
    is_env_present = staticmethod(lambda: print("asked", flush=True) or True)
    get_coordinator_address = staticmethod(lambda *_, **__: {address!r})
    get_process_count = staticmethod(lambda: 1)
    get_process_id = staticmethod(lambda: 0)
from jax._src.lib import _jax
def serve(address, *more, own=_jax.get_distributed_runtime_service, **named):
    assert address.startswith("127.0.0.1:")
    print("listens on", address, flush=True)
    return own(address, *more, **named)
_jax.get_distributed_runtime_service = serve
pass"""


@pytest.mark.parametrize("named", [True, False])
def test_the_scheduler_is_asked_only_when_no_coordinator_is_named(named, running, tmp_path, monkeypatch):
    address = free_address()
    how = ("--coordinator", address, "--processes", 1, "--process-id", 0) if named else ("--distributed",)
    running.append(start(*JOB, "-o", tmp_path, *how, first=STAND_IN.format(address=address)))
    printed, said = running[0].communicate(timeout=120)
    assert running[0].returncode == 0, said
    assert ("asked" in printed) != named
    assert f"listens on {address}" in printed


FROM_PYTHON = """
import os, sys, time, jax, fmjax
address, number, folder = sys.argv[1:]
jax.config.update("jax_cpu_collectives_implementation", None)
jax.distributed.initialize(
    address, 2, int(number), cluster_detection_method="deactivate", coordinator_bind_address=address
)
os.fsync = lambda _: time.sleep(0.1)
fmjax.write_dataset(folder, jax.random.key(0), fmjax.Additive(3), 2000, shard_size=10)
print("returned")
"""


@pytest.mark.release
def test_from_python_a_death_ends_the_others_and_the_run_resumes(key, running, tmp_path):
    address = free_address()
    running += [
        subprocess.Popen(
            [sys.executable, "-c", FROM_PYTHON, address, number, tmp_path],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        for number in "01"
    ]
    wait_for(tmp_path / "shard-000001.npy", running[1])
    running[0].kill()
    assert "returned" not in running[1].communicate(timeout=140)[0]
    assert running[1].returncode
    resumed = fm.write_dataset(tmp_path, key, FAMILY, 2000, shard_size=10)
    np.testing.assert_array_equal(resumed, fm.sample(key, FAMILY, 2000))
