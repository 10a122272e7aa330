"""Write a dataset so that it can be killed at any moment, resumed, and shared among processes.

A shard's checksum is written before the shard takes its name, and the manifest after every shard has. So
each shard on disk can be verified, and a folder with a manifest is whole. Processes meet only in the folder.
"""

import errno
import hashlib
import io
import json
import os
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import jax
import numpy as np

from fmjax._families.family import Family
from fmjax._families.names import to_spec
from fmjax._io.atomic import PARTIAL_SUFFIX, atomic_write, require_space
from fmjax._io.contents import Batch, form_of
from fmjax._io.dataset import FORMAT, MANIFEST, UNFINISHED, Dataset, checksum, damaged, read_manifest, shard_name
from fmjax._io.formats import write_npy
from fmjax._runtime.checks import DTypeLike, as_integer
from fmjax._runtime.limits import MOST_MEASURES, MOST_SHARDS
from fmjax._runtime.machine import cluster_is_watched, place_in_cluster
from fmjax._runtime.memory import require_room, rows_per_piece
from fmjax._runtime.messages import showing_progress, stage
from fmjax._runtime.settings import array_function, on_each_device
from fmjax._runtime.task import Draws
from fmjax._runtime.version import __version__
from fmjax._sampling.stream import Source, sampled_source

# How the writers of one dataset keep others out, and see that their peers are alive. They meet only in the folder.
# Each holds a lock that the system frees however its process dies. Some file systems have no such locks, or keep them
# to one host, so each also keeps rewriting a small file, its heartbeat.

# A process that has shown no sign for this long has died.
_PATIENCE_SECONDS = 15.0
_SECONDS_BETWEEN_BEATS = 0.5
_BEATS_AWAITED = 10
_POLL_SECONDS = 0.1
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
HEARTBEATS = ".writer-*.beat"


def _beat_file(folder: Path, process: int) -> Path:
    return folder / HEARTBEATS.replace("*", str(process))


def _beat(folder: Path, process: int) -> bytes | None:
    try:
        return _beat_file(folder, process).read_bytes()
    except FileNotFoundError:
        return None


def _lock(folder: Path, process: int, patience: float, held: ExitStack) -> bool | None:
    """Whether the lock was taken, or None where there are no locks. A soft lock would outlive a kill."""
    if filelock.FileLock is filelock.SoftFileLock:
        return None
    # Where the system has no locks, filelock raises or turns soft, by its release. Recent ones can be told which.
    strictly: dict[str, Any] = {"fallback_to_soft": False} if hasattr(filelock.FileLock, "fallback_to_soft") else {}
    lock = filelock.FileLock(folder / f".writer-{process}.lock", patience, **strictly)
    try:
        held.enter_context(lock)
    except filelock.Timeout:
        pass
    except NotImplementedError:
        return None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return None
    if isinstance(lock, filelock.SoftFileLock):
        lock.release()
        return None
    return lock.is_locked


def _is_beating(folder: Path, process: int) -> bool:
    if (first := _beat(folder, process)) is None:
        return False
    for _ in range(_BEATS_AWAITED):
        time.sleep(_SECONDS_BETWEEN_BEATS)
        if _beat(folder, process) != first:
            return True
    return False


@contextmanager
def present(folder: Path, process: int) -> Iterator[None]:
    """Hold this process's place among the writers."""
    finished = threading.Event()

    def keep_beating() -> None:
        while True:
            with suppress(OSError):
                _beat_file(folder, process).write_text(secrets.token_hex(8))
            if finished.wait(_SECONDS_BETWEEN_BEATS):
                return

    with ExitStack() as held:
        # The wait is for other processes of this run, which take a lock for an instant to see if it is free.
        locked = _lock(folder, process, 0.5, held)
        if locked is False or (locked is None and _is_beating(folder, process)):
            raise FileExistsError(f"Another process is writing to {folder}. Wait for it to end, or use another folder.")
        heart = threading.Thread(target=keep_beating, daemon=True)
        heart.start()
        try:
            yield
        finally:
            finished.set()
            heart.join()
            _beat_file(folder, process).unlink(missing_ok=True)


