from functools import partial

import definitions as d
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from support import CAPACITY, cases, for_release, sizes

import fmjax as fm

pytestmark = pytest.mark.unoptimised

INDICES = {
    "mobius": fm.mobius,
    "conjugate": fm.dual,
    "shapley": fm.shapley,
    "banzhaf": fm.banzhaf,
    "interaction_pairs": fm.pair_interaction,
    "interaction_shapley": fm.interaction,
    "interaction_banzhaf": partial(fm.interaction, kind="banzhaf"),
    "bipartition_shapley": fm.bipartition,
    "bipartition_banzhaf": partial(fm.bipartition, kind="banzhaf"),
    "nonadditivity": fm.nonadditivity,
    "nonmodularity": fm.nonmodularity,
    "orness": fm.orness,
    "entropy_nats": fm.entropy,
    "entropy_normalized": partial(fm.entropy, normalized=True),
    "variance_normalized": fm.variance,
    "veto": fm.veto,
    "favor": fm.favor,
}
# With those for which the peers' values are not on file.
ALL_INDICES = INDICES | {"commonality": fm.commonality}
INTEGRALS = {"choquet": fm.choquet, "sugeno": fm.sugeno, "sipos": fm.sipos}


def rough_measures(n, count):
    """Measures with a little of every Moebius coefficient, without the sampler."""
    random = np.random.default_rng(n)
    return np.where(sizes(n) % n, (sizes(n) + random.uniform(-0.5, 0.5, (count, 1 << n))) / n, sizes(n) / n)


@pytest.mark.parametrize("in_usual_precision", [True, *for_release(False)])
@pytest.mark.parametrize("case", cases("indices"), ids=lambda case: case["name"])
def test_agreement_with_kappalab_and_pyfmtools(case, in_usual_precision):
    # Each size and precision has programs of its own.
    double = (case["n"] % 2 == 1) == in_usual_precision
    tolerance = 1e-10 if double else 1e-5
    mu, close = case["capacity"], partial(np.testing.assert_allclose, rtol=0, atol=tolerance)
    with jax.enable_x64(double):
        for name, index in INDICES.items():
            if case["values"][name] is not None:
                close(index(mu), case["values"][name], err_msg=name)
        close(fm.zeta(case["values"]["mobius"]), mu)
        for given in case["inputs"]:
            for name, integral in INTEGRALS.items():
                if given[name] is not None:
                    close(integral(mu, given["x"]), given[name], err_msg=name)
        if (expected := case["lambda_measure"]) and expected["capacity"]:
            close(fm.lambda_measure(expected["singletons"]), expected["capacity"], atol=max(tolerance, 1e-8))


@pytest.mark.parametrize("name", ALL_INDICES)
def test_vmap_an_empty_batch_and_the_slope_at_a_corner(name, x64):
    index, mu = ALL_INDICES[name], rough_measures(3, 6).reshape(2, 3, 8)
    mapped = np.asarray(jax.jit(jax.vmap(index))(mu))
    np.testing.assert_allclose(mapped, [[index(one) for one in row] for row in mu], atol=1e-14)
    assert index(np.zeros((0, 8))).shape == (0, *mapped.shape[2:])
    assert np.isfinite(jax.jit(jax.grad(lambda mu: index(mu).sum()))(np.array([0.0] * 7 + [1]))).all()


@pytest.mark.parametrize("index", [fm.mobius, *for_release(fm.interaction, fm.entropy)])
def test_a_batch_larger_than_one_chunk(index):
    mu = rough_measures(7, 2500).astype(np.float32)
    np.testing.assert_allclose(index(mu)[np.array([0, 2047, 2499])], index(mu[[0, 2047, 2499]]), atol=1e-5)
    gradient = jax.grad(lambda mu: index(mu).sum())
    np.testing.assert_allclose(gradient(mu)[np.array([0, 2047, 2499])], gradient(mu[[0, 2047, 2499]]), atol=1e-4)


@pytest.mark.parametrize("name", ALL_INDICES)
def test_float32_stays_accurate_at_n_12(name):
    mu = rough_measures(12, 2).astype(np.float32)
    single = ALL_INDICES[name](mu)
    with jax.enable_x64(True):
        np.testing.assert_allclose(single, ALL_INDICES[name](mu.astype(np.float64)), rtol=0, atol=1e-5)


