"""The `fmjax` command, with its cache and its signals. Commands import the library only when they run, so that help is
quick.
"""

import gc
import os
import signal
import socket
import sys
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from fmjax._cli.bench import bench
from fmjax._cli.files import convert, inspect
from fmjax._cli.fit import fit, predict
from fmjax._cli.rank import rank
from fmjax._cli.sample import families, sample
from fmjax._io.atomic import abandon_partial_files
from fmjax._runtime import cache
from fmjax._runtime.helper import end_helper, use_helper
from fmjax._runtime.messages import is_in_a_command, showing_progress
from fmjax._runtime.version import __version__

# What the command sets up for its own process, and the library never does: its cache and its signals.

_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


def keep_plans_and_programs() -> None:
    """Turn on the cache for this process, where the user has not set up JAX's own otherwise."""
    if os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "1").lower() in ("0", "n", "no", "f", "false", "off"):
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fmjax"
    except RuntimeError:
        return
    if not cache.is_private(folder):
        return
    cache.make_room(folder)
    programs = Path(os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder)))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    show_warning = warnings.showwarning

    def mend_or_show(message: Warning | str, *details: Any, **named: Any) -> None:
        if not cache.drop_unreadable_program(str(message), programs):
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


def _explanation(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return f"Out of memory. {error}"
    return str(error)


class _Commands(click.Group):
    """Turns what the library raises about its input into one line and a non-zero exit."""

    def invoke(self, ctx: click.Context) -> Any:
        token = is_in_a_command.set(True)
        try:
            with showing_progress(sys.stderr.isatty()):
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (ValueError, OSError, MemoryError) as error:
            raise click.ClickException(_explanation(error)) from None
        finally:
            is_in_a_command.reset(token)


@click.group(
    cls=_Commands,
    commands=[sample, families, inspect, convert, rank, fit, predict, bench],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="fmjax")
def cli() -> None:
    """Uniform random fuzzy measures (capacities), and what to do with them.

    \b
    Start with:  fmjax sample monotone -n 6 --count 100000 --seed 0 -o mu.npy
    """


def main() -> None:
    end_promptly_on_signals()
    keep_plans_and_programs()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Importing and tracing make many objects and little garbage. Collecting less often starts and ends sooner.
    gc.set_threshold(100_000)
    try:
        cli(prog_name="fmjax")
    finally:
        gc.freeze()
