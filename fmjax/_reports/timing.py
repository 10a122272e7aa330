"""Time the sampler on this device, with a check of quality beside each figure."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import psutil

from fmjax._families.family import Family
from fmjax._sampling.diagnosis import diagnose
from fmjax._sampling.draw import sample
from fmjax._sampling.plan import plan_of

_SECONDS_PER_FIGURE = 0.5
_FEWEST_REPEATS = 3
_NUMBERS_CHECKED = 1 << 18


class Timing(NamedTuple):
    family: str
    n: int
    batch: int
    sweeps: int
    measures_per_second: float
    ns_per_update: float
    # What the first call took beyond a warm one: planning, the pilot run and compiling.
    compile_seconds: float
    peak_memory_bytes: int
    valid: bool
    converged: bool
    r_hat: float


def _peak_memory(run: Callable[[], Any]) -> int:
    """The device's own peak, or for a CPU the most that the process held during `run`."""
    process, finished = psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch() -> None:
        while not finished.wait(0.002):
            seen.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        result = run()
        seen.append(process.memory_info().rss)
    finally:
        finished.set()
        watcher.join()
    return int((result.device.memory_stats() or {}).get("peak_bytes_in_use", max(seen)))


def seconds_of(run: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def time_family(name: str, family: Family, batches: list[int]) -> list[Timing]:
    """One row per batch size. The rate is the median of the warm calls."""
    key, rows = jax.random.key(0), []
    diagnosis = None
    for batch in batches:

        def draw(batch: int = batch) -> jax.Array:
            return sample(key, family, batch).block_until_ready()

        first, warm = seconds_of(draw), list[float]()
        while len(warm) < _FEWEST_REPEATS or sum(warm) < _SECONDS_PER_FIGURE:
            warm.append(seconds_of(draw))
        seconds, peak, mu = float(np.median(warm)), _peak_memory(draw), np.asarray(draw())
        diagnosis = diagnosis or diagnose(key, family)
        kernel = plan_of(family, mu.dtype).chain.kernel
        updates = max(1, family.dimension) * max(1, diagnosis.sweeps * kernel.passes)
        valid = bool(family.contains(mu[:: max(1, mu.size // _NUMBERS_CHECKED)]).all())
        rate = batch / seconds
        rows.append(
            Timing(
                name,
                family.n,
                batch,
                diagnosis.sweeps,
                rate,
                1e9 / rate / updates,
                max(0.0, first - seconds),
                peak,
                valid,
                diagnosis.converged,
                diagnosis.r_hat,
            )
        )
    return rows
