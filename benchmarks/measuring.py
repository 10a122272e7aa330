"""What the benchmarks share: timing side by side, and distances from the uniform law."""

import json
import platform
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import stats

import fmjax
from fmjax._runtime.machine import processor_name, usable_cores

CORES = usable_cores()
GRID = np.linspace(0, 1, 2001)
DATA = Path(__file__).parent.parent / "tests" / "data"


def print_machine() -> None:
    print(f"{processor_name()}, {CORES} cores, Python {platform.python_version()}, jax {jax.__version__}\n")


def print_row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*cells: str) -> None:
    print_row(*cells)
    print("|" + "---|" * len(cells))


def sizes(n: int) -> np.ndarray:
    return np.bitwise_count(np.arange(1 << n))


@cache
def uniform_laws(n: int) -> np.ndarray:
    """By set size, a value's distribution function on GRID: exact up to n = 6, then from certified draws."""
    if n <= 6:
        case = json.loads((DATA / "exact_uniform.json").read_text())["cases"][n - 3]
        place = np.arange(1, (1 << n) - 1)[:, None]
        return np.array(case["position_by_size"])[:, 1:-1] @ stats.beta.cdf(GRID, place, place[::-1])
    truth = np.asarray(fmjax.sample_certified(jax.random.key(99), fmjax.Monotone(n), 300_000)[0])
    pooled = (np.sort(truth[:, sizes(n) == size], axis=None) for size in range(n + 1))
    return np.array([np.searchsorted(values, GRID) / len(values) for values in pooled])


def distance_from_uniform(mu: Any) -> float:
    """The worst Kolmogorov distance of one value's law from the truth."""
    columns = np.sort(np.asarray(mu).T[1:-1])
    n = (len(columns) + 2).bit_length() - 1
    observed = np.array([np.searchsorted(column, GRID) / len(column) for column in columns])
    return float(abs(observed - uniform_laws(n)[sizes(n)[1:-1]]).max())


def noise_floor(count: int, n: int) -> float:
    """The median of that distance for an exact sampler, taking the values as independent."""
    return float(stats.kstwo.ppf(0.5 ** (1 / ((1 << n) - 2)), count))
