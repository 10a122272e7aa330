"""`fmjax sample` and `fmjax families`."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fmjax._cli import options
from fmjax._cli.options import echo_json, echo_table
from fmjax._io.atomic import atomic_write, require_space, require_writable
from fmjax._runtime.limits import MOST_MEASURES
from fmjax._runtime.messages import counted

if TYPE_CHECKING:
    from fmjax._families.family import Family
    from fmjax._sampling.stream import Source

_DEFAULT_TOLERANCE = 1e-6
_PAPERS_METHODS = ("walk", "adjust")
_PLAIN = "plain uniform sampling, or --method varied, corners or sparse"
_SUFFIXES = (".npy", ".npz", ".csv", ".json", ".parquet")


def _require_consistent(given: dict[str, Any]) -> None:
    """Refuse an option that would be ignored."""
    by_paper, certified, output = given["method"] in _PAPERS_METHODS, given["certified"], given["output"]
    in_cluster = [given[name] is not None for name in ("coordinator", "processes", "process_id")]
    distributed, to_folder = given["distributed"] or any(in_cluster), _is_folder(output)
    for is_wrong, message in (
        (by_paper and given["steps"] is None, f"--method {given['method']} needs --steps."),
        (not by_paper and given["steps"] is not None, "--steps goes with --method walk or adjust."),
        (given["method"] != "uniform" and certified, "--certified goes with the uniform method."),
        ((certified or by_paper) and given["sweeps"] is not None, f"--sweeps goes with {_PLAIN}."),
        ((certified or by_paper) and given["compact"], f"--compact goes with {_PLAIN}."),
        (not certified and given["tolerance"] is not None, "--tolerance goes with --certified."),
        (not to_folder and given["shard_size"] is not None, "--shard-size goes with a dataset, -o DIR/."),
        (to_folder and given["force"], "--force replaces a file, never a dataset. Delete the folder to start anew."),
        (any(in_cluster) and not all(in_cluster), "--coordinator, --processes and --process-id go together."),
        (all(in_cluster) and given["process_id"] >= given["processes"], "--process-id must be below --processes."),
        (distributed and not to_folder, "Several processes write a dataset, so -o must be a folder, as in -o DIR/."),
        (distributed and given["seed"] is None, "Several processes need the same --seed."),
    ):
        if is_wrong:
            raise click.UsageError(message)
    if not to_folder and output != "-" and Path(output).suffix.lower() not in _SUFFIXES:
        endings = f"{', '.join(_SUFFIXES)} or / (a dataset)"
        raise click.UsageError(f"-o must end in {endings}, or be - for standard output, but got {output!r}.")


def _is_folder(output: str) -> bool:
    return output != "-" and (output.endswith(("/", os.sep)) or Path(output).is_dir())


def _source(family: "Family", seed: int, given: dict[str, Any]) -> "Source":
    from fmjax._sampling.stream import certified_source, paper_source, sampled_source

    key, dtype = options.key_of(seed), given["dtype"]
    if given["certified"]:
        tolerance = _DEFAULT_TOLERANCE if given["tolerance"] is None else given["tolerance"]
        return certified_source(key, family, dtype, tolerance)
    if given["method"] in _PAPERS_METHODS:
        return paper_source(key, family, dtype, given["method"], given["steps"])
    return sampled_source(key, family, dtype, given["sweeps"], given["compact"], given["method"])


def _in_words(source: "Source", sweeps_were_given: bool) -> str:
    settings = source.settings
    if "tolerance" in settings:
        return f"uniform, certified to {settings['tolerance']:g}"
    if "steps" in settings:
        return f"not uniform, {counted(settings['steps'], source.method + ' step')}"
    if settings["method"] != "uniform":
        return f"not uniform, {settings['method']} ({source.method})"
    if not settings["sweeps"]:
        return f"uniform, {source.method}"
    return f"{'' if sweeps_were_given else 'uniform, '}{counted(settings['sweeps'], 'sweep')} ({source.method})"


def _write_file(source: "Source", count: int, output: str, force: bool) -> None:
    import numpy as np

    from fmjax._io.contents import Batch, form_of
    from fmjax._io.formats import writer_for
    from fmjax._runtime.messages import stage

    def chunks() -> Iterator[np.ndarray]:
        # A bar would tangle with rows that are printed to the same terminal.
        is_printed = output == "-" and sys.stdout.isatty()
        with nullcontext(lambda _: None) if is_printed else stage("writing", count, "measures") as advance:
            for chunk in source.chunks(count):
                yield np.asarray(chunk)
                advance(len(chunk))

    batch, path = Batch(chunks(), (count,), source.dtype, form_of(source.space)), Path(output)
    if output == "-":
        writer_for(Path("rows.csv"))(sys.stdout.buffer, batch)
        sys.stdout.buffer.flush()
        return
    require_space(path.parent, count * source.bytes_per_measure)
    with atomic_write(path, force) as file:
        writer_for(path)(file, batch)


@click.command(short_help="Draw random fuzzy measures.")
@click.argument("family_names", metavar="FAMILY...", nargs=-1, required=True)
@click.option("-n", "--n", "n", type=int, help="The number of criteria.")
@options.family_parameters
@click.option(
    "--count",
    type=click.IntRange(0, MOST_MEASURES),
    metavar="COUNT",
    default=1,
    help="How many measures.  [default: 1]",
)
@options.seed
@click.option(
    "-o",
    "--output",
    default="-",
    metavar="PATH",
    help="A .npy, .npz, .csv, .json or .parquet file, DIR/ for a dataset, or - to print CSV.  [default: -]",
)
@options.force
@click.option("--compact", is_flag=True, help="Write only the Moebius coefficients of a k-additive family.")
@click.option("--dtype", type=click.Choice(["float32", "float64"]), default="float32", show_default=True)
@click.option("--sweeps", type=click.IntRange(1), help="The length of each chain.  [default: measured]")
@click.option("--certified", is_flag=True, help="Prove each measure close to an exactly uniform draw.")
@click.option("--tolerance", type=options.FiniteFloat(), help="How close, with --certified.  [default: 1e-6]")
@click.option(
    "--method",
    type=click.Choice(["uniform", *_PAPERS_METHODS, "varied", "corners", "sparse"]),
    default="uniform",
    show_default=True,
    help="varied spreads widely, corners are extreme members, sparse ones have few Moebius terms, and walk and adjust "
    "are Wu and Beliakov's generator.",
)
@click.option("--steps", type=click.IntRange(0), help="Moves per measure, with walk or adjust.")
@click.option(
    "--shard-size", type=click.IntRange(1), help="Measures per shard of a dataset.  [default: 32 MB, or 256 on a GPU]"
)
@click.option("--distributed", is_flag=True, help="Share a dataset among the processes of a Slurm or MPI job.")
@click.option("--coordinator", metavar="HOST:PORT", help="Or name the address of process 0 yourself,")
@click.option("--processes", type=click.IntRange(1), help="with the number of processes,")
@click.option("--process-id", type=click.IntRange(0), help="and this one's number.")
def sample(**given: Any) -> None:
    """Draw independent measures from FAMILY, or from the intersection of several. By default they are uniform.

    `fmjax families` lists the names. Running a dataset's command again resumes it.

    \b
      fmjax sample monotone -n 6 --count 100000 --seed 0 -o mu.npy
      fmjax sample 3-additive submodular -n 6 --count 1000 -o mu.csv
      fmjax sample 2-additive -n 40 --compact --count 1000 -o pairs.npz
      fmjax sample p-symmetric --blocks 1,4/2,3,5 --count 10000000 -o run/
    """
    started = time.perf_counter()
    _require_consistent(given)
    import jax

    from fmjax._cli.scores import constrained
    from fmjax._families.names import parse_family
    from fmjax._io.formats import writer_for
    from fmjax._io.writer import stored_request, write_source
    from fmjax._runtime.machine import join_cluster

    output, count, name, seed = given["output"], given["count"], "+".join(given["family_names"]), given["seed"]
    family = parse_family(name, given["n"], given["k"], given["level"], given["blocks"])
    family, _ = constrained(family, given["statements"])
    if _is_folder(output):
        seed = (stored_request(Path(output)) or {}).get("seed") if seed is None else seed
    elif output != "-":
        require_writable(Path(output), given["force"])
        writer_for(Path(output))
    seed = options.chosen_seed(seed)
    if given["distributed"] or given["coordinator"]:
        join_cluster(given["coordinator"], given["processes"], given["process_id"])

    with jax.enable_x64(given["dtype"] == "float64"):
        if _is_folder(output):
            source = write_source(Path(output), lambda: _source(family, seed, given), count, given["shard_size"])
        else:
            source = _source(family, seed, given)
            _write_file(source, count, output, given["force"])
    method = _in_words(source, given["sweeps"] is not None)
    click.echo(
        f"Wrote {counted(count, 'measure')} to {'standard output' if output == '-' else output} in "
        f"{time.perf_counter() - started:.1f} s: {name}, n = {family.n}, "
        f"{'compact ' if given['compact'] else ''}{source.dtype}, {method}, seed {seed}",
        err=True,
    )


_HINTS = (
    ("An order may stand in the name:", "3-additive"),
    ("Intersect convex families with +:", "3-additive+submodular"),
    ("Compact needs k <= 2, belief or plausibility:", "2-additive+submodular"),
    ("Take a dual with dual- or upper-:", "upper-2-nonadditive"),
)


@click.command(short_help="List the families.")
@options.as_json
def families(as_json: bool) -> None:
    """List the families that `sample`, `rank` and `fit` take."""
    from fmjax._families.names import FAMILIES, MEANINGS, flags_of

    listed, rows = [], [["family", "options", "limit", "meaning"]]
    for name, kind in FAMILIES.items():
        flags, largest, compact = (
            flags_of(name),
            kind._max_sampled_n or kind._max_n,
            getattr(kind, "_max_compact_n", None),
        )
        entry = {"name": name, "options": flags, "largest_n": largest, "meaning": MEANINGS[name]}
        listed.append(entry | {"largest_compact_n": compact})
        limit = f"n <= {largest}, compact {compact}" if compact else f"n <= {largest}"
        rows.append([name, " ".join(flags), limit, MEANINGS[name]])
    if as_json:
        echo_json({"families": listed})
    else:
        echo_table(rows, text_columns=4)
        click.echo()
        echo_table(_HINTS, text_columns=2)
