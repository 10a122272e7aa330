"""`fmjax bench`, and its report for people."""

import platform
from datetime import UTC, datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import click

from fmjax._cli import options
from fmjax._cli.options import echo_json, echo_records
from fmjax._runtime.messages import counted, format_bytes
from fmjax._runtime.names import printable
from fmjax._runtime.version import __version__

# The report of `fmjax bench`, for people. It is made from the same document as the JSON.

if TYPE_CHECKING:
    from fmjax._cli.reports.comparison import Matched, Rate


def title_of(run: dict[str, Any]) -> str:
    parts = [f"fmjax {run['fmjax_version']}", f"jax {run['jax_version']}", run["device"]]
    return printable(", ".join(map(str, parts + [run[name] for name in ("processor", "dtype", "date") if name in run])))


def _rate_cells(row: dict[str, Any]) -> dict[str, str]:
    return {"spread": f"{row['spread']:.0%}", "of copy": f"{100 * row['share_of_copy']:.2g}%"}


def _sampler_cells(row: dict[str, Any]) -> dict[str, str]:
    return {
        "family": row["family"],
        "n": str(row["n"]),
        "batch": f"{row['batch']:,}",
        "sweeps": str(row["sweeps"] or "exact"),
        "measures/s": f"{row['measures_per_second']:,.0f}",
        **_rate_cells(row),
        "ns/update": f"{row['ns_per_update']:.2f}",
        "compile s": f"{row['compile_seconds']:.1f}",
        "peak memory": format_bytes(row["peak_memory_bytes"]),
        "r_hat": f"{row['r_hat']:.3f}",
        "quality": "ok" if row["valid"] and row["converged"] else "FAILED",
    }


def _function_cells(row: dict[str, Any]) -> dict[str, str]:
    return {
        "function": row["function"],
        "n": str(row["n"]),
        "batch": f"{row['batch']:,}",
        "ns/measure": f"{row['ns_per_measure']:,.1f}",
        **_rate_cells(row),
        "compile s": f"{row['compile_seconds']:.1f}",
        "quality": "ok" if row["valid"] else "FAILED",
    }


def echo_run(run: dict[str, Any]) -> None:
    click.echo(title_of(run))
    if checks := run["checks"]:
        click.echo(f"The device passed {sum(own['passed'] for own in checks)} of {counted(len(checks), 'check')}.")
    if run["results"]:
        click.echo(
            f"It copies {run['copy_bytes_per_second'] / 1e9:.3g} GB/s, with a spread of {run['copy_spread']:.0%}."
        )
        echo_records(list(map(_sampler_cells, run["results"])))
    if run["functions"]:
        click.echo()
        echo_records(list(map(_function_cells, run["functions"])))
    if "kernel_error" in run:
        click.echo(f"A Pallas kernel could not run here. Only this command uses them. {run['kernel_error']}")


def _side_cells(name: str, rate: "Rate | None") -> dict[str, str]:
    spread = "" if rate is None or rate.spread is None else f"{rate.spread:.0%}"
    return {f"{name}, per s": f"{rate.per_second:,.0f}" if rate else "", f"spread of {name}": spread}


def _pair_cells(pair: "Matched") -> dict[str, str]:
    present = [rate for rate in pair if rate]
    return {
        "work": printable(present[0].work),
        "n": str(present[0].n),
        "batch": " / ".join(dict.fromkeys(f"{rate.batch:,}" for rate in present)),
        **_side_cells("A", pair.first),
        **_side_cells("B", pair.second),
        "B / A": f"{pair.ratio:.2f}" if pair.ratio else "",
        "B is": pair.verdict,
    }


def echo_comparison(first: dict[str, Any], second: dict[str, Any], pairs: "list[Matched]") -> None:
    click.echo(f"A: {title_of(first)}\nB: {title_of(second)}")
    echo_records(list(map(_pair_cells, pairs)))
    click.echo("A difference is marked only where it exceeds the two spreads together.")
    if first["dtype"] != second["dtype"]:
        click.echo("The two runs differ in dtype, so they did not do the same work. JAX_ENABLE_X64=1 gives float64.")
    if missing := [name for name, run in zip("AB", (first, second), strict=True) if "copy_spread" not in run]:
        remedy = "nothing is marked" if len(missing) == 2 else "it is taken to be as wide as the other"
        click.echo(f"No spread is recorded for {' or '.join(missing)}, so {remedy}.")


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
_DEFAULT_BATCHES: dict[str, tuple[int, ...]] = {"cpu": (1_000, 20_000), "accelerator": (10_000, 1_000_000)}
_LISTS = ("--family", "-n", "--n", "--batch", "--compare")


