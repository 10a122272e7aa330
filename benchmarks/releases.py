"""This tree and release 1, side by side. Release 1 comes from the git history, so this needs a full clone."""

import io
import json
import os
import select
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
FIRST_RELEASE = "d0791d3"


class GaveUpError(Exception):
    """The worker refused, or did not answer in time."""


class Worker:
    def __init__(self, process: subprocess.Popen) -> None:
        self.process = process

    def ask(self, line: str, patience: float | None = None) -> dict[str, Any]:
        self.process.stdin.write(json.dumps(line) + "\n")
        self.process.stdin.flush()
        if not select.select([self.process.stdout], [], [], patience)[0]:
            self.process.kill()
            raise GaveUpError(f"over {patience:.0f} s to start")
        answer = json.loads(self.process.stdout.readline())
        if "refusal" in answer:
            raise GaveUpError("refused")
        return answer

    def seconds(self, expression: str) -> float:
        return self.ask(f"result = {expression}")["seconds"]


@cache
def _first_release() -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "fmjax"], cwd=ROOT)
    tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder.name, filter="data")  # noqa: SIM115
    return folder


@contextmanager
def worker(first_release: bool) -> Iterator[Worker]:
    environment = os.environ | {"PYTHONPATH": _first_release().name if first_release else str(ROOT)}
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
