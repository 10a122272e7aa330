"""The figure of `fmjax rank`."""

from pathlib import Path

import numpy as np

from fmjax._plotting.canvas import figure_at, heat_map


def plot_ranks(path: Path, names: list[str], acceptability: np.ndarray, winning: np.ndarray, title: str) -> None:
    """The alternatives come best first."""
    count = len(names)
    side = min(max(3.6, 0.42 * count + 1.8), 9)
    with figure_at(path, 2 * side + 3, side + 1) as figure:
        left, right = figure.subplots(1, 2)
        ranks = [str(rank) if count <= 20 or rank % 5 == 0 or rank == 1 else "" for rank in range(1, count + 1)]
        heat_map(left, 100 * acceptability, names, ranks, ".0f", cmap="Blues", vmin=0, vmax=100)
        left.set(title="How often each rank is taken (%)", xlabel="rank")
        heat_map(
            right,
            np.where(np.eye(count, dtype=bool), np.nan, 100 * winning),
            names,
            names,
            ".0f",
            cmap="RdBu",
            vmin=0,
            vmax=100,
        )
        right.set_title("How often the row beats the column (%)")
        for label in right.get_xticklabels():
            label.set(rotation=40 if count <= 20 else 90, ha="right", rotation_mode="anchor")
        figure.suptitle(title, size=13)
