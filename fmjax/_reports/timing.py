"""Time the sampler on this device, with a check of quality beside each figure."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import psutil

from fmjax._core.checks import default_dtype
from fmjax._families.family import Family
from fmjax._families.geometry import result_space
from fmjax._families.ordered import Monotone
from fmjax._families.statements import prefer
from fmjax._moves.generator import from_additive
from fmjax._moves.orders import linear_extension
from fmjax._moves.ranges import allowable_range
from fmjax._moves.steps import adjust, walk
from fmjax._process.machine import peak_device_memory
from fmjax._reports.stopwatch import median_seconds, seconds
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
    method: str


class FunctionTiming(NamedTuple):
    function: str
    n: int
    batch: int
    ns_per_measure: float
    compile_seconds: float
    valid: bool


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
    return peak_device_memory(jax.tree.leaves(result)[0]) or max(seen)


def _first_and_warm(run: Callable[[], Any]) -> tuple[float, float]:
    """What the first call takes beyond a warm one, and the median of the warm calls."""
    first, (warm,) = seconds(run), median_seconds(run, rounds=_FEWEST_REPEATS, at_least=_SECONDS_PER_FIGURE)
    return max(0.0, first - float(warm)), float(warm)


def _some(mu: Any, width: int) -> Any:
    return jax.tree.map(np.asarray, mu)[:: max(1, len(mu) * width // _NUMBERS_CHECKED)]


def with_statements(family: Family, count: int) -> Family:
    """The family under comparisons of random alternatives, which equal weights agree with."""
    pairs = np.random.default_rng(0).random((count, 2, family.n))
    return family.where(*(prefer(*sorted(pair, key=np.sum, reverse=True)) for pair in pairs))


def time_family(name: str, family: Family, batches: list[int], compact: bool = False) -> list[Timing]:
    """One row per batch size."""
    key, rows, diagnosis = jax.random.key(0), [], None
    for batch in batches:

        def draw(batch: int = batch) -> Any:
            return jax.block_until_ready(sample(key, family, batch, compact=compact))

        (start_up, warm), peak = _first_and_warm(draw), _peak_memory(draw)
        diagnosis = diagnosis or diagnose(key, family)
        updates = max(1, family.dimension) * max(
            1, diagnosis.sweeps * plan_of(family, default_dtype()).chain.kernel.cost.passes
        )
        valid = bool(family.contains(_some(draw(), result_space(family, compact).size)).all())
        figures = (
            batch / warm,
            1e9 * warm / batch / updates,
            start_up,
            peak,
            valid,
            diagnosis.converged,
            diagnosis.r_hat,
        )
        rows.append(Timing(name, family.n, batch, diagnosis.sweeps, *figures, diagnosis.method))
    return rows


def time_the_papers_functions(n: int, batch: int) -> list[FunctionTiming]:
    """On general measures. Each comes with a check of what it returned."""
    key, family = jax.random.key(0), Monotone(n)
    mu = sample(key, family, batch)
    some = _some(mu, 1 << n)

    def are_members(result: Any) -> Any:
        return family.contains(result)

    functions: dict[str, tuple[Callable[[], Any], Callable[[Any], Any]]] = {
        "allowable_range": (lambda: allowable_range(family, mu)[0], lambda lower: lower <= some),
        "walk": (lambda: walk(key, family, mu), are_members),
        "adjust": (lambda: adjust(key, family, mu), are_members),
        "from_additive, 100 steps": (lambda: from_additive(key, family, batch, steps=100), are_members),
        "linear_extension": (
            lambda: linear_extension(mu),
            lambda order: np.diff(np.take_along_axis(some, order, 1)) >= 0,
        ),
    }
    rows = []
    for name, (run, is_right) in functions.items():
        start_up, warm = _first_and_warm(run)
        rows.append(
            FunctionTiming(name, n, batch, 1e9 * warm / batch, start_up, bool(np.all(is_right(_some(run(), 1 << n)))))
        )
    return rows
