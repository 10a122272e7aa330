"""Write a file whole or not at all. It needs no JAX, since the command sets up its signals with it."""

import errno
import os
import secrets
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from fmjax._runtime.messages import format_bytes


def require_writable(path: Path, replace: bool) -> None:
    """Refuse before any work is done, not after."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a file.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    if path.exists() and not replace:
        raise FileExistsError(f"{path} exists. Pass --force to replace it.")


def require_space(folder: Path, needed: int) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise OSError(
            errno.ENOSPC,
            f"Not enough space: this needs {format_bytes(needed)} and the disk has {format_bytes(free)}",
            str(folder),
        )


@contextmanager
def atomic_write(path: Path, replace: bool = True) -> Iterator[IO[bytes]]:
    """A file that takes its name only once it is complete and on the disk."""
    require_writable(path, replace)
    if path.exists() and not path.is_file():
        # A pipe or a device must be written to, not replaced.
        with path.open("wb") as stream:
            yield stream
        return
    target = path.resolve()
    try:
        with partial_file(target) as (partial, file):
            if target.exists():
                # Before any content is written, so that a private file is never readable by others.
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
            file.close()
            require_writable(path, replace)
            partial.replace(target)
    except OSError as error:
        if error.errno:
            error.filename = str(path)
        raise


# The files that are being written, so that a process told to end can take them away.

PARTIAL_SUFFIX = ".partial"
_files_lock = threading.Lock()
_open: set[Path] = set()


@contextmanager
def partial_file(target: Path) -> Iterator[tuple[Path, IO[bytes]]]:
    """A hidden file beside `target`. It is gone afterwards, unless it was renamed."""
    path = target.with_name(f".{target.name[:60]}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
    try:
        with _files_lock:
            _open.add(path)
            file = path.open("xb")
        with file:
            yield path, file
    finally:
        with _files_lock:
            _open.discard(path)
            path.unlink(missing_ok=True)


def abandon_partial_files() -> None:
    """The lock is kept, so that no thread starts another file before the process ends."""
    _files_lock.acquire()
    for path in _open:
        with suppress(OSError):
            path.unlink()
