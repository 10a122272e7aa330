"""What `sample`, `sweep` and `sample_certified` promise on every kernel, eagerly and under transformations."""

from functools import partial

import definitions as d
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from family_table import KERNELS, ROWS, UNDER_STATEMENTS, every_kernel, over
from inside import kernels_not_reached, sampler_of
from support import compilations, every_guard, moment_gap

import fmjax as fm


def assert_members(row, mu, tolerance):
    mu = np.asarray(mu)
    assert d.violation(row.definition, mu).max() <= tolerance
    assert d.violation(d.monotone, mu).max() == 0


def test_every_kernel_is_in_the_table():
    assert kernels_not_reached(KERNELS.values()) == []
    assert len(kernels_not_reached(family for name, family in KERNELS.items() if name != "billiard")) == 1
    assert [sampler_of(family).chain.method for family in UNDER_STATEMENTS.values()] == list(UNDER_STATEMENTS)


@over(ROWS, *KERNELS.values())
def test_draws_are_members_and_a_sweep_keeps_their_law_with_no_rounding_built_up(row):
    keys = [jax.random.key(seed) for seed in range(4)]
    with every_guard(), jax.disable_jit():
        mu = fm.sample(keys[0], row.family, (100, 50))
        once = fm.sweep(keys[1], row.family, mu)
    assert (mu.shape, mu.dtype) == ((100, 50, 1 << row.family.n), np.float32)
    mu, once = (np.asarray(own).reshape(5000, -1) for own in (mu, once))
    assert_members(row, mu, 2e-6)
    assert len(np.unique(mu, axis=0)) == (5000 if row.dimension else 1)
    assert moment_gap(once, fm.sample(keys[2], row.family, 5000)) == 0
    assert (once != mu).any(axis=1).all() == (row.dimension > 0)
    assert_members(row, fm.sweep(keys[3], row.family, mu[:16], 200), 2e-6)


def test_a_chain_that_redraws_the_radius_as_it_starts_keeps_the_law(key):
    family = fm.Supermodular(3)
    mu, other = np.asarray(fm.sample(key, family, (2, 200_000)))
    assert moment_gap(fm.sweep(jax.random.key(1), family, mu), other) == 0


@every_kernel
def test_jit_vmap_and_shard_map_give_the_rows_of_a_plain_call(row):
    mesh = jax.make_mesh((2, 2), ("a", "b"), (jax.sharding.AxisType.Auto,) * 2)
    keys = jax.device_put(jax.random.split(jax.random.key(0), 4), jax.NamedSharding(mesh, jax.P("a")))
    draw = jax.vmap(lambda key: fm.sample(key, row.family, 5))
    with every_guard():
        # Nothing varies along "b", and a result that claimed to would be refused.
        mapped = jax.jit(jax.shard_map(draw, mesh=mesh, in_specs=jax.P("a"), out_specs=jax.P("a")))(keys)
    plain = [np.asarray(fm.sample(key, row.family, 1500))[:5] for key in jax.random.split(jax.random.key(0), 4)]
    np.testing.assert_array_equal(mapped, plain)


@every_kernel
def test_float64(row, key, x64):
    mu = np.asarray(fm.sample(key, row.family, 5000))
    assert mu.dtype == np.float64
    assert_members(row, mu, 1e-13)
    # A random number that had passed through float32 would leave few of the last digits in use.
    assert (mu.astype(np.float32) != mu).any(axis=1).all() == (row.dimension > 0)
    with jax.enable_x64(False):
        assert moment_gap(mu, fm.sample(key, row.family, 5000)) == 0


@over([row for row in ROWS if not row.certifiable], fm.Supermodular(4), KERNELS["billiard"], KERNELS["clipped order"])
def test_a_certificate_is_refused(row, key):
    with pytest.raises(ValueError, match="order polytope"):
        fm.sample_certified(key, row.family)


@over([row for row in ROWS if row.certifiable], fm.Monotone(4), fm.KAdditive(4, 2), fm.KMinitive(4, 2))
def test_a_certificate_is_given(row, key):
    mu, bound = map(np.asarray, fm.sample_certified(key, row.family, 10_000))
    assert bound.shape == (10_000,)
    assert 0 <= bound.min() <= bound.max() <= 1e-6
    assert_members(row, mu, 2e-6)
    assert moment_gap(mu, fm.sample(jax.random.key(1), row.family, 10_000)) == 0


@pytest.mark.parametrize("shape", [(), 0, 1, (3, 0, 2), (2, 3), [4], np.int64(17)], ids=str)
def test_any_batch_shape(shape, key):
    family, expected = fm.Monotone(3), np.empty(shape).shape

    def both(key):
        return fm.sweep(key, family, fm.sample(key, family, shape))

    assert both(key).shape == jax.eval_shape(both, key).shape == (*expected, 8)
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


def test_a_first_call_may_come_inside_jit(key, own_plans):
    family = KERNELS["billiard"].where(fm.orness_between(0.4))
    traced = jax.jit(fm.sample, static_argnums=(1, 2))(key, family, 700)
    np.testing.assert_array_equal(traced, fm.sample(key, family, 700))


def test_many_blocks_inside_jit_give_the_rows_of_a_plain_call(key):
    draw = partial(fm.sample, family=fm.Monotone(3), shape=40_001)
    np.testing.assert_array_equal(jax.jit(draw)(key), draw(key))


def test_a_second_call_and_a_new_batch_size_compile_nothing(key):
    family, other_key, keys = fm.Monotone(3), jax.random.key(1), jax.random.split(key, 4)
    mapped = jax.vmap(partial(fm.sample, family=family))
    with compilations() as first:
        jax.jit(lambda x: x + 1)(0)
        fm.sample(key, family, 10), fm.sample_certified(key, family, 10), mapped(keys)
    with compilations() as later:
        fm.sample(other_key, fm.Monotone(3), 10), fm.sample(key, family, (7, 3001), sweeps=9)
        fm.sample_certified(other_key, family, 5000), mapped(keys)
    assert first
    assert not later


def test_legacy_keys_other_generators_and_float32_under_x64(key):
    family = fm.Monotone(3)
    expected = fm.sample(key, family, 4)
    np.testing.assert_array_equal(fm.sample(jax.random.PRNGKey(0), family, 4), expected)
    assert family.contains(fm.sample(jax.random.key(0, impl="rbg"), family, 4)).all()
    with jax.enable_x64(True):
        for other in map(KERNELS.get, ("sparse", "billiard", "sorted", "maxitive")):
            assert jax.eval_shape(partial(fm.sample, family=other, dtype=np.float32), key).dtype == np.float32
        np.testing.assert_array_equal(fm.sample(key, family, 4, dtype="float32"), expected)


def test_zero_sweeps_change_nothing(key):
    np.testing.assert_array_equal(fm.sweep(key, fm.Monotone(3), [0, 1] * 4, 0), [0, 1] * 4)
