"""Compile for an H100 the programs that a plain call would run there, and say what they ask of it. Nothing is run.

XLA's GPU compiler needs no device, but it needs Python 3.12 and an environment of its own, about 1.2 GB on disk:

    pip install . "jax[cuda12-local]==0.11.2" nvidia-cuda-nvcc-cu12 nvidia-cuda-nvdisasm
    python scripts/gpu_report.py [TEXT]      only the rows whose name contains TEXT

Each call is made with the engine on an accelerator's routes, and its programs are recorded in place of being run.
Launches and bytes are summed over them, with each loop counted as often as it is known to turn. A loop of unknown
length counts once, and asks the host after every turn whether to go on. The bytes are an upper bound, since a kernel
counts as reading the whole of each operand. An operation outside the engine counts as one launch and no bytes.

"Largest call" repeats the compilation for a batch of 1 GB, and the script fails if that does not fit a 16 GB card, or
if a Pallas kernel spills registers. The last column is a model and no measurement: the bytes at the card's published
bandwidth, plus an assumed cost for each launch. It leaves out arithmetic, which is what bounds a Pallas kernel.
"""

import math
import os
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

DUMPS = tempfile.TemporaryDirectory()
os.environ |= {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "JAX_PLATFORMS": "cpu", "TF_CPP_MIN_LOG_LEVEL": "2"}
os.environ |= {"MOSAIC_GPU_DUMP_PTXAS": "1", "MOSAIC_GPU_DUMP_TO": DUMPS.name}

import jax  # noqa: E402
import numpy as np  # noqa: E402
from gpu_cases import Case, cases  # noqa: E402
from jax.experimental import topologies  # noqa: E402

from fmjax._runtime import placement, run  # noqa: E402
from fmjax._runtime.settings import in_one_kernel  # noqa: E402

COUNT = 1 << 16
CARD_BYTES = 16e9
H100 = (Path(__file__).parent / "h100.txt").read_text()
BYTES_PER_SECOND, SECONDS_PER_LAUNCH = int(re.search(r"memory_bandwidth: (\d+)", H100)[1]), 5e-6
# The engine's programs, with how many static arguments each has.
PROGRAMS = {"_program": 3, "_totals_of_call": 2, "_whole_program": 1}
INSTRUCTION = re.compile(r"\s*(?:ROOT )?%(\S+) = (\(.*?\)|\S+) ([\w-]+)\((.*)")
ARRAY = re.compile(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]")
LAUNCHING = {"fusion", "custom-call", "sort", "copy", "scatter"}


class Cost(NamedTuple):
    launches: int
    moved: int
    # For each loop that waits on the host, the launches between two waits.
    waits: tuple[int, ...]


def size_of(types: str) -> int:
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, filter(None, shape.split(","))))
        for bits, shape in ARRAY.findall(types)
    )


def cost_of(text: str) -> Cost:
    blocks = {match[2]: match[3] for match in re.finditer(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S)}

    def walk(name: str) -> Cost:
        instructions = [match.groups() for line in blocks[name].splitlines() if (match := INSTRUCTION.match(line))]
        sizes = {own: size_of(types) for own, types, _, _ in instructions}
        launches, moved, waits = 0, 0, ()
        for own, _, kind, rest in instructions:
            if kind in LAUNCHING:
                operands = re.findall(r"%([\w.-]+)", rest.partition(")")[0])
                launches, moved = launches + 1, moved + sizes[own] + sum(sizes[operand] for operand in operands)
            elif kind in ("while", "call", "conditional", "async-start"):
                inner = [
                    walk(called) for called in re.findall(r"%([\w.-]+)", rest.partition(")")[2]) if called in blocks
                ]
                turns = re.search(r'known_trip_count":\{"n":"(\d+)"', rest)
                once = sum(part.launches for part in inner)
                launches += once * int(turns[1] if turns else 1)
                moved += sum(part.moved for part in inner) * int(turns[1] if turns else 1)
                waits += sum((part.waits for part in inner), ()) + (once,) * (kind == "while" and not turns)
        return Cost(launches, moved, waits)

    return walk(re.search(r"^ENTRY %(\S+)", text, re.M)[1])


