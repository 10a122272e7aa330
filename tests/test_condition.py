"""`condition`, against exact shares, rejection, importance sampling and calibration."""

import math
import re
from dataclasses import replace
from functools import partial

import coverage_search
import definitions as d
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from family_table import X, Y, lead
from inside import as_accelerator, sampler_of
from scipy import special, stats
from support import compilations, for_release, moment_gap, usually

import fmjax as fm
from fmjax._measures.values import Values
from fmjax._sampling import choice, mixing
from fmjax._sampling.kernels.metropolis import AdaptiveBilliard

PAIRS, COUNT = fm.KAdditive(4, 2), 1024


def in_order(count):
    return fm.more_important(np.arange(count - 1), np.arange(1, count))


def particle_kernel(family):
    chosen = sampler_of(family).chain.kernel
    return choice.particle_kernel_for(family, np.dtype("f"), Values(family.n), False, chosen=chosen)[0]


def rows_of(mu):
    return np.asarray(jax.tree.leaves(mu)[0])


def assert_share(result, log_share):
    assert abs(result.log_share - log_share) < 4 * result.log_share_error < 2


RANKED = {
    "AdaptiveBilliard": (PAIRS, 4, False),
    "AdaptiveBilliard, to 4e-19": (fm.Additive(20), 20, True),
    "AdaptiveBilliard, on a plane": (fm.KAdditive(5, 3).where(fm.orness_between(0.4, 0.4)), 5, True),
    "ShuffledWeights": (fm.KAdditive(9, 2).where(fm.orness_between(0.55, 0.55)), 5, True),
    "ShuffledWeights, of a dual": (fm.Plausibility(16, 2), 6, True),
    "ClippedOrder": (fm.Monotone(7), 5, False),
    "SparseKernel": (fm.Supermodular(7), 3, False),
}


@pytest.mark.parametrize("name", usually(list(RANKED), "AdaptiveBilliard", "ShuffledWeights", "ClippedOrder"))
def test_a_ranking_of_importances_has_its_exact_share_and_law(name, key):
    family, ranked, compact = RANKED[name]
    assert type(particle_kernel(family)).__name__ == name.split(",")[0]
    result = fm.condition(key, family, COUNT, in_order(ranked), compact=compact)
    assert_share(result, -math.lgamma(ranked + 1))
    family.check(result.measures)
    exact = np.array(fm.shapley(fm.sample(key, family, 4 * COUNT, compact=compact)))
    exact[:, :ranked] = -np.sort(-exact[:, :ranked], axis=1)
    drawn = fm.shapley(result.measures)
    assert np.diff(drawn[:, :ranked]).max() < 1e-6
    assert moment_gap(drawn, exact) == 0


@pytest.mark.release
def test_a_small_population_in_many_dimensions_does_not_flatter_the_share(key):
    """AdaptiveBilliard in axes that were fitted to the very members that fly would gain about 0.3 here."""
    keys, family = jax.random.split(key, 24), fm.KAdditive(8, 3)
    shares = [fm.condition(own, family, 1, in_order(8), compact=True).log_share for own in keys]
    assert -0.3 < np.mean(shares) + math.lgamma(9) < 0.13


@pytest.fixture(scope="module")
def compared():
    """Under vmap, so that nothing is raised. Every call has 16 rows, and so shares one program."""

    def one(key, x, y, low, high):
        return fm.condition(key, PAIRS, 256, fm.prefer(x[:14], y[:14]), fm.orness_between(low, high))

    program = jax.jit(lambda *arguments: jax.lax.map(lambda own: one(*own), arguments))

    def run(x, y, low=-np.inf, high=np.inf):
        x, y = (np.pad(own, ((0, 0), (0, 14 - np.shape(own)[1]), (0, 0))) for own in (x, y))
        x, y, low, high = (np.resize(np.float32(own), (300, *np.shape(own)[1:])) for own in (x, y, low, high))
        return program(jax.random.split(jax.random.key(3), 300), x, y, low, high)

    return run


