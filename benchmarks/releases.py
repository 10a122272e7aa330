"""This tree and the last release, side by side. The release comes from the git history, so this needs a full clone."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).parent.parent
# Set RELEASE to another commit to take turns with that one.
LAST_RELEASE = os.environ.get("RELEASE", "f657912")


class Worker:
    def __init__(self, process: subprocess.Popen) -> None:
        self.process = process

    def ask(self, line: str) -> dict[str, Any]:
        self.process.stdin.write(json.dumps(line) + "\n")
        self.process.stdin.flush()
        answer = json.loads(self.process.stdout.readline())
        if "refusal" in answer:
            raise RuntimeError(f"{line} was refused: {answer['refusal']}")
        return answer

    def seconds(self, expression: str) -> float:
        return self.ask(f"result = {expression}")["seconds"]


@cache
def _unpacked(commit: str) -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", commit, "fmjax"], cwd=ROOT)
    tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder.name, filter="data")  # noqa: SIM115
    return folder


@contextmanager
def worker(commit: str | None = None) -> Iterator[Worker]:
    """A new process with that commit, or with this tree."""
    environment = os.environ | {"PYTHONPATH": _unpacked(commit).name if commit else str(ROOT)}
    command = [sys.executable, str(ROOT / "benchmarks" / "worker.py")]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True
    ) as process:
        try:
            yield Worker(process)
        finally:
            process.kill()


def in_turns(*calls: tuple[Worker, str], rounds: int = 5) -> np.ndarray:
    """The median seconds of each, after a call that is not counted."""
    return np.median([[side.seconds(expression) for side, expression in calls] for _ in range(rounds + 1)][1:], axis=0)
