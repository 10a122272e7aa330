"""The figure of `fmjax inspect`."""

from pathlib import Path
from typing import Any

import numpy as np

from fmjax._core.lattice import cardinality_order, members, subset_label, subset_sizes
from fmjax._plotting.canvas import ACCENT, FAINT, INK, figure_at, heat_map
from fmjax._reports.summary import Summary

_LARGEST_LATTICE = 5


def _values_by_size(axes: Any, summary: Summary) -> None:
    n, sizes = summary.n, subset_sizes(summary.n)
    levels = [summary.some[:, sizes == size].ravel() for size in range(n + 1)]
    axes.plot([0, n], [0, 1], color="grey", linestyle=":", label="additive mean, size / n")
    if len(summary.some) == 1:
        for size, values in enumerate(levels):
            shown = values[:: 1 + len(values) // 300]
            spread = np.linspace(-0.2, 0.2, len(shown) + 2)[1:-1]
            axes.scatter(
                size + spread, shown, s=22 if n <= 6 else 5, color=ACCENT, zorder=3, label=None if size else "subsets"
            )
    else:
        for share, alpha in ((90, 0.2), (50, 0.35)):
            low, high = np.transpose([np.percentile(values, [50 - share / 2, 50 + share / 2]) for values in levels])
            axes.fill_between(range(n + 1), low, high, color=ACCENT, alpha=alpha, linewidth=0, label=f"middle {share}%")
    axes.plot([values.mean() for values in levels], color=INK, label="mean")
    axes.set(
        title="Values by set size", xlabel="criteria in the set", ylabel="value", xticks=range(0, n + 1, 1 + n // 13)
    )
    axes.legend(frameon=False, fontsize=9)


def _importance(axes: Any, summary: Summary, names: list[str]) -> None:
    mean, sd = summary.indices["shapley"]
    is_batch = summary.count > 1
    axes.bar(names, mean, yerr=sd if is_batch else None, color=ACCENT, ecolor=INK, capsize=3, width=0.65)
    axes.axhline(1 / summary.n, color="grey", linestyle=":")
    axes.set(
        title="Importance",
        xlabel="criterion (dotted: equal shares)",
        ylabel="Shapley value" + ", mean \u00b1 sd" * is_batch,
    )


def _interactions(axes: Any, summary: Summary, names: list[str]) -> None:
    mean = summary.indices["interaction"].mean
    values = np.where(np.eye(summary.n, dtype=bool), np.nan, mean)
    # Scaling to the spread as well keeps the noise in a mean of zero from looking like structure.
    reach = max(abs(mean).max(), summary.indices["interaction"].sd.max(), 0.01)
    heat_map(axes, values, names, names, "z.2f", cmap="RdBu", vmin=-reach, vmax=reach)
    title = "Mean interaction" if summary.count > 1 else "Interaction"
    axes.set(title=title, xlabel="blue: complementary, red: redundant", ylabel="criterion")


def _lattice(axes: Any, mu: np.ndarray, n: int) -> None:
    from matplotlib import colormaps

    order, sizes = cardinality_order(n), subset_sizes(n)
    across = np.zeros(1 << n)
    for size in range(n + 1):
        level = order[sizes[order] == size]
        across[level] = (np.arange(len(level)) + 0.5) / len(level)
    for subset in order:
        for below in (subset ^ 1 << i for i in members(subset)):
            axes.plot(across[[below, subset]], sizes[[below, subset]], color=FAINT, linewidth=0.8, zorder=1)
        box = {
            "boxstyle": "round,pad=0.25",
            "facecolor": colormaps["Blues"](0.08 + 0.8 * mu[subset]),
            "edgecolor": "none",
        }
        colour, size = "white" if mu[subset] > 0.6 else "black", 9 if n < _LARGEST_LATTICE else 6
        axes.text(
            across[subset],
            sizes[subset],
            f"{subset_label(subset)}\n{mu[subset]:z.2f}",
            ha="center",
            va="center",
            bbox=box,
            color=colour,
            size=size,
        )
    axes.set(title="The lattice of subsets", xlim=(0, 1), ylim=(-0.4, n + 0.4))
    axes.set_axis_off()


def plot_summary(path: Path, summary: Summary, name: str) -> None:
    names, valid = [str(i + 1) for i in range(summary.n)], summary.count - summary.invalid
    with_lattice = summary.count == 1 and summary.n <= _LARGEST_LATTICE
    with figure_at(path, *((10.5, 8) if with_lattice else (13.5, 4.4))) as figure:
        panels = figure.subplots(*((2, 2) if with_lattice else (1, 3))).ravel()
        _values_by_size(panels[0], summary)
        _importance(panels[1], summary, names)
        _interactions(panels[2], summary, names)
        if with_lattice:
            _lattice(panels[3], summary.some[0], summary.n)
        what = "one measure" if summary.count == 1 else f"{valid:,} measures"
        figure.suptitle(f"{name}: {what} on {summary.n} criteria", size=13)
