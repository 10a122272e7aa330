"""What the command sets up for its own process, and the library never does: its cache and its signals."""

import os
import signal
import socket
import sys
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from fmjax._process import disk
from fmjax._process.helper import end_helper, use_helper
from fmjax._process.partial import abandon_partial_files

_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


def keep_plans_and_programs() -> None:
    """Turn on the cache for this process, where the user has not set up JAX's own otherwise."""
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "1").lower() in ("0", "n", "no", "f", "false", "off"):
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fmjax"
    except RuntimeError:
        return
    if not disk.is_private(folder):
        return
    disk.make_room(folder)
    programs = Path(os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder)))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    show_warning = warnings.showwarning

    def mend_or_show(message: Warning | str, *details: Any, **named: Any) -> None:
        if not disk.drop_unreadable_program(str(message), programs):
            show_warning(message, *details, **named)

    # An entry cut short by a kill or a full disk costs one compilation, and is no cause for alarm.
    warnings.showwarning = mend_or_show
    warnings.filterwarnings("always", "Error reading persistent compilation cache entry")
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache entry")


def end_promptly_on_signals() -> None:
    """Python runs a handler only between steps of the main thread, and one step can be a long solve or compilation.

    So a thread of its own waits for the signal, clears away any half-written file, and ends the process.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    numbers = [getattr(signal, name) for name in _ENDING_SIGNALS if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]

    def wait(_: socket.socket = writer) -> None:
        while (number := reader.recv(1)[0]) not in numbers:
            pass
        abandon_partial_files()
        end_helper()
        with suppress(OSError):
            os.write(2, b"\n" * sys.stderr.isatty() + b"Aborted!\n" * (number == signal.SIGINT))
        os._exit(1 if number == signal.SIGINT else 128 + number)

    use_helper()
    threading.Thread(target=wait, daemon=True).start()
    signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    for number in numbers:
        signal.signal(number, lambda *_: None)