class _WithLists(click.Command):
    """Reads `-n 4 6` as `-n 4 -n 6`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelt, flag = list[str](), None
        for argument in args:
            if argument.startswith("-"):
                flag = name if (name := argument.partition("=")[0]) in _LISTS else None
            elif flag and spelt[-1] != flag:
                spelt.append(flag)
            spelt.append(argument)
        return super().parse_args(ctx, spelt)


def _setting() -> dict[str, Any]:
    from fmjax._runtime.checks import default_dtype
    from fmjax._runtime.machine import hardware

    return {
        "fmjax_version": __version__,
        **{f"{name}_version": version(name) for name in ("jax", "jaxlib", "numpy")},
        "python_version": platform.python_version(),
        "dtype": str(default_dtype()),
        **hardware(),
        "date": datetime.now(UTC).date().isoformat(),
    }


def _cases(given: dict[str, Any], earlier: dict[str, Any] | None) -> tuple[list[tuple[str, int]], list[int], bool]:
    """The families with their n, the batch sizes, and whether to time all the rest. A run to compare sets defaults."""
    import jax

    names, sizes, backend = given["names"], given["sizes"], jax.default_backend()
    cases = [(name, n) for name in names or _DEFAULT_CASES for n in sizes or _DEFAULT_CASES.get(name, (6,))]
    batches, is_whole = _DEFAULT_BATCHES["cpu" if backend == "cpu" else "accelerator"], not names and not sizes
    if earlier and not (names and sizes) and not (is_whole and earlier.get("functions")):
        # Rows with statements have a comma in their names, and come only with a whole run.
        had = [(str(row["family"]), int(row["n"])) for row in earlier["results"] if "," not in str(row["family"])]
        repeated = [(name, size) for name, n in had if name in (names or [name]) for size in sizes or [n]]
        cases, is_whole = repeated + [case for case in cases if names and case[0] not in dict(repeated)] or cases, False
    if earlier and earlier["backend"] == backend:
        batches = tuple(int(row["batch"]) for row in earlier["results"]) or batches
    return list(dict.fromkeys(cases)), sorted(set(given["batches"] or batches)), is_whole


def _measured(given: dict[str, Any], earlier: dict[str, Any] | None) -> dict[str, Any]:
    import jax

    from fmjax._cli.reports.device_check import check_device
    from fmjax._cli.reports.timing import (
        Timing,
        copy_speed,
        time_family,
        time_one_kernel,
        time_the_papers_functions,
        with_statements,
    )
    from fmjax._families.names import parse_family
    from fmjax._runtime import cache
    from fmjax._runtime.checks import default_dtype
    from fmjax._runtime.machine import device_is_tested
    from fmjax._runtime.memory import require_room
    from fmjax._runtime.messages import stage
    from fmjax._runtime.pallas import device_runs_kernels

    # Compile times would mean nothing if plans and programs came from a cache.
    jax.config.update("jax_enable_compilation_cache", False)
    named, batches, is_whole = _cases(given, earlier)
    cases = [(name, parse_family(name, n, None, None, None), False) for name, n in named]
    require_room((batches[-1],), 1 << max(n for _, n in named), default_dtype())
    run: dict[str, Any] = _setting() | {"checks": [], "results": [], "functions": []}
    if not device_is_tested() if given["check"] is None else given["check"]:
        run["checks"] = [check._asdict() for check in check_device()]
        if not all(check["passed"] for check in run["checks"]):
            return run
        jax.clear_caches()
        cache.forget_everything()

    for name, n, count, compact in _CASES_WITH_STATEMENTS if is_whole else ():
        family = with_statements(parse_family(name, n, None, None, None), count)
        cases.append((f"{name}, {count} statements{', compact' if compact else ''}", family, compact))
    rows = list[Timing]()
    with stage("timing", len(cases) + is_whole, "cases") as advance:
        for name, family, compact in cases:
            rows += time_family(name, family, batches, compact)
            advance(1)
        for row in time_the_papers_functions(_CRITERIA_FOR_THE_PAPER, batches[-1]) if is_whole else ():
            run["functions"].append(row._asdict())
    # The copy comes late, since a device's peak memory is never reset.
    copied, spread = copy_speed()
    # The Pallas kernels come last, since one that fails can spoil the process for other work.
    try:
        for name, family, compact in cases if device_runs_kernels() else ():
            rows += time_one_kernel(name, family, batches, compact)
    except Exception as error:
        run["kernel_error"] = f"{type(error).__name__}: {error}"
    if given["plot"]:
        from fmjax._cli.reports.figures import plot_timings

        plot_timings(given["plot"], rows, title_of(run))
    run["results"] = [row._asdict() for row in rows]
    for record in run["results"] + run["functions"]:
        record["share_of_copy"] = record["bytes_per_second"] / copied
    return run | {"copy_bytes_per_second": copied, "copy_spread": spread}


def _require_sound(run: dict[str, Any]) -> None:
    from fmjax._cli.reports.comparison import rates_in

    if failed := [f"  {check['name']}: {check['detail']}" for check in run["checks"] if not check["passed"]]:
        raise ValueError(
            "\n".join(["This device failed these checks, so do not trust its draws. Nothing was timed.", *failed])
        )
    if not all(rate.is_sound for rate in rates_in(run)):
        raise ValueError("Some draws failed the quality check, so their figures should not be used.")


@click.command(cls=_WithLists, short_help="Check this device, and time the samplers and the moves on it.")
@click.option(
    "--family", "names", multiple=True, metavar="NAME...", help="As in `fmjax sample`, with any order in the name."
)
@click.option("-n", "--n", "sizes", type=int, multiple=True, metavar="N...", help="Numbers of criteria.")
@click.option("--batch", "batches", type=click.IntRange(1), multiple=True, metavar="SIZE...", help="Measures per call.")
@click.option(
    "--compare",
    type=options.FILE,
    multiple=True,
    metavar="FILE...",
    help="Repeat the run whose --json is in FILE, and set the two side by side. Two files are compared as they are.",
)
@click.option(
    "--check/--no-check", default=None, help="First check the device's draws and sums.  [default: unless an x86-64 CPU]"
)
@options.as_json
@options.plot
def bench(**given: Any) -> None:
    """Time `fmjax.sample` on JAX's default device, by family, n and batch size. It takes a few minutes.

    With no --family and no -n, it also times statements, a compact family, and the paper's functions. On an
    H100 or later, rows marked "one kernel" time the Pallas kernels, which `sample` does not yet use.

    The spread is that of repeated calls, and "of copy" is the rate at which bytes are returned, as a share of that at
    which the device copies them. An update is one redraw or reflection of one free value. Quality is "ok" when the
    timed measures are in the family and `fmjax.diagnose` finds the sweeps enough; if not, the exit status is 1.

    \b
      fmjax bench --json > mine.json
      fmjax bench --family monotone -n 4 6 8 --compare theirs.json
    """
    from fmjax._cli.reports.comparison import paired, read_run

    files, is_shaped = given["compare"], any(given[name] for name in ("names", "sizes", "batches", "check", "plot"))
    if len(files) > 2 or (len(files) == 2 and is_shaped):
        raise click.UsageError("--compare takes one file, or two with no option but --json, since nothing is run then.")
    runs = list(map(read_run, files))
    fresh = _measured(given, runs[0] if runs else None) if len(runs) < 2 else {}
    runs += [fresh] if fresh.get("results") else []
    pairs = paired(*runs) if len(runs) == 2 else []
    if given["as_json"]:
        settings = [{name: own for name, own in run.items() if not isinstance(own, list)} for run in runs]
        comparison = {"comparison": [pair.as_record() for pair in pairs], "compared": settings}
        echo_json(fresh | (comparison if pairs else {}))
    else:
        if fresh:
            echo_run(fresh)
        if pairs:
            click.echo(nl=bool(fresh))
            echo_comparison(runs[0], runs[1], pairs)
    if fresh:
        _require_sound(fresh)
