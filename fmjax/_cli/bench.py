"""`fmjax bench`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from fmjax._cli import options
from fmjax._cli.output import echo_json, echo_records
from fmjax._core.version import __version__

if TYPE_CHECKING:
    from fmjax._reports.timing import FunctionTiming, Timing

_DEFAULT_CASES = {
    "monotone": (4, 6, 8),
    "supermodular": (6, 8),
    "superadditive": (6,),
    "3-additive": (6,),
    "belief": (6,),
}
# A family, n, the number of statements, and whether the draws are compact.
_CASES_WITH_STATEMENTS = (("monotone", 8, 10, False), ("2-additive", 12, 20, True))
_CRITERIA_FOR_THE_PAPER = 8
_DEFAULT_BATCHES = {"cpu": (1_000, 20_000), "accelerator": (10_000, 1_000_000)}


def _sampler_cells(row: "Timing") -> dict[str, str]:
    from fmjax._process.memory import format_bytes

    return {
        "family": row.family,
        "n": str(row.n),
        "batch": f"{row.batch:,}",
        "sweeps": str(row.sweeps or "exact"),
        "measures/s": f"{row.measures_per_second:,.0f}",
        "ns/update": f"{row.ns_per_update:.2f}",
        "compile s": f"{row.compile_seconds:.1f}",
        "peak memory": format_bytes(row.peak_memory_bytes),
        "r_hat": f"{row.r_hat:.3f}",
        "quality": "ok" if row.is_sound else "FAILED",
    }


def _function_cells(row: "FunctionTiming") -> dict[str, str]:
    return {
        "function": row.function,
        "n": str(row.n),
        "batch": f"{row.batch:,}",
        "ns/measure": f"{row.ns_per_measure:,.1f}",
        "compile s": f"{row.compile_seconds:.1f}",
        "quality": "ok" if row.valid else "FAILED",
    }


@click.command(short_help="Time the samplers and the moves on this device.")
@click.option(
    "--family",
    "names",
    multiple=True,
    metavar="NAME",
    help="As in `fmjax sample`, with any order in the name. Repeatable.",
)
@click.option("-n", "--n", "sizes", type=int, multiple=True, help="A number of criteria. Repeatable.")
@click.option("--batch", "batches", type=click.IntRange(1), multiple=True, help="Measures per call. Repeatable.")
@options.as_json
@options.plot
def bench(
    names: tuple[str, ...], sizes: tuple[int, ...], batches: tuple[int, ...], as_json: bool, plot: Path | None
) -> None:
    """Time `fmjax.sample` on JAX's default device, by family, n and batch size. It takes about two minutes.

    With no --family and no -n, it also times statements, a compact family, and the paper's functions.

    An update is one redraw or reflection of one free value. Quality is "ok" when the timed measures are in
    the family and `fmjax.diagnose` finds the sweeps enough; if not, the exit status is 1.
    """
    import jax

    from fmjax._core.checks import default_dtype
    from fmjax._families.names import parse_family
    from fmjax._process import disk
    from fmjax._process.machine import device_in_words
    from fmjax._process.memory import require_room
    from fmjax._process.progress import stage
    from fmjax._reports.timing import time_family, time_the_papers_functions, with_statements

    # Compile times would mean nothing if plans and programs came from the command's cache.
    jax.config.update("jax_enable_compilation_cache", False)
    disk.use_folder(None)
    backend = jax.default_backend()
    cases = [
        (name, parse_family(name, n, None, None, None), False)
        for name in names or _DEFAULT_CASES
        for n in sizes or _DEFAULT_CASES.get(name, (6,))
    ]
    lengths = sorted(set(batches or _DEFAULT_BATCHES["cpu" if backend == "cpu" else "accelerator"]))
    require_room((lengths[-1],), 1 << max(family.n for _, family, _ in cases), default_dtype())
    is_whole = not names and not sizes
    for name, n, count, compact in _CASES_WITH_STATEMENTS if is_whole else ():
        family = with_statements(parse_family(name, n, None, None, None), count)
        cases.append((f"{name}, {count} statements{', compact' if compact else ''}", family, compact))
    rows: list[Timing] = []
    with stage("timing", len(cases) + is_whole, "cases") as advance:
        for name, family, compact in cases:
            rows += time_family(name, family, lengths, compact)
            advance(1)
        functions = list(time_the_papers_functions(_CRITERIA_FOR_THE_PAPER, lengths[-1])) if is_whole else []

    device = device_in_words()
    title = f"fmjax {__version__}, jax {jax.__version__}, {device}, {default_dtype()}"
    if plot:
        from fmjax._plotting.timings import plot_timings

        plot_timings(plot, rows, title)
    if as_json:
        versions = {"fmjax_version": __version__, "jax_version": jax.__version__, "dtype": str(default_dtype())}
        results = {"results": [row._asdict() for row in rows], "functions": [row._asdict() for row in functions]}
        echo_json({**versions, "backend": backend, "device": device, **results})
    else:
        click.echo(title)
        echo_records(list(map(_sampler_cells, rows)))
        if functions:
            click.echo()
            echo_records(list(map(_function_cells, functions)))
    if not all(row.is_sound for row in rows) or not all(row.valid for row in functions):
        raise ValueError("Some draws failed the quality check, so their figures should not be used.")
