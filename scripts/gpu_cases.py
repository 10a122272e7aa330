"""The work that `gpu_report.py` compiles and `gpu_check.py` times: every sampler, and the paper's functions."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import fmjax as fm
from fmjax._cli.reports.timing import random_comparisons

_MOST_MEMBERS = 1 << 16


class Case(NamedTuple):
    name: str
    n: int
    # A plain call, on a key and a batch of general measures. A sampler reads only its length.
    call: Callable[..., Any]
    # What it draws from, if it is a sampler.
    family: Callable[[], fm.Family] | None = None
    # Whether `in_one_kernel` changes its program.
    has_kernel: bool = False
    # Options of the call that keep a chain so short that rounding has not yet led it elsewhere.
    briefly: Mapping[str, int] = {}
    # The largest batch that it takes.
    most: int = 1 << 30


def _samplers() -> Iterator[Case]:
    ranking = [fm.more_important(i, i + 1) for i in range(7)]
    with_margins = [fm.more_important(i, i + 1, 0.001) for i in range(7)]
    with_kernel = {
        "general, n = 6": lambda: fm.Monotone(6),
        "general, n = 8": lambda: fm.Monotone(8),
        "3-maxitive, n = 6": lambda: fm.KMaxitive(6, 3),
        "general, n = 6, 1 statement (clipped)": lambda: fm.Monotone(6).where(ranking[0]),
        "general, n = 8, 10 statements (clipped)": lambda: fm.Monotone(8).where(*random_comparisons(8, 10)),
        "supermodular, n = 6": lambda: fm.Supermodular(6),
        "supermodular, n = 6, 1 statement (clipped)": lambda: fm.Supermodular(6).where(ranking[0]),
        "2-additive, n = 8, 7 statements (weights)": lambda: fm.KAdditive(8, 2).where(*with_margins),
    }
    without = {
        "balanced, n = 6": lambda: fm.Balanced(6),
        "2-additive, n = 8": lambda: fm.KAdditive(8, 2),
        "2-additive, n = 8, 1 statement (rejection)": lambda: fm.KAdditive(8, 2).where(ranking[0]),
        "2-additive, n = 8, a ranking (relabelled)": lambda: fm.KAdditive(8, 2).where(*ranking),
        "3-additive, n = 6 (billiard)": lambda: fm.KAdditive(6, 3),
    }
    families = with_kernel | without
    varied = [(name, "varied") for name in ("general, n = 8", "2-additive, n = 8, 1 statement (rejection)")]
    for name, law in [(name, "uniform") for name in families] + varied:
        family, n = cache(families[name]), int(name.partition("n = ")[2][0])

        def draw(key: Any, mu: Any, family: Callable[[], fm.Family] = family, law: str = law, **options: int) -> Any:
            return fm.sample(key, family(), len(mu), law=law, **options)

        yield Case(
            f"`sample`, {'varied, ' * (law == 'varied')}{name}", n, draw, family, name in with_kernel, {"sweeps": 1}
        )
    general = partial(fm.Monotone, 8)
    yield Case(
        "`estimate` of `shapley`, general, n = 8",
        8,
        lambda key, mu: fm.estimate(key, general(), fm.shapley, len(mu)).mean,
        general,
    )
    answers = fm.prefer(*np.array([statement.arguments[:2] for statement in random_comparisons(5, 10)]).swapaxes(0, 1))
    yield Case(
        "`condition`, 2-additive, n = 5, 10 comparisons",
        5,
        lambda key, mu: fm.condition(key, fm.KAdditive(5, 2), min(len(mu), _MOST_MEMBERS), answers)[0],
        partial(fm.KAdditive, 5, 2),
        most=_MOST_MEMBERS,
    )
    certified = partial(fm.Monotone, 6)
    yield Case(
        "`sample_certified`, n = 6", 6, lambda key, mu: fm.sample_certified(key, certified(), len(mu))[0], certified
    )
    yield Case(
        "`from_additive`, 100 steps, n = 8",
        8,
        lambda key, mu, steps=100: fm.from_additive(key, general(), len(mu), steps=steps),
        general,
        has_kernel=True,
        briefly={"steps": 3},
    )


def _functions() -> Iterator[Case]:
    for family in (fm.Monotone(8), fm.Supermodular(8), fm.KAdditive(8, 3)):
        for move in (fm.walk, fm.adjust):
            yield Case(f"`{move.__name__}`, `{family}`", 8, lambda key, mu, move=move, own=family: move(key, own, mu))
        yield Case(f"`allowable_range`, `{family}`", 8, lambda _, mu, own=family: fm.allowable_range(own, mu))
    transforms = fm.mobius, fm.dual, fm.nonadditivity, fm.nonmodularity, fm.interaction, fm.bipartition
    for function in (fm.linear_extension, *transforms, fm.shapley, fm.entropy):
        yield Case(f"`{function.__name__}`, n = 8", 8, lambda _, mu, function=function: function(mu))
    scores = np.random.default_rng(0).random((100, 8), np.float32)
    yield Case("`choquet`, 100 inputs, n = 8", 8, lambda _, mu: fm.choquet(mu[:, None], scores))
    yield Case("`smaa`, 50 alternatives, n = 8", 8, lambda _, mu: fm.smaa(mu, scores[:50])[:3])


def cases() -> list[Case]:
    return [*_samplers(), *_functions()]
