"""What belongs to the whole process: its standard output, its helper for solvers, and its half-written files."""

import ctypes
import os
import pickle
import re
import secrets
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

# A change to the whole process that several threads may want at once.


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


# A second process for solvers that hold the interpreter's lock, during which this one could answer no signal.
# Only the command turns it on. A library leaves its caller's process, and its signals, alone.

# Ctrl-C reaches the whole process group, and is the parent's to answer.
_PROGRAM = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); import fmjax._runtime.process as h; h.serve()"
_helper_lock = threading.Lock()
_is_wanted = _is_ending = False
_helper: Any = None


def use_helper() -> None:
    global _is_wanted
    _is_wanted = True


def end_helper() -> None:
    """For a process that is about to end."""
    global _is_ending
    _is_ending = True
    if _helper is not None:
        _helper.kill()


def serve() -> None:
    """Answer calls until the parent goes. Whatever a solver prints must not mix with the answers."""
    with suppress(EOFError, BrokenPipeError), os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer = function(*arguments)
            except Exception as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()


def interruptibly(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, in the helper if there is to be one. The function's module should be quick to import."""
    global _helper
    if not _is_wanted:
        return function(*arguments)
    with _helper_lock:
        if _helper is None:
            # It must find the very modules that this process has, and none in the user's folder.
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
            command = [sys.executable, "-P", "-c", _PROGRAM]
            _helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        try:
            pickle.dump((function, arguments), _helper.stdin)
            _helper.stdin.flush()
            answer = pickle.load(_helper.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            if _is_ending:
                # The signal decides the exit status, so this thread must not get there first.
                threading.Event().wait()
            raise OSError(f"The solver's process ended with status {_helper.wait()}. Did memory run out?") from None
    if isinstance(answer, Exception):
        raise answer
    return answer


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
