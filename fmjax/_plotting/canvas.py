"""One look for every figure, and one way to write it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fmjax._io.atomic import atomic_write, require_writable

INK, ACCENT, FAINT = "#1f3a5f", "#3b7dbf", "#c9d3de"
_FORMATS = ("png", "pdf", "svg")
_STYLE = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    # A name with two dollar signs in it is a name, not a formula.
    "text.parse_math": False,
}
_LONGEST_NAME = 28
_MOST_NUMBERED_CELLS = 12


def require_plottable(path: Path) -> None:
    """Refuse before the work that the figure would show."""
    if path.suffix.lower()[1:] not in _FORMATS:
        raise ValueError(f"The extension of {path} must be one of {', '.join('.' + name for name in _FORMATS)}.")
    require_writable(path, replace=True)
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ValueError("--plot needs matplotlib. Install it with: pip install matplotlib") from None


@contextmanager
def figure_at(path: Path, width: float, height: float) -> Iterator[Any]:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        with atomic_write(path) as file:
            figure.savefig(file, format=path.suffix.lower()[1:], dpi=160)


def shortened(names: list[str]) -> list[str]:
    return [name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "\u2026" for name in names]


def heat_map(axes: Any, values: np.ndarray, rows: list[str], columns: list[str], cell: str, **colours: Any) -> None:
    """Cells are numbered, in the format `cell`, while there is room. NaN is left blank."""
    image = axes.imshow(values, aspect="auto", **colours)
    axes.set_yticks(range(len(rows)), shortened(rows))
    axes.set_xticks(range(len(columns)), shortened(columns))
    axes.tick_params(length=0, labelsize=10 if len(rows) <= 20 else 7)
    axes.spines[:].set_visible(False)
    if max(values.shape) > _MOST_NUMBERED_CELLS:
        axes.figure.colorbar(image, ax=axes, shrink=0.8)
        return
    for (row, column), value in np.ndenumerate(values):
        if np.isfinite(value):
            is_dark = np.dot(image.to_rgba(value)[:3], (0.3, 0.59, 0.11)) < 0.5
            size = 9 if len(columns) <= 7 else 7
            axes.text(
                column,
                row,
                format(value, cell),
                ha="center",
                va="center",
                size=size,
                color="white" if is_dark else "black",
            )
