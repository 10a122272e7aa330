"""The report of `fmjax bench`, for people. It is made from the same document as the JSON."""

from typing import TYPE_CHECKING, Any

import click

from fmjax._cli.output import echo_records
from fmjax._core.phrases import counted

if TYPE_CHECKING:
    from fmjax._reports.comparison import Matched, Rate


def _printable(text: Any) -> str:
    """A file to compare may come from anyone."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def title_of(run: dict[str, Any]) -> str:
    parts = [f"fmjax {run['fmjax_version']}", f"jax {run['jax_version']}", run["device"]]
    return _printable(
        ", ".join(map(str, parts + [run[name] for name in ("processor", "dtype", "date") if name in run]))
    )


def _rate_cells(row: dict[str, Any]) -> dict[str, str]:
    return {"spread": f"{row['spread']:.0%}", "of copy": f"{100 * row['share_of_copy']:.2g}%"}


def _sampler_cells(row: dict[str, Any]) -> dict[str, str]:
    from fmjax._process.memory import format_bytes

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
        "work": _printable(present[0].work),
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
