"""`log_jacobian` and `to_unconstrained`, against the determinant of the map itself."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import usually

import fmjax as fm

pytestmark = pytest.mark.unoptimised
MAPS = {
    "gauge": (fm.Supermodular(3).where(fm.more_important(0, 1)), "gauge"),
    "sigmoids": (fm.Monotone(3).where(fm.value_between({0, 1}, 0.2, 0.7)), "logits"),
    "cubes, signed": (fm.KAdditive(3, 2), "logits"),
    "softmax, signed": (fm.KAdditive(13, 2), "gauge"),
    "cubes, dual": (fm.Plausibility(3), "logits"),
    "softmax, dual": (fm.Plausibility(13, 2), "gauge"),
    "gauge on a plane": (fm.KAdditive(4, 3), "logits"),
    "gauge on games": (fm.KAdditive(13, 2).where(fm.more_important(0, 1)), "logits"),
    "sigmoids, tied": (fm.PSymmetric([[0, 1], [2, 3]]), "logits"),
}
SOME = usually(list(MAPS), "gauge", "sigmoids", "cubes, signed", "softmax, signed")


def thetas(family):
    return np.random.default_rng(0).normal(size=(6, family.dimension)) * np.array(
        [[0.01], [0.3], [0.3], [1], [1], [1.5]]
    )


@pytest.mark.parametrize("name", SOME)
def test_the_log_jacobian_is_that_of_the_map_and_the_inverse_undoes_it(name, x64):
    (family, kind), theta = MAPS[name], thetas(MAPS[name][0])
    forward = partial(fm.from_unconstrained, family, kind=kind, compact=family.n > 12)
    (matrices,) = jax.tree.leaves(jax.jit(jax.vmap(jax.jacfwd(forward)))(theta))
    volumes = np.log(np.linalg.svd(np.asarray(matrices), compute_uv=False)).sum(axis=1)
    assert np.ptp(volumes) > 1
    assert np.ptp(fm.log_jacobian(family, theta, kind=kind) - volumes) < 1e-6
    np.testing.assert_allclose(fm.to_unconstrained(family, forward(theta), kind=kind), theta, atol=1e-5)


@pytest.mark.parametrize("name", SOME[:3])
def test_far_out_the_density_and_its_gradient_stay_finite(name):
    family, kind = MAPS[name]
    density = jax.jit(jax.vmap(jax.value_and_grad(partial(fm.log_jacobian, family, kind=kind))))
    values, gradients = density(np.float32(30 * thetas(family)))
    assert np.isfinite(values).all()
    assert jnp.isfinite(gradients).all()


@pytest.mark.parametrize("kind", ["gauge", "logits"])
def test_no_theta_leads_outside_or_to_the_boundary(kind):
    for mu, cause in (([0, 0.5, 1.2, 1], "not in"), ([0, 0, 0.5, 1], "boundary")):
        with pytest.raises(ValueError, match=cause):
            fm.to_unconstrained(fm.Monotone(2), mu, kind=kind)


def test_a_family_of_one_member_has_an_empty_theta():
    assert fm.to_unconstrained(fm.KTolerant(3, 1), [[0] + [1] * 7] * 2, kind="logits").shape == (2, 0)
