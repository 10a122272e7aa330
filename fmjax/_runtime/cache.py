"""What planning works out is kept in one store, and on disk wherever JAX keeps compiled programs.

Each new entry pushes out those used longest ago, until `MOST_BYTES` is met. The last result of each cached function is
always spared, or a family larger than the store would be planned on every call, so the store can exceed that size.
An entry is measured once, as it is stored: its arrays, found through tuples, lists and attributes.
"""

import dataclasses
import hashlib
import os
import pickle
import platform
import re
import secrets
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast
from weakref import WeakValueDictionary

MOST_BYTES_ON_DISK = 500_000_000
PLANS = "fmjax-plans"
_ENTRIES = ("plan-*", f"{PLANS}/plan-*", "*-cache", "*-atime")
_DIGEST_SIZE = hashlib.sha256().digest_size
_UNREADABLE_PROGRAM = re.compile(r"Error reading persistent compilation cache entry for '([\w.<>-]+)'")
_COMPILER_VARIABLES = ("XLA_FLAGS", "LIBTPU_INIT_ARGS", "NVIDIA_TF32_OVERRIDE")
_JAXS_OWN_SHORTEST_COMPILATION = 1.0


def is_private(folder: Path) -> bool:
    """Makes the folder if need be. What it holds is run as it is found, so nobody else may be able to write there."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError:
        return False
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _folder() -> Path | None:
    import jax

    settings = jax.config.values
    programs = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    if not programs or "://" in str(programs):
        return None
    # In a shared folder, someone else could have made a link to one of this user's.
    folder = Path(programs, PLANS)
    return folder if not os.path.islink(folder) and is_private(folder) else None


def make_room(folder: Path) -> None:
    """Delete the plans and programs that were used longest ago, down to the size limit."""
    with suppress(OSError):
        entries = [(entry.stat(), entry) for pattern in _ENTRIES for entry in folder.glob(pattern)]
        excess = sum(status.st_size for status, _ in entries) - MOST_BYTES_ON_DISK
        for status, entry in sorted(entries, key=lambda pair: max(pair[0].st_atime, pair[0].st_mtime)):
            if excess > 0:
                entry.unlink(missing_ok=True)
                excess -= status.st_size


def keeping_programs() -> AbstractContextManager[Any]:
    """For fmjax's own programs. By default JAX's cache passes over any that compiles in under a second."""
    # JAX has no public way to set this for one thread, and for the whole process it is the caller's to set.
    shortest = getattr(sys.modules.get("jax._src.config"), "persistent_cache_min_compile_time_secs", None)
    return shortest(0.0) if shortest is not None and shortest.value == _JAXS_OWN_SHORTEST_COMPILATION else nullcontext()


def drop_unreadable_program(warning: str, folder: Path) -> bool:
    """JAX compiles again when an entry is damaged, but would leave it in place. It names only the function."""
    if named := _UNREADABLE_PROGRAM.match(warning):
        with suppress(OSError):
            for entry in folder.iterdir():
                if entry.name.startswith(f"{named[1]}-"):
                    entry.unlink(missing_ok=True)
    return bool(named)


@cache
def _maker() -> str:
    """This code, the libraries and the processor."""
    import jax
    import jaxlib
    import numpy as np
    import scipy
    from threadpoolctl import threadpool_info

    code = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))
    libraries = [library.__version__ for library in (jax, jaxlib, np, scipy)]
    # As a set, since SciPy's BLAS may or may not have been loaded beside NumPy's.
    kernels = {str(library.get("architecture")) for library in threadpool_info() if library["user_api"] == "blas"}
    return repr(
        (code.hexdigest(), sys.version, libraries, platform.machine(), np.show_config("dicts"), sorted(kernels))
    )


def _settings() -> str:
    """All of JAX's, since a list of those that change rounding would miss the next one."""
    import jax

    return repr((sorted(jax.config.values.items()), [os.getenv(name) for name in _COMPILER_VARIABLES]))


def _is_built_in(value: object) -> bool:
    """A caller's own kind of family or statement could change its meaning and keep its name."""
    if isinstance(value, tuple):
        return all(map(_is_built_in, value))
    if not dataclasses.is_dataclass(value):
        return value is None or type(value).__module__.partition(".")[0] in ("builtins", "numpy")
    parts = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    return (
        type(value).__module__.partition(".")[0] == "fmjax"
        and getattr(value, "_is_listed", True)
        and _is_built_in(parts)
    )


def recalled(request: Hashable, compute: Callable[[], Any]) -> Any:
    """`compute()`, or its stored result if that is whole and was made for a request with this very repr."""
    from fmjax._runtime.settings import outside_any_trace  # The command imports this module before it needs JAX.

    if (folder := _folder()) is None or not _is_built_in(request):
        return compute()
    key = hashlib.sha256((_maker() + _settings() + repr(request)).encode())
    path = folder / f"plan-{key.hexdigest()}"

    def seal(content: bytes) -> bytes:
        return hashlib.sha256(key.digest() + content).digest()

    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:_DIGEST_SIZE] == seal(stored[_DIGEST_SIZE:]):
            with suppress(OSError):
                path.touch()
            # Inside a caller's jit its arrays would come back as tracers, and outlive the trace.
            return outside_any_trace(lambda: pickle.loads(stored[_DIGEST_SIZE:]))
    value = compute()
    content = pickle.dumps(value)
    with suppress(OSError):
        if len(content) <= MOST_BYTES_ON_DISK // 2:
            partial = path.with_suffix(f".{secrets.token_hex(4)}")
            partial.write_bytes(seal(content) + content)
            partial.replace(path)
            make_room(folder)
    return value


_Function = TypeVar("_Function", bound=Callable[..., Any])
MOST_BYTES = 256_000_000

_lock = threading.Lock()
_entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_newest: dict[Callable[..., Any], Hashable] = {}
_key_locks: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()


def _bytes_in(value: object, seen: set[int]) -> int:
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


def _store(key: tuple, value: object) -> None:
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
    def recall(*arguments: Hashable, **named: object) -> object:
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
    def recall(*arguments: Hashable, **named: object) -> object:
        return recalled((function.__qualname__, *arguments), lambda: function(*arguments, **named))

    return cast(_Function, cached(recall))
