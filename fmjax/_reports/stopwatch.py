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


def times_in_turns(*runs: Callable[[], Any], rounds: int = 5, at_least: float = 0) -> np.ndarray:
    """(rounds, runs) seconds. The runs take turns, so that a busy spell on the machine falls on all of them."""
    times: list[list[float]] = []
    while len(times) < rounds or np.sum(times) < at_least:
        times.append([seconds(run) for run in runs])
    return np.array(times)


def median_seconds(*runs: Callable[[], Any], rounds: int = 5, at_least: float = 0) -> np.ndarray:
    return np.median(times_in_turns(*runs, rounds=rounds, at_least=at_least), axis=0)
