"""The families and indices by their textbook definitions, in plain loops, sharing no code with fmjax.

A definition takes a set function v, indexed by bitmask, and yields amounts that must not be negative.
`v[subset]` may be an array, which checks a whole batch at once.
"""

from functools import cache
from itertools import combinations, permutations, product
from math import comb, factorial

import numpy as np
from scipy import linalg, optimize


def size(a):
    return bin(a).count("1")


def criteria(v):
    return range(len(v).bit_length() - 1)


def subsets_of(a):
    return [b for b in range(a + 1) if b & a == b]


def pairs(v):
    return product(range(len(v)), repeat=2)


def zero(amounts):
    for amount in amounts:
        yield amount
        yield -amount


def moebius(v, a):
    return sum((-1) ** size(a ^ b) * v[b] for b in subsets_of(a))


def commonality(v, a):
    return sum(moebius(v, b) for b in range(len(v)) if b & a == a)


def nonadditivity(v, a):
    return v[a] - sum(v[b] for b in subsets_of(a)[1:-1]) / (2 ** (size(a) - 1) - 1)


def nonmodularity(v, a):
    return v[a] - sum(v[1 << i] + v[a ^ 1 << i] for i in criteria(v) if a >> i & 1) / size(a)


def interaction(v, a):
    n, total = len(criteria(v)), 0
    for b in subsets_of(len(v) - 1 ^ a):
        weight = factorial(size(b)) * factorial(n - size(a) - size(b)) / factorial(n - size(a) + 1)
        total = total + weight * sum((-1) ** size(a ^ c) * v[b | c] for c in subsets_of(a))
    return total


def orness(v):
    n = len(criteria(v))
    return sum(v[a] / comb(n, size(a)) for a in range(1, len(v) - 1)) / (n - 1)


def choquet(v, x):
    levels = sorted(set(x))
    steps = np.diff(levels, prepend=0)
    return sum(
        step * v[sum(1 << i for i in criteria(v) if x[i] >= level)] for level, step in zip(levels, steps, strict=True)
    )


def monotone(v):
    yield from zero([v[0], v[-1] - 1])
    yield from (v[a | 1 << i] - v[a] for a in range(len(v)) for i in criteria(v) if not a >> i & 1)


def balanced(v):
    return (v[a] - v[b] for a, b in pairs(v) if size(a) > size(b))


def supermodular(v):
    return (v[a | b] + v[a & b] - v[a] - v[b] for a, b in pairs(v) if a < b and a & b != a)


def superadditive(v):
    return (v[a | b] - v[a] - v[b] for a, b in pairs(v) if 0 < a < b and not a & b)


def additive(v):
    return zero(superadditive(v))


def antibuoyant(v):
    for i, j in permutations(criteria(v), 2):
        for s in subsets_of(len(v) - 1 ^ 1 << i ^ 1 << j):
            yield (v[s | 1 << i | 1 << j] - v[s | 1 << j]) - (v[s | 1 << j] - v[s])


def belief(v):
    return (moebius(v, a) for a in range(1, len(v)))


def self_dual(v):
    return zero(v[a] + v[len(v) - 1 ^ a] - 1 for a in range(len(v)))


def reversed_sign(definition):
    return lambda v: (-amount for amount in definition(v))


def dual(definition):
    return lambda v: definition([v[-1] - v[len(v) - 1 - a] for a in range(len(v))])


def both(*definitions):
    return lambda v: (amount for definition in definitions for amount in definition(v))


def vanishing(index, k):
    return lambda v: zero(index(v, a) for a in range(len(v)) if size(a) > k)


def tolerant(k):
    return lambda v: zero(v[a] - 1 for a in range(len(v)) if size(a) >= k)


def intolerant(k):
    return lambda v: zero(v[a] for a in range(len(v)) if size(a) <= len(criteria(v)) - k)


def interactive(k, level):
    def definition(v):
        n = len(criteria(v))
        return zero(v[a] - level - (1 - level) * (size(a) - k - 1) / (n - k - 1) for a in range(len(v)) if size(a) > k)

    return definition


def maxitive(k):
    def best(v, a):
        return np.max([v[b] for b in subsets_of(a) if size(b) == k], axis=0)

    return lambda v: zero(v[a] - best(v, a) for a in range(len(v)) if size(a) > k)


def symmetric(*blocks):
    def definition(v):
        for block in blocks:
            for i, j in combinations(block, 2):
                yield from zero(v[s | 1 << i] - v[s | 1 << j] for s in subsets_of(len(v) - 1 ^ 1 << i ^ 1 << j))

    return definition


def between(index, low, high):
    return lambda v: [index(v) - low, high - index(v)]


def violation(definition, mu):
    """Per measure, by how much it misses being a fuzzy measure that meets the definition."""
    v = np.moveaxis(np.asarray(mu, np.float64), -1, 0)
    return -np.min(list(both(monotone, definition)(v)), axis=0)


@cache
def inequalities(definition, n):
    """(A, b) with A @ mu + b >= 0, for a definition that is linear."""
    amounts = np.array(list(both(monotone, definition)(np.eye(1 << n, (1 << n) + 1))))
    amounts = np.unique(amounts, axis=0)
    return amounts[:, :-1] - amounts[:, -1:], amounts[:, -1]


def least(definition, n, weights):
    matrix, constants = inequalities(definition, n)
    return optimize.linprog(weights, A_ub=-matrix, b_ub=constants, bounds=(None, None))


def inner_points(definition, n, count):
    """Members of a convex family: mixtures of a few of its corners, not uniform."""
    random = np.random.default_rng(0)
    corners = [least(definition, n, weights).x for weights in random.normal(size=(12, 1 << n))]
    return random.dirichlet(np.ones(12), count) @ corners


def hull(definition, n):
    """A member, and orthonormal axes along which the family extends."""
    random = np.random.default_rng(0)
    corners, axes = [least(definition, n, np.zeros(1 << n)).x], np.zeros((0, 1 << n))
    while True:
        across = random.normal(size=1 << n)
        across -= axes.T @ (axes @ across)
        corners += [least(definition, n, sign * across).x for sign in (1, -1)]
        if across @ (corners[-1] - corners[-2]) < 1e-7:
            return np.mean(corners, axis=0), axes
        axes = linalg.orth((np.array(corners) - corners[0]).T, 1e-7).T


def rejection_sample(definition, n, count):
    """Exactly uniform members, from a box around the polytope. For a few dimensions only."""
    random, (centre, axes) = np.random.default_rng(0), hull(definition, n)
    low, high = (
        np.array([sign * least(definition, n, sign * axis).fun for axis in axes]) - axes @ centre for sign in (1, -1)
    )
    matrix, constants = inequalities(definition, n)
    facets, slack = matrix @ axes.T, matrix @ centre + constants
    facing = abs(facets).max(axis=1) > 1e-9
    kept = np.zeros((0, len(axes)))
    while len(kept) < count:
        points = random.uniform(low, high, (200_000, len(axes)))
        for facet, room in zip(facets[facing], slack[facing], strict=True):
            points = points[points @ facet + room >= 0]
        kept = np.vstack([kept, points])
    return centre + kept @ axes
