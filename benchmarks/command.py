"""The command from a cold start, and long runs to a dataset. Whole processes are timed."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import print_heading, print_machine, print_row

FIRST_COMMAND = "sample monotone -n 6 --count 100000 --seed 0 -o mu.npy"
ROUNDS = 9


def run(arguments: str, folder: Path) -> tuple[float, float]:
    """Seconds, and peak memory in MB. The compilation cache is inside `folder`."""
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")}
    started = time.perf_counter()
    command = [sys.executable, "-m", "fmjax", *arguments.split()]
    process = subprocess.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"fmjax {arguments} failed.")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6


def report(name: str, arguments: str, folder: Path, *cleared: str) -> None:
    results = []
    for _ in range(ROUNDS):
        for path in cleared:
            shutil.rmtree(folder / path, ignore_errors=True)
        results.append(run(arguments, folder))
    seconds, memory = np.median(results, axis=0)
    # A child's peak starts at this process's own, so anything lower cannot be seen.
    floor = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    print_row(name, f"{seconds:.2f}", f"{memory:.0f}" if memory > floor + 1 else "")


if __name__ == "__main__":
    print_machine()
    print_heading("command", "seconds", "peak memory, MB")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        report("`fmjax --help`", "--help", folder)
        report("100,000 measures at n = 6, first time", f"{FIRST_COMMAND} --force", folder, "cache")
        report("the same again", f"{FIRST_COMMAND} --force", folder)
        for count in (1, 3_000_000, 30_000_000):
            report(
                f"a dataset of {count:,} at n = 4",
                f"sample monotone -n 4 --count {count} --seed 0 -o run/",
                folder,
                "run",
            )
