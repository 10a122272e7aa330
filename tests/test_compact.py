"""Compact measures, against the dense ones where both exist, and against their definitions beyond."""

import math
import tracemalloc
from functools import partial
from itertools import combinations

import definitions as d
import jax
import numpy as np
import pytest
from inside import sampler_of
from support import for_release, moment_gap, usually

import fmjax as fm

X = np.array([[0.9, 0.4, 0.6, 0.2, 0.4], [-0.3, 0.8, 0.5, 0.7, 0.1]], np.float32)
PAIRS = fm.KAdditive(5, 2)
STATED = fm.Plausibility(5, 2).where(fm.importance_between(0, 0.5, 0.6), fm.more_important(1, 2, 0.1))
FAMILIES = [
    (fm.Additive(5), 1),
    (fm.KAdditive(5, 2), 2),
    (fm.Belief(5, 3), 3),
    (fm.Plausibility(5), 5),
    (fm.KAdditive(5, 2) & fm.Submodular(5), 2),
    (fm.Belief(5, 3) & fm.Submodular(5), 1),
    (fm.KAdditive(5, 3), 3),
    (fm.KAdditive(5, 2) & fm.Superadditive(5), 2),
    (fm.KAdditive(5, 2).where(fm.prefer(*X), fm.orness_between(0.5, 0.5)).dual(), 2),
    (STATED, 2),
]


def sets(n, k):
    return [members for size in range(1, k + 1) for members in combinations(range(n), size)]


@pytest.mark.parametrize(
    ("family", "k"), usually(FAMILIES, *(FAMILIES[i] for i in (1, 3, 6, 8))), ids=lambda value: str(value)[:50]
)
def test_compact_draws_are_the_dense_draws(family, k, key):
    compact, dense = fm.sample(key, family, (3, 100), compact=True), fm.sample(key, family, (3, 100))
    assert (compact.n, compact.k, compact.shape, list(compact.subsets)) == (5, k, (3, 100), sets(5, k))
    v = np.asarray(dense, np.float64).reshape(300, 32).T
    by_definition = np.array([d.moebius(v, sum(1 << i for i in members)) for members in compact.subsets]).T
    np.testing.assert_allclose(compact.coefficients.reshape(300, -1), by_definition, atol=2e-6)
    np.testing.assert_allclose(compact.dense(), dense, atol=2e-6)
    family.check(compact), family.check(dense)
    np.testing.assert_array_equal(fm.sample(key, family, 7, compact=True).coefficients, compact[0, :7].coefficients)


@pytest.mark.parametrize("k", [2, 3, *for_release(1, 5)])
def test_every_small_answer_is_the_dense_one(k, key):
    compact = fm.Compact(np.random.default_rng(k).normal(size=(2, 3, len(sets(5, k)))).astype(np.float32), 5, k)
    dense = compact.dense()
    for index in (
        fm.shapley,
        fm.banzhaf,
        fm.pair_interaction,
        fm.orness,
        lambda mu: fm.pair_interaction(mu, "banzhaf"),
    ):
        np.testing.assert_allclose(index(compact), index(dense), atol=1e-5)
    for integral in (fm.choquet, fm.sipos, fm.sugeno):
        np.testing.assert_allclose(integral(compact[..., None], X), integral(dense[:, :, None], X), atol=1e-5)
    np.testing.assert_allclose(fm.dual(compact).dense(), fm.dual(dense), atol=1e-5)
    np.testing.assert_allclose(fm.to_compact(dense, k).coefficients, compact.coefficients, atol=1e-5)
    np.testing.assert_allclose(fm.mobius(compact), fm.mobius(dense))


def test_it_is_a_pytree_with_one_leaf(key):
    family, keys = fm.KAdditive(5, 2), jax.random.split(key, 3)
    mapped = jax.jit(jax.vmap(lambda key: fm.sample(key, family, 4, compact=True)))(keys)
    assert (len(mapped), len(jax.tree.leaves(mapped)), [one.shape for one in mapped]) == (3, 1, [(4,)] * 3)
    np.testing.assert_array_equal(mapped[2].coefficients, fm.sample(keys[2], family, 4, compact=True).coefficients)
    np.testing.assert_allclose(jax.vmap(fm.shapley)(mapped), fm.shapley(mapped), atol=1e-7)
    gradient = jax.grad(fm.choquet)(mapped[0, 0], X[0])
    np.testing.assert_allclose(gradient.coefficients, [X[0, list(members)].min() for members in sets(5, 2)])
    layout = jax.NamedSharding(jax.make_mesh((4,), ("a",)), jax.P("a"))
    assert fm.orness(fm.sample(key, family, 8, compact=True, sharding=layout)).sharding.is_equivalent_to(layout, 1)


