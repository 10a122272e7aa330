"""One store, safe from several threads, for what planning works out.

Each new entry pushes out those used longest ago, until `MOST_BYTES` is met. The last result of each cached function is
always spared, or a family larger than the store would be planned on every call, so the store can exceed that size.
An entry is measured once, as it is stored: its arrays, found through tuples, lists and attributes.
"""

import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakValueDictionary

from fmjax._process.disk import recalled

_Function = TypeVar("_Function", bound=Callable[..., Any])
MOST_BYTES = 256_000_000

_lock = threading.Lock()
_entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_newest: dict[Callable[..., Any], Hashable] = {}
_key_locks: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()


def _bytes_in(value: Any, seen: set[int]) -> int:
    if id(value) in seen or isinstance(value, type):
        return 0
    seen.add(id(value))
    if hasattr(value, "nbytes"):
        return int(value.nbytes)
    parts = value if isinstance(value, tuple | list) else getattr(value, "__dict__", {}).values()
    return sys.getsizeof(value) + sum(_bytes_in(part, seen) for part in parts)


def stored_bytes() -> int:
    return sum(size for _, size in _entries.values())


def forget_everything() -> None:
    with _lock:
        _entries.clear()
        _newest.clear()


def _store(key: tuple, value: Any) -> None:
    size = _bytes_in((key, value), set())
    with _lock:
        # While it was worked out, a recursive call may have taken its place as the newest.
        _entries[key], _newest[key[0]] = (value, size), key
        excess = stored_bytes() - MOST_BYTES
        for old in list(_entries):
            if excess > 0 and old not in _newest.values():
                excess -= _entries.pop(old)[1]


def cached(function: _Function) -> _Function:
    """Keep the results of a function of hashable arguments. Threads that want the same one wait for the first.

    Arguments that are passed by name must not change the result, and are no part of its key.
    """

    @wraps(function)
    def recall(*arguments: Hashable, **named: Any) -> Any:
        key = (function, *arguments)
        with _lock:
            key_lock = _key_locks.setdefault(key, threading.RLock())
        with key_lock:
            with _lock:
                _newest[function] = key
                if key in _entries:
                    _entries.move_to_end(key)
                    return _entries[key][0]
            value = function(*arguments, **named)
            _store(key, value)
            return value

    return cast(_Function, recall)


def cached_on_disk(function: _Function) -> _Function:
    """`cached`, and kept on disk if JAX's cache is on. The arguments' reprs must tell them apart."""

    @wraps(function)
    def recall(*arguments: Hashable, **named: Any) -> Any:
        return recalled((function.__qualname__, *arguments), lambda: function(*arguments, **named))

    return cast(_Function, cached(recall))