def test_a_true_measure_ranks_uniformly_among_the_draws_under_its_answers(compared, key):
    truths, pairs = fm.sample(key, PAIRS, 300), np.random.default_rng(0).random((2, 300, 14, 4))
    ordered = np.take_along_axis(pairs, np.argsort(-np.asarray(fm.choquet(truths[:, None], pairs)), 0)[..., None], 0)
    result = compared(*ordered)
    assert result.converged.all()
    assert (np.diff(fm.choquet(result.measures[:, :, None], ordered[:, :, None]), axis=0) < 1e-6).all()
    for index in (lambda mu: fm.shapley(mu)[..., 0], fm.orness, fm.entropy):
        drawn, true = np.sort(index(result.measures)), np.asarray(index(truths))[:, None]
        assert stats.kstest((drawn < true).mean(axis=1), "uniform").pvalue > 1e-3
        # Draws that lean to one side would show.
        assert stats.kstest((drawn[:, 64:] < true).mean(axis=1), "uniform").pvalue < 1e-3


def test_the_share_and_the_law_are_those_of_rejection_and_the_errors_are_honest(compared):
    free = np.asarray(fm.sample(jax.random.key(1), PAIRS, 1 << 21))
    exact = free[(lead(X, Y)(free.T) > 0) & (d.orness(free.T) > 0.6) & (free[:, 2] > free[:, 1])]
    result = compared([[X, [0, 1, 0, 0]]], [[Y, [1, 0, 0, 0]]], 0.6)
    scores = (result.log_share - math.log(len(exact) / len(free))) / result.log_share_error
    assert abs(scores.mean()) < 0.4
    assert 0.8 < scores.std() < 1.25
    assert moment_gap(result.measures.reshape(-1, 16), exact) == 0
    # A population's mean varies about as that of so many independent draws.
    assert (256 * result.measures.mean(axis=1).var(axis=0)[1:-1] / exact.var(axis=0)[1:-1]).max() < 1.35


def test_each_failure_shows_and_leaves_its_neighbours_alone(compared):
    none, first, second, nan = [0] * 4, [1, 0, 0, 0], [0, 1, 0, 0], [np.nan] * 4
    cases = {
        "nothing": ([none, none], [none, none], -np.inf, np.inf, 0),
        "a half": ([first, none], [second, none], -np.inf, np.inf, math.log(0.5)),
        "a conflict": ([[0.5] * 4, none], [[1, 1, 1, 0], none], 0.9, np.inf, -np.inf),
        "never true": ([none, none], [[1] * 4, none], -np.inf, np.inf, -np.inf),
        "a hidden equality": ([first, second], [second, first], -np.inf, np.inf, -np.inf),
        "an equality": ([none, none], [none, none], 0.5, 0.5, -np.inf),
        "crossed bounds": ([none, none], [none, none], 0.6, 0.4, -np.inf),
        "no number": ([nan, none], [none, none], -np.inf, np.inf, np.nan),
        "no bound": ([none, none], [none, none], np.nan, np.inf, np.nan),
    }
    *arguments, expected = (np.array([own[0]] * 291 + list(own)) for own in zip(*cases.values(), strict=True))
    result = compared(*arguments)
    np.testing.assert_allclose(result.log_share, expected, atol=0.3)
    np.testing.assert_array_equal(result.converged, np.isfinite(expected))
    np.testing.assert_array_equal(np.isnan(result.measures).all(axis=(1, 2)), ~result.converged)


@pytest.mark.parametrize(
    ("statements", "kind", "message"),
    [
        ([fm.orness_between([0.7, 0], [1, 0.6])], fm.ConflictError, r"orness_between\(0.7, 1.0\)"),
        ([fm.indifferent(X, Y)], ValueError, "exact equality.*family.where"),
        ([fm.prefer([X, Y], [Y, X])], ValueError, "add up to an equality.*family.where"),
        ([fm.Additive(4)], ValueError, "exact equality"),
        ([fm.KMaxitive(4, 2)], ValueError, "convex"),
        ([fm.Supermodular(5)], ValueError, "must be equal"),
        ([[fm.prefer(X, Y)]], TypeError, r"\*statements"),
    ],
)
def test_a_plain_call_raises_with_the_cause(statements, kind, message, key):
    with pytest.raises(kind, match=message):
        fm.condition(key, PAIRS, COUNT, *statements)


