"""`sample` inside a caller's `jit` with default options, and the first call on a family, against the last release.

python benchmarks/inside_jit.py [batches] [first]

A first call is for 1,000 measures, in a new process that has imported JAX. It covers fmjax's own imports. "Again" is a
second process, with nothing set but the folder of JAX's compilation cache.
"""

import json
import sys
import tempfile

import numpy as np
from measuring import DATA, print_heading, print_machine, print_row
from releases import LAST_RELEASE, in_turns, worker

SPECS = {case["name"]: case["spec"] for case in json.loads((DATA / "workloads.json").read_text())["cases"]}
BATCHES = {
    "Monotone(4)": (262_144,),
    "Monotone(6)": (256, 8192, 262_144),
    "Monotone(8)": (256, 65_536),
    "Monotone(10)": (8192,),
    "Monotone(12)": (1024,),
    "Supermodular(6)": (16_384,),
    "Antibuoyant(6)": (16_384,),
    "Superadditive(6)": (32_768,),
    "Belief(6)": (131_072,),
    "general-6": (32_768,),
    "pairs-12": (8192,),
    "triples-8": (512,),
}
FIRST_CALLS = ("Monotone(6)", "Monotone(8)", "Supermodular(6)", "general-6", "pairs-12")
VALUES_PER_TURN = 1 << 21
COLD_ROUNDS = 5


def family_named(name: str) -> str:
    return f"family_of({SPECS[name]!r})" if name in SPECS else f"fmjax.{name}"


def batches() -> None:
    print_heading("family", "batch", "ns per measure", "plain call", "speed against the release")
    with worker(LAST_RELEASE) as old, worker() as new:
        for name, count in ((name, count) for name, counts in BATCHES.items() for count in counts):
            draw = f"lambda key: fmjax.sample(key, family, {count}, compact={name.startswith('pairs')})"
            for side in (old, new):
                n = side.ask(f"family = {family_named(name)}; plain = {draw}; traced = jax.jit(plain); said = family.n")
            calls = max(1, (VALUES_PER_TURN >> n["said"]) // count)
            traced, plain = (
                f"[jax.block_until_ready({way}(key)) for _ in range({calls})]" for way in ("traced", "plain")
            )
            before, after, outside = in_turns((old, traced), (new, traced), (new, plain), rounds=11) / (calls * count)
            print_row(name, f"{count:,}", f"{1e9 * after:,.0f}", f"{1e9 * outside:,.0f}", f"{before / after:.2f}")


def first_call(commit: str | None, name: str, cache: str | None = None) -> float:
    with worker(commit) as side:
        side.ask(f"jax.config.update('jax_compilation_cache_dir', {cache!r})")
        return side.seconds(f"fmjax.sample(key, {family_named(name)}, 1000, compact={name.startswith('pairs')})")


def first_calls() -> None:
    print_heading("family", "first call, s", "share of the release's", "again, s", "share of the release's first")
    for name in FIRST_CALLS:
        with tempfile.TemporaryDirectory() as cache:
            first_call(None, name, cache)
            ways = (LAST_RELEASE, name), (None, name), (None, name, cache)
            before, after, again = np.median([[first_call(*way) for way in ways] for _ in range(COLD_ROUNDS)], axis=0)
        print_row(name, f"{after:.1f}", f"{after / before:.2f}", f"{again:.2f}", f"{again / before:.2f}")


if __name__ == "__main__":
    print_machine()
    for part, run in {"batches": batches, "first": first_calls}.items():
        if part in (sys.argv[1:] or [part]):
            run()
            print()