@pytest.mark.parametrize("n", [7, 11])
def test_the_blocked_transforms_against_their_definitions(n, x64):
    mu = rough_measures(n, 1)[0]
    for a in (1, 0b1100101, (1 << n) - 2):
        for own, definition in ((fm.mobius, d.moebius), (fm.interaction, d.interaction)):
            assert own(mu)[a] == pytest.approx(definition(mu, a), abs=1e-11)
    assert fm.pair_interaction(mu, "banzhaf")[0, 2] == pytest.approx(
        float(fm.interaction(mu, "banzhaf")[0b101]), abs=1e-12
    )
    assert fm.shapley(mu)[0] == pytest.approx(d.interaction(mu, 1), abs=1e-12)


@pytest.mark.parametrize("n", [2, 3, 6, 8])
def test_commonality_against_its_definition(n, x64):
    v = np.random.default_rng(n).normal(size=(1 << n, 3))
    np.testing.assert_allclose(fm.commonality(v.T).T, [d.commonality(v, a) for a in range(1 << n)], atol=1e-11)


def test_commonality_expands_a_compact_measure():
    compact = fm.to_compact([0, 0.25, 0.5, 1], 2)
    np.testing.assert_allclose(fm.commonality(compact), [1, 0.5, 0.75, 0.25])


@pytest.mark.parametrize(("index", "copies"), [(fm.orness, 0.1), (fm.shapley, 1.2), (fm.pair_interaction, 0.5)])
def test_an_index_of_large_measures_makes_few_copies(index, copies):
    batch = jax.ShapeDtypeStruct((1024, 1 << 16), np.float32)
    assert jax.jit(index).lower(batch).compile().memory_analysis().temp_size_in_bytes < copies * 4 * batch.size


def test_n_20():
    a = sizes(20)
    squared = (a / 20) ** 2
    masses = np.select([a == 1, a == 2], [1 / 400, 2 / 400])
    np.testing.assert_allclose(fm.zeta(masses), squared, atol=1e-6)
    np.testing.assert_allclose(fm.shapley(squared), 1 / 20, atol=1e-6)
    with jax.enable_x64(True):
        np.testing.assert_allclose(fm.mobius(squared), masses, atol=1e-9)
        np.testing.assert_allclose(fm.interaction(squared)[a > 1], masses[a > 1], atol=1e-9)
        np.testing.assert_allclose(fm.nonmodularity(squared)[a > 1], (2 * a[a > 1] - 2) / 400, atol=1e-12)
        np.testing.assert_allclose(fm.nonadditivity(a / 20)[a > 1], 0, atol=1e-10)


def test_cardinality_order_is_the_peers():
    order = [0, 1, 2, 4, 8, 3, 5, 9, 6, 10, 12, 7, 11, 13, 14, 15]
    assert fm.to_cardinality_order(np.arange(16)).tolist() == order
    assert fm.from_cardinality_order([order]).tolist() == [list(range(16))]


@pytest.mark.parametrize(
    ("measures", "inputs"),
    [
        ((), ()),
        ((3,), (3,)),
        ((3, 1), (2,)),
        ((1, 3), (2, 1)),
        ((2, 1, 3), (4, 3)),
        ((), (5,)),
        ((0, 1), (2,)),
        ((2, 1), (0,)),
    ],
    ids=str,
)
def test_integrals_broadcast_and_take_ties_and_any_sign(measures, inputs):
    mu = rough_measures(4, int(np.prod(measures))).reshape(*measures, 16)
    x = np.random.default_rng(0).integers(-2, 4, (*inputs, 4))
    shape = np.broadcast_shapes(measures, inputs)
    results = {name: integral(mu, x) for name, integral in INTEGRALS.items()}
    assert {result.shape for result in results.values()} == {shape}
    for at in np.ndindex(shape):
        v, scores = np.broadcast_to(mu, (*shape, 16))[at], np.broadcast_to(x, (*shape, 4))[at]
        assert results["choquet"][at] == pytest.approx(d.choquet(v, scores), abs=1e-5)
        assert results["sipos"][at] == pytest.approx(
            d.choquet(v, scores.clip(0)) - d.choquet(v, (-scores).clip(0)), abs=1e-5
        )
        best = max(min(score, v[sum(1 << i for i in range(4) if scores[i] >= score)]) for score in scores)
        assert results["sugeno"][at] == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("name", INTEGRALS)
