"""`fmjax bench`."""

import sys
from pathlib import Path

import click

from fmjax._cli import options
from fmjax._cli.output import echo_json, echo_table
from fmjax._core.version import __version__

_DEFAULT_CASES = {
    "monotone": (4, 6, 8),
    "supermodular": (6, 8),
    "superadditive": (6,),
    "3-additive": (6,),
    "belief": (6,),
}
_DEFAULT_BATCHES = {"cpu": (1_000, 20_000), "accelerator": (10_000, 1_000_000)}
_HEADING = "family, n, batch, sweeps, measures/s, ns/update, compile s, peak memory, r_hat, quality"


@click.command(short_help="Time the sampler on this device.")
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
    """Time `fmjax.sample` on JAX's default device, by family, n and batch size. It takes about a minute.

    An update is one redraw or reflection of one free value. Quality is "ok" when the timed measures are in
    the family and `fmjax.diagnose` finds the sweeps enough; if not, the exit status is 1.
    """
    import jax
    from tqdm import tqdm

    from fmjax._core.checks import default_dtype
    from fmjax._engine.machine import usable_cores
    from fmjax._engine.memory import format_bytes, require_room
    from fmjax._io.family_names import parse_family
    from fmjax._reports.timing import time_family

    # Compile times would mean nothing if programs came from the command's cache.
    jax.config.update("jax_enable_compilation_cache", False)
    backend = jax.default_backend()
    cases = [
        (name, parse_family(name, n, None, None, None))
        for name in names or _DEFAULT_CASES
        for n in sizes or _DEFAULT_CASES.get(name, (6,))
    ]
    lengths = sorted(set(batches or _DEFAULT_BATCHES["cpu" if backend == "cpu" else "accelerator"]))
    require_room((lengths[-1],), 1 << max(family.n for _, family in cases), default_dtype())
    progress = tqdm(cases, leave=False, disable=not sys.stderr.isatty())
    rows = [row for name, family in progress for row in time_family(name, family, lengths)]

    device = f"cpu, {usable_cores()} cores" if backend == "cpu" else jax.local_devices()[0].device_kind
    title = f"fmjax {__version__}, jax {jax.__version__}, {device}, {default_dtype()}"
    if plot:
        from fmjax._plotting.timings import plot_timings

        plot_timings(plot, rows, title)
    if as_json:
        versions = {"fmjax_version": __version__, "jax_version": jax.__version__, "dtype": str(default_dtype())}
        echo_json(versions | {"backend": backend, "device": device, "results": [row._asdict() for row in rows]})
    else:
        click.echo(title)
        cells = (
            [
                row.family,
                str(row.n),
                f"{row.batch:,}",
                str(row.sweeps or "exact"),
                f"{row.measures_per_second:,.0f}",
                f"{row.ns_per_update:.2f}",
                f"{row.compile_seconds:.1f}",
                format_bytes(row.peak_memory_bytes),
                f"{row.r_hat:.3f}",
                "ok" if row.valid and row.converged else "FAILED",
            ]
            for row in rows
        )
        echo_table([_HEADING.split(", "), *cells])
    if not all(row.valid and row.converged for row in rows):
        raise ValueError("Some draws failed the quality check, so their figures should not be used.")
