"""The figure of `fmjax rank`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, colors

from fmjax._plotting.canvas import figure_at, heat_map, inches_for, labels, slant_column_labels
from fmjax._reports.shares import percent

_MOST_SHOWN = 50
# Up to this many alternatives, the panels stand in a row and share their names.
_MOST_IN_A_ROW = 14
_MOST_COMPARED = 12


def _shares(axes: Any, shares: np.ndarray, rows: list[str], columns: list[str], colours: str, top: float) -> None:
    """Never is an empty cell, and any share above it has a tint."""
    tints = colors.ListedColormap(colormaps[colours](np.linspace(0.08, 0.92, 256)))
    heat_map(axes, np.where(shares > 0, shares, np.nan), rows, columns, percent, cmap=tints, vmin=0, vmax=top)


def _pairs(axes: Any, winning: np.ndarray, names: list[str], is_cut: bool) -> None:
    count = len(names)
    _shares(axes, np.where(np.eye(count, dtype=bool), 0, winning[:count, :count]), names, names, "RdBu", 1)
    for i in range(count):
        axes.fill_between([i - 0.5, i + 0.5], i - 0.5, i + 0.5, color="#e4e4e4", linewidth=0)
    axes.set_title(f"Row beats column (%), top {count}" if is_cut else "Row beats column (%)")
    slant_column_labels(axes)


def _importance(axes: Any, importance: np.ndarray, names: list[str], criteria: list[str]) -> None:
    top = max(1.3 * np.nanmax(importance), 2.5 / len(criteria))
    heat_map(axes, importance, names, criteria, percent, cmap="Greens", vmin=0, vmax=top)
    axes.set_title("Mean importance when first (%)")
    slant_column_labels(axes)


def _legend(count: int, ranks: int, total: int) -> str:
    legend = "Blank: never.  <1: rarely.  >99: nearly always."
    cuts = {f"the top {count} of {total:,} alternatives": count, f"the first {ranks} ranks": ranks}
    shown = " and ".join(words for words, number in cuts.items() if number < total)
    return f"{legend}  Shown: {shown}." if shown else legend


def plot_ranks(
    path: Path,
    names: Sequence[str],
    acceptability: np.ndarray,
    winning: np.ndarray | None,
    title: str,
    *,
    criteria: Sequence[str] = (),
    importance: np.ndarray | None = None,
    total: int | None = None,
) -> None:
    """The alternatives come best first, and may be only the top ones of `total`. At most `_MOST_SHOWN` are drawn.

    Args:
        acceptability: shape (alternatives given, first ranks).
        winning: the pairwise shares among the alternatives given, or None to leave them out.
        importance: shape (alternatives given, criteria); NaN for one that never comes first.
    """
    rows, columns = labels(names[:_MOST_SHOWN]), labels(criteria)
    shares = np.asarray(acceptability)[:_MOST_SHOWN, :_MOST_SHOWN]
    count, ranks = shares.shape
    in_a_row = len(rows) <= _MOST_IN_A_ROW or winning is None
    compared = list(range(count if in_a_row else _MOST_COMPARED))
    weights = np.full((count, 1), np.nan) if importance is None else np.asarray(importance)[:count]
    winners = [a for a in np.argsort(-shares[:, 0], kind="stable") if np.isfinite(weights[a]).all()]
    weighed = compared if in_a_row else sorted(winners[:_MOST_COMPARED])

    # Each panel's width and height in inches, without its labels.
    across, down = (0.42, 0.38) if count <= _MOST_IN_A_ROW else (0.3, 0.27)
    down = max(down, 0.34) if any("\n" in row for row in rows) else down
    sizes = {"ranks": (max(2.9, across * ranks), down * count)}
    if winning is not None and count > 1:
        sizes["pairs"] = (max(2.4, 0.42 * len(compared)), 0.38 * len(compared))
    if winners:
        sizes["importance"] = (max(3, 0.42 * len(columns)), 0.38 * len(weighed))
    widths, heights = map(list, zip(*sizes.values(), strict=True))
    margin = inches_for(rows)
    below = 0.7 * max(margin if "pairs" in sizes else 0, inches_for(columns), 0.6)
    if in_a_row or len(sizes) == 1:
        mosaic = [list(sizes)]
        size = (sum(widths) + margin + 0.4 * len(sizes), max(heights[0], 0.9) + below + 1.4)
        ratios = {"width_ratios": widths}
    else:
        mosaic = [["ranks", panel] for panel in list(sizes)[1:]]
        height = max(heights[0] + 0.6, sum(heights[1:]) + len(mosaic) * (below + 0.5))
        size = (widths[0] + max(widths[1:]) + 2 * margin + 1, height + 1.2)
        ratios = {"width_ratios": [widths[0], max(widths[1:])], "height_ratios": heights[1:]}

    with figure_at(path, max(size[0], 0.11 * len(title), 7), size[1], [title, *rows, *columns]) as figure:
        panels = figure.subplot_mosaic(mosaic, **ratios)
        # Among many alternatives most shares are small, and the few large ones would leave them all one tint.
        top = 1 if count <= _MOST_IN_A_ROW else 0.3
        _shares(panels["ranks"], shares, rows, [str(rank + 1) for rank in range(ranks)], "Blues", top)
        panels["ranks"].set(title="How often each rank is taken (%)", xlabel="rank")
        if winning is not None and "pairs" in panels:
            _pairs(panels["pairs"], np.asarray(winning), rows[: len(compared)], len(compared) < count)
        if "importance" in panels:
            _importance(panels["importance"], weights[weighed], [rows[a] for a in weighed], columns)
        for panel in list(panels.values())[1:] if in_a_row else ():
            panel.tick_params(labelleft=False)
        figure.suptitle(title, size=13)
        figure.supxlabel(_legend(count, ranks, total or len(names)), size=9, color="#555555")
