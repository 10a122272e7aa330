"""Families under statements and compact families, against the last release and hopsy. Each starts in a new process.

python benchmarks/workloads.py [--no-peers] [TEXT ...]      only the workloads whose name contains a TEXT

hopsy runs coordinate hit-and-run on the rounded polytope. Its set-up and burn-in are not timed, and its effective
sample size is the median over the coordinates, which is kinder to it than the usual minimum. It keeps one state per
sweep of the coordinates; keeping fewer lowers its rate. Past 64 dimensions its own rounding takes minutes, so it is
given the polytope rounded by its approximate covariance. Past 10 criteria the 2-additive measures have too many facets
to list. It then walks among the weights of their games, which gives another law: such rates, marked *, show its pace.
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
from releases import LAST_RELEASE, Worker, worker
from worker import family_of

import fmjax
from fmjax._cli.reports.measuring import gaps_from_moments, median_seconds, seconds
from fmjax._families.rounding import typical_ellipsoid
from fmjax._families.structure import polytope_of, smallest_polytope

COLD_ROUNDS, RATE_ROUNDS = 3, 5
SECONDS_PER_ROUND = 0.6
MOST_ROUNDED_BY_HOPSY, MOST_CRITERIA_WITH_FACETS, FEWEST_EFFECTIVE = 64, 10, 50
PLAIN = [
    {"name": f"{name.lower()}-6", "spec": [[name, 6]]} for name in ("Supermodular", "Antibuoyant", "Superadditive")
]
PLAN = "said = fmjax.diagnose(jax.random.key(0), family); said = said.method, said.sweeps"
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


def hopsy_rounds(spec: list) -> tuple[Round, Callable[[float], str]]:
    """Its rounds in states a second, and what that rate comes to in effective samples, going by all its states."""
    import hopsy

    family = family_of(spec)
    is_lifted = family.n > MOST_CRITERIA_WITH_FACETS and spec[0][0] != "Additive"
    polytope = smallest_polytope(family, "hopsy") if family.n > MOST_CRITERIA_WITH_FACETS else polytope_of(family)
    if polytope.dimension <= MOST_ROUNDED_BY_HOPSY:
        problem = hopsy.round(hopsy.Problem(-polytope.rows.toarray(), polytope.constants), simplify=False)
        start = hopsy.compute_chebyshev_center(problem)
    else:
        centre, axes = typical_ellipsoid(polytope)
        problem, start = hopsy.Problem(-polytope.rows @ axes, polytope.slack(centre)), np.zeros(len(centre))
    chain = hopsy.MarkovChain(problem, hopsy.UniformCoordinateHitAndRunProposal, starting_point=start)
    walk, parts = partial(hopsy.sample, chain, hopsy.RandomNumberGenerator(0), thinning=polytope.dimension), []
    kept = max(500, int(200 * SECONDS_PER_ROUND / seconds(partial(walk, n_samples=200))))

    def rate() -> float:
        return kept / seconds(lambda: parts.append(walk(n_samples=kept)[1]))

    def effective(per_second: float) -> str:
        size = float(np.median(hopsy.ess(np.concatenate(parts, axis=1))))
        own = per_second * size / (kept * len(parts))
        # So short a run overstates its own effective size.
        return "under " * (size < FEWEST_EFFECTIVE) + (f"{own:,.0f}" if own > 10 else f"{own:.2g}") + " *" * is_lifted

    return rate, effective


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


def race(case: dict[str, Any], with_peers: bool) -> None:
    options = ", compact=True" * case["name"].startswith(("pairs", "additive"))
    start = f"family = family_of({case['spec']!r}); result = fmjax.sample(key, family, 8{options})"
    cold_starts = []
    with ExitStack() as stack:
        for _ in range(COLD_ROUNDS):
            stack.close()
            new, old = stack.enter_context(worker()), stack.enter_context(worker(LAST_RELEASE))
            # Neither is timed while the other still imports JAX.
            for side in (new, old):
                side.ask("pass")
            cold_starts.append([(first := new.ask(start))["seconds"], old.ask(start)["seconds"]])
        method, sweeps = new.ask(PLAN)["said"]
        rounds = [rounds_of(new, options, 512), rounds_of(old, options, 512)]
        if with_peers:
            peer_round, effective = hopsy_rounds(case["spec"])
            rounds.append(peer_round)
        rate, old_rate, *peer_rate = np.median([[one() for one in rounds] for _ in range(RATE_ROUNDS)], axis=0)
        cold, old_cold = np.median(cold_starts, axis=0)
        print_row(
            case["name"],
            f"{method}, {sweeps}",
            f"{rate:,.0f}",
            effective(peer_rate[0]) if peer_rate else "",
            f"{cold:.1f} s, {first['peak'] / 1e6:.0f} MB",
            quality(new, case, options, rate),
            f"{rate / old_rate:.2f}, {cold - old_cold:+.1f} s",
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
        "workload", "method, sweeps", "draws/s", "hopsy", "cold start", "gap (standard error)", "against the release"
    )
    for case in json.loads((DATA / "workloads.json").read_text())["cases"] + PLAIN:
        if any(text in case["name"] for text in wanted):
            race(case, with_peers)
    for n, count in ((20, 10_000), (100, 400)) if with_peers and any(text in "belief" for text in wanted) else ():
        against_pyfmtools(n, count)
