"""The one table of families that every property runs over. A new family adds a row."""

import inspect
import re
from typing import Any, NamedTuple

import definitions as d
import numpy as np
import pytest
from support import usually

import fmjax as fm


def command_name(kind):
    return re.sub("^(K|P|Self)(?=[A-Z])", r"\1-", kind.__name__).lower()


def parameters_of(kind):
    return list(inspect.signature(kind).parameters)


_CLASSES = [own for own in map(fm.__getattr__, fm.__all__) if inspect.isclass(own) and issubclass(own, fm.Family)]
FAMILIES = {command_name(kind): kind for kind in _CLASSES if kind is not fm.Family}


class Row(NamedTuple):
    family: fm.Family
    definition: Any
    dimension: int
    certifiable: bool = False
    convex: bool = True


def importance(i):
    return lambda v: d.interaction(v, 1 << i)


def lead(x, y):
    return lambda v: d.choquet(v, x) - d.choquet(v, y)


submodular, subadditive, buoyant = map(d.reversed_sign, (d.supermodular, d.superadditive, d.antibuoyant))
X, Y = [9, 4, 6, 2], [3, 8, 5, 7]


def ranked(*pairs):
    return lambda v: [importance(i)(v) - importance(j)(v) for i, j in pairs]


ROWS = [
    Row(fm.Monotone(4), d.monotone, 14, True),
    Row(fm.Additive(4), d.additive, 3, True),
    Row(fm.Balanced(4), d.balanced, 14, True),
    Row(fm.Supermodular(4), d.supermodular, 14),
    Row(fm.Submodular(4), submodular, 14),
    Row(fm.Superadditive(4), d.superadditive, 14),
    Row(fm.Subadditive(4), subadditive, 14),
    Row(fm.Antibuoyant(4), d.antibuoyant, 14),
    Row(fm.Buoyant(4), buoyant, 14),
    Row(fm.KTolerant(4, 3), d.tolerant(3), 10, True),
    Row(fm.KIntolerant(4, 3), d.intolerant(3), 10, True),
    Row(fm.KInteractive(5, 2, 0.6), d.interactive(2, 0.6), 15, True),
    Row(fm.KMaxitive(4, 2), d.maxitive(2), 9, True, convex=False),
    Row(fm.KMinitive(4, 2), d.dual(d.maxitive(2)), 9, True, convex=False),
    Row(fm.KAdditive(4, 2), d.vanishing(d.moebius, 2), 9, True),
    Row(fm.KAdditive(4, 3), d.vanishing(d.moebius, 3), 13),
    Row(fm.KAdditive(5, 3), d.vanishing(d.moebius, 3), 24),
    Row(fm.KNonadditive(4, 2), d.vanishing(d.nonadditivity, 2), 9),
    Row(fm.KNonmodular(4, 2), d.vanishing(d.nonmodularity, 2), 9),
    Row(fm.KNonmodular(4, 2).dual(), d.dual(d.vanishing(d.nonmodularity, 2)), 9),
    Row(fm.Belief(4), d.belief, 14, True),
    Row(fm.Plausibility(4, 2), d.dual(d.both(d.belief, d.vanishing(d.moebius, 2))), 9, True),
    Row(fm.PSymmetric([[0, 3], [1, 2, 4]]), d.symmetric([0, 3], [1, 2, 4]), 10, True),
    Row(fm.SelfDual(4), d.self_dual, 7),
    Row(fm.PSymmetric([[0, 1], [2, 3]]) & fm.Supermodular(4), d.both(d.symmetric([0, 1], [2, 3]), d.supermodular), 7),
    Row(fm.PSymmetric([[0, 1], [2, 3]]) & fm.Superadditive(4), d.both(d.symmetric([0, 1], [2, 3]), d.superadditive), 7),
    Row(fm.KAdditive(4, 2) & fm.Submodular(4), d.both(d.vanishing(d.moebius, 2), submodular), 9, True),
    Row(fm.KTolerant(4, 1), d.tolerant(1), 0, True),
    Row(
        fm.Additive(4).where(*(fm.importance_between(i, 0.25, 0.25) for i in range(3))),
        d.both(d.additive, d.symmetric(range(4))),
        0,
        True,
    ),
    Row(fm.Supermodular(4).where(fm.more_important(0, 1)), d.both(d.supermodular, ranked((0, 1))), 14),
    Row(fm.KAdditive(4, 2).where(fm.more_important(0, 1)), d.both(d.vanishing(d.moebius, 2), ranked((0, 1))), 9),
    Row(fm.Monotone(4).where(fm.more_important(2, 0), fm.more_important(2, 3)), ranked((2, 0), (2, 3)), 14),
    Row(
        fm.Monotone(4).where(fm.prefer(X, Y, 0.5), fm.importance_between(1, 0.3, 0.3)),
        d.both(d.between(lead(X, Y), 0.5, 99), d.between(importance(1), 0.3, 0.3)),
        13,
    ),
    Row(fm.Monotone(4).where(fm.prefer(X, Y, 0.5)), d.between(lead(X, Y), 0.5, 99), 14),
    Row(
        fm.KAdditive(4, 2).where(fm.importance_between(1, 0.3, 0.3)),
        d.both(d.vanishing(d.moebius, 2), d.between(importance(1), 0.3, 0.3)),
        8,
    ),
    Row(
        fm.KAdditive(4, 2).where(fm.more_important(3, 0), fm.more_important(0, 2)),
        d.both(d.vanishing(d.moebius, 2), ranked((3, 0), (0, 2))),
        9,
    ),
]
# One family for each kernel that carries statements, by the method's name.
UNDER_STATEMENTS = {
    "clipped order": fm.Monotone(4).where(fm.prefer(X, Y, 0.5)),
    "clipped sparse": fm.Supermodular(4).where(fm.more_important(0, 1)),
    "rejection": fm.KAdditive(4, 2).where(fm.more_important(0, 1)),
    "weights": fm.KAdditive(4, 2).where(fm.importance_between(1, 0.3, 0.3)),
    "order, relabelled": fm.Monotone(4).where(fm.more_important(2, 0), fm.more_important(2, 3)),
}
# One family for every kernel.
KERNELS = {
    "order": fm.Monotone(4),
    "sparse": fm.Supermodular(4),
    "billiard": fm.KAdditive(4, 3),
    "maxitive": fm.KMinitive(4, 2),
    "mixture": fm.KAdditive(4, 2),
    "sorted": fm.Balanced(4),
    "point": fm.KTolerant(4, 1),
    "one mixture": fm.Additive(4).where(*(fm.importance_between(i, 0.25, 0.25) for i in range(3))),
    **UNDER_STATEMENTS,
}


ROW_OF = {row.family: row for row in ROWS}
CONVEX = [row for row in ROWS if row.convex]


def over(rows, *usual):
    """A test of each row. Where families are named, the other rows are `for_release`."""
    by_family = {row.family: row for row in rows}
    cases = usually(rows, *map(by_family.__getitem__, usual)) if usual else rows
    return pytest.mark.parametrize("row", cases, ids=[str(row.family)[:60] for row in rows])


every_family = over(ROWS)
every_convex_family = over(CONVEX)
every_kernel = pytest.mark.parametrize("row", [ROW_OF[family] for family in KERNELS.values()], ids=list(KERNELS))


def at_size(kind, n, k):
    values = {"n": n, "k": k, "K": 0.5 if k < n - 1 else 1, "blocks": [range(n // 2), range(n // 2, n)]}
    return kind(*(values[name] for name in parameters_of(kind)))


def assert_draws_are_valid(family, key, count):
    mu = np.asarray(fm.sample(key, family, count))
    family.check(mu)
    fm.Monotone(family.n).check(mu, atol=0)
    assert len(np.unique(mu, axis=0)) == (count if family.dimension else 1)
    return mu
