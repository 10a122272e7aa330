"""Families under statements and compact families, against release 1 and hopsy. Each starts in a new process.

python benchmarks/workloads.py [--no-peers] [TEXT ...]      only the workloads whose name contains a TEXT

hopsy runs coordinate hit-and-run on the rounded polytope. Its set-up and burn-in are not timed, and its effective
sample size is the median over the coordinates, which is kinder to it than the usual minimum. It keeps one state per
sweep of the coordinates; keeping fewer lowers its rate.
"""

import json
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import jax
import numpy as np
from measuring import DATA, print_heading, print_machine, print_row
from releases import GaveUpError, Worker, worker
from worker import family_of

import fmjax
from fmjax._families.geometry import polytope_of, smallest_polytope
from fmjax._reports.moments import gaps_from_moments
from fmjax._reports.stopwatch import median_seconds, seconds

ROUNDS = 3
SECONDS_PER_ROUND = 0.6
PATIENCE = 20
# hopsy's rounding takes many minutes past this many walls times dimensions.
MOST_ENTRIES_FOR_HOPSY = 500_000
PLAIN = [
    {"name": f"{name.lower()}-6", "spec": [[name, 6]]} for name in ("Supermodular", "Antibuoyant", "Superadditive")
]
INDICES = """
z = np.hstack([fmjax.shapley(mu), np.asarray(fmjax.pair_interaction(mu))[:, *np.triu_indices(family.n, 1)]])
said = z[:, :{width}].tolist(), bool(family.contains(mu).all())
"""

# One round of a sampler: its draws a second.
Round = Callable[[], float]


def rounds_of(side: Worker, options: str, count: int) -> Round:
    """`count` is the smallest batch to try."""

    def rate(count: int) -> float:
        return count / side.seconds(f"fmjax.sample(key, family, {count}{options})")

    while (speed := rate(count)) * SECONDS_PER_ROUND > 4 * count:
        count *= 4
    return partial(rate, max(count, 1 << int(np.log2(speed * SECONDS_PER_ROUND))))


def hopsy_rounds(spec: list) -> tuple[Round, Callable[[], float]]:
    """Its rounds in states a second, and the share of all its states so far that are effective."""
    import hopsy

    family = family_of(spec)
    is_simplex = spec[0][0] == "Additive"
    polytope = smallest_polytope(family, "hopsy") if is_simplex else polytope_of(family) if family.n <= 10 else None
    if polytope is None or np.prod(polytope.rows.shape) > MOST_ENTRIES_FOR_HOPSY:
        raise GaveUpError("too large")
    problem = hopsy.round(hopsy.Problem(-polytope.rows.toarray(), polytope.constants), simplify=False)
    start = hopsy.compute_chebyshev_center(problem)
    chain = hopsy.MarkovChain(problem, hopsy.UniformCoordinateHitAndRunProposal, starting_point=start)
    walk, parts = partial(hopsy.sample, chain, hopsy.RandomNumberGenerator(0), thinning=polytope.dimension), []
    kept = max(500, int(200 * SECONDS_PER_ROUND / seconds(partial(walk, n_samples=200))))

    def rate() -> float:
        return kept / seconds(lambda: parts.append(walk(n_samples=kept)[1]))

    return rate, lambda: float(np.median(hopsy.ess(np.concatenate(parts, axis=1)))) / (kept * len(parts))


def quality(new: Worker, case: dict[str, Any], options: str, rate: float) -> str:
    if "mean" not in case:
        return ""
    new.ask(f"mu = fmjax.sample(jax.random.key(1), family, {int(min(2 * rate, 10_000))}{options})")
    indices, valid = new.ask(INDICES.format(width=len(case["mean"])))["said"]
    # The reference stands a thin band in for each equality, so a pinned index has a little spread there.
    free = np.std(indices, axis=0) > 1e-5
    moments = (np.array(case[name])[free] for name in ("mean", "sd"))
    gaps = gaps_from_moments(np.array(indices)[:, free], *moments, case["effective_samples"], errors=4)
    return f"{max(gaps[:2]):.3f} ({gaps.standard_error:.3f})" + " INVALID" * (not valid)


def race(case: dict[str, Any], yardstick: Round, with_peers: bool) -> None:
    start, rounds, notes = f"family = family_of({case['spec']!r})", {"yardstick": yardstick}, {}
    options = ", compact=True" * case["name"].startswith(("pairs", "additive"))
    with ExitStack() as stack:
        new = stack.enter_context(worker(first_release=False))
        first = new.ask(f"{start}; result = fmjax.sample(key, family, 8{options})")
        method = new.ask(
            "said = fmjax._sampling.plan.plan_of(family, np.dtype('f')); said = said.chain.method, said.sweeps"
        )
        rounds["now"] = rounds_of(new, options, 512)
        for peer in ("old", "hopsy") if with_peers else ():
            try:
                if peer == "old":
                    old = stack.enter_context(worker(first_release=True))
                    old.ask(f"{start}; result = fmjax.sample(key, family, 8)", PATIENCE)
                    rounds[peer] = rounds_of(old, "", 32)
                else:
                    rounds[peer], effective_share = hopsy_rounds(case["spec"])
            except GaveUpError as reason:
                notes[peer] = str(reason)
        rates = dict(
            zip(rounds, np.median([[one() for one in rounds.values()] for _ in range(ROUNDS)], axis=0), strict=True)
        )
        if "hopsy" in rates:
            rates["hopsy"] *= effective_share()
        cells = [f"{rates[name]:,.0f}" if name in rates else notes.get(name, "") for name in ("now", "old", "hopsy")]
        scaled, cold = (
            f"{rates['now'] * 320_000 / rates['yardstick']:,.0f}",
            f"{first['seconds']:.1f} s, {first['peak'] / 1e6:.0f} MB",
        )
        print_row(
            case["name"],
            "{}, {}".format(*method["said"]),
            *cells,
            scaled,
            cold,
            quality(new, case, options, rates["now"]),
        )


def against_pyfmtools(n: int, count: int) -> None:
    import pyfmtools

    own = partial(fmjax.sample, jax.random.key(0), fmjax.Belief(n, 2), 20 * count, compact=True)
    first = seconds(own)
    own_rate, peer_rate = (20 * count, count) / median_seconds(
        own, partial(pyfmtools.generate_fm_2additive_convex, count, n)
    )
    print(
        f"Belief({n}, 2): {own_rate:,.0f} a second, {own_rate / peer_rate:.0f} times pyfmtools' "
        f"{peer_rate:,.0f}; first call {first:.1f} s"
    )


if __name__ == "__main__":
    with_peers, wanted = "--no-peers" not in sys.argv, [text for text in sys.argv[1:] if text != "--no-peers"] or [""]
    print_machine()
    print_heading(
        "workload", "method, sweeps", "draws/s", "release 1", "hopsy", "scaled", "cold start", "gap (standard error)"
    )
    with worker(first_release=True) as old:
        old.ask("family = fmjax.Monotone(8); result = fmjax.sample(key, family)")
        for case in json.loads((DATA / "workloads.json").read_text())["cases"] + PLAIN:
            if any(text in case["name"] for text in wanted):
                race(case, lambda: (1 << 17) / old.seconds("fmjax.sample(key, family, 1 << 17)"), with_peers)
    for n, count in ((20, 10_000), (100, 400)) if with_peers and any(text in "belief" for text in wanted) else ():
        against_pyfmtools(n, count)
