"""Write a file whole or not at all."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from fmjax._runtime.memory import format_bytes
from fmjax._runtime.process import partial_file


def require_writable(path: Path, replace: bool) -> None:
    """Refuse before any work is done, not after."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a file.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist.")
    if path.exists() and not replace:
        raise FileExistsError(f"{path} exists. Pass --force to replace it.")


def require_space(folder: Path, needed: int) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise OSError(
            errno.ENOSPC,
            f"Not enough space: this needs {format_bytes(needed)} and the disk has {format_bytes(free)}",
            str(folder),
        )


@contextmanager
def atomic_write(path: Path, replace: bool = True) -> Iterator[IO[bytes]]:
    """A file that takes its name only once it is complete and on the disk."""
    require_writable(path, replace)
    if path.exists() and not path.is_file():
        # A pipe or a device must be written to, not replaced.
        with path.open("wb") as stream:
            yield stream
        return
    target = path.resolve()
    try:
        with partial_file(target) as (partial, file):
            if target.exists():
                # Before any content is written, so that a private file is never readable by others.
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
            file.close()
            require_writable(path, replace)
            partial.replace(target)
    except OSError as error:
        if error.errno:
            error.filename = str(path)
        raise
