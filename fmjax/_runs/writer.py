"""Write a dataset so that it can be killed at any moment, resumed, and shared out among processes.

A shard's checksum is written before the shard takes its name, and the manifest after every shard has. So
each shard on disk can be verified, and a folder with a manifest is whole. Processes meet only in the folder.
"""

import hashlib
import io
import json
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np

from fmjax._core.checks import DTypeLike, as_integer
from fmjax._core.version import __version__
from fmjax._engine.cores import on_each_device
from fmjax._engine.task import Draws
from fmjax._families.family import Family
from fmjax._families.spec import to_spec
from fmjax._io.batch import Batch
from fmjax._io.dataset import (
    COMPACT_VERSION,
    DENSE_VERSION,
    FORMAT,
    MANIFEST,
    UNFINISHED,
    Dataset,
    checksum,
    damaged,
    read_manifest,
    shard_name,
)
from fmjax._io.numpy_format import write_npy
from fmjax._process.atomic import atomic_write, require_space
from fmjax._process.machine import place_in_cluster
from fmjax._process.memory import require_room
from fmjax._process.partial import PARTIAL_SUFFIX
from fmjax._process.progress import showing_progress, stage
from fmjax._process.settings import array_function
from fmjax._runs.presence import BEATS, present, wait_for
from fmjax._runs.source import MOST_MEASURES, Source, uniform_source

_BYTES_PER_SHARD = 1 << 25
_MOST_SHARDS = 1_000_000


def stored_request(folder: Path) -> dict[str, Any] | None:
    """What the folder was started with, if it holds a dataset or the beginnings of one."""
    for name in (UNFINISHED, MANIFEST):
        try:
            return read_manifest(folder / name)
        except (FileNotFoundError, NotADirectoryError):
            continue
    return None


def _request(source: Source, count: int, shard_size: int) -> dict[str, Any]:
    words, generator, layout = source.key["data"], source.key["generator"], getattr(source.space, "layout", None)
    request = {
        "format": FORMAT,
        "format_version": COMPACT_VERSION if layout else DENSE_VERSION,
        "fmjax_version": __version__,
        "jax_version": jax.__version__,
        "backend": jax.default_backend(),
        "family": to_spec(source.family),
        "n": source.family.n,
        **({"k": layout.k} if layout else {}),
        "count": count,
        "seed": words[0] << 32 | words[1] if generator == "threefry2x32" else None,
        "key": source.key,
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
        write_npy(
            content,
            Batch(
                [values], (len(values),), values.dtype, self.source.space.n, getattr(self.source.space, "layout", None)
            ),
        )
        digest = hashlib.sha256(content.getbuffer()).hexdigest()
        if not self.recorded:
            with atomic_write(self.receipt(number)) as file:
                file.write(digest.encode())
        elif digest != self.expected_checksum(number):
            raise ValueError(f"{self.path(number)} cannot be restored here: it comes out with another checksum.")
        with atomic_write(self.path(number)) as file:
            file.write(content.getbuffer())
        return len(values)

    def write_share(self, progress: Callable[[int], Any]) -> None:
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

    def finish(self) -> None:
        for number in range(len(self.starts)):
            wait_for(self.path(number).exists, self.folder, number % self.processes)
        if self.process != 0:
            wait_for((self.folder / MANIFEST).exists, self.folder, 0)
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
            *self.folder.glob(BEATS),
            self.folder / UNFINISHED,
        ):
            leftover.unlink(missing_ok=True)


def write_source(folder: Path, plan: Callable[[], Source], count: int, shard_size: int | None) -> Source:
    """`plan` makes the source, which can take long."""
    count, (process, processes) = as_integer(count, "count", 0, MOST_MEASURES), place_in_cluster()
    with ExitStack() as claim:
        # Peers must see that this process is alive while it plans. Alone, it leaves no folder if planning fails.
        if processes > 1:
            claim.enter_context(_claimed(folder, process))
        source = plan()
        if shard_size is None:
            shard_size = max(16, _BYTES_PER_SHARD // source.bytes_per_measure)
        shard_size = as_integer(shard_size, "shard_size", max(1, -(-count // _MOST_SHARDS)))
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
) -> Dataset:
    """Write `sample(key, family, count)` to a folder as .npy shards and a manifest, and open the result.

    Memory does not grow with `count`. The same call resumes an interrupted run, and ends with the same bytes.
    Under `jax.distributed`, every process makes the call and writes its share; if one dies, JAX ends the
    others, and running all again resumes. `shard_size` is in measures,
    32 MB of them by default.
    """
    with showing_progress(progress):
        write_source(Path(path), lambda: uniform_source(key, family, dtype, sweeps, compact), count, shard_size)
    return Dataset(Path(path))
