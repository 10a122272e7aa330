"""The dataset format, and reading it: a folder of .npy shards and a manifest that is written last."""

import hashlib
import json
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fmjax._core.layout import layout_of
from fmjax._families.family import Family
from fmjax._families.spec import from_spec
from fmjax._io.numpy_format import unpacked
from fmjax._process.memory import require_memory
from fmjax._spaces.compact import Compact

FORMAT = "fmjax dataset"
# Dense datasets keep the first version, so that every release reads them.
DENSE_VERSION, COMPACT_VERSION = 1, 2
MANIFEST = "manifest.json"
# Holds the request while shards are being written.
UNFINISHED = "unfinished.json"


def is_dataset_path(path: Path) -> bool:
    return path.is_dir() or path.name == MANIFEST


def shard_name(number: int) -> str:
    return f"shard-{number:06d}.npy"


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def damaged(path: Path, how: str) -> ValueError:
    return ValueError(f"{path} {how}. Move it away, and run the command that wrote the dataset again to restore it.")


def read_manifest(path: Path) -> dict[str, Any]:
    """A manifest, or the request of an unfinished dataset."""
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}.") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError(f"{path} does not describe an fmjax dataset.")
    if manifest.get("format_version") not in (DENSE_VERSION, COMPACT_VERSION):
        raise ValueError(
            f"{path} has format version {manifest.get('format_version')}, "
            f"and this release reads up to {COMPACT_VERSION}. Upgrade fmjax."
        )
    return manifest


class Dataset:
    """A finished dataset. It indexes like a read-only (count, 2**n) NumPy array, and reads only what is asked.

    A compact one gives a `Compact` wherever a dense one gives an array. A shard is checked against its checksum
    when it is first read.

    Attributes:
        manifest: the manifest, as a dict.
        shape, dtype: as for an array; for a compact dataset, that of the coefficients.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self.manifest = folder, read_manifest(folder / MANIFEST)
        self._verified: set[int] = set()
        try:
            is_compact = self.manifest["format_version"] == COMPACT_VERSION
            self._layout = layout_of(self.manifest["n"], self.manifest["k"]) if is_compact else None
            self.shape = self.manifest["count"], self._layout.count if self._layout else 1 << self.manifest["n"]
            self.dtype = np.dtype(self.manifest["dtype"])
            self._step, self._shards = self.manifest["shard_size"], self.manifest["shards"]
            whole = [shard["count"] for shard in self._shards] == [
                min(self._step, len(self) - start) for start in range(0, len(self), self._step)
            ]
            sizes = [shard["bytes"] for shard in self._shards if shard["sha256"]]
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{folder / MANIFEST} is damaged: {error!r}.") from None
        if not whole:
            raise ValueError(f"{folder / MANIFEST} is damaged: its shards do not add up to its count.")
        for number, size in enumerate(sizes):
            path = folder / shard_name(number)
            if not path.exists():
                raise ValueError(f"{path} is missing. Run the command that wrote the dataset again to restore it.")
            if path.stat().st_size != size:
                raise damaged(path, f"has {path.stat().st_size:,} bytes and should have {size:,}")

    @cached_property
    def family(self) -> Family:
        """The family that was sampled, with its statements."""
        return from_spec(self.manifest["family"])

    def _wrapped(self, values: np.ndarray) -> Any:
        return Compact(values, self._layout.n, self._layout.k) if self._layout else values

    def chunks(self) -> Iterator[Any]:
        """The shards in order, one in memory at a time."""
        return (self._wrapped(np.array(self._shard(number))) for number in range(len(self._shards)))

    def _shard(self, number: int) -> np.ndarray:
        path = self._folder / shard_name(number)
        if number not in self._verified and checksum(path) != self._shards[number]["sha256"]:
            raise damaged(path, "does not match its checksum")
        self._verified.add(number)
        values, layout = unpacked(np.load(path, mmap_mode="r", allow_pickle=False))
        if (
            layout != self._layout
            or values.shape != (self._shards[number]["count"], self.shape[1])
            or values.dtype != self.dtype
        ):
            raise ValueError(f"{self._folder / MANIFEST} is damaged: it does not describe {path.name}.")
        return values

    def _row_numbers(self, index: Any) -> np.ndarray:
        if isinstance(index, slice):
            wanted = range(len(self))[index]
            require_memory(
                len(wanted) * self.shape[1] * self.dtype.itemsize,
                f"{len(wanted):,} measures",
                "Read them with chunks().",
            )
            return np.arange(wanted.start, wanted.stop, wanted.step)
        rows = np.asarray(index)
        if rows.dtype == bool and rows.shape == (len(self),):
            return np.flatnonzero(rows)
        if rows.size and (
            rows.dtype.kind not in "iu" or not -len(self) <= int(rows.min()) <= int(rows.max()) < len(self)
        ):
            raise IndexError(f"The dataset has {len(self):,} measures, which {index!r} does not index.")
        return rows.astype(np.int64) % max(1, len(self))

    def __getitem__(self, index: Any) -> Any:
        first, *rest = index if isinstance(index, tuple) else (index,)
        rows = self._row_numbers(slice(None) if first is Ellipsis else first)
        flat, values = rows.ravel(), np.empty((rows.size, self.shape[1]), self.dtype)
        by_row = np.argsort(flat, kind="stable")
        shards, starts = np.unique(flat[by_row] // self._step, return_index=True)
        for number, places in zip(shards.tolist(), np.split(by_row, starts[1:]), strict=False):
            values[places] = self._shard(number)[flat[places] % self._step]
        # The same kind of index, on the rows that were read, pairs up with the rest as it does in NumPy.
        if first is not Ellipsis:
            first = slice(None) if isinstance(first, slice) else np.arange(rows.size).reshape(rows.shape)
        return self._wrapped(values)[(first, *rest)]

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (row for chunk in self.chunks() for row in chunk)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        kind = f"{'compact ' * bool(self._layout)}{self.dtype}"
        return f"<dataset of {len(self):,} {kind} measures on {self.manifest['n']} criteria at {self._folder}>"


def open_dataset(path: str | os.PathLike[str]) -> Dataset:
    """Open a folder that `write_dataset` finished. No measure is read until it is asked for."""
    folder = Path(path).parent if Path(path).name == MANIFEST else Path(path)
    if (folder / MANIFEST).is_file():
        return Dataset(folder)
    if (folder / UNFINISHED).is_file():
        raise ValueError(f"The dataset in {folder} is unfinished. Run the command that started it again to resume.")
    if not folder.exists():
        raise FileNotFoundError(f"{folder} does not exist.")
    raise ValueError(f"{folder} is not a dataset: it has no {MANIFEST}.")
