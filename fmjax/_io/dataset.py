"""The dataset format, and reading it: a folder of .npy shards and a manifest that is written last."""

import hashlib
import json
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fmjax._families.family import Family
from fmjax._families.names import from_spec
from fmjax._io.contents import CompactForm, Form, form_of
from fmjax._measures.compact import Coefficients
from fmjax._measures.values import Values
from fmjax._runtime.memory import require_memory
from fmjax._stored import stored

FORMAT = "fmjax dataset"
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
    if manifest.get("format_version") not in (Form.version, CompactForm.version):
        raise ValueError(
            f"{path} has format version {manifest.get('format_version')}, "
            f"and this release reads up to {CompactForm.version}. Upgrade fmjax."
        )
    return manifest


@stored
class Dataset:
    """A finished dataset. It indexes like a read-only `(count, 2**n)` NumPy array, and reads only what is asked.

    `open_dataset` and `write_dataset` return it. A compact one gives a `Compact` wherever a dense one gives an array.
    A shard is checked against its checksum when it is first read, and again if its file changes. It has a length and
    can be pickled, as data loaders ask.

    Attributes:
        manifest: what was drawn and how, as a dict.
        shape: `(count, 2**n)`; for a compact dataset, the shape of the coefficients.
        dtype: float32 or float64.

    Examples:
        >>> import jax
        >>> import fmjax
        >>> dataset = fmjax.write_dataset("run", jax.random.key(0), fmjax.Monotone(2), 10)
        >>> len(dataset), dataset[2:5].shape, dataset.manifest["n"]
        (10, (3, 4), 2)
    """

    def __init__(self, folder: Path) -> None:
        self._describe(folder.resolve(), read_manifest(folder / MANIFEST))

    def _describe(self, folder: Path, manifest: dict[str, Any]) -> None:
        self._folder, self.manifest = folder, manifest
        # For each shard that matched its checksum, what tells that very file from a later one of its name.
        self._verified: dict[int, tuple[int, ...]] = {}
        try:
            n, is_compact = self.manifest["n"], self.manifest["format_version"] == CompactForm.version
            self._space = Coefficients(n, self.manifest["k"]) if is_compact else Values(n)
            self.shape, self.dtype = (self.manifest["count"], self._space.size), np.dtype(self.manifest["dtype"])
            self._shard_size, self._shards = self.manifest["shard_size"], self.manifest["shards"]
            counts = [min(self._shard_size, len(self) - start) for start in range(0, len(self), self._shard_size)]
            adds_up = counts == [shard["count"] for shard in self._shards]
            sizes = [shard["bytes"] for shard in self._shards if shard["sha256"]]
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{folder / MANIFEST} is damaged: {error!r}.") from None
        if not adds_up:
            raise ValueError(f"{folder / MANIFEST} is damaged: its shards do not add up to its count.")
        for number, size in enumerate(sizes):
            path = folder / shard_name(number)
            if not path.exists():
                raise ValueError(f"{path} is missing. Run the command that wrote the dataset again to restore it.")
            if path.stat().st_size != size:
                raise damaged(path, f"has {path.stat().st_size:,} bytes and should have {size:,}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(state.get("_verified"), dict):
            vars(self).update(state)
        else:
            # An earlier release pickled it.
            self._describe(state["_folder"].resolve(), state["manifest"])

    @cached_property
    def family(self) -> Family:
        """The family that was sampled, with its statements."""
        return from_spec(self.manifest["family"])

    def chunks(self) -> Iterator[Any]:
        """The shards in order, one in memory at a time.

        Use it to pass once over a dataset that is larger than memory.

        Returns:
            An iterator of NumPy arrays of shape `(shard_size, 2**n)`, or of `Compact`s. The last may be shorter.

        Examples:
            >>> import jax
            >>> import fmjax
            >>> dataset = fmjax.write_dataset("run", jax.random.key(0), fmjax.Monotone(2), 10, shard_size=4)
            >>> [chunk.shape for chunk in dataset.chunks()]
            [(4, 4), (4, 4), (2, 4)]
        """
        return (self._space.wrap(np.array(self._shard(number))) for number in range(len(self._shards)))

    def _shard(self, number: int) -> np.ndarray:
        path, count = self._folder / shard_name(number), self._shards[number]["count"]
        status = path.stat()
        identity = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if self._verified.get(number) != identity and checksum(path) != self._shards[number]["sha256"]:
            if read_manifest(self._folder / MANIFEST) != self.manifest:
                raise ValueError(f"{self._folder} has been written anew since it was opened. Open it again.")
            raise damaged(path, "does not match its checksum")
        self._verified[number] = identity
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
        if (stored.dtype, stored.shape) != form_of(self._space).npy_type(self.dtype, (count,)):
            raise ValueError(f"{self._folder / MANIFEST} is damaged: it does not describe {path.name}.")
        return stored.view(self.dtype).reshape(count, self._space.size)

    def _row_numbers(self, index: Any) -> np.ndarray:
        if isinstance(index, slice):
            wanted = range(len(self))[index]
            needed = len(wanted) * self._space.size * self.dtype.itemsize
            require_memory(needed, f"{len(wanted):,} measures", "Read them with chunks().")
            return np.arange(wanted.start, wanted.stop, wanted.step)
        rows = np.asarray(index)
        if rows.dtype == bool and rows.shape == (len(self),):
            return np.flatnonzero(rows)
        is_integer = rows.dtype.kind in "iu"
        if rows.size and not (is_integer and -len(self) <= int(rows.min()) <= int(rows.max()) < len(self)):
            raise IndexError(f"The dataset has {len(self):,} measures, which {index!r} does not index.")
        return rows.astype(np.int64) % max(1, len(self))

    def __getitem__(self, index: Any) -> Any:
        first, *rest = index if isinstance(index, tuple) else (index,)
        rows = self._row_numbers(slice(None) if first is Ellipsis else first)
        flat, values = rows.ravel(), np.empty((rows.size, self.shape[1]), self.dtype)
        by_row = np.argsort(flat, kind="stable")
        shards, starts = np.unique(flat[by_row] // self._shard_size, return_index=True)
        for number, places in zip(shards.tolist(), np.split(by_row, starts[1:]), strict=False):
            values[places] = self._shard(number)[flat[places] % self._shard_size]
        # The same kind of index, on the rows that were read, pairs up with the rest as it does in NumPy.
        if first is not Ellipsis:
            first = slice(None) if isinstance(first, slice) else np.arange(rows.size).reshape(rows.shape)
        return self._space.wrap(values)[(first, *rest)]

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (row for chunk in self.chunks() for row in chunk)

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        kind = f"compact {self.dtype}" if self.manifest["format_version"] == CompactForm.version else self.dtype
        return f"<dataset of {len(self):,} {kind} measures on {self._space.n} criteria at {self._folder}>"


def open_dataset(path: str | os.PathLike[str]) -> Dataset:
    """Open a folder that `write_dataset` finished.

    No measure is read until it is asked for, so use it where `load` would take too much memory.

    Args:
        path: the folder, or its manifest.json.

    Returns:
        A `Dataset`, which indexes like a NumPy array of shape `(count, 2**n)`.

    Raises:
        FileNotFoundError: if the folder does not exist.
        ValueError: if it holds no dataset, or one that is unfinished or damaged.

    Examples:
        >>> import jax
        >>> import fmjax
        >>> _ = fmjax.write_dataset("run", jax.random.key(0), fmjax.Monotone(2), 10)
        >>> dataset = fmjax.open_dataset("run")
        >>> dataset.shape, dataset.family
        ((10, 4), Monotone(n=2))
    """
    folder = Path(path).parent if Path(path).name == MANIFEST else Path(path)
    if (folder / MANIFEST).is_file():
        return Dataset(folder)
    if (folder / UNFINISHED).is_file():
        raise ValueError(f"The dataset in {folder} is unfinished. Run the command that started it again to resume.")
    if not folder.exists():
        raise FileNotFoundError(f"{folder} does not exist.")
    raise ValueError(f"{folder} is not a dataset: it has no {MANIFEST}.")