def test_membership_has_its_exact_share(key):
    """Each of the six pairs is as likely to be positive as negative."""
    for other in (fm.Supermodular(4), fm.Plausibility(4)):
        result = fm.condition(key, PAIRS, COUNT, other)
        assert_share(result, -6 * math.log(2))
        other.check(result.measures)
    assert fm.condition(key, PAIRS, COUNT, fm.KAdditive(4, 3), fm.prefer(X, X)).log_share == 0


@pytest.mark.release
def test_balanced_measures_have_their_exact_share(key):
    # The values of three criteria can be ordered in 48 ways, and in 36 of them the singletons come first.
    assert_share(fm.condition(key, fm.Monotone(3), COUNT, fm.Balanced(3)), math.log(36 / 48))


def test_a_thin_band_is_uniform_across(key):
    result = fm.condition(key, PAIRS, COUNT, fm.orness_between(0.4, 0.4002))
    assert stats.kstest(np.asarray(fm.orness(result.measures), float), "uniform", (0.4, 0.0002)).pvalue > 1e-3


def test_a_statement_that_is_always_true_by_far_changes_nothing(key):
    for tolerance in np.geomspace(1e3, 1e6, 12):
        assert_share(fm.condition(key, PAIRS, COUNT, in_order(4), fm.indifferent(X, Y, tolerance)), -math.log(24))


def test_a_population_whose_square_overflows_int32(key):
    result = fm.condition(key, fm.Additive(2), 50_000, fm.importance_between(0, 0.5))
    assert abs(result.log_share - np.log(0.5)) < 4 * result.log_share_error < 0.03


def test_new_numbers_and_one_more_statement_compile_nothing(key):
    fm.condition(key, PAIRS, COUNT, fm.prefer(X, Y))
    with compilations() as seen:
        fm.condition(key, PAIRS, COUNT, fm.prefer(Y, X, 0.1), in_order(3))
    assert not seen


@pytest.mark.release
def test_a_family_of_one_member(key):
    point = fm.KTolerant(4, 1)
    result = fm.condition(key, point, 2, fm.orness_between(0.9), log_likelihood=lambda mu: -3 * mu[1])
    np.testing.assert_array_equal(result.measures, [[0] + [1] * 15] * 2)
    assert result.log_share == pytest.approx(-3)


@pytest.mark.release
def test_under_jit_a_likelihood_may_hold_a_key(key):
    noise = jax.random.key(5)

    def log_share(key):
        likelihood = lambda mu: -((mu[1] - jax.random.uniform(noise)) ** 2)  # noqa: E731
        return fm.condition(key, fm.Additive(2), 1024, log_likelihood=likelihood).log_share

    exact = np.exp(-((np.linspace(0, 1, 1001) - float(jax.random.uniform(noise))) ** 2)).mean()
    assert jax.jit(log_share)(key) == pytest.approx(np.log(exact), abs=0.02)


class Frozen(AdaptiveBilliard):
    """It never moves along one slanted direction."""

    def adapted(self, state, distinct):
        mean = state.mean(axis=1)
        return replace(self, origin=self.origin + mean), state - mean[:, None]

    def advance(self, keys, state, sweeps):
        tables, words = self.facets, keys[:, 0]
        direction = np.sin(np.arange(len(state)) ** 2)
        across = np.eye(len(state)) - np.outer(direction, direction) / (direction @ direction)
        normals = tables.normals.T @ across
        mirrors = 2 * normals / (normals**2).sum(axis=1, keepdims=True).clip(1e-30)
        facets = replace(tables, mirrors=mirrors, rebounds=mirrors @ tables.normals)
        velocities = jax.random.normal(jax.random.wrap_key_data(words), state.T.shape) @ across
        return facets.flown(state.T, velocities, 2.5)[0].T


