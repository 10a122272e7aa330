"""Allowable ranges, range moves and walks."""

from functools import partial

import definitions as d
import jax
import numpy as np
import pytest
from family_table import KERNELS, ROWS, over
from scipy import stats
from support import for_release, sizes

import fmjax as fm
from fmjax import strategies

pytestmark = pytest.mark.unoptimised

SHIFTS = {
    fm.KAdditive: strategies.shift_k_additive,
    fm.KNonadditive: strategies.shift_k_nonadditive,
    fm.KNonmodular: strategies.shift_k_nonmodular,
}


def pushed_to(family, mu, moved, subset, target):
    """`mu` with one value at `target`, along the line on which a move took it to `moved`."""
    if isinstance(family, fm.KMaxitive | fm.KMinitive):
        flip = isinstance(family, fm.KMinitive)
        result = np.where(np.arange(len(mu)) == subset, target, mu)
        result = 1 - result[::-1] if flip else result
        for a in np.flatnonzero(sizes(family.n) > family.k):
            result[a] = max(result[b] for b in d.subsets_of(a) if d.size(b) == family.k)
        return 1 - result[::-1] if flip else result
    # Normalising rescales the values that did not move, and they are the most numerous of those that share a ratio.
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = (mu / moved)[np.isfinite(mu / moved) & (np.arange(len(mu)) != subset)]
    scale = max(ratios, key=lambda ratio: np.isclose(ratios, ratio, rtol=1e-9, atol=0).sum())
    direction = moved * scale - mu
    result = mu + direction * (target - mu[subset]) / direction[subset]
    return result / result[-1]


# Between them: values, twins, sparse rows, the three kinds of shift, maxima, a dual, and statements.
@over(
    ROWS,
    fm.Monotone(4),
    fm.Supermodular(4),
    fm.Subadditive(4),
    fm.Antibuoyant(4),
    fm.KMinitive(4, 2),
    fm.KAdditive(4, 2),
    fm.KNonmodular(4, 2).dual(),
    fm.Belief(4),
    fm.PSymmetric([[0, 3], [1, 2, 4]]),
    KERNELS["clipped order"],
)
def test_ranges_are_safe_and_tight(row, key, x64):
    family, subsets = row.family, np.arange(1 << row.family.n)
    if row.convex:
        mu = d.hull(row.definition, family.n)[0]
    else:
        mu = np.asarray(fm.from_additive(key, family, steps=300, move="adjust"))
    lower, upper = map(np.asarray, fm.allowable_range(family, mu))
    moved = np.asarray(fm.adjust(key, family, mu, subsets))
    assert (lower <= mu).all()
    assert (mu <= upper).all()
    assert (lower < upper).sum() >= row.dimension
    np.testing.assert_array_equal((moved != mu).any(axis=1), lower < upper)
    for subset in subsets[lower < upper]:
        for end, outwards in ((lower[subset], -1e-4), (upper[subset], 1e-4)):
            at = partial(pushed_to, family, mu, moved[subset], subset)
            assert d.violation(row.definition, at(min(end, 1e3))) < 1e-7
            assert np.isinf(end) or d.violation(row.definition, at(end + outwards)) > 1e-7


@over(ROWS, fm.Monotone(4), fm.Supermodular(4), fm.KAdditive(4, 2))
def test_any_number_of_moves_stays_in_the_family(row, key):
    for move in ("walk", "adjust"):
        start, end = (np.asarray(fm.from_additive(key, row.family, 16, steps=steps, move=move)) for steps in (0, 2000))
        assert d.violation(row.definition, np.vstack([start, end])).max() < 5e-6
        assert d.violation(d.monotone, end).max() == 0
        assert bool((start != end).any()) == (row.dimension > 0)


@pytest.mark.release
@pytest.mark.parametrize(
    "family",
    [fm.KAdditive(10, 3), fm.KAdditive(10, 6), fm.KNonadditive(10, 4), fm.Plausibility(10, 2), fm.Buoyant(10)],
    ids=str,
)
def test_moves_keep_float32_accuracy_at_n_10(family, key):
    family.check(fm.from_additive(key, family, 8, steps=150, move="adjust"), atol=1e-5)


@pytest.mark.parametrize("kind", SHIFTS)
@pytest.mark.parametrize(("n", "k"), [(4, 2), *for_release((3, 1), (5, 3), (5, 4))])
def test_k_order_ranges_belong_to_strategies_5_to_7(kind, n, k, key, x64):
    family = kind(n, k)
    mu = np.asarray(fm.from_unconstrained(family, jax.random.normal(key, (family.dimension,))))
    lower, upper = fm.allowable_range(family, mu)
    free = np.flatnonzero((sizes(n) > 0) & (sizes(n) <= k))
    np.testing.assert_array_equal(np.flatnonzero(lower < upper), free)
    np.testing.assert_array_equal(np.isinf(upper[free]), sizes(n)[free] == k if kind is fm.KAdditive else k == 1)
    shift = jax.jit(partial(SHIFTS[kind], mu, k))
    for ends, outwards in ((lower, -1e-4), (upper, 1e-4)):
        steps = np.minimum(ends - mu, 1e3)[free]
        assert family.contains(shift(free, steps)).all()
        np.testing.assert_array_equal(family.contains(shift(free, steps + outwards)), np.isinf(ends[free]))


