"""The `fmjax` command. Commands import the library only when they run, so that help is instant."""

import gc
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
from fmjax._core.phrases import is_in_a_command
from fmjax._core.version import __version__
from fmjax._process.progress import showing_progress


def _explanation(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if isinstance(error, MemoryError):
        return f"Out of memory. {error}"
    return str(error)


class _Commands(click.Group):
    """Turns what the library raises about its input into one line and a non-zero exit."""

    def invoke(self, ctx: click.Context) -> Any:
        token = is_in_a_command.set(True)
        try:
            with showing_progress(sys.stderr.isatty()):
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (ValueError, OSError, MemoryError) as error:
            raise click.ClickException(_explanation(error)) from None
        finally:
            is_in_a_command.reset(token)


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
