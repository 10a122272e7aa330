"""`condition`, statements added one at a time, and the manual's study beside hopsy. Draws docs/regret.png.

python benchmarks/elicitation.py [sets] [static] [study]      by default, all three

hopsy runs coordinate hit-and-run and keeps one state in three sweeps. It is spared its own slow set-up: each polytope
is rounded by the draws before the last answer, and the chain starts from one of those that still fit.
"""

import re
import sys
from functools import partial
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure
from measuring import print_heading, print_machine, print_row
from releases import LAST_RELEASE, ROOT, worker

import fmjax
from fmjax._cli.reports.measuring import seconds
from fmjax._families.structure import polytope_of

SETS = (
    (fmjax.KAdditive(5, 2), (10, 40), 15),
    (fmjax.Monotone(5), (10, 40), 15),
    (fmjax.Monotone(8), (40,), 3),
    (fmjax.KAdditive(20, 2), (40,), 3),
)
PEOPLE, PEOPLE_FOR_HOPSY = 200, 10
ONE_AT_A_TIME = """
family, random = fmjax.{}, np.random.default_rng(0)
truth = fmjax.sample(key, family)
tables = random.random((10, 2, family.n))
pairs = [own[np.argsort(-np.asarray(fmjax.choquet(truth, own)))] for own in tables]
"""
ADD_EACH = "for pair in pairs: family = family.where(fmjax.prefer(*pair)); result = fmjax.sample(key, family, 1024)"


def comparisons(family: fmjax.Family, count: int, seed: int) -> np.ndarray:
    """The better and the worse of so many random pairs, by a uniform measure."""
    truth = fmjax.sample(jax.random.key(seed), family, compact=family.n > 12)
    pairs = np.random.default_rng(seed).random((2, count, family.n))
    return np.take_along_axis(pairs, np.argsort(-np.asarray(fmjax.choquet(truth, pairs)), axis=0)[..., None], 0)


def new_sets() -> None:
    print_heading("family", "comparisons", "first call, s", "each new set, ms", "log share")
    for family, counts, rounds in SETS:
        for count in counts:
            shares = []

            def draw(pairs: np.ndarray, family: fmjax.Family = family, shares: list = shares) -> Any:
                result = fmjax.condition(jax.random.key(0), family, 1024, fmjax.prefer(*pairs), compact=family.n > 12)
                shares.append(float(result.log_share))

            first, *later = (seconds(partial(draw, comparisons(family, count, seed))) for seed in range(rounds + 1))
            print_row(
                f"`{family}`", count, f"{first:.1f}", f"{1e3 * np.median(later):,.0f}", f"{np.median(shares):.1f}"
            )


def one_at_a_time() -> None:
    print_heading("family", "ten statements, s", "share of the release's time")
    for family in ("KAdditive(5, 2)", "Monotone(5)", "KAdditive(12, 2)"):
        with worker() as new, worker(LAST_RELEASE) as old:
            for side in (new, old):
                side.ask(ONE_AT_A_TIME.format(family))
            now, before = (side.ask(ADD_EACH)["seconds"] for side in (new, old))
        print_row(f"`{family}`", f"{now:.1f}", f"{now / before:.2f}")


def interview_by_hopsy(family: fmjax.Family, seed: int, questions: int, alternatives: int) -> None:
    """The manual's interview with well-chosen questions, in NumPy."""
    import hopsy

    polytope, random = polytope_of(family), np.random.default_rng(seed)
    members = np.asarray(fmjax.sample(jax.random.key(seed), family, 257), float)[:, polytope.free]
    table = random.random((alternatives, family.n))
    weights = polytope.space.choquet_weights(table - table.mean(axis=1, keepdims=True))
    slopes, levels = weights @ polytope.basis, weights @ polytope.offset
    true_scores, draws = slopes @ members[0] + levels, members[1:]
    rows, constants = polytope.rows.toarray(), polytope.constants
    first, second = np.triu_indices(alternatives, 1)
    for _ in range(questions):
        scores = draws @ slopes.T + levels
        says_first = (scores[:, first] > scores[:, second]).T
        pair = ((says_first @ scores).max(axis=1) + (~says_first @ scores).max(axis=1)).argmax()
        a, b = sorted((first[pair], second[pair]), key=lambda own: -true_scores[own])
        rows, constants = np.vstack([rows, slopes[a] - slopes[b]]), np.append(constants, levels[a] - levels[b])
        start = max([*draws, members[0]], key=lambda x: (rows @ x + constants).min())
        axes = np.linalg.cholesky(np.cov(draws.T))
        problem = hopsy.Problem(-rows @ axes, rows @ start + constants)
        chain = hopsy.MarkovChain(problem, hopsy.UniformCoordinateHitAndRunProposal, starting_point=0 * start)
        states = hopsy.sample(chain, hopsy.RandomNumberGenerator(seed), len(draws), thinning=3 * len(start))[1][0]
        draws = start + states @ axes.T


def draw_regret(regret: np.ndarray) -> None:
    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    axes, answers = figure.subplots(), np.arange(regret.shape[-1])
    for own, name, colour in zip(regret, ("chosen well", "at random"), ("#1f5fa8", "#c8551b"), strict=True):
        mean, error = own.mean(axis=0), 2 * own.std(axis=0) / len(own) ** 0.5
        axes.fill_between(answers, mean - error, mean + error, color=colour, alpha=0.15, linewidth=0)
        axes.plot(answers, mean, "o-", color=colour, markersize=4)
        axes.annotate(name, (5, mean[5] + error[5]), (4, 4), textcoords="offset points", color=colour, weight="bold")
    axes.set(xlabel="answers", ylabel="mean regret", ylim=(0, None), xticks=answers[::3])
    axes.set_title(f"Regret of {regret.shape[1]} simulated people, with two standard errors", loc="left", size=11)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(ROOT / "docs" / "regret.png", dpi=130, metadata={"Software": None})


def study() -> None:
    names: dict[str, Any] = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "elicitation.md").read_text(), re.DOTALL)[:2]:
        exec(code, names)
    keys, results = jax.random.split(names["key"], PEOPLE), []
    # One program serves both ways of asking, and the one that hopsy also takes is timed.
    program = jax.jit(jax.vmap(names["interview"], (0, None))).lower(keys, True).compile()
    by_hopsy = partial(
        interview_by_hopsy, names["family"], questions=names["QUESTIONS"], alternatives=names["ALTERNATIVES"]
    )
    by_hopsy(0)
    peer = [seconds(partial(by_hopsy, seed)) for seed in range(PEOPLE_FOR_HOPSY // 2)]
    own = seconds(lambda: results.append(jax.block_until_ready(program(keys, True))))
    peer += [seconds(partial(by_hopsy, seed)) for seed in range(PEOPLE_FOR_HOPSY // 2, PEOPLE_FOR_HOPSY)]
    regret, converged = map(np.array, zip(*results, program(keys, False), strict=True))
    print(f"Well-chosen questions: {1e3 * own / PEOPLE:.0f} ms an interview; {(~converged).sum()} calls failed in all.")
    print(f"hopsy: {1e3 * np.mean(peer):.0f} ms each. Last mean regrets: {regret[..., -1].mean(axis=1)}")
    draw_regret(regret)


if __name__ == "__main__":
    print_machine()
    for name, part in {"sets": new_sets, "static": one_at_a_time, "study": study}.items():
        if name in (sys.argv[1:] or [name]):
            part()
            print()
