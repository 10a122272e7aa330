"""Fitting, rank analysis and projection. The first call includes planning and compilation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from measuring import DATA, print_heading, print_machine, print_row

import fmjax
from fmjax._reports.stopwatch import median_seconds, seconds


def report(name: str, run: Callable[[], Any], outcome: Callable[[Any], str] | None = None) -> None:
    first, (warm,) = seconds(run), median_seconds(run, rounds=3)
    print_row(name, f"{first:.2f}", f"{warm:.2f}", outcome(run()) if outcome else "")


def fitted(result: Any) -> str:
    return f"RMSE {result.loss**0.5:.6f}" + " (not converged)" * (not result.converged)


if __name__ == "__main__":
    print_machine()
    print_heading("work", "first call, s", "later calls, s", "result")
    for n in (8, 4):
        rows = np.loadtxt(DATA / "fitting" / f"train_n{n}.txt")
        for name, family in (("general", fmjax.Monotone(n)), ("2-additive", fmjax.KAdditive(n, 2))):
            report(f"`fit`, {name}, n = {n}", partial(fmjax.fit, family, rows[:, :-1], rows[:, -1]), fitted)
    key, generator = jax.random.key(0), np.random.default_rng(0)
    mu = fmjax.sample(key, fmjax.Monotone(6), 1_000_000)
    report("`smaa`, 1,000,000 measures by 50 alternatives, n = 6", partial(fmjax.smaa, mu, generator.random((50, 6))))
    for n in (6, 8, 10):
        report(f"`project`, one measure, n = {n}", partial(fmjax.project, fmjax.Monotone(n), generator.random(1 << n)))