@pytest.mark.parametrize(
    "family",
    [
        fm.KAdditive(5, 2),
        fm.Belief(5, 2),
        fm.Plausibility(5, 3),
        fm.Additive(5),
        fm.Monotone(5),
        fm.Supermodular(5),
        fm.Balanced(5),
        STATED,
    ],
    ids=lambda family: str(family)[:40],
)
def test_membership_agrees_with_the_dense_verdict(family, key):
    random = np.random.default_rng(0)
    rows = np.vstack([fm.sample(key, f, 200, compact=True).coefficients for f in (PAIRS, fm.Belief(5, 2), STATED)])
    rows = np.vstack([rows, np.pad(random.dirichlet(np.full(5, 30), 100), ((0, 0), (0, 10)))])
    noise = random.normal(size=rows.shape) * random.choice([0, 0.02], (len(rows), 1))
    compact = fm.Compact((rows + noise - noise.mean(axis=1, keepdims=True)).astype(np.float32), 5, 2)
    expected = np.asarray(family.contains(compact.dense()))
    assert 0 < expected.sum() < len(expected)
    np.testing.assert_array_equal(family.contains(compact), expected)
    np.testing.assert_array_equal(jax.jit(family.contains)(compact), expected)
    with pytest.raises(ValueError, match=rf"mu\[{expected.argmin()}\] is not in .* it breaks"):
        family.check(compact)


@pytest.mark.parametrize(
    "statements",
    [
        [fm.orness_between(0.5, 0.5)],
        *for_release(
            [fm.stronger_interaction((0, 1), (2, 3)), fm.stronger_interaction((2, 3), (0, 1))],
            [
                fm.interaction_between(0, 1, 0, 0),
                fm.interaction_between(0, 2, -0.1, -0.1),
                fm.interaction_between(3, 4, -1e-4, 1e-4),
            ],
            [fm.value_between([0], 0, 0), fm.importance_between(1, None, 0)],
            [fm.indifferent(*X, 1e-6), fm.more_important(0, 1), fm.more_important(1, 2), fm.more_important(2, 0)],
        ),
    ],
    ids=["an open sign", "tied pairs", "pinned pairs", "dead weights", "a band and a cycle"],
)
def test_ties_and_bands_on_weights_against_the_billiard(statements, key):
    """An intersection that asks nothing takes the same family to the dense route."""
    family = fm.KAdditive(5, 2).where(*statements)
    dense = (fm.KAdditive(5, 2) & fm.KNonadditive(5, 5)).where(*statements)
    assert (sampler_of(family).chain.method, family.dimension) == ("weights", dense.dimension)
    mu, reference = fm.sample(key, family, 20_000), fm.sample(jax.random.key(1), dense, 20_000)
    family.check(mu)
    assert moment_gap(mu, reference) == 0
    assert moment_gap(fm.sweep(key, family, reference), reference) == 0


@pytest.mark.release
@pytest.mark.parametrize("base", [fm.KAdditive(30, 2), fm.Plausibility(30, 2)], ids=str)
def test_sweep_takes_and_gives_a_compact_at_30_criteria(base, key):
    family = base.where(fm.importance_between(0, 0.2))
    uniform = fm.sample(key, family, 2000, compact=True)
    copies = uniform[np.zeros(2000, int)]
    moved = fm.sweep(jax.random.key(1), family, copies, 100)
    assert (type(moved), moved.n, moved.k, moved.shape) == (fm.Compact, 30, 2, (2000,))
    family.check(moved)
    assert moment_gap(fm.shapley(moved), fm.shapley(uniform)) == 0 < moment_gap(fm.shapley(copies), fm.shapley(uniform))
    np.testing.assert_array_equal(fm.sweep(key, family, uniform, 0).coefficients, uniform.coefficients)


