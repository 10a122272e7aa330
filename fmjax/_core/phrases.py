"""Counts and lists, for messages."""

from collections.abc import Sequence
from contextvars import ContextVar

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
