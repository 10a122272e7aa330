"""Search random families and statements for a wrong law, with oracles that need no reference.

    python scripts/law_search.py FIRST STOP      the cases with these seeds; exits with 1 if any shows a fault

An even seed makes statements about a member far from the typical ones: bounds, thin bands, equalities and rankings.
Its draws must be members, must pass `diagnose`, and must keep their law when the criteria are relabelled, when duals
are taken, or when redundant statements are added. An odd seed draws true measures first and lets one answer questions.
Each true measure with those answers must rank uniformly among the draws under them.
"""

import sys
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import stats

import fmjax as fm
from fmjax._cli.reports.measuring import gaps_from_sample
from fmjax._families.family import normal_form
from fmjax._families.statements import STATEMENT_FUNCTIONS
from fmjax._families.structure import member_at, smallest_polytope
from fmjax._runtime.cache import forget_everything
from fmjax._runtime.subsets import members, membership
from fmjax._sampling.sampler import sampler_for

LARGEST_GAP = 0.03
# In standard errors, and as a chance. A long search compares about a million moments.
NOISE, CHANCE = 5.5, 1e-6
SECONDS_TO_REFUSE = 120
WORK_PER_SAMPLE = 3e10
Random = np.random.Generator

# How to make each family, and its largest n in a small case and in any. Each treats all criteria alike.
BASES: list[tuple[Callable[[int], fm.Family], int, int]] = [
    (fm.Additive, 12, 500),
    (lambda n: fm.KAdditive(n, 2), 6, 40),
    (lambda n: fm.KAdditive(n, 2), 6, 15),
    (lambda n: fm.Belief(n, 2), 8, 100),
    (lambda n: fm.Plausibility(n, 3), 5, 20),
    (fm.Belief, 5, 9),
    (fm.Monotone, 5, 9),
    (fm.Monotone, 5, 7),
    (fm.Supermodular, 4, 7),
    (fm.Subadditive, 4, 7),
    (fm.Antibuoyant, 4, 6),
    (fm.Balanced, 4, 6),
    (lambda n: fm.KTolerant(n, 3), 5, 12),
    (lambda n: fm.KInteractive(n, 2, 0.7), 5, 10),
    (lambda n: fm.KAdditive(n, 3), 5, 7),
    (lambda n: fm.KNonmodular(n, 2), 5, 7),
    (lambda n: fm.KAdditive(n, 3) & fm.Submodular(n), 4, 6),
]
INDICES = ("importance_between", "interaction_between", "orness_between", "value_between", "score_between")


class Outcome(NamedTuple):
    summary: str
    faults: tuple[str, ...] = ()
    # Where the first true measure ranked, from 0 to 1.
    rank: float | None = None


