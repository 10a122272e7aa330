"""How the writers of one dataset keep others out, and see that their peers are alive. They meet only in the folder.

Each holds a lock that the system frees however its process dies. Some file systems have no such locks, or keep them to
one host, so each also keeps rewriting a small file, its heartbeat.
"""

import errno
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from fmjax._process.machine import cluster_is_watched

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
