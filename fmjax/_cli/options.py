"""What the commands share: their options, and printing for people and for programs."""

import json
import math
import secrets
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fmjax._io.atomic import require_writable

if TYPE_CHECKING:
    import jax

_FIGURES = (".png", ".pdf", ".svg")
FILE = click.Path(path_type=Path, exists=True, dir_okay=False)
FILE_OR_DATASET = click.Path(path_type=Path, exists=True)
PATH = click.Path(path_type=Path)
ORDER = click.Choice(["binary", "cardinality"])
REPRESENTATION = click.Choice(["measure", "mobius"])


class FiniteFloat(click.FloatRange):
    """NaN is neither below nor above any bound, so a range alone lets it through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number

    def _describe_range(self) -> str:
        return "" if self.min is None and self.max is None else super()._describe_range()


Decorator = Callable[[Any], Any]


def _together(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _check_plot(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """Refuse before the work that the figure would show."""
    if path is None:
        return None
    if path.suffix.lower() not in _FIGURES:
        raise ValueError(f"The extension of {path} must be one of {', '.join(_FIGURES)}.")
    require_writable(path, context.params["force"])
    if not find_spec("matplotlib"):
        raise ValueError("--plot needs matplotlib. Install it with: pip install matplotlib")
    return path


family_parameters = _together(
    click.option("-k", "--k", "k", type=int, help="The order of a k-family, belief or plausibility."),
    click.option("-K", "--K", "level", type=FiniteFloat(), help="The value K of k-interactive."),
    click.option("--blocks", metavar="BLOCKS", help="The blocks of p-symmetric, counting from 1, as in 1,4/2,3,5."),
    click.option("--statements", type=FILE, help="A text file of statements that every measure must meet."),
)
sheet = click.option("--sheet", metavar="SHEET", help="The name or number of a sheet, in an .xlsx or .ods file.")
table_file = _together(
    click.option(
        "--transpose/--no-transpose", default=None, help="Whether each row is a criterion. [default: asked if in doubt]"
    ),
    sheet,
    click.option("--range", "cells", metavar="CELLS", help="The cells to read, as in A2:D9 or A2:D5,A7:D9."),
    click.option(
        "--keep", metavar="NAMES", multiple=True, help="Rows or columns that are real, though they look derived."
    ),
    click.option(
        "--hidden/--no-hidden", default=None, help="Whether to read hidden rows and columns. [default: asked]"
    ),
    click.option(
        "--header/--no-header", default=None, help="Whether the top row names the columns. [default: detected]"
    ),
    click.option("--encoding", help="The encoding of files in neither Unicode nor Windows-1252, such as cp1251."),
)
scores_table = _together(
    click.option("--family", "family_name", default="monotone", show_default=True, help="As in `fmjax sample`."),
    family_parameters,
    click.option(
        "--criteria", metavar="NAMES", help="The columns to use, with commas between. [default: all with scores]"
    ),
    click.option("--cost", metavar="NAMES", multiple=True, help="The criteria on which less is better, or none."),
    click.option("--grades", metavar="WORDS", multiple=True, help="Scores in words, worst first: poor,fair,good."),
    click.option(
        "--scale",
        type=click.Choice(["none", "range", "rank"]),
        help="How to put the criteria on one scale. [default: range for costs or unlike columns, or else none]",
    ),
    click.option("--names", metavar="COLUMN", help="The column that names the rows. [default: detected]"),
    table_file,
)
reading = _together(
    click.option("--order", type=ORDER, help="The order of a file with no subset labels."),
    click.option("--representation", type=REPRESENTATION, help="What the values are, if the file does not say."),
    click.option("--normalize", is_flag=True, help="Divide by the value of the whole set, for a game in raw units."),
)
seed = click.option(
    "--seed",
    type=click.IntRange(0, (1 << 64) - 1),
    metavar="SEED",
    help="A whole number. [default: chosen at random and printed]",
)
force = click.option("--force", is_flag=True, is_eager=True, help="Replace an output file if it exists.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
plot = _together(
    click.option("--plot", type=PATH, callback=_check_plot, help="Draw a figure: .png, .pdf or .svg."), force
)


def chosen_seed(seed: int | None) -> int:
    return secrets.randbits(31) if seed is None else seed


def key_of(seed: int) -> "jax.Array":
    """`jax.random.key(seed)`, with no bit of a long seed dropped in 32-bit mode."""
    import jax
    import numpy as np

    words = jax.device_put(np.array(divmod(seed, 1 << 32), np.uint32))
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def echo_table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Columns of text to the left, then columns of numbers to the right."""
    from tabulate import tabulate  # Help starts sooner without it.

    sides = ["left" if column < text_columns else "right" for column in range(len(rows[0]))]
    click.echo(tabulate(rows, tablefmt="plain", colalign=sides, disable_numparse=True, preserve_whitespace=True))


def echo_records(records: Sequence[dict[str, str]], text_columns: int = 1) -> None:
    """A table whose headings are the keys."""
    echo_table([list(records[0]), *(list(record.values()) for record in records)], text_columns)


def _plain(value: object) -> object:
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def echo_json(document: dict[str, Any]) -> None:
    """Arrays become lists, and NaN becomes null."""
    click.echo(json.dumps(_plain(document), allow_nan=False))