def wait_for(done: Callable[[], bool], folder: Path, process: int) -> None:
    """Wait for something that a peer does, for as long as it is alive."""
    # Where JAX itself would report a death, a peer that has not yet shown up is only late.
    last_seen = None if cluster_is_watched() else time.monotonic()
    beat = _beat(folder, process)
    while not done():
        with ExitStack() as held:
            is_locked = _lock(folder, process, 0, held) is False
        before, beat = beat, _beat(folder, process)
        if is_locked or beat != before:
            last_seen = time.monotonic()
        if last_seen is not None and time.monotonic() - last_seen > _PATIENCE_SECONDS:
            raise OSError(
                f"Process {process} stopped before the dataset in {folder} was finished. Nothing is lost: "
                "run the same command again, with any number of processes, to resume."
            )
        time.sleep(_POLL_SECONDS)


_BYTES_PER_SHARD = 1 << 25


def stored_request(folder: Path) -> dict[str, Any] | None:
    """What the folder was started with, if it holds a dataset or the beginnings of one."""
    for name in (UNFINISHED, MANIFEST):
        with suppress(FileNotFoundError, NotADirectoryError):
            return read_manifest(folder / name)
    return None


def _request(source: Source, count: int, shard_size: int) -> dict[str, Any]:
    """The manifest without its shards, as it reads back from JSON."""
    data, generator = jax.random.key_data(source.key).tolist(), str(jax.random.key_impl(source.key))
    form = form_of(source.space)
    request = {
        "format": FORMAT,
        "format_version": form.version,
        "fmjax_version": __version__,
        "jax_version": jax.__version__,
        "backend": jax.default_backend(),
        "family": to_spec(source.family),
        **form.sizes,
        "count": count,
        "seed": data[0] << 32 | data[1] if generator == "threefry2x32" else None,
        "key": {"generator": generator, "data": data, "stream": source.words.tolist()},
        "dtype": str(source.dtype),
        **source.settings,
        "shard_size": shard_size,
    }
    return json.loads(json.dumps(request))


def _write_json(path: Path, document: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(document, indent=1).encode() + b"\n")


@contextmanager
def _claimed(folder: Path, process: int) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    names = [path.name for path in folder.iterdir() if not path.name.startswith(".")]
    if names and stored_request(folder) is None:
        raise FileExistsError(
            f"{folder} holds other files, such as {min(names)}. A dataset needs a new or empty folder."
        )
    with present(folder, process):
        yield


class _Writer:
    def __init__(self, folder: Path, source: Source, count: int, shard_size: int) -> None:
        self.folder, self.source, self.request = folder, source, _request(source, count, shard_size)
        self.starts = range(0, count, shard_size)
        self.process, self.processes = place_in_cluster()
        # The shards as the manifest lists them, once there is one.
        self.recorded: list[dict[str, Any]] | None = None

    def path(self, number: int) -> Path:
        return self.folder / shard_name(number)

    def checksum_path(self, number: int) -> Path:
        return self.path(number).with_suffix(".sha256")

    def length(self, number: int) -> int:
        return min(self.starts.step, self.starts.stop - self.starts[number])

    def expected_checksum(self, number: int) -> str | None:
        if not self.recorded:
            with suppress(FileNotFoundError):
                return self.checksum_path(number).read_text("latin-1")
            # Another process may have finished the dataset and cleared the checksums' files away.
            self.read_manifest_if_finished()
        return self.recorded[number]["sha256"] if self.recorded else None

    def read_manifest_if_finished(self) -> None:
        if (self.folder / MANIFEST).exists():
            self.recorded = read_manifest(self.folder / MANIFEST).get("shards")

    def agree_on_request(self) -> None:
        if self.process == 0 and stored_request(self.folder) is None:
            require_space(self.folder, self.starts.stop * self.source.bytes_per_measure)
            _write_json(self.folder / UNFINISHED, self.request)
        wait_for(lambda: stored_request(self.folder) is not None, self.folder, 0)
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

    def write_shard(self, number: int, words: jax.Array) -> int:
        values = np.asarray(self.source.rows(Draws(words, (self.length(number),), self.starts[number])))
        content = io.BytesIO()
        write_npy(content, Batch([values], (len(values),), values.dtype, form_of(self.source.space)))
        digest = hashlib.sha256(content.getbuffer()).hexdigest()
        if not self.recorded:
            with atomic_write(self.checksum_path(number)) as file:
                file.write(digest.encode())
        elif digest != self.expected_checksum(number):
            raise ValueError(f"{self.path(number)} cannot be restored here: it comes out with another checksum.")
        with atomic_write(self.path(number)) as file:
            file.write(content.getbuffer())
        return len(values)

    def write_share(self, progress: Callable[[int], object]) -> None:
        missing = []
        for number in range(self.process, len(self.starts), self.processes):
            if not self.path(number).exists():
                missing.append(number)
            elif checksum(self.path(number)) == self.expected_checksum(number):
                progress(self.length(number))
            else:
                raise damaged(self.path(number), "does not match the checksum taken when it was written")
        for written in on_each_device(self.write_shard, missing, self.source.words):
            progress(written)

    def manifest_entry(self, number: int) -> dict[str, Any]:
        path, digest = self.path(number), self.expected_checksum(number)
        return {"file": path.name, "count": self.length(number), "bytes": path.stat().st_size, "sha256": digest}

    def finish(self) -> None:
        for number in range(len(self.starts)):
            wait_for(self.path(number).exists, self.folder, number % self.processes)
        if self.process != 0:
            wait_for((self.folder / MANIFEST).exists, self.folder, 0)
            return
        if not (self.folder / MANIFEST).exists():
            shards = [self.manifest_entry(number) for number in range(len(self.starts))]
            _write_json(self.folder / MANIFEST, {**self.request, "shards": shards})
        for pattern in ("shard-*.sha256", f".*{PARTIAL_SUFFIX}", HEARTBEATS, UNFINISHED):
            for leftover in list(self.folder.glob(pattern)):
                leftover.unlink(missing_ok=True)


