"""The paper's functions, the transforms and `sample`, against a bare copy of the batch and the last release.

python benchmarks/paper.py [TEXT]      only the rows whose work contains TEXT
"""

import sys

from measuring import print_heading, print_machine, print_row
from releases import LAST_RELEASE, Worker, in_turns, worker

NUMBERS = 1 << 23
MOVES = {
    "allowable_range": "fmjax.allowable_range(family, mu)",
    "walk": "fmjax.walk(key, family, mu)",
    "adjust": "fmjax.adjust(key, family, mu)",
}
GENERAL = MOVES | {
    "from_additive, 100 steps": "fmjax.from_additive(key, family, count // 8, steps=100)",
    "linear_extension": "fmjax.linear_extension(mu)",
    "repetition_ratio": "fmjax.repetition_ratio(orders)",
    **{name: f"fmjax.{name}(mu)" for name in ("mobius", "dual", "nonadditivity", "nonmodularity", "interaction")},
    **{name: f"fmjax.{name}(mu)" for name in ("to_cardinality_order", "shapley", "orness", "entropy")},
    "pair_interaction": "fmjax.pair_interaction(mu)",
    "contains": "family.contains(mu)",
    "choquet, 100 inputs": "fmjax.choquet(mu[:, None], x)",
}
SAMPLE = "fmjax.sample(key, family, 4 * count)"
INSIDE_JIT = "inside_jit(key)"
SAMPLING = {"sample": SAMPLE, "sample inside jit": INSIDE_JIT}
SET_UP = """
family, count = fmjax.{family}, {count}
mu = fmjax.sample(key, family, 256)[np.arange(count) % 256]
x, host = jax.random.uniform(key, (100, family.n)), np.asarray(mu)
orders = fmjax.linear_extension(mu[:256])[np.arange(count) % 256]
inside_jit = jax.jit(lambda key: fmjax.sample(key, family, 4 * count))
"""


def race(old: Worker, new: Worker, family: str, n: int, numbers: int, works: dict[str, str]) -> None:
    works = {name: call for name, call in works.items() if "".join(sys.argv[1:]) in f"{family} {name}"}
    for side in (old, new) if works else ():
        side.ask(SET_UP.format(family=family, count=numbers >> n))
    for name, call in works.items():
        rows = (numbers >> n) * (4 if call in (SAMPLE, INSIDE_JIT) else 1 / 8 if "from_additive" in call else 1)
        calls = [(old, call), (new, call), (new, SAMPLE if call == INSIDE_JIT else "host.copy()")]
        before, after, other = in_turns(*calls, rounds=3 if "from_additive" in call else 7)
        note = f"{after / other:.1f} bare copies" if rows == numbers >> n else ""
        note = f"{after / other:.1f} plain calls" if call == INSIDE_JIT else note
        print_row(f"`{family}`", name, f"{1e9 * after / rows:,.0f}", note, f"{before / after:.2f}")


if __name__ == "__main__":
    print_machine()
    print_heading("family", "work", "ns per measure", "which is", "speed against the release")
    with worker(LAST_RELEASE) as old, worker() as new:
        for n in (6, 8, 10, 12):
            race(old, new, f"Monotone({n})", n, NUMBERS, SAMPLING | (GENERAL if n < 12 else {}))
        for n in (6, 8, 10):
            for family in (f"Supermodular({n})", f"Superadditive({n})", f"KAdditive({n}, 3)"):
                race(old, new, family, n, NUMBERS // 2, MOVES)
