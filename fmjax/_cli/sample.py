"""`fmjax sample`."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from fmjax._cli import options
from fmjax._cli.output import counted

_DEFAULT_TOLERANCE = 1e-6


def _require_consistent(given: dict[str, Any]) -> None:
    """Refuse an option that would be ignored."""
    uniform, certified = given["method"] == "uniform", given["certified"]
    in_cluster = [given[name] is not None for name in ("coordinator", "processes", "process_id")]
    distributed, to_folder = given["distributed"] or any(in_cluster), _is_folder(given["output"])
    for is_wrong, message in (
        (not uniform and given["steps"] is None, f"--method {given['method']} needs --steps."),
        (uniform and given["steps"] is not None, "--steps goes with --method walk or adjust."),
        (not uniform and certified, "--certified goes with the uniform method."),
        ((certified or not uniform) and given["sweeps"] is not None, "--sweeps goes with plain uniform sampling."),
        (not certified and given["tolerance"] is not None, "--tolerance goes with --certified."),
        (not to_folder and given["shard_size"] is not None, "--shard-size goes with a dataset, -o DIR/."),
        (to_folder and given["force"], "--force replaces a file, never a dataset. Delete the folder to start anew."),
        (any(in_cluster) and not all(in_cluster), "--coordinator, --processes and --process-id go together."),
        (all(in_cluster) and given["process_id"] >= given["processes"], "--process-id must be below --processes."),
        (distributed and not to_folder, "Several processes write a dataset, so -o must be a folder, as in -o DIR/."),
        (distributed and given["seed"] is None, "Several processes need the same --seed."),
        (
            not to_folder and given["output"] != "-" and Path(given["output"]).suffix.lower() not in (".npy", ".csv"),
            f"-o must end in .npy, .csv or / (a dataset), or be - for standard output, but got {given['output']!r}.",
        ),
    ):
        if is_wrong:
            raise click.UsageError(message)


def _is_folder(output: str) -> bool:
    return output != "-" and (output.endswith(("/", os.sep)) or Path(output).is_dir())


def _join_cluster(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    import jax

    # The processes exchange no arrays, so they need no sockets for collectives.
    jax.config.update("jax_cpu_collectives_implementation", None)
    # Left to itself, the coordinator would listen on every interface.
    jax.distributed.initialize(coordinator, processes, process_id, coordinator_bind_address=coordinator)
    jax.devices()
    # Each now knows its number. Parting here keeps one's death from aborting the others in mid-shard.
    jax.distributed.shutdown()


def _source(family: Any, seed: int, given: dict[str, Any]) -> tuple[Any, str]:
    """Where the measures come from, and that in words."""
    from fmjax._runs.source import certified_source, paper_source, uniform_source

    key, dtype = options.key_of(seed), given["dtype"]
    if given["certified"]:
        tolerance = _DEFAULT_TOLERANCE if given["tolerance"] is None else given["tolerance"]
        return certified_source(key, family, dtype, tolerance), f"uniform, certified to {tolerance:g}"
    if given["method"] != "uniform":
        words = f"not uniform, {counted(given['steps'], given['method'] + ' step')}"
        return paper_source(key, family, dtype, given["method"], given["steps"]), words
    source = uniform_source(key, family, dtype, given["sweeps"])
    if not (sweeps := source.settings["sweeps"]):
        return source, "uniform, closed form"
    return source, f"{'uniform, ' * (given['sweeps'] is None)}{counted(sweeps, 'sweep')}"


def _write_file(source: Any, count: int, output: str, force: bool, progress: Callable[[int], Any]) -> None:
    import numpy as np

    from fmjax._io.atomic import atomic_write, require_space
    from fmjax._io.csv_format import write_csv_batch
    from fmjax._io.numpy_format import write_npy

    def chunks() -> Iterator[np.ndarray]:
        for chunk in source.chunks(count):
            yield np.asarray(chunk)
            progress(len(chunk))

    n, path = source.family.n, Path(output)
    if output == "-":
        write_csv_batch(sys.stdout.buffer, chunks(), n)
        sys.stdout.buffer.flush()
        return
    require_space(path.parent, count * source.bytes_per_measure)
    with atomic_write(path, force) as file:
        if path.suffix.lower() == ".csv":
            write_csv_batch(file, chunks(), n)
        else:
            write_npy(file, chunks(), (count, 1 << n), source.dtype)


@click.command(short_help="Draw random fuzzy measures.")
@click.argument("family_names", metavar="FAMILY...", nargs=-1, required=True)
@click.option("-n", "--n", "n", type=int, help="The number of criteria.")
@options.family_parameters
@click.option(
    "--count",
    type=click.IntRange(0, (1 << 63) - 1),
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
    help="FILE.npy, FILE.csv, DIR/ for a dataset, or - for CSV on standard output.  [default: -]",
)
@options.force
@click.option("--dtype", type=click.Choice(["float32", "float64"]), default="float32", show_default=True)
@click.option("--sweeps", type=click.IntRange(1), help="The length of each chain.  [default: measured]")
@click.option("--certified", is_flag=True, help="Prove each measure close to an exactly uniform draw.")
@click.option("--tolerance", type=float, help="How close, with --certified.  [default: 1e-6]")
@click.option(
    "--method",
    type=click.Choice(["uniform", "walk", "adjust"]),
    default="uniform",
    show_default=True,
    help="walk and adjust are Wu and Beliakov's generator, which is not uniform.",
)
@click.option("--steps", type=click.IntRange(0), help="Moves per measure, with walk or adjust.")
@click.option("--shard-size", type=click.IntRange(1), help="Measures per shard of a dataset.  [default: 32 MB]")
@click.option("--distributed", is_flag=True, help="Share a dataset among the processes of a Slurm or MPI job.")
@click.option("--coordinator", metavar="HOST:PORT", help="Or name the address of process 0 yourself,")
@click.option("--processes", type=click.IntRange(1), help="with the number of processes,")
@click.option("--process-id", type=click.IntRange(0), help="and this one's number.")
def sample(**given: Any) -> None:
    """Draw independent measures from the uniform law on FAMILY, or on the intersection of several.

    `fmjax families` lists the names. Running a dataset's command again resumes it.

    \b
      fmjax sample monotone -n 6 --count 100000 --seed 0 -o mu.npy
      fmjax sample 3-additive submodular -n 6 --count 1000 -o mu.csv
      fmjax sample p-symmetric --blocks 1,4/2,3,5 --count 10000000 -o run/
    """
    started = time.perf_counter()
    _require_consistent(given)
    import jax
    from tqdm import tqdm

    from fmjax._cli.family_names import constrained, parse_family
    from fmjax._io.atomic import require_writable
    from fmjax._runs.writer import stored_request, write_source

    output, count, name, seed = (given["output"], given["count"], "+".join(given["family_names"]), given["seed"])
    family, _ = constrained(
        parse_family(name, given["n"], given["k"], given["level"], given["blocks"]), given["statements"]
    )
    if _is_folder(output):
        seed = (stored_request(Path(output)) or {}).get("seed") if seed is None else seed
    elif output != "-":
        require_writable(Path(output), given["force"])
    seed = options.chosen_seed(seed)
    if given["distributed"] or given["coordinator"]:
        _join_cluster(given["coordinator"], given["processes"], given["process_id"])

    with jax.enable_x64(given["dtype"] == "float64"):
        source, method = _source(family, seed, given)
        # A bar would tangle with rows that are printed to the same terminal.
        hidden = not sys.stderr.isatty() or (output == "-" and sys.stdout.isatty())
        with tqdm(
            total=count // jax.process_count(), unit=" measures", unit_scale=True, leave=False, disable=hidden
        ) as bar:
            if _is_folder(output):
                write_source(Path(output), source, count, given["shard_size"], bar.update)
            else:
                _write_file(source, count, output, given["force"], bar.update)
    click.echo(
        f"Wrote {counted(count, 'measure')} to {'standard output' if output == '-' else output} in "
        f"{time.perf_counter() - started:.1f} s: {name}, n = {family.n}, {source.dtype}, {method}, seed {seed}",
        err=True,
    )
