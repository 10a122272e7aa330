"""The figure of `fmjax bench`."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps, ticker

from fmjax._plotting.canvas import figure_at
from fmjax._reports.timing import Timing


def _rate_label(timing: Timing) -> str:
    return f"{timing.measures_per_second:,.0f}" + ("" if timing.is_sound else "  FAILED")


def plot_timings(path: Path, timings: list[Timing], title: str) -> None:
    cases = list(dict.fromkeys((row.family, row.n) for row in timings))
    batches = sorted({row.batch for row in timings})
    with figure_at(path, 12, 1.8 + 0.24 * len(cases) * len(batches)) as figure:
        speed, cost = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
        height = 0.8 / len(batches)
        for number, batch in enumerate(batches):
            rows = [row for row in timings if row.batch == batch]
            places = np.array([cases.index((row.family, row.n)) for row in rows]) - 0.4 + (number + 0.5) * height
            colour = colormaps["Blues"](0.9 - 0.5 * (len(batches) - 1 - number) / max(1, len(batches) - 1))
            rates = [row.measures_per_second for row in rows]
            bars = speed.barh(places, rates, height, color=colour, label=f"batch {batch:,}")
            speed.bar_label(bars, list(map(_rate_label, rows)), padding=3, size=8)
            bars = cost.barh(places, [row.ns_per_update for row in rows], height, color=colour)
            cost.bar_label(bars, fmt="%.2f", padding=3, size=8)
        speed.set_yticks(range(len(cases)), [f"{family}, n = {n}" for family, n in cases])
        speed.invert_yaxis()
        for axes, heading in ((speed, "Measures per second"), (cost, "Nanoseconds per update")):
            axes.set(title=heading, xscale="log")
            axes.margins(x=0.15)
            axes.xaxis.set_major_formatter(lambda value, _: f"{value:,.12g}")
            axes.xaxis.set_minor_formatter(ticker.NullFormatter())
        figure.legend(frameon=False, loc="outside lower center", ncols=len(batches))
        figure.suptitle(title, size=13)
