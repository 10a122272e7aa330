"""Time the sampler on this device, with a check of quality beside each figure."""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import psutil

from fmjax._cli.reports.device_check import kernel_check
from fmjax._cli.reports.measuring import seconds, times_in_turns
from fmjax._families.family import Family
from fmjax._families.ordered import Monotone
from fmjax._families.statements import Statement, prefer
from fmjax._paper.generator import from_additive
from fmjax._paper.moves import adjust, walk
from fmjax._paper.orders import linear_extension
from fmjax._paper.ranges import allowable_range
from fmjax._runtime.checks import Tree, default_dtype
from fmjax._runtime.machine import peak_device_memory
from fmjax._runtime.pallas import has_kernel
from fmjax._runtime.settings import in_one_kernel
from fmjax._sampling.diagnosis import diagnose
from fmjax._sampling.draw import sample
from fmjax._sampling.sampler import sampler_for

_SECONDS_PER_FIGURE = 0.5
_FEWEST_REPEATS = 5
# Larger than a cache.
_BYTES_COPIED = 1 << 28
_NUMBERS_CHECKED = 1 << 18
_ROWS_COMPARED = 1024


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
    method: str
    # From the first to the ninth decile of the calls' times, over their median.
    spread: float
    # Of the results.
    bytes_per_second: float

    @property
    def is_sound(self) -> bool:
        return self.valid and self.converged


class FunctionTiming(NamedTuple):
    function: str
    n: int
    batch: int
    ns_per_measure: float
    compile_seconds: float
    valid: bool
    spread: float
    bytes_per_second: float


class _Times(NamedTuple):
    # What the first call takes beyond a warm one.
    start_up: float
    median: float
    spread: float
    bytes_per_second: float


def _peak_memory(run: Callable[[], object]) -> int:
    """The device's own peak, or for a CPU the most that the process held during `run`."""
    process, finished = psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch() -> None:
        while not finished.wait(0.002):
            seen.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        result = jax.block_until_ready(run())
        seen.append(process.memory_info().rss)
    finally:
        finished.set()
        watcher.join()
    return peak_device_memory(jax.tree.leaves(result)[0]) or max(seen)


def _timed(run: Callable[[], object]) -> _Times:
    first, returned = seconds(run), sum(leaf.nbytes for leaf in jax.tree.leaves(run()))
    times = times_in_turns(run, rounds=_FEWEST_REPEATS, at_least=_SECONDS_PER_FIGURE)
    quick, median, slow = np.quantile(times, [0.1, 0.5, 0.9]).tolist()
    return _Times(max(0.0, first - median), median, (slow - quick) / median, returned / median)


def copy_speed() -> tuple[float, float]:
    """The bytes a second at which the default device copies an array into a new one, and their spread."""
    times = _timed(jax.device_put(np.ones(_BYTES_COPIED // 4, np.float32)).copy)
    return times.bytes_per_second, times.spread


def _some(batch: Tree) -> Tree:
    """Evenly spaced rows, few enough to check quickly."""
    return jax.tree.map(lambda rows: np.asarray(rows)[:: max(1, rows.size // _NUMBERS_CHECKED)], batch)


def _are_members(family: Family, mu: Any) -> bool:
    return bool(family.contains(_some(mu)).all())


def random_comparisons(n: int, count: int) -> list[Statement]:
    """Of random alternatives. Equal weights agree with them."""
    pairs = np.random.default_rng(0).random((count, 2, n))
    return [prefer(*sorted(pair, key=np.sum, reverse=True)) for pair in pairs]


def with_statements(family: Family, count: int) -> Family:
    return family.where(*random_comparisons(family.n, count))


def time_family(name: str, family: Family, batches: list[int], compact: bool) -> Iterator[Timing]:
    """One row per batch size."""
    key, diagnosis = jax.random.key(0), None
    for batch in batches:
        draw = partial(sample, key, family, batch, compact=compact)
        (start_up, warm, spread, returned), peak = _timed(draw), _peak_memory(draw)
        # Only now, or its planning would be missing from the time of the first call.
        diagnosis = diagnosis or diagnose(key, family)
        passes = diagnosis.sweeps * sampler_for(family, default_dtype()).chain.kernel.cost.passes
        updates = batch * max(1, family.dimension) * max(1, passes)
        costs = batch / warm, 1e9 * warm / updates, start_up, peak
        quality = _are_members(family, draw()), diagnosis.converged, diagnosis.r_hat
        yield Timing(name, family.n, batch, diagnosis.sweeps, *costs, *quality, diagnosis.method, spread, returned)


def time_one_kernel(name: str, family: Family, batches: list[int], compact: bool) -> list[Timing]:
    """`time_family` with the family's Pallas kernel, if it has one. Its draws are valid only if they are also XLA's."""
    key, draw = jax.random.key(0), partial(sample, family=family, shape=_ROWS_COMPARED, sweeps=1, compact=compact)
    with in_one_kernel(True):
        if not has_kernel(draw, key):
            return []
        rows = list(time_family(f"{name}, one kernel", family, batches, compact))
    agrees = kernel_check(name, lambda: jax.tree.leaves(draw(key))[0]).passed
    return [row._replace(valid=row.valid and agrees) for row in rows]


def time_the_papers_functions(n: int, batch: int) -> Iterator[FunctionTiming]:
    """On general measures. Each comes with a check of what it returned."""
    key, family = jax.random.key(0), Monotone(n)
    mu = sample(key, family, batch)
    are_members = partial(_are_members, family)

    def encloses(ends: Tree) -> bool:
        lower, upper = _some(ends)
        return bool(((lower <= _some(mu)) & (_some(mu) <= upper)).all())

    def is_ascending(order: Tree) -> bool:
        return bool((np.diff(np.take_along_axis(_some(mu), _some(order), 1)) >= 0).all())

    for name, run, is_right in (
        ("allowable_range", lambda: allowable_range(family, mu), encloses),
        ("walk", lambda: walk(key, family, mu), are_members),
        ("adjust", lambda: adjust(key, family, mu), are_members),
        ("from_additive, 100 steps", lambda: from_additive(key, family, batch, steps=100), are_members),
        ("linear_extension", lambda: linear_extension(mu), is_ascending),
    ):
        start_up, warm, spread, returned = _timed(run)
        yield FunctionTiming(name, n, batch, 1e9 * warm / batch, start_up, is_right(run()), spread, returned)
