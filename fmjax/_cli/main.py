"""The `fmjax` command. Commands import the library only when they run, so that help is instant."""

import gc
import re
import sys
from typing import Any

import click

from fmjax._cli.bench import bench
from fmjax._cli.convert import convert
from fmjax._cli.families import families
from fmjax._cli.fit import fit
from fmjax._cli.inspect import inspect
from fmjax._cli.predict import predict
from fmjax._cli.process import end_promptly_on_signals, keep_plans_and_programs
from fmjax._cli.rank import rank
from fmjax._cli.sample import sample
from fmjax._core.version import __version__
from fmjax._process.progress import showing_progress

_KEYWORD_ARGUMENT = re.compile(r"\b(order|representation|encoding)='([\w-]+)'")
_IN_A_COMMAND = {
    "With compact=True, Additive, KAdditive(n, 2), Belief(n, k) and Plausibility(n, k) go": (
        "The families additive, 2-additive, belief and plausibility (with --compact in `sample`) go"
    ),
    "compact=True": "--compact",
    "normalize=True": "--normalize",
}


def _explanation(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return f"Out of memory. {error}"
    message = _KEYWORD_ARGUMENT.sub(r"--\1 \2", str(error))
    for in_python, in_a_command in _IN_A_COMMAND.items():
        message = message.replace(in_python, in_a_command)
    return "T" + message[1:] if message.startswith("there is") else message


class _Commands(click.Group):
    """Turns what the library raises about its input into one line and a non-zero exit."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with showing_progress(sys.stderr.isatty()):
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (ValueError, OSError, MemoryError) as error:
            raise click.ClickException(_explanation(error)) from None


@click.group(
    cls=_Commands,
    commands=[sample, families, inspect, convert, rank, fit, predict, bench],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="fmjax")
def cli() -> None:
    """Uniform random fuzzy measures (capacities), and what to do with them.

    \b
    Start with:  fmjax sample monotone -n 6 --count 100000 --seed 0 -o mu.npy
    """


def main() -> None:
    end_promptly_on_signals()
    keep_plans_and_programs()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Importing and tracing make many objects and little garbage. Collecting less often starts and ends sooner.
    gc.set_threshold(100_000)
    try:
        cli(prog_name="fmjax")
    finally:
        gc.freeze()
