"""Draws docs/laws.png: general measures on 8 criteria under three laws, on the same axes."""

from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import fmjax

FAMILY, COUNT, KEY = fmjax.Monotone(8), 4000, jax.random.key(0)
INK = "#1f5fa8"


def main() -> None:
    laws = {
        "uniform": fmjax.sample(KEY, FAMILY, COUNT),
        "varied": fmjax.sample(KEY, FAMILY, COUNT, law="varied"),
        "the paper's walk, 100 steps": fmjax.from_additive(KEY, FAMILY, COUNT, steps=100),
    }
    figure = Figure(figsize=(9, 4.8), layout="constrained")
    panels = figure.subplots(2, len(laws), sharex=True, sharey="row")
    for (upper, lower), (title, mu) in zip(panels.T, laws.items(), strict=True):
        heights = fmjax.shapley(mu)[:, 0], fmjax.pair_interaction(mu)[:, 0, 1]
        for axes, height in zip((upper, lower), heights, strict=True):
            axes.scatter(np.asarray(fmjax.orness(mu)), np.asarray(height), 5, INK, alpha=0.3, linewidths=0)
            axes.spines[["top", "right"]].set_visible(False)
        upper.set_title(title, weight="bold", size=11)
        lower.set(xlabel="orness", xlim=(-0.03, 1.03), xticks=[0, 0.5, 1])
    panels[0, 0].set(ylabel="importance of\ncriterion 1", ylim=(-0.03, 1.03), yticks=[0, 0.5, 1])
    panels[1, 0].set(ylabel="interaction of\ncriteria 1 and 2", ylim=(-1.05, 1.05), yticks=[-1, 0, 1])
    figure.savefig(Path(__file__).parents[1] / "docs" / "laws.png", dpi=120, metadata={"Software": None})


if __name__ == "__main__":
    main()
