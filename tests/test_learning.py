"""`from_unconstrained` and `project`."""

from functools import partial

import definitions as d
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from family_table import CONVEX, KERNELS, ROWS, every_convex_family, over
from jax.test_util import check_grads
from scipy import optimize, special
from support import for_release

import fmjax as fm

pytestmark = pytest.mark.unoptimised


@over(CONVEX, *(KERNELS[name] for name in ("order", "sparse", "billiard", "mixture", "sorted", "point", "weights")))
def test_any_parameters_give_a_member_and_a_finite_gradient(row, key):
    scales = np.array([0, 1e-6, 1, 30, 1e6, 1e30], np.float32)[:, None, None]
    theta = scales * jax.random.normal(key, (6, 20, row.dimension))
    mu = fm.from_unconstrained(row.family, theta)
    assert d.violation(row.definition, mu).max() < 5e-6
    assert d.violation(d.monotone, mu).max() == 0
    assert np.isfinite(jax.grad(lambda theta: fm.from_unconstrained(row.family, theta).sum())(theta)).all()


@pytest.mark.parametrize(
    "family",
    [*for_release(fm.Monotone(3), fm.Antibuoyant(3)), fm.KAdditive(4, 2).where(fm.more_important(0, 1, 0.1))],
    ids=str,
)
def test_the_map_is_smooth_and_reaches_the_whole_interior(family, key, x64):
    to_measure, centre = jax.jit(partial(fm.from_unconstrained, family)), jnp.zeros(family.dimension)
    check_grads(to_measure, (jax.random.normal(key, centre.shape),), order=1, eps=1e-6)
    axes = jax.jacfwd(to_measure)(centre)
    on_boundary = fm.project(family, 3 * jax.random.normal(key, (10, 1 << family.n)))
    for target in on_boundary + 1e-4 * (to_measure(centre) - on_boundary):
        # The map keeps directions, so only the length of theta is left to find.
        direction = np.linalg.lstsq(axes, target - to_measure(centre))[0]

        def overshoot(length, direction=direction, target=target):
            return np.linalg.norm(to_measure(length * direction) - to_measure(centre)) - np.linalg.norm(
                target - to_measure(centre)
            )

        np.testing.assert_allclose(to_measure(optimize.brentq(overshoot, 0, 1e9) * direction), target, atol=1e-8)


OWN_LOGITS = (
    "Monotone",
    "Additive",
    "KTolerant(n=4, k=3",
    "KInt",
    "PSymmetric([[0, 3]",
    "Belief",
    "Plaus",
    "KAdditive(n=4, k=2",
)


@over(
    [row for row in ROWS if str(row.family).startswith(OWN_LOGITS) and "where" not in str(row.family)],
    fm.Monotone(4),
    fm.KInteractive(5, 2, 0.6),
    fm.KAdditive(4, 2),
    fm.Plausibility(4, 2),
)
def test_any_logits_give_a_member_and_lose_no_direction(row, key):
    to_measure = partial(fm.from_unconstrained, row.family, kind="logits")
    theta = np.array([0, 1e-6, 1, 30, 1e6, 1e30], np.float32)[:, None] * jax.random.normal(key, (20, 6, row.dimension))
    theta = theta.reshape(-1, row.dimension)
    assert d.violation(row.definition, to_measure(theta)).max() < 5e-6
    assert d.violation(d.monotone, to_measure(theta)).max() == 0
    slopes = np.asarray(jax.vmap(jax.jacrev(to_measure))(theta))
    assert np.isfinite(slopes).all()
    assert np.linalg.matrix_rank(slopes[0], 1e-4) == row.dimension


def test_logits_are_the_sigmoids_of_the_docstring_and_reach_every_inner_member(key, x64):
    family, subsets = fm.Monotone(4), sorted(range(1, 15), key=d.size)
    mu = np.asarray(fm.sample(key, family, 50))
    low = np.array([mu[:, [b for b in d.subsets_of(a) if b != a]].max(axis=1) for a in subsets]).T
    theta = (special.logit((mu[:, subsets] - low) / (1 - low)) + np.log([4 - d.size(a) for a in subsets])) / 2
    np.testing.assert_allclose(fm.from_unconstrained(family, theta, kind="logits"), mu, atol=1e-12)


