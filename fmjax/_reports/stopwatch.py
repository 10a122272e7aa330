"""Timing, for `fmjax bench`, the benchmarks and the scripts."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np


def seconds(run: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def median_seconds(*runs: Callable[[], Any], rounds: int = 5, at_least: float = 0) -> np.ndarray:
    """The runs take turns, so that a busy spell on the machine falls on all of them."""
    times: list[list[float]] = []
    while len(times) < rounds or np.sum(times) < at_least:
        times.append([seconds(run) for run in runs])
    return np.median(times, axis=0)
