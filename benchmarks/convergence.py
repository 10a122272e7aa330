"""Distance from the uniform law against time per measure, at n = 6. Draws docs/convergence.png."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import pyfmtools
from matplotlib import ticker
from matplotlib.figure import Figure
from measuring import distance_from_uniform, noise_floor, print_heading, print_machine, print_row

import fmjax
from fmjax._cli.reports.measuring import median_seconds

N, COUNT = 6, 50_000
FAMILY, KEY = fmjax.Monotone(N), jax.random.key(0)


def curve(name: str, draw: Callable[[int], Any], efforts: tuple[int, ...]) -> tuple[list[float], list[float]]:
    costs, distances = [], []
    for effort in efforts:
        distances.append(distance_from_uniform(draw(effort)))
        costs.append(1e6 * median_seconds(partial(draw, effort), rounds=1, at_least=1)[0] / COUNT)
        print_row(name, f"{effort:,}", f"{costs[-1]:.2f}", f"{distances[-1]:.4f}")
    return costs, distances


def main() -> None:
    environment = pyfmtools.fm_init(N)
    samplers = (
        ("fmjax", "#1f5fa8", lambda sweeps: fmjax.sample(KEY, FAMILY, COUNT, sweeps=sweeps), (1, 2, 3, 6, 12)),
        (
            "pyfmtools",
            "#c8551b",
            lambda steps: pyfmtools.generate_fm_sorting(COUNT, N, steps, 1, environment).reshape(COUNT, -1),
            (10, 300, 1000, 3000, 10_000, 20_000, 40_000),
        ),
        (
            "the paper's walk",
            "#5b8c3e",
            lambda steps: fmjax.from_additive(KEY, FAMILY, COUNT, steps=steps),
            (1, 5, 25, 100, 400),
        ),
    )
    figure = Figure(figsize=(7.5, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.axhspan(1e-3, 1.35 * noise_floor(COUNT, N), color="0.93")
    axes.text(
        0.99,
        0.03,
        f"sampling noise of {COUNT:,} uniform draws",
        transform=axes.transAxes,
        ha="right",
        color="0.4",
        size=9,
    )
    for name, colour, draw, efforts in samplers:
        costs, distances = curve(name, draw, efforts)
        axes.loglog(costs, distances, "o-", color=colour, markersize=4)
        middle = len(costs) // 2
        axes.annotate(
            name,
            (costs[middle], distances[middle]),
            (6, 20 if name == "fmjax" else 9),
            textcoords="offset points",
            color=colour,
            weight="bold",
        )
    axes.set(xlabel="microseconds per measure", ylabel="distance from the uniform law", ylim=(3e-3, 1))
    axes.set_title("Fuzzy measures on 6 criteria: lower and further left is better", loc="left", size=11)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parent.parent / "docs" / "convergence.png", dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    print_machine()
    print_heading("sampler", "sweeps or steps", "microseconds per measure", "distance")
    main()
