"""What a person is told: counts and options in messages, and progress bars on standard error."""

import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

is_in_a_command = ContextVar("is_in_a_command", default=False)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else noun + 's'}"


def first_few(items: Sequence[str], most: int, separator: str, before_rest: str = " ") -> str:
    rest = f"{before_rest}and {len(items) - most} more" if len(items) > most else ""
    return separator.join(items[:most]) + rest


def option(name: str, value: object = True) -> str:
    """An argument as the reader would type it, in Python or as a flag."""
    if not is_in_a_command.get():
        return f"{name}={value!r}"
    return f"--{name}" if value is True else f"--{name} {value}"


_SECONDS_BETWEEN_REDRAWS = 0.5
_wanted = ContextVar("progress_is_wanted", default=False)
_bar_is_open = ContextVar("a_bar_is_open", default=False)

Advance = Callable[[float], object]


@contextmanager
def _holding(variable: ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def showing_progress(wanted: bool) -> AbstractContextManager[None]:
    """Stages inside get a bar if this caller or one further out wants it."""
    return _holding(_wanted, bool(wanted) or _wanted.get())


def unwatched(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with no bars of its own, as one step of longer work."""
    return _holding(_bar_is_open, True)(function)


@contextmanager
def bar(name: str, total: float, unit: str) -> Iterator[Advance]:
    """A bar with an estimate of the time left, and the function that moves it."""
    from tqdm import tqdm

    finished = threading.Event()
    with tqdm(desc=name, total=total, unit=f" {unit}", unit_scale=total >= 1000, leave=False, smoothing=0.1) as shown:

        def keep_the_clock_running() -> None:
            while not finished.wait(_SECONDS_BETWEEN_REDRAWS):
                shown.refresh()

        clock = threading.Thread(target=keep_the_clock_running, daemon=True)
        clock.start()
        try:
            yield shown.update
        finally:
            finished.set()
            clock.join()


@contextmanager
def stage(name: str, total: float, unit: str = "steps") -> Iterator[Advance]:
    """A `bar`, if one is wanted and no stage further out has one."""
    if _wanted.get() and not _bar_is_open.get():
        with _holding(_bar_is_open, True), bar(name, total, unit) as advance:
            yield advance
    else:
        yield lambda _: None


def format_bytes(count: float) -> str:
    from tqdm import tqdm

    return "over 1000 EB" if count >= 1e21 else re.sub(r"(?<=\d)(?=[A-Za-z])", " ", tqdm.format_sizeof(count, "B"))