def test_other_families_take_the_gauge_and_other_kinds_are_refused(key):
    theta = jax.random.normal(key, (6, 20, 14))
    for family in (fm.Supermodular(4), fm.Balanced(4)):
        logits = fm.from_unconstrained(family, theta, kind="logits")
        np.testing.assert_array_equal(logits, fm.from_unconstrained(family, theta))
    with pytest.raises(ValueError, match="kind must be"):
        fm.from_unconstrained(fm.Monotone(4), theta, kind="sigmoid")
    with pytest.raises(ValueError, match="needs a convex family"):
        fm.from_unconstrained(fm.KMaxitive(4, 2), theta, kind="logits")


def errors_after_training(family, kind, x, targets):
    optimizer, start = optax.adam(0.1), jnp.zeros((len(targets), family.dimension))

    def errors(theta):
        return ((fm.choquet(fm.from_unconstrained(family, theta, kind=kind)[:, None], x) - targets) ** 2).mean(axis=1)

    def step(_, carry):
        updates, state = optimizer.update(jax.grad(lambda theta: errors(theta).sum())(carry[0]), carry[1])
        return carry[0] + updates, state

    return jax.jit(lambda: errors(jax.lax.fori_loop(0, 300, step, (start, optimizer.init(start)))[0]) ** 0.5)()


@pytest.mark.release
def test_logits_train_where_the_gauge_stalls():
    x = np.random.default_rng(0).random((500, 8), np.float32)
    ranked, both = np.sort(x[:, :7]), x[:, 1:3].min(axis=1)
    targets = np.float32([ranked[:, 0], ranked[:, -3:] @ [0.1, 0.2, 0.7], (x[:, 0] + both) / 2, ranked.mean(axis=1)])
    assert errors_after_training(fm.Monotone(7), "logits", x[:, :7], targets).max() < 0.02
    target = (0.5 * x[:, 0] + 0.3 * both + 0.2 * x[:, 3:5].max(axis=1))[None]
    logits, gauge = (errors_after_training(fm.KAdditive(8, 2), kind, x, target) for kind in ("logits", "gauge"))
    assert logits < 0.015 < gauge


@every_convex_family
def test_no_member_is_nearer_than_the_projection(row, x64):
    n = row.family.n
    values = np.random.default_rng(0).normal(0.5, [[0.1], [1], [30]], (3, 1 << n))
    nearest = np.asarray(fm.project(row.family, values))
    assert d.violation(row.definition, nearest).max() < 1e-9
    for away, point in zip(nearest - values, nearest, strict=True):
        assert d.least(row.definition, n, away).fun > away @ point - 1e-7
    np.testing.assert_allclose(fm.project(row.family, nearest), nearest, atol=1e-9)


def test_project_under_jit_vmap_and_grad(key, x64):
    project, values = partial(fm.project, fm.Supermodular(3)), jax.random.uniform(key, (2, 3, 8))
    np.testing.assert_allclose(jax.jit(jax.vmap(project))(values), project(values), atol=1e-12)
    check_grads(project, (values[0],), order=1, eps=1e-6)
    assert project(np.zeros((0, 8))).shape == (0, 8)


def test_project_in_float32_from_far_away_and_onto_a_thin_band(key):
    family = fm.Monotone(5).where(fm.orness_between(0.3, 0.300001))
    family.check(fm.project(family, np.array([[1], [1e3], [1e12]]) * jax.random.normal(key, (3, 32))))


@pytest.mark.parametrize(
    ("family", "definition"),
    [(fm.Supermodular(4), d.supermodular), *for_release((fm.Monotone(6), d.monotone))],
    ids=["4", "6"],
)
def test_project_on_rows_full_of_ties(family, definition, x64):
    values = np.random.default_rng(0).integers(0, 2, (200, 1 << family.n))
    nearest = np.asarray(fm.project(family, values))
    assert d.violation(definition, nearest).max() < 1e-9
    for away, point in zip(nearest - values, nearest, strict=True):
        assert d.least(definition, family.n, away).fun > away @ point - 1e-7
