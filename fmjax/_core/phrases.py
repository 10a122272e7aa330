"""Counts and lists, for messages."""

from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else noun + 's'}"


def first_few(items: Sequence[str], most: int, separator: str, before_rest: str = " ") -> str:
    rest = f"{before_rest}and {len(items) - most} more" if len(items) > most else ""
    return separator.join(items[:most]) + rest
