"""The figures of `fmjax inspect`, `rank` and `bench`."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes

from fmjax._cli.reports.canvas import ACCENT, FAINT, INK, figure_at, heat_map, inches_for, labels, slant_column_labels
from fmjax._cli.reports.shares import percent
from fmjax._cli.reports.summary import Summary
from fmjax._cli.reports.timing import Timing
from fmjax._runtime.subsets import cardinality_order, members, subset_label, subset_sizes

_LARGEST_LATTICE = 5
# Past this a matrix shows colours alone, and the strongest pairs are listed beside it.
_MOST_CRITERIA_WITH_NUMBERS = 12
_MOST_TICKS = 40
_MOST_PAIRS_LISTED = 15


def _values_by_size(axes: Axes, summary: Summary) -> None:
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


def _ticks(names: list[str]) -> tuple[range, list[str]]:
    step = -(-len(names) // _MOST_TICKS)
    return range(0, len(names), step), names[::step]


def _importance(axes: Axes, summary: Summary, names: list[str]) -> None:
    mean, sd = summary.indices["shapley"]
    is_batch = summary.count > 1
    errors: dict[str, Any] = {
        "xerr": sd if is_batch else None,
        "ecolor": INK,
        "capsize": 3 * (summary.n <= _MOST_CRITERIA_WITH_NUMBERS),
    }
    axes.barh(
        range(summary.n), mean, color=ACCENT, height=0.65, error_kw={"linewidth": min(1.5, 30 / summary.n)}, **errors
    )
    axes.axvline(1 / summary.n, color="grey", linestyle=":")
    axes.set_yticks(*_ticks(names), size=9, linespacing=0.95)
    axes.set_ylim(summary.n - 0.4, -0.6)
    quantity = "Shapley value, mean \u00b1 sd" if is_batch else "Shapley value"
    axes.set(title="Importance", xlabel=f"{quantity} (dotted: equal shares)")


def _least_reach(n: int) -> float:
    """Interactions shrink with the number of pairs. Far below their usual size they are rounding."""
    return min(0.01, 0.1 / n**2) if n > _MOST_CRITERIA_WITH_NUMBERS else 0.01


def _interactions_by_pair(axes: Axes, summary: Summary, names: list[str]) -> None:
    pairs, strengths = list(combinations(range(summary.n), 2)), abs(summary.indices["interaction"].mean)
    title = "Interaction" if len(pairs) <= _MOST_PAIRS_LISTED else "Strongest pairs"
    if len(pairs) > _MOST_PAIRS_LISTED:
        pairs = sorted(pairs, key=lambda pair: -strengths[pair])[:_MOST_PAIRS_LISTED]
    mean, sd = (values[tuple(np.transpose(pairs))] for values in summary.indices["interaction"])
    axes.axvline(0, color="grey", linestyle=":")
    axes.errorbar(mean, range(len(pairs)), xerr=sd, fmt="o", color=ACCENT, ecolor=INK, capsize=3)
    axes.set_yticks(range(len(pairs)), [f"{names[i]} & {names[j]}" for i, j in pairs], size=9)
    reach = 1.15 * max((abs(mean) + sd).max(), _least_reach(summary.n))
    axes.locator_params(axis="x", nbins=4)
    axes.set(
        title=title + ", mean \u00b1 sd" * (summary.count > 1), xlim=(-reach, reach), ylim=(len(pairs) - 0.5, -0.5)
    )
    axes.set_xlabel("redundant < 0 < complementary")


def _interaction_matrix(axes: Axes, summary: Summary, names: list[str]) -> None:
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


def _interaction_colours(axes: Axes, summary: Summary, names: list[str]) -> None:
    mean, sd = summary.indices["interaction"]
    pairs = ~np.eye(summary.n, dtype=bool)
    reach = max(abs(mean[pairs]).max(), sd[pairs].max(), _least_reach(summary.n))
    image = axes.imshow(np.where(pairs, mean, np.nan), "RdBu", aspect="auto", vmin=-reach, vmax=reach)
    axes.figure.colorbar(image, ax=axes, shrink=0.8, aspect=35).outline.set_visible(False)
    axes.set_yticks(*_ticks(names), size=8, linespacing=0.95)
    axes.set_xticks(*_ticks(names), size=8, rotation=90, linespacing=0.95)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set(title="Interaction" + ", mean" * (summary.count > 1), xlabel="blue: complementary, red: redundant")


def _lattice(axes: Axes, mu: np.ndarray, n: int) -> None:
    order, sizes = cardinality_order(n), subset_sizes(n)
    across = np.zeros(1 << n)
    for size in range(n + 1):
        level = order[sizes[order] == size]
        across[level] = (np.arange(len(level)) + 0.5) / len(level)
    for subset in order:
        for below in (subset ^ 1 << i for i in members(subset)):
            axes.plot(across[[below, subset]], sizes[[below, subset]], color=FAINT, linewidth=0.8, zorder=1)
        fill = colormaps["Blues"](0.08 + 0.8 * mu[subset])
        text = axes.text(float(across[subset]), sizes[subset], f"{subset_label(subset)}\n{mu[subset]:z.2f}")
        text.set(ha="center", va="center", size=9 if n < _LARGEST_LATTICE else 6)
        text.set_color("white" if mu[subset] > 0.6 else "black")
        text.set_bbox({"boxstyle": "round,pad=0.25", "facecolor": fill, "edgecolor": "none"})
    axes.set(title="The lattice of subsets", xlim=(0, 1), ylim=(-0.4, n + 0.4))
    axes.set_axis_off()


def _few_criteria(path: Path, summary: Summary, title: str, names: list[str], are_named: bool) -> None:
    n, is_batch, margin = summary.n, summary.count > 1, inches_for(names)
    with_lattice = not is_batch and n <= _LARGEST_LATTICE
    by_pair = is_batch and n * (n - 1) // 2 <= _MOST_PAIRS_LISTED and not any("\n" in label for label in names)
    side, height = max(4.2, 0.48 * n), max(4.4, 0.36 * n + 1.4) + (0 if by_pair else 0.7 * margin)
    size = (10.5 + 2 * margin, height + 3.6) if with_lattice else (9.3 + side + (3 if by_pair else 2) * margin, height)
    with figure_at(path, *size, [title, *names]) as figure:
        if with_lattice:
            panels = figure.subplots(2, 2).ravel()
            _lattice(panels[3], summary.some[0], n)
        else:
            panels = figure.subplots(1, 3, width_ratios=(4.2, 4, side))
        _values_by_size(panels[0], summary)
        # The lattice calls the criteria by number, so this panel is its key.
        is_key = with_lattice and are_named
        _importance(panels[1], summary, [f"{i}: {label}" for i, label in enumerate(names, 1)] if is_key else names)
        (_interactions_by_pair if by_pair else _interaction_matrix)(panels[2], summary, names)
        figure.suptitle(title, size=13)


def _many_criteria(path: Path, summary: Summary, title: str, names: list[str]) -> None:
    margin, line = inches_for(names), 0.3 if any("\n" in label for label in names) else 0.15
    side = max(7 if len(summary.some) else 4.4, line * len(_ticks(names)[1]))
    with figure_at(path, 8 + side + 4 * margin, side + 1.2 + margin, [title, *names]) as figure:
        # Large compact measures have no values to show.
        rows: list[Any] = [["i", "m", "p"], *[["i", "m", "v"]] * bool(len(summary.some))]
        panels = figure.subplot_mosaic(rows, width_ratios=(3, side, 3))
        _importance(panels["i"], summary, names)
        _interaction_colours(panels["m"], summary, names)
        _interactions_by_pair(panels["p"], summary, [label.replace("\n", " ") for label in names])
        if "v" in panels:
            _values_by_size(panels["v"], summary)
        figure.suptitle(title, size=13)


def plot_summary(path: Path, summary: Summary, name: str, criteria: Sequence[str] | None = None) -> None:
    numbers = [str(i + 1) for i in range(summary.n)]
    names = labels(criteria or numbers)
    what = f"{summary.count - summary.invalid:,} measures" if summary.count > 1 else "one measure"
    title = f"{name}: {what} on {summary.n} criteria"
    if summary.n > _MOST_CRITERIA_WITH_NUMBERS:
        _many_criteria(path, summary, title, names)
    else:
        _few_criteria(path, summary, title, names, names != numbers)


_MOST_SHOWN = 50
# Up to this many alternatives, the panels stand in a row and share their names.
_MOST_IN_A_ROW = 14
_MOST_COMPARED = 12


def _shares(axes: Axes, shares: np.ndarray, rows: list[str], columns: list[str], colours: str, top: float) -> None:
    """Never is an empty cell, and any share above it has a tint."""
    tints = colors.ListedColormap(colormaps[colours](np.linspace(0.08, 0.92, 256)))
    heat_map(axes, np.where(shares > 0, shares, np.nan), rows, columns, percent, cmap=tints, vmin=0, vmax=top)


def _pairs(axes: Axes, winning: np.ndarray, names: list[str], is_cut: bool) -> None:
    count = len(names)
    _shares(axes, np.where(np.eye(count, dtype=bool), 0, winning[:count, :count]), names, names, "RdBu", 1)
    for i in range(count):
        axes.fill_between([i - 0.5, i + 0.5], i - 0.5, i + 0.5, color="#e4e4e4", linewidth=0)
    axes.set_title(f"Row beats column (%), top {count}" if is_cut else "Row beats column (%)")
    slant_column_labels(axes)


def _importance_by_winner(axes: Axes, importance: np.ndarray, names: list[str], criteria: list[str]) -> None:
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
        mosaic: list[Any] = [list(sizes)]
        size = (sum(widths) + margin + 0.4 * len(sizes), max(heights[0], 0.9) + below + 1.4)
        ratios: dict[str, Any] = {"width_ratios": widths}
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
            _importance_by_winner(panels["importance"], weights[weighed], [rows[a] for a in weighed], columns)
        for panel in list(panels.values())[1:] if in_a_row else ():
            panel.tick_params(labelleft=False)
        figure.suptitle(title, size=13)
        figure.supxlabel(_legend(count, ranks, total or len(names)), size=9, color="#555555")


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
