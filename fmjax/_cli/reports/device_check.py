"""Whether the default device draws and computes rightly. Every oracle is NumPy in float64, on the host."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from fmjax._cli.reports.measuring import gaps_from_sample
from fmjax._decision.smaa import smaa
from fmjax._families.curved import Supermodular
from fmjax._families.family import Family
from fmjax._families.indexed import KAdditive
from fmjax._families.ordered import Balanced, KMaxitive, Monotone
from fmjax._families.statements import importance_between, more_important, orness_between, prefer
from fmjax._families.structure import polytope_of
from fmjax._measures.indices import IMPORTANCE, INTERACTION, ORNESS, orness, shapley
from fmjax._measures.integrals import choquet
from fmjax._measures.interaction import interaction, pair_interaction
from fmjax._measures.transforms import dual, mobius, zeta
from fmjax._measures.values import Values
from fmjax._runtime.checks import default_dtype
from fmjax._runtime.messages import stage
from fmjax._runtime.settings import in_one_kernel
from fmjax._runtime.subsets import members, membership, over_subsets, subset_sizes
from fmjax._sampling.draw import sample
from fmjax._sampling.sampler import sampler_for

_DRAWS = 40_000
_PROPOSALS, _FEWEST_ACCEPTED = 200_000, 10_000
# An exact sampler's Kolmogorov distance passes this, in one of 14 values, less than once in a million runs.
_MOST_DISTANCE = 3 / _DRAWS**0.5
# In standard deviations, beyond five standard errors.
_MOST_GAP = 0.01
_MOST_MISS = 1e-5
_CRITERIA_FOR_TRANSFORMS = 8
_UNITS_OF_ROUNDING = 500
_MOST_ROUNDING, _MOST_APART = 1e-4, 0.01


class Check(NamedTuple):
    name: str
    passed: bool
    # What was measured, and its limit.
    detail: str


def _within(name: str, what: str, found: float, limit: float) -> Check:
    return Check(name, bool(found <= limit), f"{what} is {found:.2g}, and may be {limit:.2g}")


def places_in_order(n: int) -> np.ndarray:
    """At [A, p], the chance that A has the p-th smallest value of a uniform measure. It counts the orderings."""
    size = 1 << n

    def next_sets(placed: int) -> list[int]:
        free = (a for a in range(size) if not placed >> a & 1)
        return [a for a in free if all(placed >> (a ^ 1 << i) & 1 for i in members(a))]

    # By place, in how many ways each collection of sets can have come first.
    reached = [Counter({0: 1})]
    for _ in range(size):
        reached.append(Counter())
        for placed, ways in reached[-2].items():
            reached[-1].update({placed | 1 << a: ways for a in next_sets(placed)})
    counts, endings = np.zeros((size, size)), Counter({(1 << size) - 1: 1})
    for place in reversed(range(size)):
        for placed, ways in reached[place].items():
            for a in next_sets(placed):
                endings[placed] += endings[placed | 1 << a]
                counts[a, place] += ways * endings[placed | 1 << a]
    return counts / endings[0]


def _drawn(family: Family) -> np.ndarray:
    return np.asarray(sample(jax.random.key(0), family, _DRAWS))


def _membership(name: str, family: Family, mu: np.ndarray) -> Check:
    polytope = polytope_of(family)
    x = mu[:, polytope.free].T.astype(float)
    off_plane = abs(polytope.basis @ x + polytope.offset[:, None] - mu.T).max()
    past_facet = -(polytope.rows @ x + polytope.constants[:, None]).min()
    return _within(f"{name}: membership", "the worst miss", np.max([off_plane, past_facet, 0]), _MOST_MISS)


def _general_measures(name: str) -> Iterator[Check]:
    family = Monotone(4)
    mu, grid, place = _drawn(family), np.linspace(0, 1, 501), np.arange(1, 15)[:, None]
    yield _membership(name, family, mu)
    yield _within(f"{name}: independence", "the number of repeated draws", len(mu) - len(np.unique(mu, axis=0)), 0)
    exact = places_in_order(4)[1:-1, 1:-1] @ special.betainc(place, place[::-1], grid)
    observed = np.array([np.searchsorted(column, grid) for column in np.sort(mu.T[1:-1])]) / len(mu)
    yield _within(f"{name}: exact marginals", "the Kolmogorov distance", abs(observed - exact).max(), _MOST_DISTANCE)


def _by_rejection(family: Family) -> np.ndarray:
    polytope, random, kept = polytope_of(family), np.random.default_rng(0), list[np.ndarray]()
    while sum(map(len, kept)) < _FEWEST_ACCEPTED:
        x = random.random((polytope.dimension, _PROPOSALS))
        kept.append(x.T[(polytope.rows @ x + polytope.constants[:, None] >= 0).all(axis=0)])
    return np.concatenate(kept) @ polytope.basis.T + polytope.offset


def _same_law(name: str, mu: np.ndarray, exact: np.ndarray) -> Check:
    gap = np.max(gaps_from_sample(mu, exact, errors=5)[:2])
    return _within(f"{name}: uniform law", "the gap from draws on the host, in standard deviations,", gap, _MOST_GAP)


def _convex(make: Callable[[], Family], name: str) -> Iterator[Check]:
    family = make()
    mu, name = _drawn(family), f"{name} ({sampler_for(family, default_dtype()).chain.method})"
    yield _membership(name, family, mu)
    yield _same_law(name, mu, _by_rejection(family))


def _maxitive(name: str) -> Iterator[Check]:
    """One criterion is worth 1, the others anything, and a set as much as its best."""
    n, random = 3, np.random.default_rng(0)

    def completed(singles: np.ndarray) -> np.ndarray:
        return (singles[:, None] * membership(n)).max(axis=-1)

    mu = _drawn(KMaxitive(n, 1))
    miss = np.max([abs(mu - completed(mu[:, 1 << np.arange(n)].clip(0))).max(), abs(mu[:, -1] - 1).max()])
    yield _within(f"{name}: membership", "the worst miss", miss, _MOST_MISS)
    singles = np.maximum(random.random((_DRAWS, n)), np.eye(n)[random.integers(n, size=_DRAWS)])
    yield _same_law(name, mu, completed(singles))


def _transforms(name: str) -> Iterator[Check]:
    n, random, dtype = _CRITERIA_FOR_TRANSFORMS, np.random.default_rng(0), default_dtype()
    space, sizes, subsets = Values(n), subset_sizes(n), np.arange(1 << n)
    given = space.tidied(random.random((1 << n, 256)) * sizes[:, None] / n).T.astype(dtype)
    mu, x = given.astype(float), random.random(n).astype(dtype)
    m = over_subsets(mu, -1)
    shares = (subsets[:, None] & subsets == subsets) / (sizes[:, None] - sizes + 1).clip(1)
    cases: dict[str, tuple[Any, np.ndarray]] = {
        "mobius": (mobius(given), m),
        "zeta": (zeta(given / (1 << n)), over_subsets(mu, 1) / (1 << n)),
        "dual": (dual(given), 1 - mu[:, ::-1]),
        "interaction": (interaction(given), m @ shares),
        "shapley": (shapley(given)[:, 0], mu @ space.index_weights(IMPORTANCE, [0])),
        "pair_interaction": (pair_interaction(given)[:, 0, 1], mu @ space.index_weights(INTERACTION, [0, 1])),
        "orness": (orness(given), mu @ space.index_weights(ORNESS)),
        "choquet": (choquet(given, x), mu @ space.choquet_weights(x.astype(float))),
    }
    table = random.random((5, n))
    scores = mu @ space.choquet_weights(table).T
    ranks = np.eye(len(table))[np.argsort(np.argsort(-scores))].mean(axis=0)
    shares_found, wins, _ = smaa(given, table)
    miss = max(
        abs(shares_found - ranks).max(),
        abs(np.triu(wins - (scores[..., None] > scores[:, None]).mean(axis=0), 1)).max(),
    )
    # Rounding may turn a near tie or two.
    yield _within(f"{name}: smaa", "the gap from ranks on the host", miss, 2.5 / len(mu))
    for function, (found, exact) in cases.items():
        error, limit = abs(np.asarray(found) - exact).max(), _UNITS_OF_ROUNDING * float(np.finfo(dtype).eps)
        yield _within(f"{name}: {function}", "the gap from float64 on the host", error, limit)


# Each leads to another kernel, and is small enough for rejection.
_CONVEX: dict[str, Callable[[], Family]] = {
    "a comparison": lambda: Monotone(3).where(prefer([0.9, 0.4, 0.2], [0.3, 0.8, 0.5])),
    "a ranking": lambda: Monotone(3).where(more_important(2, 0), more_important(0, 1)),
    "a fixed importance": lambda: Monotone(3).where(importance_between(1, 0.3, 0.3)),
    "supermodular, ordered importances": lambda: Supermodular(3).where(more_important(0, 1)),
    "supermodular, a low orness": lambda: Supermodular(3).where(orness_between(0.1, 0.3)),
    "balanced": lambda: Balanced(3),
    "2-additive": lambda: KAdditive(3, 2),
    "2-additive, ordered importances": lambda: KAdditive(3, 2).where(more_important(0, 1)),
    "2-additive, a fixed importance": lambda: KAdditive(3, 2).where(importance_between(1, 0.3, 0.3)),
}


def kernel_check(name: str, draw: Callable[[], jax.Array]) -> Check:
    """A Pallas kernel against XLA's program, on short chains. Rounding can still send a few rows apart."""
    results = []
    for as_kernel in (False, True):
        with in_one_kernel(as_kernel):
            results.append(np.asarray(draw()))
    apart = ~(abs(np.subtract(*results)).max(axis=-1) <= _MOST_ROUNDING)
    return _within(f"{name}: one kernel", "the share of rows that are not XLA's", apart.mean(), _MOST_APART)


def device_checks() -> dict[str, Callable[[str], Iterator[Check]]]:
    """Each takes its own name."""
    parts: dict[str, Callable[[str], Iterator[Check]]] = {"general measures": _general_measures}
    parts |= {name: partial(_convex, make) for name, make in _CONVEX.items()}
    return parts | {"maxitive": _maxitive, "transforms": _transforms}


def check_device() -> list[Check]:
    """Work that the device cannot do at all is a failed check too, and the others still run."""
    parts, checks = device_checks(), list[Check]()
    with stage("checking the device", len(parts), "cases") as advance:
        for name, part in parts.items():
            try:
                checks += part(name)
            except (ValueError, RuntimeError) as error:
                checks.append(Check(name, False, f"it raised {type(error).__name__}: {error}"))
            advance(1)
    return checks