def write_source(folder: Path, make_source: Callable[[], Source], count: int, shard_size: int | None) -> Source:
    """Write or resume a dataset. Making the source includes planning, which can take long."""
    count, (process, processes) = as_integer(count, "count", 0, MOST_MEASURES), place_in_cluster()
    with ExitStack() as claim:
        # Peers must see that this process is alive while it plans. Alone, it leaves no folder if planning fails.
        if processes > 1:
            claim.enter_context(_claimed(folder, process))
        source = make_source()
        if shard_size is None:
            shard_size = rows_per_piece(source.bytes_per_measure, _BYTES_PER_SHARD)
        shard_size = as_integer(shard_size, "shard_size", max(1, -(-count // MOST_SHARDS)))
        require_room((min(shard_size, count),), source.space.size, source.dtype)
        if processes == 1:
            claim.enter_context(_claimed(folder, process))
        writer = _Writer(folder, source, count, shard_size)
        writer.agree_on_request()
        with stage("writing", count // processes, "measures") as advance:
            writer.write_share(advance)
        writer.finish()
    return source


@array_function
def write_dataset(
    path: str | os.PathLike[str],
    key: jax.Array,
    family: Family,
    count: int,
    *,
    shard_size: int | None = None,
    dtype: DTypeLike = None,
    sweeps: int | None = None,
    compact: bool = False,
    progress: bool = False,
    law: str = "uniform",
) -> Dataset:
    """Write `sample(key, family, count)` to a folder as .npy shards and a manifest, and open the result.

    Use it to keep more measures than memory holds: memory does not grow with `count`. The same call resumes an
    interrupted run, and ends with the same bytes. Under `jax.distributed`, every process makes the call and writes its
    share; if one dies, JAX ends the others, and running all again resumes.

    Args:
        path: a new or empty folder, or one that the same call was started in.
        key: a JAX PRNG key.
        family: the family to draw from.
        count: how many measures in all.
        shard_size: measures to a shard, by default 32 MB of them, or 256 MB on a GPU.
        dtype: float32 or float64, by default as in `jax.random`.
        sweeps: the length of each chain, as in `sample`.
        compact: store only the Moebius coefficients. The family must be k-additive by construction.
        progress: show a progress bar.
        law: "uniform", "varied", "corners" or "sparse", as in `sample`. The manifest records it as `method`.

    Returns:
        The `Dataset`, which indexes like a NumPy array of shape `(count, 2**n)`.

    Raises:
        FileExistsError: if the folder holds other files or the dataset of another request, or another process is
            writing to it.
        OSError: if the disk has too little space. Finished shards stay.

    Examples:
        >>> import jax
        >>> import fmjax
        >>> key, family = jax.random.key(0), fmjax.Monotone(2)
        >>> dataset = fmjax.write_dataset("run", key, family, 10, shard_size=4)
        >>> bool((dataset[:] == fmjax.sample(key, family, 10)).all())
        True
    """
    with showing_progress(progress):
        write_source(Path(path), lambda: sampled_source(key, family, dtype, sweeps, compact, law), count, shard_size)
    return Dataset(Path(path))
