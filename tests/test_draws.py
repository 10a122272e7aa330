"""What `sample`, `sweep` and `sample_certified` promise for every family, eagerly and under transformations."""

from functools import partial

import definitions as d
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from family_table import every_family
from support import compilations, moment_gap

import fmjax as fm


def assert_members(row, mu, tolerance):
    mu = np.asarray(mu)
    assert d.violation(row.definition, mu).max() <= tolerance
    assert d.violation(d.monotone, mu).max() == 0


@every_family
def test_draws_are_members_and_the_same_under_jit_and_vmap(row, key):
    mu = fm.sample(key, row.family, (30, 50))
    assert (mu.shape, mu.dtype) == ((30, 50, 1 << row.family.n), np.float32)
    assert_members(row, mu, 2e-6)
    assert len(np.unique(mu.reshape(1500, -1), axis=0)) == (1500 if row.dimension else 1)
    keys = jnp.stack([key, jax.random.key(1)])
    mapped = jax.jit(jax.vmap(lambda key: fm.sample(key, row.family, 5)))(keys)
    np.testing.assert_array_equal(mapped, [mu[0, :5], fm.sample(keys[1], row.family, 5)])


@every_family
def test_sweep_keeps_the_law_and_rounding_does_not_build_up(row, key):
    mu = fm.sample(key, row.family, 5000)
    once = fm.sweep(jax.random.key(1), row.family, mu)
    assert moment_gap(once, fm.sample(jax.random.key(2), row.family, 5000)) == 0
    assert (once != mu).any(axis=1).all() == (row.dimension > 0)
    assert_members(row, fm.sweep(key, row.family, mu[:16], 200), 2e-6)


@every_family
def test_float64(row, key, x64):
    mu = fm.sample(key, row.family, 5000)
    assert mu.dtype == np.float64
    assert_members(row, mu, 1e-13)
    assert (np.asarray(mu, np.float32) != np.asarray(mu)).any() == (row.dimension > 0)
    with jax.enable_x64(False):
        assert moment_gap(np.asarray(mu), fm.sample(key, row.family, 5000)) == 0


@every_family
def test_a_certificate_is_given_or_refused(row, key):
    if not row.certifiable:
        with pytest.raises(ValueError, match="order polytope"):
            fm.sample_certified(key, row.family)
        return
    mu, bound = fm.sample_certified(key, row.family, 10_000)
    assert bound.shape == (10_000,)
    assert 0 <= bound.min() <= bound.max() <= 1e-6
    assert_members(row, mu, 2e-6)
    assert moment_gap(mu, fm.sample(jax.random.key(1), row.family, 10_000)) == 0


@pytest.mark.parametrize("shape", [(), 0, 1, (3, 0, 2), (2, 3), [4], np.int64(17)], ids=str)
def test_any_batch_shape(shape, key):
    family, expected = fm.Monotone(3), np.empty(shape).shape
    for wrap in (lambda function: function, jax.jit):
        mu = wrap(lambda key: fm.sample(key, family, shape))(key)
        assert mu.shape == wrap(partial(fm.sweep, key, family))(mu).shape == (*expected, 8)
    assert [part.shape for part in fm.sample_certified(key, family, shape)] == [(*expected, 8), expected]


def test_scan_nested_vmap_and_grad(key):
    family, keys = fm.Monotone(3), jax.random.split(key, 6)
    expected = np.array([fm.sample(key, family, 2) for key in keys])
    draw = partial(fm.sample, family=family, shape=2)
    np.testing.assert_array_equal(jax.lax.scan(lambda _, key: (None, draw(key)), None, keys)[1], expected)
    np.testing.assert_array_equal(jax.vmap(jax.vmap(draw))(keys.reshape(2, 3)), expected.reshape(2, 3, 2, 8))
    gradient = jax.grad(lambda x: fm.choquet(draw(keys[0]), x).sum())(jnp.array([0.1, 0.2, 0.3]))
    np.testing.assert_allclose(gradient[2], expected[0, :, 4].sum(), rtol=1e-6)


def test_sweep_and_certificates_under_vmap_and_scan(key):
    family, keys = fm.Monotone(3), jax.random.split(key, 3)
    mu = fm.sample(key, family, 3)
    for axes in ((0, 0), (0, None), (None, 0)):
        given = [values if axis == 0 else values[0] for values, axis in zip((keys, mu), axes, strict=True)]
        last = [values[-1 if axis == 0 else 0] for values, axis in zip((keys, mu), axes, strict=True)]
        mapped = jax.vmap(lambda key, mu: fm.sweep(key, family, mu, 2), axes)(*given)
        np.testing.assert_array_equal(mapped[-1], fm.sweep(last[0], family, last[1], 2))
    certify = partial(fm.sample_certified, family=family)
    for traced in (jax.vmap(certify)(keys), jax.lax.map(certify, keys)):
        for part, eager in zip(traced, certify(keys[2]), strict=True):
            np.testing.assert_array_equal(part[2], eager)


def test_a_first_call_may_come_inside_jit(key):
    family = fm.KNonadditive(5, 3).where(fm.orness_between(0.41, 0.6))
    traced = jax.jit(fm.sample, static_argnums=(1, 2))(key, family, 700)
    np.testing.assert_array_equal(traced, fm.sample(key, family, 700))


def test_many_blocks_inside_jit_give_the_rows_of_a_plain_call(key):
    draw = partial(fm.sample, family=fm.Monotone(3), shape=40_001)
    np.testing.assert_array_equal(jax.jit(draw)(key), draw(key))


def test_a_second_call_and_a_new_batch_size_compile_nothing(key):
    family, other_key, keys = fm.Monotone(5), jax.random.key(1), jax.random.split(key, 4)
    mapped = jax.vmap(partial(fm.sample, family=family))
    with compilations() as first:
        fm.sample(key, family, 10), fm.sample_certified(key, family, 10), mapped(keys)
    with compilations() as later:
        fm.sample(other_key, fm.Monotone(5), 10), fm.sample(key, family, (7, 3001), sweeps=9)
        fm.sample_certified(other_key, family, 5000), mapped(keys)
    assert first
    assert not later


def test_legacy_keys_other_generators_and_float32_under_x64(key):
    family = fm.Monotone(3)
    expected = fm.sample(key, family, 4)
    np.testing.assert_array_equal(fm.sample(jax.random.PRNGKey(0), family, 4), expected)
    assert family.contains(fm.sample(jax.random.key(0, impl="rbg"), family, 4)).all()
    with jax.enable_x64(True):
        for other in (family, fm.Supermodular(3), fm.KNonadditive(3, 2), fm.Balanced(3), fm.KMaxitive(3, 2)):
            assert jax.jit(partial(fm.sample, family=other, dtype=np.float32))(key).dtype == np.float32
        np.testing.assert_array_equal(fm.sample(key, family, 4, dtype="float32"), expected)


def test_zero_sweeps_change_nothing(key):
    np.testing.assert_array_equal(fm.sweep(key, fm.Monotone(2), [0, 1, 0, 1], 0), [0, 1, 0, 1])
