"""The files that are being written, so that a process told to end can take them away."""

import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

PARTIAL_SUFFIX = ".partial"
_lock = threading.Lock()
_open: set[Path] = set()


@contextmanager
def partial_file(target: Path) -> Iterator[tuple[Path, IO[bytes]]]:
    """A hidden file beside `target`. It is gone afterwards, unless it was renamed."""
    path = target.with_name(f".{target.name[:60]}.{secrets.token_hex(4)}{PARTIAL_SUFFIX}")
    try:
        with _lock:
            _open.add(path)
            file = path.open("xb")
        with file:
            yield path, file
    finally:
        with _lock:
            _open.discard(path)
            path.unlink(missing_ok=True)


def abandon_partial_files() -> None:
    """The lock is kept, so that no thread starts another file before the process ends."""
    _lock.acquire()
    for path in _open:
        with suppress(OSError):
            path.unlink()
