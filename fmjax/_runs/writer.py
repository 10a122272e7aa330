"""Write a dataset so that it can be killed at any moment, resumed, and shared out among processes.

A shard's checksum is written before the shard takes its name, and the manifest after every shard has. So
each shard on disk can be verified, and a folder with a manifest is whole. Processes meet only in the folder.
"""

import hashlib
import io
import json
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import jax
import numpy as np

from fmjax._core.checks import DTypeLike, as_integer
from fmjax._core.version import __version__
from fmjax._engine.bits import key_words
from fmjax._engine.memory import require_room
from fmjax._families.base import Family
from fmjax._families.spec import to_spec
from fmjax._io.atomic import PARTIAL_SUFFIX, atomic_write, require_space
from fmjax._io.dataset import (
    FORMAT,
    MANIFEST,
    UNFINISHED,
    VERSION,
    Dataset,
    checksum,
    damaged,
    read_manifest,
    shard_name,
)
from fmjax._io.numpy_format import write_npy
from fmjax._runs.source import MOST_MEASURES, Source, uniform_source

_BYTES_PER_SHARD = 1 << 25
_MOST_SHARDS = 1_000_000
# A process whose lock has been free this long has died, and is not just slow to start.
_PATIENCE_SECONDS = 15.0
_POLL_SECONDS = 0.1


def stored_request(folder: Path) -> dict[str, Any] | None:
    """What the folder was started with, if it holds a dataset or the beginnings of one."""
    for name in (UNFINISHED, MANIFEST):
        try:
            return read_manifest(folder / name)
        except (FileNotFoundError, NotADirectoryError):
            continue
    return None


def _request(source: Source, count: int, shard_size: int) -> dict[str, Any]:
    words, generator = jax.random.key_data(source.key).tolist(), str(jax.random.key_impl(source.key))
    request = {
        "format": FORMAT,
        "format_version": VERSION,
        "fmjax_version": __version__,
        "jax_version": jax.__version__,
        "backend": jax.default_backend(),
        "family": to_spec(source.family),
        "n": source.family.n,
        "count": count,
        "seed": words[0] << 32 | words[1] if generator == "threefry2x32" else None,
        "key": {"generator": generator, "data": words, "stream": key_words(source.key).tolist()},
        "dtype": str(source.dtype),
        **source.settings,
        "shard_size": shard_size,
    }
    return json.loads(json.dumps(request))


def _write_json(path: Path, document: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(document, indent=1).encode() + b"\n")


def _lock(folder: Path, process: int) -> filelock.BaseFileLock:
    """The system frees this lock when its process dies, however it dies."""
    return filelock.FileLock(folder / f".writer-{process}.lock")


@contextmanager
def _claimed(folder: Path, process: int) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    names = [path.name for path in folder.iterdir() if not path.name.startswith(".")]
    if names and stored_request(folder) is None:
        raise FileExistsError(
            f"{folder} holds other files, such as {min(names)}. A dataset needs a new or empty folder."
        )
    try:
        # The wait is for other processes of this run, which take a lock for an instant to see if it is free.
        held = _lock(folder, process).acquire(timeout=0.5)
    except filelock.Timeout:
        raise FileExistsError(
            f"Another process is writing to {folder}. Wait for it to end, or use another folder."
        ) from None
    except NotImplementedError:
        raise OSError(f"The file system of {folder} has no file locks, which a dataset's writers need.") from None
    with held:
        yield


def _wait_for(done: Callable[[], bool], folder: Path, process: int) -> None:
    last_seen = time.monotonic()
    while not done():
        try:
            with _lock(folder, process).acquire(timeout=0):
                pass
        except filelock.Timeout:
            last_seen = time.monotonic()
        if time.monotonic() - last_seen > _PATIENCE_SECONDS:
            raise OSError(
                f"Process {process} stopped before the dataset in {folder} was finished. Nothing is lost: "
                "run the same command again, with any number of processes, to resume."
            )
        time.sleep(_POLL_SECONDS)


