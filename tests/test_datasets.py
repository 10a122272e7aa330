import errno
import hashlib
import json
import os
import shutil
import signal
import tracemalloc
from unittest import mock

import jax
import numpy as np
import pytest
from processes import free_address, wait_for
from support import DATA, run, start

import fmjax as fm
from fmjax._io import writer

FAMILY = fm.Monotone(3)
LONG_RUN = ("sample", "monotone", "-n", 3, "--count", 20_000, "--shard-size", 250, "--sweeps", 600, "--seed", 7)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.endswith(".lock")}


def write(folder, **changes):
    return fm.write_dataset(
        folder, **{"key": jax.random.key(0), "family": FAMILY, "count": 250, "shard_size": 100} | changes
    )


def test_stream_and_dataset_hold_the_rows_of_sample(key, tmp_path):
    expected = np.asarray(fm.sample(key, FAMILY, 250))
    chunks = list(fm.stream(key, FAMILY, 250, chunk_size=99))
    assert [len(chunk) for chunk in chunks] == [99, 99, 52]
    dataset = write(tmp_path / "new" / "run")
    for whole in (
        np.concatenate(chunks),
        np.asarray(dataset),
        np.concatenate(list(dataset.chunks())),
        list(dataset),
        fm.load(tmp_path / "new" / "run"),
    ):
        np.testing.assert_array_equal(whole, expected)
    mask = expected[:, 1] > 0.5
    for index in (
        0,
        -1,
        slice(95, 205),
        slice(None, None, -7),
        slice(0, 0),
        [249, 3, 3, 100],
        mask,
        (slice(90, 110), 3),
        (7, slice(2)),
        (..., 1),
        ([1, 200], [2, 5]),
    ):
        np.testing.assert_array_equal(dataset[index], expected[index], strict=True)
    with pytest.raises(IndexError, match="250 measures"):
        dataset[250]
    assert write(tmp_path / "empty", count=0).shape == (0, 8)


def test_a_stream_makes_chunks_only_as_they_are_asked_for(key):
    chunks = fm.stream(key, FAMILY, 10**15)
    tracemalloc.start()
    for _ in range(12):
        size = next(chunks).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size <= peak < 5 * size < 100_000_000


def test_the_manifest_records_the_request(tmp_path):
    family = (fm.Supermodular(3) & fm.KAdditive(3, 2)).where(
        fm.prefer([1, 2, 3], [3, 2, 1]), fm.orness_between(None, 0.45)
    )
    write(tmp_path, family=family, key=jax.random.key(42), sweeps=9)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    expected = {
        "format_version": 1,
        "fmjax_version": fm.__version__,
        "jax_version": jax.__version__,
        "backend": "cpu",
        "seed": 42,
        "dtype": "float32",
        # This family is drawn in closed form.
        "sweeps": 0,
    }
    assert expected.items() <= manifest.items()
    assert {shard["file"]: shard["sha256"] for shard in manifest["shards"]} == {
        name: hashlib.sha256(data).hexdigest() for name, data in contents(tmp_path).items() if name != "manifest.json"
    }
    assert fm.open_dataset(tmp_path).family == family
    assert write(tmp_path / "chain", sweeps=9).manifest["sweeps"] == 9


def test_version_1_stays_readable():
    dataset = fm.open_dataset(DATA / "version1" / "dataset")
    assert dataset.shape == (10, 8)
    assert dataset.family == (fm.KAdditive(3, 2) & fm.Submodular(3)).where(fm.more_important(0, 1, 0.1))
    np.testing.assert_array_equal(dataset, np.load(DATA / "version1" / "dataset_rows.npy"))


def test_a_failure_at_any_write_is_resumed_to_the_same_bytes(tmp_path, monkeypatch):
    write(tmp_path / "whole")
    # The request, then a receipt and a shard three times, then the manifest.
    for failing in range(8):
        folder, calls = tmp_path / str(failing), iter(range(99))

        def full_disk(_, calls=calls, failing=failing):
            if next(calls) >= failing:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full_disk)
            with pytest.raises(OSError, match="No space left"):
                write(folder)
        with pytest.raises(ValueError, match="unfinished" if failing else "not a dataset"):
            fm.load(folder)
        write(folder)
        assert contents(folder) == contents(tmp_path / "whole")


def test_a_dataset_larger_than_the_disk_is_refused_at_once(tmp_path):
    with pytest.raises(OSError, match="needs 3.20 PB"):
        write(tmp_path, count=10**14, shard_size=10**8)
    assert not contents(tmp_path)


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize(
    "harm", [lambda data: data[:-8], lambda data: data[:-5] + b"\x01" + data[-4:]], ids=["truncated", "altered"]
)
def test_a_damaged_shard_is_reported_kept_and_can_be_restored(harm, finished, tmp_path, monkeypatch):
    write(tmp_path / "whole")
    folder = tmp_path / "run"
    with monkeypatch.context() as patch:
        if not finished:
            patch.setattr(writer._Writer, "finish", lambda _: None)
            patch.setattr(writer, "Dataset", lambda _: None)
        write(folder)
    shard = folder / "shard-000001.npy"
    shard.write_bytes(harm(shard.read_bytes()))
    before = contents(folder)
    with pytest.raises(ValueError, match="shard-000001.npy" if finished else "unfinished"):
        fm.load(folder)
    with pytest.raises(ValueError, match="shard-000001.npy does not match"):
        write(folder)
    assert contents(folder) == before
    shard.unlink()
    write(folder)
    assert contents(folder) == contents(tmp_path / "whole")


