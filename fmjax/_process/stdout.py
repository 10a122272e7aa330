"""Keep a C library's chatter off the process's standard output, which Python's own redirection does not reach."""

import ctypes
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial

from fmjax._process.in_common import RefCountedContext

_diversion = RefCountedContext()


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
def _diverted_if_possible(chatter: bytes) -> Iterator[None]:
    """With no standard output, or no room for a temporary file, the work still goes on."""
    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(_diverted(chatter))
        yield


def without_chatter(chatter: bytes) -> AbstractContextManager[None]:
    """Drop what matches this pattern. Whatever else is written meanwhile, as by another thread, follows afterwards."""
    return _diversion.holding(partial(_diverted_if_possible, chatter))
