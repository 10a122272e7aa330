"""Compile the kernels, moves and transforms for an A100, and say what each would ask of it. Nothing is run on a GPU.

XLA's GPU compiler needs no device, but it needs an environment of its own, about 1.2 GB on disk:

    pip install . "jax[cuda12-local]==0.10.2" nvidia-cuda-nvcc-cu12
    python scripts/gpu_report.py [TEXT]      only the rows whose name contains TEXT

Launches and bytes are summed over the compiled program, with each loop counted as often as it is known to turn. A loop
of unknown length counts once, and asks the host after every turn whether to go on. The bytes are an upper bound, since
a kernel counts as reading the whole of each operand. One column repeats the compilation for the largest batch
that the engine sends at once, and the script fails if that does not fit a 16 GB card. The last is a model and no
measurement: those bytes at the card's published bandwidth, plus an assumed cost for each launch.
"""

import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

os.environ |= {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1", "JAX_PLATFORMS": "cpu"}

import jax
import numpy as np
from jax.experimental import topologies

import fmjax as fm
from fmjax._engine.bits import key_words
from fmjax._engine.blocks import ACCELERATOR, stream_at
from fmjax._engine.run import _totals_of_call
from fmjax._engine.task import Draws
from fmjax._runs.estimate import _Integral
from fmjax._sampling.user_function import parted
from fmjax._spaces.values import Values

COUNT = 1 << 16
CARD_BYTES = 16e9
A100 = (Path(__file__).parent / "a100.txt").read_text()
BYTES_PER_SECOND, SECONDS_PER_LAUNCH = int(re.search(r"memory_bandwidth: (\d+)", A100)[1]), 5e-6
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


def one_call_of_estimate(key: Any, mu: Any) -> Any:
    """`estimate` is driven from Python, so this is the program that it repeats."""
    function = parted(fm.shapley, "function", Values(8), np.float32)
    task, shared = _Integral(key, fm.Monotone(8), "uniform", Values(8), function).work(len(mu))
    length = min(len(mu), ACCELERATOR.length(task))
    return _totals_of_call(task, length, shared, stream_at(Draws(key_words(key), ())), length)


def cases() -> Iterator[tuple[str, int, Callable[[Any, Any], Any]]]:
    """A name, the number of criteria, and a function of a key and a batch of measures."""
    ranking = [fm.more_important(i, i + 1) for i in range(7)]
    with_margins = [fm.more_important(i, i + 1, 0.001) for i in range(7)]
    for name, make in {
        "general, n = 6": partial(fm.Monotone, 6),
        "general, n = 8": partial(fm.Monotone, 8),
        "supermodular, n = 6": partial(fm.Supermodular, 6),
        "3-maxitive, n = 6": partial(fm.KMaxitive, 6, 3),
        "balanced, n = 6": partial(fm.Balanced, 6),
        "2-additive, n = 8": partial(fm.KAdditive, 8, 2),
        "3-additive, n = 6 (billiard)": partial(fm.KAdditive, 6, 3),
        "2-additive, n = 8, 1 statement (rejection)": lambda: fm.KAdditive(8, 2).where(ranking[0]),
        "2-additive, n = 8, a ranking (relabelled)": lambda: fm.KAdditive(8, 2).where(*ranking),
        "2-additive, n = 8, 7 statements (weights)": lambda: fm.KAdditive(8, 2).where(*with_margins),
        "general, n = 6, 1 statement (clipped)": lambda: fm.Monotone(6).where(ranking[0]),
        "supermodular, n = 6, 1 statement (clipped)": lambda: fm.Supermodular(6).where(ranking[0]),
    }.items():
        yield f"`sample`, {name}", make().n, lambda key, mu, make=make: fm.sample(key, make(), len(mu))
    for name, make in {
        "general, n = 8": partial(fm.Monotone, 8),
        "2-additive, n = 8, 1 statement": lambda: fm.KAdditive(8, 2).where(ranking[0]),
    }.items():
        yield f"`sample`, varied, {name}", 8, lambda key, mu, make=make: fm.sample(key, make(), len(mu), law="varied")
    yield "`estimate` of `shapley`, general, n = 8", 8, one_call_of_estimate
    yield (
        "`condition`, 2-additive, n = 5, 10 comparisons",
        5,
        lambda key, mu: fm.condition(
            key, fm.KAdditive(5, 2), min(len(mu), COUNT), fm.prefer(mu[:10, :5], mu[:10, 5:10])
        ),
    )
    yield "`sample_certified`, n = 6", 6, lambda key, mu: fm.sample_certified(key, fm.Monotone(6), len(mu))
    for family in (fm.Monotone(8), fm.Supermodular(8), fm.KAdditive(8, 3)):
        for move in (fm.walk, fm.adjust):
            yield f"`{move.__name__}`, `{family}`", 8, lambda key, mu, move=move, family=family: move(key, family, mu)
        yield f"`allowable_range`, `{family}`", 8, lambda _, mu, family=family: fm.allowable_range(family, mu)
    yield (
        "`from_additive`, 100 steps, n = 8",
        8,
        lambda key, mu: fm.from_additive(key, fm.Monotone(8), len(mu), steps=100),
    )
    for (
        name
    ) in "linear_extension mobius dual nonadditivity nonmodularity interaction bipartition shapley entropy".split():  # noqa: SIM905
        yield f"`{name}`, n = 8", 8, lambda _, mu, name=name: getattr(fm, name)(mu)
    yield "`choquet`, 100 inputs, n = 8", 8, lambda _, mu: fm.choquet(mu[:, None], mu[:100, :8])
    yield "`smaa`, 50 alternatives, n = 8", 8, lambda _, mu: fm.smaa(mu, mu[:50, :8])[:3]


def compiled_for_a100(function: Callable[[Any, Any], Any], n: int, count: int) -> Any:
    (device,) = topologies.get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1").devices
    like = partial(jax.ShapeDtypeStruct, sharding=jax.sharding.SingleDeviceSharding(device))
    return jax.jit(function).lower(like((2,), np.uint32), like((count, 1 << n), np.float32)).compile()


def largest_call(function: Callable[[Any, Any], Any], n: int) -> float:
    """The memory of a batch of 1 GB, which is as much as the engine ever takes in one block."""
    memory = compiled_for_a100(function, n, 1 << 28 - n).memory_analysis()
    return memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes


if __name__ == "__main__":
    print(f"jax {jax.__version__}, {COUNT:,} measures, compiled and not run\n")
    headings = "work, launches, GB moved, temporary MB, launches between waits, largest call in GB, model in ms"
    print("| " + headings.replace(",", " |") + " |\n" + "|---" * 7 + "|")
    too_large = []
    for name, n, function in (case for case in cases() if "".join(sys.argv[1:]) in case[0]):
        program, largest = compiled_for_a100(function, n, COUNT), largest_call(function, n)
        cost, memory = cost_of(program.as_text()), program.memory_analysis()
        model = cost.moved / BYTES_PER_SECOND + cost.launches * SECONDS_PER_LAUNCH
        figures = f"{cost.launches:,} | {cost.moved / 1e9:,.2f} | {memory.temp_size_in_bytes / 1e6:,.0f}"
        waits, at_least = ", ".join(map(str, cost.waits)), "over " * bool(cost.waits)
        print(f"| {name} | {figures} | {waits} | {largest / 1e9:.1f} | {at_least}{1e3 * model:,.2f} |", flush=True)
        too_large += [name] * (largest > CARD_BYTES)
    sys.exit(f"These would not fit a 16 GB card: {'; '.join(too_large)}" if too_large else None)
