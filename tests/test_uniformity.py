"""The law of the draws, against exact marginals, hopsy's moments, rejection sampling and certified draws."""

import definitions as d
import jax
import numpy as np
import pytest
from family_table import FAMILIES, buoyant, importance, lead, subadditive, submodular
from inside import sampler_of
from scipy import stats
from support import cases, family_of, for_release, moment_gap, sizes, usually

import fmjax as fm

GRID = np.linspace(0, 1, 1001)
EXACT = {case["n"]: case for case in cases("exact_uniform")}


def kolmogorov_distance(mu):
    columns = np.sort(np.asarray(mu).T[1:-1])
    n = (len(columns) + 2).bit_length() - 1
    place = np.arange(1, (1 << n) - 1)[:, None]
    laws = np.array(EXACT[n]["position_by_size"])[:, 1:-1] @ stats.beta.cdf(GRID, place, place[::-1])
    return abs(np.array([np.searchsorted(c, GRID) for c in columns]) / len(mu) - laws[sizes(n)[1:-1]]).max()


def chance_that_the_48_orders_are_equally_likely(mu):
    _, counts = np.unique(np.argsort(np.asarray(mu)[:, 1:-1], kind="stable") @ 6 ** np.arange(6), return_counts=True)
    return stats.chisquare(counts).pvalue if len(counts) == 48 else 0


@pytest.mark.parametrize("n", [3, 4, 6, *for_release(5)])
def test_a_million_draws_match_every_exact_marginal(n, key):
    assert kolmogorov_distance(fm.sample(key, fm.Monotone(n), 1_000_000)) < 0.003


def test_certified_draws_match_every_exact_marginal(key):
    assert kolmogorov_distance(fm.sample_certified(key, fm.Monotone(4), 1_000_000)[0]) < 0.003


def test_the_48_orders_are_equally_likely(key):
    assert chance_that_the_48_orders_are_equally_likely(fm.sample(key, fm.Monotone(3), 1_000_000)) > 0.001


def test_these_statistics_reject_wrong_samplers(key):
    one_sweep = fm.sweep(key, fm.Monotone(3), np.tile(sizes(3) / 3, (1_000_000, 1)))
    assert kolmogorov_distance(one_sweep) > 0.003
    assert chance_that_the_48_orders_are_equally_likely(one_sweep) < 1e-9
    right = fm.sample(key, fm.Monotone(3), 200_000)
    assert moment_gap(right**1.03, right) > 0.02
    assert moment_gap(fm.from_additive(key, fm.Monotone(3), 20_000, steps=5), right) > 0.03


def test_rows_are_independent(key):
    mu = np.asarray(fm.sample(key, fm.Monotone(4), 200_000))[:, 1:-1]
    assert len(np.unique(mu, axis=0)) == len(mu)
    other = np.asarray(fm.sample(jax.random.key(1), fm.Monotone(4), 200_000))[:, 1:-1]
    for shifted in (other, *(np.roll(mu, lag, axis=0) for lag in (1, 16, 1024, 4096, 8192))):
        assert abs(np.corrcoef(mu.T, shifted.T)[:14, 14:]).max() < 4.5 / np.sqrt(len(mu))


@pytest.mark.parametrize(("n", "count"), [(8, 8000), *for_release((8, 20_000), (10, 8000), (12, 1000))])
def test_large_n_agrees_with_the_certified_sampler(n, count, key):
    certified, _ = fm.sample_certified(jax.random.key(1), fm.Monotone(n), count)
    mu, by_size = fm.sample(key, fm.Monotone(n), 2 * count), sizes(n)[:, None] == np.arange(n + 1)
    assert moment_gap(mu, certified) < 0.02
    assert moment_gap(mu @ by_size, certified @ by_size) < 0.02
    # All sets of one size have one law, so pooling them sharpens the comparison.
    for level in by_size.T[1:-1]:
        own, true = (np.asarray(side, np.float64)[:, level] for side in (mu, certified))
        own, true = ((side - true.mean()) / true.std() for side in (own, true))
        for moment in (lambda z: z.mean(axis=1), lambda z: (z**2).mean(axis=1) / 2):
            noise = np.hypot(stats.sem(moment(own)), stats.sem(moment(true)))
            assert abs(moment(own).mean() - moment(true).mean()) < 0.01 + 3 * noise


HOPSY = cases("uniform_moments")
SMALL_HOPSY = [case for case in HOPSY if case["spec"][0][1] != 6 and case["spec"][0] != ["Supermodular", 4]] + HOPSY[:2]


@pytest.mark.parametrize("case", usually(HOPSY, *SMALL_HOPSY), ids=lambda case: str(case["spec"])[:50])
def test_moments_match_hopsy(case, key):
    family = family_of(case["spec"])
    mu, sd = np.asarray(fm.sample(key, family, 100_000), np.float64), np.array(case["sd"])
    assert family.dimension == case["dimension"]
    family.check(mu[:5000], atol=2e-6)
    assert (abs(mu.mean(axis=0) - case["mean"]) <= 0.03 * sd + 1e-6).all()
    assert (abs(mu.std(axis=0) - sd) <= 0.03 * sd + 1e-6).all()