@contextmanager
def operations_outside_the_engine() -> Iterator[list[str]]:
    """With the caches empty, each has to be compiled."""
    seen: list[str] = []

    def listen(event: str, duration: float, **details: Any) -> None:
        seen.extend([details.get("fun_name")] * event.endswith("backend_compile_duration"))

    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def recorded(case: Case, count: int) -> tuple[list[Callable[[], Any]], int]:
    """For each program of the plain call, a way to lower it for the card. Then the number of other operations."""
    (device,) = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1").devices
    card, programs = jax.sharding.SingleDeviceSharding(device), []

    def like(array: Any) -> Any:
        return jax.ShapeDtypeStruct(np.shape(array), jax.typeof(array).dtype, sharding=card)

    def record(program: Any, static: int, *arguments: Any) -> Any:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments[static:])):
            return program(*arguments)
        program = program.outermost()
        programs.append(partial(program.lower, *arguments[:static], *jax.tree.map(like, arguments[static:])))
        # Totals of zero would leave `smaa` without a winner. Elsewhere a zero means that nothing went wrong.
        filled = np.ones if getattr(arguments[0], "totals", ()) else np.zeros
        return jax.tree.map(lambda a: jax.device_put(filled(a.shape, a.dtype)), program.eval_shape(*arguments))

    key, mu = jax.random.key(0), jax.device_put(np.zeros((count, 1 << case.n), np.float32))
    with ExitStack() as stack:
        for module in (run, placement):
            stack.enter_context(patch.object(module, "takes_cpu_routes", lambda _: False))
        for name, static in PROGRAMS.items():
            stack.enter_context(patch.object(run, name, partial(record, getattr(run, name), static)))
        others = stack.enter_context(operations_outside_the_engine())
        case.call(key, mu)
    return programs, len(others)


def spilled_bytes() -> int:
    """By the assembler's reports on the Pallas kernels that were compiled since the last call."""
    reports = "".join(path.read_text() for path in Path(DUMPS.name).glob("*ptxas"))
    for path in Path(DUMPS.name).iterdir():
        path.unlink()
    if not (spills := re.findall(r"(\d+) bytes spill", reports)):
        raise RuntimeError("No Pallas kernel was compiled.")
    return sum(map(int, spills))


def report(case: Case, as_kernel: bool) -> list[str]:
    """Prints a row, and returns what is wrong with it."""
    name = case.name + ", **one kernel**" * as_kernel
    with in_one_kernel(as_kernel):
        programs, others = recorded(case, COUNT)
        started = time.perf_counter()
        compiled = [lowered().compile() for lowered in programs]
        seconds, spills = time.perf_counter() - started, spilled_bytes() if as_kernel else 0
        memory = recorded(case, 1 << 28 - case.n)[0][-1]().compile().memory_analysis()
    costs = [cost_of(program.as_text()) for program in compiled]
    launches, moved = others + sum(cost.launches for cost in costs), sum(cost.moved for cost in costs)
    waits = ", ".join(str(launches) for cost in costs for launches in cost.waits)
    largest = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    model = f"{'over ' * bool(waits)}{1e3 * (moved / BYTES_PER_SECOND + launches * SECONDS_PER_LAUNCH):,.2f}"
    figures = (
        f"{launches:,}",
        f"{moved / 1e9:,.2f}",
        waits,
        f"{largest / 1e9:.1f}",
        f"{seconds:.0f}",
        model * (not as_kernel),
    )
    print(f"| {name} | {' | '.join(figures)} |", flush=True)
    return [f"{name} would not fit a 16 GB card"] * (largest > CARD_BYTES) + [f"{name} spills {spills} bytes"] * bool(
        spills
    )


if __name__ == "__main__":
    print(f"jax {jax.__version__}, {COUNT:,} measures, compiled and not run\n")
    headings = "work, launches, GB moved, launches between waits, largest call in GB, seconds to compile, model in ms"
    print("| " + headings.replace(",", " |") + " |\n" + "|---" * 7 + "|")
    faults = []
    for case in (case for case in cases() if "".join(sys.argv[1:]) in case.name):
        # Planning runs here, on the CPU.
        case.call(jax.random.key(0), np.tile(np.linspace(0, 1, 1 << case.n, dtype=np.float32), (64, 1)))
        faults += [fault for as_kernel in {False, case.has_kernel} for fault in report(case, as_kernel)]
    sys.exit("; ".join(faults) or None)