@pytest.mark.release
def test_a_frozen_direction_that_is_no_coordinate_is_reported(key, monkeypatch):
    family = fm.Monotone(5)
    sound = particle_kernel(family)
    jax.tree_util.register_dataclass(Frozen)
    monkeypatch.setattr(
        f"{fm.condition.__module__}.particle_kernel_for", lambda *_, **__: (Frozen(**vars(sound)), Values(5))
    )

    def is_reported(key):
        try:
            fm.condition(key, family, COUNT, in_order(2))
        except ValueError as error:
            return "did not move enough" in str(error)
        return False

    # The check misses about one in twenty, from exactly uniform starts too.
    assert sum(map(is_reported, jax.random.split(key, 40))) >= 33


def test_a_round_lasts_as_long_as_its_slowest_statistic_needs(key):
    def step(number, carry):
        kept = jnp.array([0, 0, 0.9])[:, None]
        return kept * carry[0] + (1 - kept**2) ** 0.5 * jax.random.normal(
            jax.random.fold_in(key, number), (3, 9999)
        ), number

    start = np.random.default_rng(0).standard_normal((3, 9999), np.float32), np.int32(0)
    round_of = partial(mixing.until_decorrelated, step, lambda carry: (carry[0], carry[0][:0]))
    (_, last), has_mixed, *_ = jax.jit(lambda: round_of(start, 500))()
    assert has_mixed
    assert abs(last + 1 - math.log(mixing.MOST_AUTOCORRELATION) / math.log(0.9)) < 2


@pytest.mark.parametrize("family", [*for_release(fm.Additive(5)), fm.Belief(6, 2)], ids=["flights", "redraws"])
def test_counts_give_the_exact_posterior_and_evidence(family, key, monkeypatch, own_plans):
    """A flat Dirichlet prior, and a multinomial likelihood of the first five weights."""
    monkeypatch.setitem(choice._MOST_WORK_IN_FLIGHT, True, 100)
    counts, size = np.array([9.0, 4, 0, 1, 2]), family.dimension + 1
    result = fm.condition(
        key, family, COUNT, log_likelihood=lambda mu: counts @ jnp.log(abs(mu.coefficients[:5]) + 1e-30), compact=True
    )
    assert_share(result, special.gammaln(counts + 1).sum() + math.lgamma(size) - math.lgamma(size + counts.sum()))
    exact = np.random.default_rng(0).dirichlet(1 + np.pad(counts, (0, size - 5)), 20_000)
    assert moment_gap(rows_of(result.measures), exact) == 0


@pytest.mark.release
def test_a_sharp_likelihood_that_is_nan_just_past_a_facet_has_an_honest_error():
    counts = np.array([9000.0, 4000] + [0] * 8)
    exact = special.gammaln(counts + 1).sum() + math.lgamma(10) - math.lgamma(10 + counts.sum())

    def score(key):
        result = fm.condition(
            key, fm.Additive(10), 256, log_likelihood=lambda mu: counts @ jnp.log(mu.coefficients), compact=True
        )
        return (result.log_share - exact) / result.log_share_error

    scores = jax.vmap(score)(jax.random.split(jax.random.key(0), 60))
    assert abs(scores.mean()) < 1.3
    assert 0.7 < scores.std() < 1.4
    # Mapped or not, it is compiled once.
    with compilations() as seen:
        jax.vmap(score)(jax.random.split(jax.random.key(1), 60))
    assert not seen


def smooth(leads):
    return -0.5 * ((leads / 0.1) ** 2).sum(axis=0)


def with_slips(leads):
    """It has no slope, and rules some measures out."""
    return jnp.where(leads > 0, math.log(0.9), math.log(0.1)).sum(axis=0) + jnp.where(
        leads[0] > leads[1:].min(axis=0), 0, -jnp.inf
    )


