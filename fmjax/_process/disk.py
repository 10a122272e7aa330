"""The command's cache folder: plans beside JAX's compiled programs, within one size limit."""

import hashlib
import os
import pickle
import platform
import re
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

MOST_BYTES = 500_000_000
_DIGEST_SIZE = hashlib.sha256().digest_size
_UNREADABLE_PROGRAM = re.compile(r"Error reading persistent compilation cache entry for '([\w.<>-]+)'")
_COMPILER_VARIABLES = ("XLA_FLAGS", "LIBTPU_INIT_ARGS", "NVIDIA_TF32_OVERRIDE")
_folder: Path | None = None


def use_folder(folder: Path | None) -> None:
    """Keep plans in a folder that only this user can write to. Entries that were used longest ago make room."""
    global _folder
    _folder = folder
    with suppress(OSError):
        entries = [(entry.stat(), entry) for entry in folder.iterdir() if entry.is_file()] if folder else []
        excess = sum(status.st_size for status, _ in entries) - MOST_BYTES
        for status, entry in sorted(entries, key=lambda pair: max(pair[0].st_atime, pair[0].st_mtime)):
            if excess > 0:
                entry.unlink(missing_ok=True)
                excess -= status.st_size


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
    import numpy as np
    import scipy.linalg  # noqa: F401  # It brings a BLAS of its own, which must be loaded to be listed.
    from threadpoolctl import threadpool_info

    code = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))
    libraries = [version(name) for name in ("jax", "jaxlib", "numpy", "scipy")]
    processor = platform.machine(), np.show_config("dicts").get("SIMD Extensions")
    blas = [library for library in threadpool_info() if library["user_api"] == "blas"]
    builds = {repr([library.get(key) for key in ("prefix", "version", "architecture")]) for library in blas}
    return repr((code.hexdigest(), sys.version, libraries, processor, sorted(builds)))


def _settings() -> str:
    """All of JAX's, since a list of those that change rounding would miss the next one."""
    import jax

    return repr((sorted(jax.config.values.items()), [os.getenv(name) for name in _COMPILER_VARIABLES]))


def recalled(request: str, compute: Callable[[], Any]) -> Any:
    """`compute()`, or its stored result if that is whole and was made for this very request."""
    if _folder is None:
        return compute()
    key = hashlib.sha256((_maker() + _settings() + request).encode())
    path = _folder / f"plan-{key.hexdigest()}"

    def seal(content: bytes) -> bytes:
        return hashlib.sha256(key.digest() + content).digest()

    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:_DIGEST_SIZE] == seal(stored[_DIGEST_SIZE:]):
            path.touch()
            return pickle.loads(stored[_DIGEST_SIZE:])
    value = compute()
    content = pickle.dumps(value)
    with suppress(OSError):
        if len(content) <= MOST_BYTES // 2:
            partial = path.with_suffix(f".{secrets.token_hex(4)}")
            partial.write_bytes(seal(content) + content)
            partial.replace(path)
            use_folder(_folder)
    return value