def agreeing(n, count):
    random = np.random.default_rng(0)
    weights, pairs = random.dirichlet(np.full(n, 30)), random.random((count // 2, 2, n))
    criteria = (sorted(random.choice(n, 2, replace=False).tolist(), key=lambda i: -weights[i]) for _ in pairs)
    return [fm.prefer(*sorted(pair, key=lambda x: -x @ weights)) for pair in pairs] + [
        fm.more_important(*pair) for pair in criteria
    ]


@pytest.mark.release
@pytest.mark.parametrize(("base", "count"), [(fm.KAdditive(60, 2), 100), (fm.Additive(200), 200)], ids=str)
def test_dozens_of_criteria_under_a_hundred_statements(base, count, key):
    statements = agreeing(base.n, count)
    mu = fm.sample(key, base.where(*statements), 200, compact=True)
    base.where(*statements).check(mu)
    x, y = np.transpose([statement.arguments[:2] for statement in statements[: count // 2]], (1, 0, 2))
    assert (fm.choquet(mu[:, None], x) - fm.choquet(mu[:, None], y)).min() > -1e-6
    assert len(np.unique(mu.coefficients, axis=0)) == 200


@pytest.mark.parametrize(
    "family",
    [fm.Plausibility(40, 3), *for_release(fm.KAdditive(500, 2), fm.KAdditive(100, 2) & fm.Supermodular(100))],
    ids=str,
)
def test_closed_forms_at_the_largest_sizes(family, key):
    tracemalloc.start()
    mu = fm.sample(key, family, 16, compact=True)
    family.check(mu)
    assert tracemalloc.get_traced_memory()[1] < 300e6
    tracemalloc.stop()
    assert mu.coefficients.shape == (16, family.dimension + 1)
    np.testing.assert_allclose(fm.shapley(mu), 1 / family.n, rtol=0.6)
    # A flat Dirichlet weight has an sd about equal to its mean, and a signed one a little more.
    largest = np.asarray(mu.coefficients)[:, -math.comb(family.n, mu.k) :]
    assert abs(largest).std() * (family.dimension + 1) == pytest.approx(1, rel=0.03)


def test_dense_results_past_the_size_of_a_description(key):
    family = fm.KAdditive(14, 2).where(fm.more_important(0, 1))
    mu = fm.sample(key, family, 5)
    family.check(mu), fm.Monotone(14).check(mu, atol=0)
    assert not family.contains(mu**2).any()


def test_a_conflict_among_many_criteria_is_minimal():
    cycle = (fm.more_important(20, 25, 0.001), fm.more_important(25, 29), fm.more_important(29, 20))
    with pytest.raises(fm.ConflictError) as raised:
        fm.KAdditive(30, 2).where(*agreeing(30, 20)[:10], *cycle)
    assert raised.value.statements == cycle


@pytest.mark.parametrize(
    "family",
    [
        *for_release(fm.KAdditive(4, 3), fm.KAdditive(14, 2), fm.Plausibility(14, 2)),
        fm.KAdditive(14, 2).where(fm.more_important(0, 1, 0.05), fm.orness_between(0.45, 0.45)),
    ],
    ids=lambda family: str(family)[:40],
)
def test_from_unconstrained(family, key):
    mapped = partial(fm.from_unconstrained, family, kind="gauge")
    theta = jax.random.normal(key, (3, 20, family.dimension)) * np.array([0.1, 1, 1e4])[:, None, None]
    mu = mapped(theta, compact=True)
    family.check(mu)
    np.testing.assert_allclose(mu[:, :2].dense(), mapped(theta[:, :2]), atol=1e-5)
    jacobian = jax.jacfwd(lambda theta: mapped(theta, compact=True).coefficients)(theta[0, 0])
    assert np.linalg.matrix_rank(jacobian, 1e-6) == family.dimension
    # Far out, the result is on the boundary: a little further from the centre is outside.
    centre = mapped(0 * theta[0, 0], compact=True).coefficients
    assert not family.contains(fm.Compact(centre + 1.1 * (mu[2].coefficients - centre), family.n, mu.k)).any()


def test_fit_recovers_a_measure_on_twenty_criteria(key):
    family, x = fm.KAdditive(20, 2), np.random.default_rng(0).random((600, 20))
    truth = fm.sample(key, family, compact=True)
    result = fm.fit(family, x, fm.choquet(truth, x), compact=True)
    assert result.converged
    np.testing.assert_allclose(result.measure.coefficients, truth.coefficients, atol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda key: fm.sample(key, fm.KAdditive(30, 2)), "up to n = 20. With compact=True"),
        (lambda key: fm.sample(key, fm.Monotone(4), compact=True), "k-additive by construction"),
        (lambda key: fm.sample(key, fm.Supermodular(30)), "up to n = 12 .* compact=True"),
        (lambda _: fm.KAdditive(501, 2), "up to n = 500"),
        (lambda _: fm.KAdditive(13, 3), "k >= 3 is supported up to n = 12.*Belief"),
        (lambda _: fm.Belief(30), "262,144. With this n, k = 5"),
        (lambda _: fm.KAdditive(300, 2).where(fm.orness_between(0.4)), "21,000 Moebius coefficients"),
        (lambda _: fm.KAdditive(200, 2).where(*agreeing(200, 400)), "up to 104 statements"),
        (lambda _: fm.entropy(fm.Compact(np.ones(30) / 30, 30, 1)), r"all 2\*\*30 values"),
        (lambda _: fm.Compact(np.ones(7), 3, 2), "must have 6 entries"),
        (lambda _: fm.to_compact([0] * 7 + [1], 2), "not 2-additive"),
        (lambda _: fm.Additive(4).contains(fm.Compact(np.ones(3), 3, 1)), "n = 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_limit_is_named_with_the_route_that_works(call, message, key):
    with pytest.raises(ValueError, match=message):
        call(key)