class _Writer:
    def __init__(self, folder: Path, source: Source, count: int, shard_size: int) -> None:
        self.folder, self.source, self.request = folder, source, _request(source, count, shard_size)
        self.starts = range(0, count, shard_size)
        self.process, self.processes = jax.process_index(), jax.process_count()
        self.recorded: list[dict[str, Any]] | None = None

    def path(self, number: int) -> Path:
        return self.folder / shard_name(number)

    def receipt(self, number: int) -> Path:
        return self.path(number).with_suffix(".sha256")

    def length(self, number: int) -> int:
        return min(self.starts.step, self.starts.stop - self.starts[number])

    def expected_checksum(self, number: int) -> str | None:
        try:
            return self.recorded[number]["sha256"] if self.recorded else self.receipt(number).read_text("latin-1")
        except FileNotFoundError:
            # Another process may have finished the dataset and cleared the receipts away.
            self.read_manifest_if_finished()
            return self.recorded[number]["sha256"] if self.recorded else None

    def read_manifest_if_finished(self) -> None:
        if (self.folder / MANIFEST).exists():
            self.recorded = read_manifest(self.folder / MANIFEST).get("shards")

    def agree_on_request(self) -> None:
        if self.process == 0 and stored_request(self.folder) is None:
            require_space(self.folder, self.starts.stop * self.source.bytes_per_measure)
            _write_json(self.folder / UNFINISHED, self.request)
        _wait_for(lambda: stored_request(self.folder) is not None, self.folder, 0)
        stored = stored_request(self.folder) or {}
        if differing := [name for name in self.request if stored.get(name) != self.request[name]]:
            # The key and the pilot follow from other fields, so they are named only when nothing else differs.
            shown = [name for name in differing if name not in ("key", "pilot")] or differing
            changes = "; ".join(f"{name} was {stored.get(name)} and is now {self.request[name]}" for name in shown)
            raise FileExistsError(
                f"{self.folder} holds a dataset from another request, release or kind of machine: {changes}. "
                "Nothing was changed. Repeat the first request to resume it, or use another folder."
            )
        self.read_manifest_if_finished()

    def write_shard(self, number: int, key: jax.Array) -> None:
        values = np.asarray(self.source.rows(key, self.starts[number], self.length(number)))
        content = io.BytesIO()
        write_npy(content, [values], values.shape, values.dtype)
        digest = hashlib.sha256(content.getbuffer()).hexdigest()
        if not self.recorded:
            with atomic_write(self.receipt(number)) as file:
                file.write(digest.encode())
        elif digest != self.expected_checksum(number):
            raise ValueError(f"{self.path(number)} cannot be restored here: it comes out with another checksum.")
        with atomic_write(self.path(number)) as file:
            file.write(content.getbuffer())

    def write_share(self, progress: Callable[[int], Any]) -> None:
        missing = []
        for number in range(self.process, len(self.starts), self.processes):
            if not self.path(number).exists():
                missing.append(number)
            elif checksum(self.path(number)) == self.expected_checksum(number):
                progress(self.length(number))
            else:
                raise damaged(self.path(number), "does not match the checksum taken when it was written")
        devices, x64 = jax.local_devices(), jax.enable_x64.value

        def write_on(number: int, device: Any) -> int:
            with jax.enable_x64(x64):
                self.write_shard(number, jax.device_put(self.source.key, device))
            return self.length(number)

        # Two threads to a device: one computes while the other hashes and writes.
        with ThreadPoolExecutor(2 * len(devices)) as threads:
            for written in threads.map(write_on, missing, (devices[i % len(devices)] for i in range(len(missing)))):
                progress(written)

    def finish(self) -> None:
        for number in range(len(self.starts)):
            _wait_for(self.path(number).exists, self.folder, number % self.processes)
        if self.process != 0:
            _wait_for((self.folder / MANIFEST).exists, self.folder, 0)
            return
        if not (self.folder / MANIFEST).exists():
            shards = [
                {
                    "file": shard_name(i),
                    "count": self.length(i),
                    "bytes": self.path(i).stat().st_size,
                    "sha256": self.expected_checksum(i),
                }
                for i in range(len(self.starts))
            ]
            _write_json(self.folder / MANIFEST, {**self.request, "shards": shards})
        for leftover in (
            *self.folder.glob("shard-*.sha256"),
            *self.folder.glob(f".*{PARTIAL_SUFFIX}"),
            self.folder / UNFINISHED,
        ):
            leftover.unlink(missing_ok=True)


def write_source(
    folder: Path, source: Source, count: int, shard_size: int | None, progress: Callable[[int], Any] = bool
) -> Dataset:
    count = as_integer(count, "count", 0, MOST_MEASURES)
    if shard_size is None:
        shard_size = max(16, _BYTES_PER_SHARD // source.bytes_per_measure)
    shard_size = as_integer(shard_size, "shard_size", max(1, -(-count // _MOST_SHARDS)))
    require_room(source.family.n, (min(shard_size, count),), source.dtype)
    writer = _Writer(folder, source, count, shard_size)
    with _claimed(folder, writer.process):
        writer.agree_on_request()
        writer.write_share(progress)
        writer.finish()
    return Dataset(folder)


def write_dataset(
    path: str | os.PathLike[str],
    key: jax.Array,
    family: Family,
    count: int,
    *,
    shard_size: int | None = None,
    dtype: DTypeLike = None,
    sweeps: int | None = None,
) -> Dataset:
    """Write `sample(key, family, count)` to a folder as .npy shards and a manifest, and open the result.

    Memory does not grow with `count`. The same call resumes an interrupted run, and ends with the same bytes.
    Under `jax.distributed`, every process makes the call and writes its share. `shard_size` is in measures,
    32 MB of them by default.
    """
    return write_source(Path(path), uniform_source(key, family, dtype, sweeps), count, shard_size)