@pytest.mark.parametrize("model", [smooth, *for_release(with_slips)])
def test_a_likelihood_under_statements_against_importance_sampling(model, key):
    def fitted(x, y):
        def log_likelihood(mu):
            return model(fm.choquet(mu, x) - fm.choquet(mu, y))

        return fm.condition(key, PAIRS, COUNT, fm.orness_between(0.55), log_likelihood=log_likelihood)

    free = np.asarray(fm.sample(jax.random.key(1), PAIRS, 1 << 18), float)
    for seed in (0, 1):
        x, y = np.random.default_rng(seed).random((2, 6, 4))
        with compilations() as seen:
            result = fitted(x, y)
        assert not (seed and seen)
        leads = np.array([lead(*pair)(free.T) for pair in zip(x, y, strict=True)])
        weights = np.exp(np.asarray(model(leads), float)) * (d.orness(free.T) > 0.55)
        assert_share(result, math.log(weights.mean()))
        exact = free[np.random.default_rng(0).random(len(free)) * weights.max() < weights]
        assert moment_gap(result.measures, exact) == 0 < moment_gap(free[d.orness(free.T) > 0.55][:COUNT], exact)


def test_a_likelihood_is_read_afresh_and_its_faults_are_named(key):
    """One function reads a list that changes. A cache by the function's identity would not notice."""
    said = [np.float32([0.5, -np.inf])]

    def fitted():
        return fm.condition(key, fm.Additive(2), 256, log_likelihood=read)

    def read(mu):
        return jnp.where(mu[1] < jnp.asarray(said[0])[0], 0, jnp.asarray(said[0])[1])

    assert 0.4 < fitted().measures[:, 1].max() < 0.5
    for changed, message in (([0.02, -np.inf], "collapsed"), ([0.995, np.nan], "NaN"), ([0.995, np.inf], "inf")):
        said[0] = np.float32(changed)
        with pytest.raises(ValueError, match=message):
            fitted()
    with pytest.raises(ValueError, match=r"one number for one measure.*\(2,\)"):
        fm.condition(key, fm.Additive(2), 256, log_likelihood=fm.shapley)


@pytest.mark.release
def test_an_accelerator_maps_a_likelihoods_data_all_at_once_in_float64_with_no_callback(key, x64):
    def evidence(rate):
        return fm.condition(key, fm.Additive(2), COUNT, log_likelihood=lambda mu: -rate * mu[1])

    rates = np.array([1.0, 50.0])
    with as_accelerator(True):
        lowered = jax.jit(jax.vmap(evidence)).lower(rates)
    assert not re.search("callback|outfeed", lowered.as_text())
    result = lowered.compile()(rates)
    assert result.measures.dtype == np.float64
    assert (abs(result.log_share - np.log(-np.expm1(-rates) / rates)) < 4 * result.log_share_error).all()


def errors_in_bars(group, names, keys):
    own = coverage_search.groups()[group]
    own = own._replace(cases=[case for case in own.cases if case.name in names])
    return [z for _, z in coverage_search.errors_in_bars(own, keys)]


def test_the_error_is_honest_in_a_corner_and_a_steep_pole_is_refused():
    corner, pole = errors_in_bars("additive-4", ["w0^1000", "w0^-0.9"], 48)
    assert np.mean(abs(corner) <= 2) >= 0.9
    assert 0.6 < corner.std() < 1.2
    assert np.isnan(pole).all()


@pytest.mark.release
def test_a_far_peak_is_seldom_missed():
    (z,) = errors_in_bars("peaks", ["a far peak"], 320)
    assert np.sum(abs(z) > 4) <= 4


@pytest.mark.release
def test_a_plateau_that_is_met_too_late_to_be_weighed_is_not_passed_over():
    low, high = errors_in_bars("plateaus", ["4.5 on 1/500", "10 on 1/500"], 160)
    assert np.sum(abs(low) > 3) + np.sum(abs(high) > 3) <= 3


def test_a_statement_that_cuts_off_almost_nothing_has_an_error():
    low = float(np.quantile(fm.orness(fm.sample(jax.random.key(1), PAIRS, 1 << 18)), 0.003))
    each = [fm.condition(jax.random.key(seed), PAIRS, 256, fm.orness_between(low)) for seed in range(40)]
    found = jax.tree.map(lambda *own: np.array(own), *each)
    assert np.mean(found.log_share == 0) > 0.25
    assert np.mean(abs(found.log_share - math.log(0.997)) <= 2 * found.log_share_error) >= 0.9
