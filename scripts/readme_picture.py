"""Draws docs/measures.png: how three fuzzy measures that weigh two criteria equally rank the same alternatives."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fmjax

INK, WINNER = "#1f3a5f", "#c8500a"
# By title, the value of either criterion alone. Together they are worth 1.
MEASURES = {"Both are needed": 0.15, "A weighted mean": 0.5, "Either will do": 0.85}
ALTERNATIVES = {"A": (0.55, 0.55), "B": (0.86, 0.38), "C": (0.14, 0.94)}


def draw(axes, title: str, alone: float) -> None:
    mu = [0, alone, alone, 1]
    steps = np.linspace(0, 1, 201)
    grid = np.stack(np.meshgrid(steps, steps), axis=-1)
    axes.contourf(steps, steps, fmjax.choquet(mu, grid), np.linspace(0, 1, 11), cmap="Blues", vmin=0, vmax=1.7)

    scores = fmjax.choquet(mu, list(ALTERNATIVES.values()))
    for (name, point), score in zip(ALTERNATIVES.items(), scores, strict=True):
        wins = score == scores.max()
        colour = WINNER if wins else INK
        axes.plot(*point, "o", color=colour, markeredgecolor="white", markersize=11 if wins else 8, clip_on=False)
        label = {"color": colour, "weight": "bold" if wins else "normal", "ha": "center", "va": "top"}
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}
        axes.annotate(f"{name} {score:.2f}", point, (0, -10), textcoords="offset points", bbox=box, **label)

    axes.set_title(f"μ(price) = μ(quality) = {alone}", size=10)
    axes.text(0.5, 1.14, title, transform=axes.transAxes, ha="center", size=12, weight="bold")
    axes.set(xlabel="score on price", xticks=[0, 1], yticks=[0, 1])
    axes.xaxis.labelpad = axes.yaxis.labelpad = -8


def main() -> None:
    figure = Figure(figsize=(10.5, 2.9), layout="constrained")
    panels = figure.subplots(1, len(MEASURES))
    for axes, (title, alone) in zip(panels, MEASURES.items(), strict=True):
        draw(axes, title, alone)
    panels[0].set_ylabel("score on quality")
    figure.savefig(Path(__file__).parents[1] / "docs" / "measures.png", dpi=160, bbox_inches="tight")


if __name__ == "__main__":
    main()
