"""Keep a C library's chatter off the process's standard output, which Python's own redirection does not reach."""

import ctypes
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_lock = threading.Lock()
_users = 0
_diversion = ExitStack()


def _flush_c_streams() -> None:
    with suppress(OSError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


@contextmanager
def _diverted(chatter: bytes) -> Iterator[None]:
    _flush_c_streams()
    with os.fdopen(os.dup(1), "wb") as real, tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), 1)
        try:
            yield
        finally:
            _flush_c_streams()
            os.dup2(real.fileno(), 1)
            held.seek(0)
            real.write(re.sub(chatter, b"", held.read()))


@contextmanager
def without_chatter(chatter: bytes) -> Iterator[None]:
    """Drop what matches this pattern. Whatever else is written meanwhile, as by another thread, follows afterwards.

    The output belongs to the process, so the first to come diverts it and the last to go restores it.
    """
    global _users
    with _lock:
        if not _users:
            # With no standard output, or no room for a temporary file, the work still goes on.
            with suppress(OSError):
                _diversion.enter_context(_diverted(chatter))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _diversion.close()