def random_base(random: Random, small: bool) -> fm.Family:
    make, *largest = BASES[random.integers(len(BASES))]
    most = largest[not small]
    return make(int(random.integers(max(4, most // 3), most + 1)))


def draws(seed: int, family: fm.Family, count: int | None = None) -> Any:
    """Compact where that is a mixture of games, and by default as many as a few seconds give."""
    count = count or int(np.clip(WORK_PER_SAMPLE / sampler_for(family, np.dtype("float32")).work, 1000, 20_000))
    form = normal_form(family)
    compact, most = form.games is not None, 20_000_000 // form.space.measure_space.size
    return fm.sample(jax.random.key(seed), family, min(count, most), compact=compact)


def numbers(mu: Any) -> np.ndarray:
    return np.asarray(mu.coefficients if isinstance(mu, fm.Compact) else mu, np.float64)


def random_index(random: Random, n: int) -> tuple:
    """A statement's function and its arguments before the bounds."""
    kind, criteria = str(random.choice(INDICES)), random.permutation(n).tolist()
    subset, scores = sum(1 << i for i in criteria[: random.integers(1, n)]), tuple(random.random(n).round(3).tolist())
    arguments = criteria[:1], criteria[:2], [], [subset], [scores]
    return kind, *arguments[INDICES.index(kind)]


def value_of(index: tuple, mu: Any, n: int) -> np.ndarray:
    kind, *arguments = index
    if kind == "interaction_between":
        # By its definition on the pair's own four sets where all pairs would take too much memory.
        if isinstance(mu, fm.Compact) and mu.k <= 2:
            return (
                numbers(mu)[..., mu.subsets.index(tuple(sorted(arguments)))] if mu.k == 2 else 0 * numbers(mu)[..., 0]
            )
        return np.asarray(fm.pair_interaction(mu))[..., *arguments]
    if kind == "importance_between":
        return np.asarray(fm.shapley(mu))[..., *arguments]
    if kind == "orness_between":
        return np.asarray(fm.orness(mu))
    scores = np.isin(np.arange(n), members(arguments[0])) if kind == "value_between" else arguments[0]
    return np.asarray(fm.choquet(mu, np.array(scores, float)))


def far_member(random: Random, base: fm.Family) -> Any:
    """Some way from a typical member towards a few vertices, in float64."""
    polytope, share = smallest_polytope(base, "The search"), random.choice([0.0, 0.1, 0.3, 0.6])
    vertices = [polytope.minimiser(random.normal(size=polytope.space.size)) for _ in range(random.integers(1, 4))]
    corner = member_at(polytope.space, np.mean(vertices, axis=0), polytope.space.measure_space)
    member = (1 - share) * numbers(draws(int(random.integers(1 << 30)), base, 1))[0] + share * corner
    return polytope.space.measure_space.wrap(member)


def statements_about(random: Random, member: Any, n: int) -> list[fm.Statement]:
    """They all hold for `member`, most of them only just."""
    statements = []
    for _ in range(random.choice([1, 1, 2, 3, 5, 10])):
        form, (kind, *arguments) = random.random(), random_index(random, n)
        value = float(value_of((kind, *arguments), member, n))
        if form < 0.15:
            chosen = random.permutation(n)[: random.integers(3, min(n, 30) + 1)]
            ranked = chosen[np.argsort(-np.asarray(fm.shapley(member))[chosen])].tolist()
            statements += [fm.more_important(*pair) for pair in pairwise(ranked)]
        elif form < 0.3:
            table = random.random((random.integers(2, 8), n)).round(3)
            table = table[np.argsort(-np.asarray(fm.choquet(member, table)))]
            statements += [fm.prefer(*pair) for pair in pairwise(table)]
        else:
            width = 10 ** -random.uniform(1.5, 5)
            # The value has been rounded to float32, and may be one that the family fixes.
            one_sided = [(value - 1e-6, None), (None, value + 1e-6)]
            bounds = [*one_sided, *one_sided, (value - width, value + width), (value, value)]
            statements.append(STATEMENT_FUNCTIONS[kind](*arguments, *bounds[random.integers(len(bounds))]))
    return statements


def relabelled(statement: fm.Statement, images: np.ndarray) -> fm.Statement:
    """The same about the criteria `images[i]`."""
    arguments = list(statement.arguments)
    if statement.kind == "value_between":
        arguments[0] = images[members(arguments[0])].tolist()
    else:
        arguments = [
            np.array(own)[np.argsort(images)]
            if isinstance(own, tuple)
            else images[own]
            if isinstance(own, int)
            else own
            for own in arguments
        ]
    return STATEMENT_FUNCTIONS[statement.kind](*arguments)


def with_old_labels(mu: Any, images: np.ndarray) -> Any:
    if not isinstance(mu, fm.Compact):
        return np.asarray(mu)[:, membership(len(images)) @ (1 << images)]
    place = {subset: position for position, subset in enumerate(mu.subsets)}
    places = [place[tuple(sorted(images[list(subset)].tolist()))] for subset in mu.subsets]
    return fm.Compact(np.asarray(mu.coefficients)[:, places], mu.n, mu.k)


def of_the_dual(statement: fm.Statement, n: int) -> fm.Statement:
    """What it says of a measure, said of the measure's dual."""

    def mirrored(total: float) -> list[float | None]:
        return [None if bound is None else total - bound for bound in statement.arguments[:-3:-1]]

    match [statement.kind, *statement.arguments]:
        case "prefer", x, y, margin:
            return fm.prefer(np.negative(y), np.negative(x), margin)
        case "score_between", x, *_:
            return fm.score_between(np.negative(x), *mirrored(0))
        case "interaction_between", i, j, *_:
            return fm.interaction_between(i, j, *mirrored(0))
        case "orness_between", *_:
            return fm.orness_between(*mirrored(1))
        case "value_between", subset, *_:
            return fm.value_between((1 << n) - 1 - subset, *mirrored(1))
    return statement


def redundant(random: Random, statements: list[fm.Statement], n: int) -> list[fm.Statement]:
    """Looser copies of the bands, and preferences that every measure has."""
    looser = [
        STATEMENT_FUNCTIONS[own.kind](
            *own.arguments[:-2],
            *(
                None if bound is None else bound + sign * 1e-3
                for sign, bound in zip((-1, 1), own.arguments[-2:], strict=True)
            ),
        )
        for own in statements
        if own.kind in INDICES
    ]
    return looser + [fm.prefer(x, x * random.random(n)) for x in random.random((random.integers(1, 20), n))]


def statistics(mu: Any) -> np.ndarray:
    """Every number, and their running sums, along which a fixed order of visits would leave its mark."""
    own = numbers(mu)
    return np.hstack([own, own.cumsum(axis=1), abs(own).cumsum(axis=1), fm.shapley(mu)])


def law_gap(mu: Any, other: Any) -> float:
    """The worst gap in a mean or a spread, in standard deviations and beyond noise."""
    reference = statistics(other)
    # What an equality pins still varies by rounding.
    moving = reference.std(axis=0) > 1e-5 * np.maximum(abs(reference).max(axis=0), 0.1 * abs(numbers(other)).max())
    return max(gaps_from_sample(statistics(mu)[:, moving], reference[:, moving], NOISE, constant=0)[:2])


def named(base: fm.Family, statements: list[fm.Statement]) -> str:
    return f"{base} under {len(statements)} statements"


def invariance_case(seed: int, small: bool = False, draw: Callable[..., Any] = draws) -> Outcome:
    random = np.random.default_rng(seed)
    base = random_base(random, small)
    n, images = base.n, random.permutation(base.n)
    statements = statements_about(random, far_member(random, base), n)
    family = base.where(*statements)
    mu, diagnosis, oracle = draw(seed, family), fm.diagnose(jax.random.key(seed), family), seed // 2 % 3
    if oracle == 0:
        other = with_old_labels(draw(seed + 1, base.where(*(relabelled(own, images) for own in statements))), images)
    elif oracle == 1:
        other = fm.dual(draw(seed + 1, base.dual().where(*(of_the_dual(own, n) for own in statements))))
    else:
        other = draw(seed + 1, base.where(*redundant(random, statements, n), *statements[::-1]))
    gap, change = law_gap(mu, other), ("relabelling", "duality", "redundancy")[oracle]
    faults = {
        f"{change} moves the law by {gap:.3f} sd": gap > LARGEST_GAP,
        "a draw is no member": not (family.contains(mu).all() and family.contains(other).all()),
        f"{diagnosis}": not diagnosis.converged,
    }
    summary = f"{named(base, statements)}: {diagnosis.method}, {diagnosis.sweeps} sweeps; {change} {gap:.3f}"
    return Outcome(summary, tuple(fault for fault, is_found in faults.items() if is_found))


def calibration_case(seed: int, small: bool = False, draw: Callable[..., Any] = draws) -> Outcome:
    random = np.random.default_rng(seed)
    base = random_base(random, small)
    n, truths, others = base.n, draws(seed, base, 20_000), draws(seed + 1, base, 200)
    statements, alike = [], np.ones(len(truths), bool)
    for _ in range(random.choice([1, 2, 3] if small else [1, 2, 3, 5, 10, 30])):
        # The questions are set without a look at the true measures: in which band does an index lie?
        kind, *arguments = index = random_index(random, n)
        if np.ptp(usual := value_of(index, others, n)) > 1e-5:
            edges = np.quantile(usual, np.sort(random.random(random.integers(1, 5)))).astype(float)
            answers = np.searchsorted(edges, value_of(index, truths, n))
            statements.append(STATEMENT_FUNCTIONS[kind](*arguments, *[None, *edges, None][answers[0] : answers[0] + 2]))
            alike &= answers == answers[0]
    family = base.where(*statements)
    drawn, true = statistics(draw(seed + 2, family)), statistics(truths[np.flatnonzero(alike)])
    moving = np.flatnonzero(drawn.std(axis=0) > 1e-5)
    columns = np.append(random.choice(moving, 40), moving[-min(n, 20) :])
    # The Kolmogorov distance between the samples is that of the true measures' ranks from uniform ones.
    chance = stats.ks_2samp(true[:, columns], drawn[:, columns]).pvalue.min() * len(columns)
    faults = (f"the true measures' ranks have a chance of {chance:.1g}",) * int(chance < CHANCE)
    summary = f"{named(base, statements)}: {len(true)} true measures, chance {min(chance, 1):.2g}"
    return Outcome(summary, faults, float((drawn[:, columns[0]] < true[0, columns[0]]).mean()))


def run_case(seed: int) -> Outcome:
    began = time.monotonic()
    try:
        return (calibration_case if seed % 2 else invariance_case)(seed)
    except ValueError as refusal:
        # Every family here has members, and a refusal must come soon.
        is_late = time.monotonic() - began > SECONDS_TO_REFUSE
        is_wrong = is_late or isinstance(refusal, fm.ConflictError)
        return Outcome(f"refused: {str(refusal)[:300]}", ("a late or wrong refusal",) * is_wrong)


if __name__ == "__main__":
    outcomes = []
    for seed in range(*map(int, sys.argv[1:3])):
        began = time.monotonic()
        outcomes.append(outcome := run_case(seed))
        faults = "".join(f"  FAULT: {fault}" for fault in outcome.faults)
        print(f"{seed} ({time.monotonic() - began:.0f} s) {outcome.summary}{faults}", flush=True)
        jax.clear_caches()
        forget_everything()
    ranks = [outcome.rank for outcome in outcomes if outcome.rank is not None]
    chance = stats.kstest(ranks, "uniform").pvalue if ranks else 1
    faulty, refused = (
        sum(bool(own.faults) for own in outcomes),
        sum(own.summary.startswith("refused") for own in outcomes),
    )
    print(f"{len(outcomes)} cases, {refused} refused, {faulty} faulty. The first true measures' ranks: {chance:.2g}.")
    sys.exit(bool(faulty or chance < 1e-3))
