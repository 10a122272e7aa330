"""Other families: fmjax's independent draws against hopsy's effective samples.

hopsy runs coordinate hit-and-run on the rounded polytope. Its set-up and burn-in are not timed, and its
effective sample size is the median over the free values, which is kinder to it than the usual minimum. It
keeps one state per sweep of the coordinates; keeping fewer lowers its rate.
"""

import time

import hopsy
import jax
import numpy as np
from fmjax._families.base import polytope_of
from measuring import CORES, print_heading, print_machine, print_row, seconds

import fmjax

ROUNDS = 3


def ten_statements() -> fmjax.Family:
    """Random pairs of alternatives, ranked by one hidden measure so that the statements agree."""
    hidden = fmjax.sample(jax.random.key(1), fmjax.Monotone(6))
    pairs = np.random.default_rng(0).random((10, 2, 6))
    ranked = (pair[np.argsort(-fmjax.choquet(hidden, pair))] for pair in pairs)
    return fmjax.Monotone(6).where(*(fmjax.prefer(better, worse) for better, worse in ranked))


def race(name: str, family: fmjax.Family, count: int, kept: int) -> None:
    key, polytope = jax.random.key(0), polytope_of(family)
    first_call = seconds(lambda: fmjax.sample(key, family))
    problem = hopsy.round(hopsy.Problem(-polytope.rows.toarray(), polytope.constants), simplify=False)
    start = hopsy.compute_chebyshev_center(problem)
    chain = hopsy.MarkovChain(problem, hopsy.UniformCoordinateHitAndRunProposal, starting_point=start)
    generator, thinning = hopsy.RandomNumberGenerator(0), family.dimension
    hopsy.sample(chain, generator, n_samples=kept // 4, thinning=thinning)

    parts, peer_seconds, own_seconds = [], [], []
    for _ in range(ROUNDS):
        started = time.perf_counter()
        parts.append(hopsy.sample(chain, generator, n_samples=kept, thinning=thinning)[1])
        peer_seconds.append(time.perf_counter() - started)
        own_seconds.append(seconds(lambda: fmjax.sample(key, family, count)))
    states = np.concatenate(parts, axis=1)
    effective = float(np.median(hopsy.ess(states)))
    peer_rate, own_rate = effective / ROUNDS / np.median(peer_seconds), count / np.median(own_seconds)

    own = np.asarray(fmjax.sample(key, family, count), np.float64)[:, polytope.free]
    gap = np.sqrt(np.mean(((own.mean(axis=0) - states[0].mean(axis=0)) / own.std(axis=0)) ** 2))
    quality = f"{gap:.3f} ({np.sqrt(1 / effective + 1 / count):.3f})"
    print_row(
        name,
        family.n,
        f"{peer_rate:,.0f}",
        f"{own_rate:,.0f}",
        f"{own_rate / peer_rate:,.0f}",
        quality,
        f"{first_call:.1f}",
    )


if __name__ == "__main__":
    print_machine()
    print_heading(
        "family",
        "n",
        "hopsy, 1 core",
        f"fmjax, {CORES} cores",
        "times the peer",
        "gap in the means, sd (noise)",
        "first call, s",
    )
    race("supermodular", fmjax.Supermodular(6), 200_000, 10_000)
    race("antibuoyant", fmjax.Antibuoyant(6), 200_000, 10_000)
    race("superadditive", fmjax.Superadditive(6), 200_000, 10_000)
    race("3-additive", fmjax.KAdditive(6, 3), 50_000, 10_000)
    race("monotone with 10 statements", ten_statements(), 30_000, 10_000)
    race("supermodular", fmjax.Supermodular(8), 20_000, 1000)