@pytest.mark.parametrize(
    "family", [fm.Monotone(4), fm.Supermodular(4), *for_release(fm.Antibuoyant(4), fm.Superadditive(4))], ids=str
)
@pytest.mark.parametrize("direction", [1, -1])
def test_a_walk_swaps_a_set_with_its_neighbour_exactly_when_the_range_allows(family, direction, key, x64):
    mu = np.asarray(fm.from_unconstrained(family, jax.random.normal(key, (500, 14))))
    subset, rows = np.random.default_rng(0).integers(1, 15, 500), np.arange(500)
    order = np.array(fm.linear_extension(mu))
    place = (order == subset[:, None]).argmax(axis=1)
    neighbour, end = (
        order[rows, place + direction],
        np.asarray(fm.allowable_range(family, mu)[direction > 0])[rows, subset],
    )
    allowed = np.asarray(direction * (end - mu[rows, neighbour]) > 1e-12)
    order[rows[allowed], place[allowed]], order[rows[allowed], place[allowed] + direction] = (
        neighbour[allowed],
        subset[allowed],
    )
    walked = np.asarray(fm.walk(key, family, mu, subset, direction))
    assert 50 < allowed.sum() < 480
    np.testing.assert_array_equal(fm.linear_extension(walked), order)
    np.testing.assert_array_equal((walked != mu).sum(axis=1), allowed)


def test_adjust_is_uniform_on_the_range_less_the_present_place(key):
    mu = np.tile([0, 0.1, 0.2, 0.5, 0.3, 0.4, 0.7, 1], (20_000, 1))
    drawn = np.asarray(fm.adjust(key, fm.Monotone(3), mu, 0b011)[:, 0b011])
    assert not ((drawn > 0.4) & (drawn < 0.7)).any()
    assert stats.kstest(np.where(drawn > 0.5, drawn - 0.3, drawn), stats.uniform(0.2, 0.5).cdf).pvalue > 0.001


def test_adjust_uses_the_whole_range_when_no_new_place_is_open(key):
    mu = np.tile([0, 0, 0.4, 0.6, 0, 0, 0.6, 1], (5000, 1))
    drawn = fm.adjust(key, fm.Monotone(3), mu, 0b010)[:, 0b010]
    assert stats.kstest(drawn, stats.uniform(0, 0.6).cdf).pvalue > 0.001


def test_a_corner_leaves_nothing_to_walk_to(key):
    mu = np.tile(sizes(4) / 4, (200, 1))
    np.testing.assert_array_equal(fm.walk(key, fm.Supermodular(4), mu), mu)


def test_among_tied_sets_only_the_last_has_room_to_be_passed(key):
    mu = np.tile([0] * 7 + [1], (200, 1))
    assert np.flatnonzero((fm.walk(key, fm.Monotone(3), mu) != mu).any(axis=0)).tolist() == [0b101]


def test_twins_move_together_and_pass_another_vector_whole(key):
    family = fm.PSymmetric([[0, 1], [2]])
    mu = np.array([0, 0.2, 0.2, 0.7, 0.3, 0.5, 0.5, 1], np.float32)
    up = np.asarray(fm.walk(key, family, mu, 0b010, 1))
    np.testing.assert_array_equal(fm.walk(key, family, mu, {1}, 1), up)
    assert 0.3 < up[0b001] == up[0b010] < 0.5
    assert 0.3 < fm.walk(key, family, mu, 0b011, -1)[0b011] < 0.5


@pytest.mark.parametrize("move", [*for_release(fm.walk), fm.adjust])
def test_moves_under_jit_and_vmap_and_on_any_shape(move, key):
    family, keys = fm.KAdditive(4, 2), jax.random.split(key, 3)
    mu = fm.sample(key, family, (3, 5))
    mapped = jax.jit(jax.vmap(lambda key, mu, subset: move(key, family, mu, subset)))(keys, mu, np.array([1, 2, 3]))
    np.testing.assert_allclose(mapped[2], move(keys[2], family, mu[2], 3), atol=1e-6)
    assert move(key, family, np.zeros((0, 16))).shape == (0, 16)
    np.testing.assert_allclose(
        jax.jit(jax.vmap(partial(fm.allowable_range, family)))(mu), fm.allowable_range(family, mu), atol=1e-6
    )


@pytest.mark.release
def test_from_additive_under_jit_and_vmap_and_on_any_shape(key):
    generate = partial(fm.from_additive, family=fm.Supermodular(3), shape=(2, 3), steps=4)
    np.testing.assert_allclose(jax.jit(jax.vmap(generate))(key[None])[0], generate(key), atol=1e-6)
    assert fm.from_additive(key, fm.Monotone(3), (0, 2), steps=1).shape == (0, 2, 8)


def test_from_additive_starts_where_the_paper_does(key):
    start = partial(fm.from_additive, key, shape=50, steps=0)
    assert fm.Additive(4).contains(start(fm.Monotone(4))).all()
    assert np.min(list(d.supermodular(np.asarray(start(fm.Supermodular(4))).T))) > 0
    superadditive = start(fm.Superadditive(4))
    assert np.min(list(d.superadditive(np.asarray(superadditive).T))) > 0
    assert not fm.Supermodular(4).contains(superadditive, 0).any()
