"""Changes to the whole process that several threads may want at once: to its standard output, and to BLAS."""

import ctypes
import os
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial

from threadpoolctl import ThreadpoolController


class RefCountedContext:
    """It enters a context for the first user, and exits for the last."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    @contextmanager
    def holding(self, change: Callable[[], AbstractContextManager[None]]) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._undo.enter_context(change())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._undo.close()


# Keep a C library's chatter off the process's standard output, which Python's own redirection does not reach.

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


_blas_limit = RefCountedContext()


def _give_up_control(blas: ThreadpoolController) -> None:
    """Recent threadpoolctl ignores every thread but the last to set a limit, until that one gives way."""
    for library in blas.lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


@contextmanager
def _blas_limited() -> Iterator[None]:
    blas = ThreadpoolController().select(user_api="blas")
    limit = blas.limit(limits=1)
    _give_up_control(blas)
    try:
        yield
    finally:
        limit.restore_original_limits()
        _give_up_control(blas)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """One thread gives the same bits on any number of cores, which reproducible draws rely on."""
    import scipy.linalg  # noqa: F401  # It brings a BLAS of its own, which must be loaded to be limited.

    with _blas_limit.holding(_blas_limited):
        yield
