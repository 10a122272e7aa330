"""The figure of `fmjax inspect`."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps

from fmjax._core.lattice import cardinality_order, members, subset_label, subset_sizes
from fmjax._plotting.canvas import ACCENT, FAINT, INK, figure_at, heat_map, inches_for, labels, slant_column_labels
from fmjax._reports.summary import Summary

_LARGEST_LATTICE = 5
_LARGEST_INCHES = 24
_MOST_PAIRS_LISTED = 15


def _values_by_size(axes: Any, summary: Summary) -> None:
    n, sizes = summary.n, subset_sizes(summary.n)
    levels = [summary.some[:, sizes == size].ravel() for size in range(n + 1)]
    axes.plot([0, n], [0, 1], color="grey", linestyle=":", label="additive mean, size / n")
    if len(summary.some) == 1:
        for size, values in enumerate(levels):
            shown = values[:: 1 + len(values) // 300]
            spread = np.linspace(-0.2, 0.2, len(shown) + 2)[1:-1]
            label = "subsets" if size == 0 else None
            axes.scatter(size + spread, shown, s=22 if n <= 6 else 5, color=ACCENT, zorder=3, label=label)
    else:
        for share, alpha in ((90, 0.2), (50, 0.35)):
            low, high = np.transpose([np.percentile(values, [50 - share / 2, 50 + share / 2]) for values in levels])
            axes.fill_between(range(n + 1), low, high, color=ACCENT, alpha=alpha, linewidth=0, label=f"middle {share}%")
    axes.plot([values.mean() for values in levels], color=INK, label="mean")
    axes.set(title="Values by set size", xlabel="criteria in the set", ylabel="value")
    axes.set_xticks(range(0, n + 1, 1 + n // 13))
    axes.legend(frameon=False, fontsize=9)


def _importance(axes: Any, summary: Summary, names: list[str]) -> None:
    mean, sd = summary.indices["shapley"]
    is_batch = summary.count > 1
    axes.barh(range(summary.n), mean, xerr=sd if is_batch else None, color=ACCENT, ecolor=INK, capsize=3, height=0.65)
    axes.axvline(1 / summary.n, color="grey", linestyle=":")
    axes.set_yticks(range(summary.n), names, size=9, linespacing=0.95)
    axes.invert_yaxis()
    quantity = "Shapley value, mean \u00b1 sd" if is_batch else "Shapley value"
    axes.set(title="Importance", xlabel=f"{quantity} (dotted: equal shares)")


def _interactions_by_pair(axes: Any, summary: Summary, names: list[str]) -> None:
    pairs = list(combinations(range(summary.n), 2))
    mean, sd = (values[tuple(np.transpose(pairs))] for values in summary.indices["interaction"])
    axes.axvline(0, color="grey", linestyle=":")
    axes.errorbar(mean, range(len(pairs)), xerr=sd, fmt="o", color=ACCENT, ecolor=INK, capsize=3)
    axes.set_yticks(range(len(pairs)), [f"{names[i]} & {names[j]}" for i, j in pairs], size=9)
    reach = 1.15 * max((abs(mean) + sd).max(), 0.01)
    axes.set(title="Interaction, mean \u00b1 sd", xlim=(-reach, reach), ylim=(len(pairs) - 0.5, -0.5))
    axes.set_xlabel("redundant < 0 < complementary")


def _interaction_matrix(axes: Any, summary: Summary, names: list[str]) -> None:
    """A batch has its means below the diagonal, and their spread above it."""
    mean, sd = summary.indices["interaction"]
    is_batch = summary.count > 1
    below = np.tri(summary.n, k=-1, dtype=bool)
    # Scaling to the spread as well keeps the noise in a mean of zero from looking like structure.
    reach = max(abs(mean[below]).max(), sd[below].max(), 0.01)
    shown = np.where(below if is_batch else below | below.T, mean, np.nan)
    heat_map(axes, shown, names, names, "{:z.2f}".format, cmap="RdBu", vmin=-reach, vmax=reach)
    if is_batch:
        spread = np.where(below.T, sd, np.nan)
        heat_map(axes, spread, names, names, lambda value: f"\u00b1{value:.2f}", cmap="Greys", vmin=0, vmax=3 * reach)
    slant_column_labels(axes)
    title = "Interaction: mean below the diagonal, sd above" if is_batch else "Interaction"
    axes.set(title=title, xlabel="blue: complementary, red: redundant")


def _lattice(axes: Any, mu: np.ndarray, n: int) -> None:
    order, sizes = cardinality_order(n), subset_sizes(n)
    across = np.zeros(1 << n)
    for size in range(n + 1):
        level = order[sizes[order] == size]
        across[level] = (np.arange(len(level)) + 0.5) / len(level)
    for subset in order:
        for below in (subset ^ 1 << i for i in members(subset)):
            axes.plot(across[[below, subset]], sizes[[below, subset]], color=FAINT, linewidth=0.8, zorder=1)
        fill = colormaps["Blues"](0.08 + 0.8 * mu[subset])
        text = axes.text(across[subset], sizes[subset], f"{subset_label(subset)}\n{mu[subset]:z.2f}")
        text.set(ha="center", va="center", size=9 if n < _LARGEST_LATTICE else 6)
        text.set_color("white" if mu[subset] > 0.6 else "black")
        text.set_bbox({"boxstyle": "round,pad=0.25", "facecolor": fill, "edgecolor": "none"})
    axes.set(title="The lattice of subsets", xlim=(0, 1), ylim=(-0.4, n + 0.4))
    axes.set_axis_off()


def plot_summary(path: Path, summary: Summary, name: str, criteria: Sequence[str] | None = None) -> None:
    n, is_batch = summary.n, summary.count > 1
    numbers = [str(i + 1) for i in range(n)]
    names = labels(criteria or numbers)
    what = f"{summary.count - summary.invalid:,} measures" if is_batch else "one measure"
    with_lattice = not is_batch and n <= _LARGEST_LATTICE
    by_pair = is_batch and n * (n - 1) // 2 <= _MOST_PAIRS_LISTED and not any("\n" in label for label in names)
    margin = inches_for(names)
    side = min(max(4.2, 0.48 * n), _LARGEST_INCHES)
    height = min(max(4.4, 0.36 * n + 1.4) + (0 if by_pair else 0.7 * margin), _LARGEST_INCHES)
    size = (10.5 + 2 * margin, height + 3.6) if with_lattice else (9.3 + side + (3 if by_pair else 2) * margin, height)
    with figure_at(path, *size, [name, *names]) as figure:
        if with_lattice:
            panels = figure.subplots(2, 2).ravel()
            _lattice(panels[3], summary.some[0], n)
        else:
            panels = figure.subplots(1, 3, width_ratios=(4.2 if len(summary.some) else 0.01, 4, side))
        if len(summary.some):
            _values_by_size(panels[0], summary)
        else:
            # Large compact measures have no values to show.
            panels[0].remove()
        # The lattice calls the criteria by number, so this panel is its key.
        is_key = with_lattice and names != numbers
        _importance(panels[1], summary, [f"{i}: {label}" for i, label in enumerate(names, 1)] if is_key else names)
        draw_interactions = _interactions_by_pair if by_pair else _interaction_matrix
        draw_interactions(panels[2], summary, names)
        figure.suptitle(f"{name}: {what} on {n} criteria", size=13)