def test_shards_are_read_only_when_asked_for(tmp_path):
    write(tmp_path)
    (tmp_path / "shard-000002.npy").write_bytes(bytes((tmp_path / "shard-000002.npy").stat().st_size))
    dataset = fm.open_dataset(tmp_path)
    assert FAMILY.contains(dataset[:200]).all()
    with pytest.raises(ValueError, match="checksum"):
        dataset[200]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"count": 300}, "count was 250 and is now 300"),
        ({"key": jax.random.key(1)}, "seed was 0"),
        ({"sweeps": 50}, "sweeps was"),
        ({"family": fm.Additive(3)}, "family was"),
    ],
)
def test_another_request_changes_nothing(changes, message, tmp_path):
    write(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match=message):
        write(tmp_path, **changes)
    assert contents(tmp_path) == before


def test_another_release_cannot_resume_but_can_read(tmp_path, monkeypatch):
    write(tmp_path)
    monkeypatch.setattr(writer, "__version__", "99.0")
    with pytest.raises(FileExistsError, match="fmjax_version was .* and is now 99.0"):
        write(tmp_path)
    assert len(fm.load(tmp_path)) == 250


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(FileExistsError, match="thesis.tex"):
        write(tmp_path)
    assert os.listdir(tmp_path) == ["thesis.tex"]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"format_version": 3}, "Upgrade"),
        ({"format_version": 2}, "damaged"),
        ({"count": 300}, "do not add up"),
        ({"shards": None}, "damaged"),
    ],
)
def test_a_manifest_that_cannot_be_trusted(edit, message, tmp_path):
    manifest = write(tmp_path).manifest
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | edit))
    with pytest.raises(ValueError, match=message):
        fm.open_dataset(tmp_path)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    """Written here, on two devices. The processes below each have one."""
    folder = tmp_path_factory.mktemp("uninterrupted")
    with mock.patch.object(jax, "local_devices", return_value=jax.devices()[:2]):
        run(*LONG_RUN, "-o", folder)
    return contents(folder)


@pytest.fixture
def launch():
    processes = []

    def launch(*arguments):
        processes.append(start(*LONG_RUN, *arguments))
        return processes[-1]

    yield launch
    for process in processes:
        process.kill()
        process.communicate()


def test_kills_and_a_second_writer_change_no_byte(uninterrupted, launch, tmp_path):
    for moment in ("unfinished.json", "shard-000010.sha256"):
        process = launch("-o", f"{tmp_path}/")
        wait_for(tmp_path / moment, process)
        process.send_signal(signal.SIGSTOP)
        assert "Another process is writing" in run(*LONG_RUN, "-o", tmp_path, status=1).stderr
        process.kill()
        process.wait()
        assert "unfinished" in run("inspect", tmp_path, status=1).stderr
    assert launch("-o", tmp_path).wait() == 0
    assert contents(tmp_path) == uninterrupted


def two_processes(launch, folder):
    address = free_address()
    return [launch("-o", f"{folder}/", "--coordinator", address, "--processes", 2, "--process-id", i) for i in (0, 1)]


@pytest.mark.release
@pytest.mark.parametrize("dying", [0, 1])
def test_two_processes_one_of_which_dies(dying, uninterrupted, launch, tmp_path):
    processes = two_processes(launch, tmp_path)
    wait_for(tmp_path / f"shard-00000{dying}.npy", processes[dying])
    processes[dying].kill()
    _, message = processes[1 - dying].communicate(timeout=120)
    assert processes[1 - dying].returncode == 1
    assert f"Process {dying} stopped" in message
    assert "Traceback" not in message
    written = {int(path.stem[-6:]) for path in tmp_path.glob("shard-*.npy")}
    assert set(range(1 - dying, 80, 2)) < written < set(range(80))
    with pytest.raises(ValueError, match="unfinished"):
        fm.open_dataset(tmp_path)
    resumed = two_processes(launch, tmp_path) if dying else [launch("-o", tmp_path)]
    assert [process.wait(120) for process in resumed] == [0] * len(resumed)
    assert contents(tmp_path) == uninterrupted


def test_a_seed_of_zero_is_a_seed(key, tmp_path):
    run("sample", "monotone", "-n", 3, "--count", 10, "--seed", 0, "-o", f"{tmp_path}/run/")
    np.testing.assert_array_equal(fm.load(tmp_path / "run"), fm.sample(key, fm.Monotone(3), 10))


def test_an_unseeded_dataset_resumes_with_its_own_seed(tmp_path):
    command = ("sample", "monotone", "-n", 3, "--count", 50, "--shard-size", 20, "-o", f"{tmp_path}/run/")
    run(*command)
    shutil.copytree(tmp_path / "run", tmp_path / "first")
    (tmp_path / "run" / "shard-000001.npy").unlink()
    run(*command)
    assert contents(tmp_path / "run") == contents(tmp_path / "first")
