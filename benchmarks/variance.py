"""The time that `estimate` takes to reach an error, against the last release. Draws docs/error.png.

python benchmarks/variance.py [table] [picture]

Each error is one that takes the release about ten seconds. Both sides have planned the family and drawn from it. The
first call compiles the trial's program, and later ones, with other keys, do not.
"""

import sys
import time
from pathlib import Path

import numpy as np
from measuring import print_heading, print_machine, print_row
from releases import LAST_RELEASE, Worker, worker

SECONDS = 10
SETTING = """
X = np.random.default_rng(0).random((22, 8))
pairs = X[2:].reshape(2, 10, 8)
is_ahead = (pairs[0].mean(axis=1) > pairs[1].mean(axis=1))[:, None]
comparisons = fmjax.prefer(*np.where(is_ahead, pairs, pairs[::-1]))
orness, entropy = fmjax.orness, fmjax.entropy
win = lambda mu: fmjax.choquet(mu, X[0]) > fmjax.choquet(mu, X[1] + X[0].mean() - X[1].mean())
noise = lambda mu: jax.numpy.sin(1e4 * (mu**2).sum())
"""
# Neither Sobol points nor relabelling can help with `noise`, which varies wildly and treats all criteria alike.
CASES = [
    *((family, function) for family in ("KAdditive(6, 2)", "Belief(6)") for function in ("orness", "entropy")),
    ("Monotone(8)", "win"),
    ("Supermodular(6)", "orness"),
    ("Monotone(8).where(comparisons)", "win"),
    ("Monotone(8).where(comparisons)", "orness"),
    ("Belief(6)", "noise"),
    ("Additive(4)", "noise"),
    ("Monotone(6)", "noise"),
]


def estimated(side: Worker, seed: int, limits: str) -> tuple[float, float, str]:
    """The seconds, the standard error and the method."""
    call = f"found = fmjax.estimate(jax.random.key({seed}), family, function, {limits})"
    answer = side.ask(f"{call}; said = float(found.standard_error), getattr(found, 'method', '')")
    return answer["seconds"], *answer["said"]


def prepare(side: Worker, family: str, function: str) -> None:
    side.ask(f"{SETTING}family, function = fmjax.{family}, {function}")
    estimated(side, 0, "4096")


def table() -> None:
    print_heading("family", "function", "method", "the release, s", "times sooner, first call", "later")
    with worker(LAST_RELEASE) as old, worker() as new:
        for family, function in CASES:
            for side in (old, new):
                prepare(side, family, function)
            count = 1 << 15
            while (trial := estimated(old, 0, str(count)))[0] < 0.3:
                count *= 4
            limits = f"10**12, atol={trial[1] * (trial[0] / SECONDS) ** 0.5}"
            first, before, (later, _, method) = (
                estimated(side, seed, limits) for seed, side in enumerate((new, old, new), 1)
            )
            gains = (f"{before[0] / own:.3g}" for own in (first[0], later))
            print_row(f"`{family}`", function, method, f"{before[0]:.0f}", *gains)


def of_pyfmtools(n: int, count: int) -> tuple[float, float]:
    """The seconds and the standard error of a mean orness over its draws, at the steps that general.py gives it."""
    import pyfmtools

    import fmjax

    environment, start = pyfmtools.fm_init(n), time.perf_counter()
    mu = pyfmtools.generate_fm_sorting(count, n, 20_000, 1, environment).reshape(count, -1)
    return time.perf_counter() - start, float(np.std(fmjax.orness(mu), ddof=1)) / count**0.5


def picture() -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.5, 3.6), layout="constrained")
    with worker() as side:
        for axes, family in zip(figure.subplots(1, 2, sharex=True), ("Monotone(6)", "Belief(6)"), strict=True):
            prepare(side, family, "orness")
            plain = [estimated(side, 1, str(count))[:2] for count in (10**5, 10**6, 10**7, 3 * 10**7)]
            gains = (1, 1.5) if family == "Monotone(6)" else (1, 3, 10, 30)
            limits = [f"10**12, atol={plain[-1][1] / gain}" for gain in (0.05, 0.2, *gains)]
            estimated(side, 0, limits[2])
            curves = {
                "fmjax, to a tolerance": ("#1f5fa8", [estimated(side, 1, own)[:2] for own in limits]),
                "fmjax, independent draws": ("#8fb3dc", plain),
            }
            if family == "Monotone(6)":
                curves["pyfmtools"] = "#c8551b", [of_pyfmtools(6, count) for count in (300, 3000, 30_000)]
            for name, (colour, points) in curves.items():
                axes.loglog(*np.transpose(points), "o-", color=colour, markersize=4, label=name)
            axes.set(xlabel="seconds, once compiled", ylabel="standard error")
            axes.set_title(f"The mean orness of {family}", loc="left", size=11)
            axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=3)
    figure.savefig(Path(__file__).parent.parent / "docs" / "error.png", dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    print_machine()
    for part, run in {"table": table, "picture": picture}.items():
        if part in (sys.argv[1:] or [part]):
            run()