SMALL = [
    (fm.Monotone(2), d.monotone),
    (fm.Additive(4), d.additive),
    (fm.Balanced(3), d.balanced),
    (fm.Supermodular(2), d.supermodular),
    (fm.Submodular(3), submodular),
    (fm.Superadditive(3).dual(), d.dual(d.superadditive)),
    (fm.Subadditive(3), subadditive),
    (fm.Buoyant(3), buoyant),
    (fm.KIntolerant(4, 2), d.intolerant(2)),
    (fm.KInteractive(4, 1, 0.3).dual(), d.dual(d.interactive(1, 0.3))),
    (fm.KAdditive(3, 2), d.vanishing(d.moebius, 2)),
    (fm.KNonadditive(3, 2), d.vanishing(d.nonadditivity, 2)),
    (fm.KNonmodular(4, 1), d.vanishing(d.nonmodularity, 1)),
    (fm.Belief(3, 2), d.both(d.belief, d.vanishing(d.moebius, 2))),
    (fm.Plausibility(3), d.dual(d.belief)),
    (fm.SelfDual(3), d.self_dual),
    (fm.SelfDual(4), d.self_dual),
    (fm.SelfDual(4) & fm.KAdditive(4, 2), d.additive),
    (fm.SelfDual(3).where(fm.more_important(0, 1)), d.both(d.self_dual, lambda v: [v[1] - v[2]])),
    (fm.PSymmetric([range(5)]) & fm.Buoyant(5), d.both(d.symmetric(range(5)), buoyant)),
    (fm.PSymmetric([[0], [1, 2]]) & fm.Balanced(3), d.both(d.symmetric([1, 2]), d.balanced)),
    (fm.Submodular(5) & fm.KNonmodular(5, 2), d.additive),
    (fm.Monotone(3).where(fm.value_between([0, 1], 0.2, 0.4)), d.between(lambda v: v[3], 0.2, 0.4)),
    (fm.Monotone(3).where(fm.linear([0, 1, 0, 0, 0, 0, -1, 0], 0, None)), lambda v: [v[1] - v[6]]),
    (
        fm.Monotone(3).where(
            fm.more_important(0, 1, 0.1), fm.interaction_between(1, 2, -0.2, 0.1), fm.orness_between(0.4, 0.6)
        ),
        d.both(
            lambda v: [importance(0)(v) - importance(1)(v) - 0.1],
            d.between(lambda v: d.interaction(v, 6), -0.2, 0.1),
            d.between(d.orness, 0.4, 0.6),
        ),
    ),
    (
        fm.Supermodular(3).where(fm.indifferent([1, 5, 3], [4, 2, 3], 0.1)),
        d.both(d.supermodular, d.between(lead([1, 5, 3], [4, 2, 3]), -0.1, 0.1)),
    ),
]
# The families that hopsy's cases lack, and the statements that bound a value or cut across several.
USUAL = [
    case
    for case in SMALL
    if type(case[0])
    in (fm.Monotone, fm.Additive, fm.Balanced, fm.Submodular, fm.Buoyant, fm.KIntolerant, fm.Belief, fm.Plausibility)
    or case[0] == fm.SelfDual(3)
    or str(case[0]).startswith("Monotone(n=3).where")
]


def test_every_family_has_a_test_of_its_law():
    compared = [family for family, _ in USUAL] + [family_of(case["spec"]) for case in SMALL_HOPSY]
    assert set(FAMILIES.values()) - set(map(type, compared)) == {fm.KMaxitive, fm.KMinitive}, "tested below"


@pytest.mark.parametrize(
    ("family", "definition"), usually(SMALL, *USUAL), ids=lambda value: str(value)[:50] * isinstance(value, fm.Family)
)
def test_draws_match_rejection_sampling(family, definition, key):
    mu, exact = np.asarray(fm.sample(key, family, 30_000)), d.rejection_sample(definition, family.n, 12_000)
    mixtures = np.random.default_rng(0).normal(size=(1 << family.n, 8))
    assert d.violation(definition, mu[:5000]).max() < 2e-6
    assert moment_gap(mu, exact) == 0
    assert min(stats.ks_2samp(mu @ mixtures, exact @ mixtures).pvalue) > 1e-4


@pytest.mark.parametrize(("n", "k"), [(4, 2), *for_release((3, 1), (3, 2))])
def test_k_maxitive_draws_match_rejection_sampling(n, k, key):
    random, count = np.random.default_rng(0), 1_000_000
    mu = random.random((count, 1 << n)) * (sizes(n) > 0)
    mu[np.arange(count), random.choice(np.flatnonzero(sizes(n) == k), count)] = 1
    for a in np.flatnonzero(sizes(n) > k):
        mu[:, a] = mu[:, [b for b in d.subsets_of(a) if d.size(b) == k]].max(axis=1)
    exact = mu[np.asarray(fm.Monotone(n).contains(mu))]
    assert moment_gap(fm.sample(key, fm.KMaxitive(n, k), 60_000), exact) == 0
    assert moment_gap(fm.dual(fm.sample(key, fm.KMinitive(n, k), 60_000)), exact) == 0


@pytest.mark.release
@pytest.mark.parametrize(
    ("family", "times"),
    [
        (fm.Supermodular(7), 15),
        (fm.Buoyant(6), 30),
        (fm.Subadditive(7), 15),
        (fm.KNonadditive(6, 4), 6),
        (fm.KAdditive(5, 3) & fm.Submodular(5), 6),
    ],
    ids=str,
)
def test_defaults_agree_with_far_longer_runs_from_a_corner(family, times, key):
    corner = np.tile(sizes(family.n) / family.n, (3000, 1))
    long_runs = fm.sweep(jax.random.key(1), family, corner, times * sampler_of(family).sweeps)
    assert moment_gap(fm.sample(key, family, 10_000), long_runs) < 0.01
