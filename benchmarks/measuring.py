"""What the benchmarks share: timing side by side, and distances from the uniform law."""

import json
import os
import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import stats

import fmjax

CORES = len(os.sched_getaffinity(0))
DATA = Path(__file__).parent.parent / "tests" / "data"


def print_machine() -> None:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.machine())
    print(f"{model}, {CORES} cores, Python {platform.python_version()}, jax {jax.__version__}\n")


def seconds(run: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def median_seconds(*runs: Callable[[], Any], rounds: int = 5) -> np.ndarray:
    """The runs take turns, so that a busy spell on the machine falls on all of them."""
    return np.median([[seconds(run) for run in runs] for _ in range(rounds)], axis=0)


def print_row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*cells: str) -> None:
    print_row(*cells)
    print("|" + "---|" * len(cells))


def sizes(n: int) -> np.ndarray:
    return np.bitwise_count(np.arange(1 << n))


def distance_from_uniform(mu: Any) -> float:
    """The worst Kolmogorov distance of a value's law from the truth.

    The truth is exact up to n = 6. Above, it is 20,000 certified draws, pooled over the sets of each size.
    """
    mu = np.sort(np.asarray(mu), axis=0)
    n = mu.shape[1].bit_length() - 1
    grid = np.linspace(0, 1, 2001)
    if n <= 6:
        case = json.loads((DATA / "exact_uniform.json").read_text())["cases"][n - 3]
        place = np.arange(1, (1 << n) - 1)
        laws = np.array(case["position_by_size"])[:, place] @ stats.beta.cdf(grid, place[:, None], place[::-1, None])
    else:
        truth = np.asarray(fmjax.sample_certified(jax.random.key(99), fmjax.Monotone(n), 20_000)[0])
        pooled = (np.sort(truth[:, sizes(n) == size], axis=None) for size in range(n + 1))
        laws = np.array([np.searchsorted(values, grid) / len(values) for values in pooled])
    return max(abs(np.searchsorted(mu[:, a], grid) / len(mu) - laws[sizes(n)[a]]).max() for a in range(1, (1 << n) - 1))


def noise_floor(count: int, n: int) -> float:
    """The median of that distance for an exact sampler, taking the values as independent."""
    return float(stats.kstwo.ppf(0.5 ** (1 / ((1 << n) - 2)), count))