def test_all_by_all_needs_memory_for_the_result_only(name):
    shapes = jax.ShapeDtypeStruct((10_000, 1024), np.float32), jax.ShapeDtypeStruct((1000, 10), np.float32)
    memory = jax.jit(lambda mu, x: INTEGRALS[name](mu[:, None], x)).lower(*shapes).compile().memory_analysis()
    assert memory.temp_size_in_bytes <= memory.output_size_in_bytes == 40_000_000


@pytest.mark.parametrize("name", INTEGRALS)
def test_gradients_of_integrals(name, x64):
    mu, integral = jnp.array(CAPACITY), jax.jit(INTEGRALS[name])
    check_grads(integral, (mu, jnp.array([0.9, -0.2, 0.33, 0.62])), order=1, eps=1e-6)
    assert all(np.isfinite(part).all() for part in jax.grad(integral, (0, 1))(mu, jnp.array([0.3, 0.3, 0.0, 0.0])))
    np.testing.assert_allclose(jax.vmap(integral, (None, 0))(mu, jnp.eye(4)), mu[np.array([1, 2, 4, 8])])


def test_the_choquet_gradient_at_a_tie_is_that_of_one_ordering():
    np.testing.assert_allclose(
        jax.grad(fm.choquet, 1)(jnp.array(CAPACITY), jnp.ones(4)), [0.1, 0.25, 0.25, 0.4], atol=1e-6
    )
    assert np.isnan(fm.choquet(CAPACITY, [0, np.nan, 1, 1]))


@pytest.mark.parametrize("double", [False, True])
@pytest.mark.parametrize(
    "singletons",
    [
        [0.001] * 2,
        [0.001] * 10,
        [0.999] * 2,
        [0.999] * 10,
        [1, 0.3, 0.2],
        [1, 0, 0],
        [1, 1],
        [0.25, 0.25, 0.5],
        [0.5, 0.500001],
        [0, 0.2, 0.3],
        [1e-9, 1e-9],
    ],
    ids=str,
)
def test_lambda_measures_at_the_extremes(singletons, double):
    with jax.enable_x64(double):
        mu = np.asarray(fm.lambda_measure(singletons), np.float64)
    g, n = np.array(singletons, float), len(singletons)

    def values(synergy):
        holds = np.arange(1 << n)[:, None] >> np.arange(n) & 1
        with np.errstate(divide="ignore"):
            return np.expm1(np.log1p(synergy * holds * g).sum(axis=1)) / synergy if synergy else holds @ g

    bracket = (1e-30, 1e20) if g.sum() < 1 else (-1, -1e-30)
    if g.sum() == 1 or values(-1)[-1] > 1 - 1e-15:
        synergy = 0 if g.sum() == 1 else -1
    else:
        synergy = d.optimize.brentq(lambda trial: values(trial)[-1] - 1, *bracket, xtol=1e-15, maxiter=500)
    np.testing.assert_allclose(mu, values(synergy), rtol=1e-9 if double else 1e-5)
    assert (mu[0], mu[-1]) == (0, 1)


@pytest.mark.parametrize(
    "singletons", [[0, 0], [0.5, 0, 0], [1.2, 0.1], [-0.1, 0.5], [np.nan, 0.5], [1e-30, 1e-30]], ids=str
)
def test_impossible_singletons_are_refused(singletons):
    with pytest.raises(ValueError, match="singletons"):
        fm.lambda_measure(singletons)
    assert np.isnan(jax.jit(fm.lambda_measure)(np.array(singletons))).all()


def test_derivatives_of_lambda_and_additive_measures(x64):
    for singletons in ([0.1, 0.2, 0.3], [0.5, 0.6, 0.7], [0.25, 0.25, 0.5]):
        for build in (jax.jit(fm.lambda_measure), jax.jit(fm.additive)):
            check_grads(build, (np.array(singletons),), order=1, eps=1e-6)
    np.testing.assert_allclose(fm.additive([[1, 3]]), [[0, 0.25, 0.75, 1]])
