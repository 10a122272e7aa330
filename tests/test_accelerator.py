"""The routes and branches that only an accelerator takes, run on a CPU under the same checks."""

import re
from functools import partial

import jax
import numpy as np
import pytest
from family_table import KERNELS
from inside import as_accelerator, empty_store, plans_of_a_cpu, sampler_of
from support import for_release, moment_gap, rough_jit, usually

import fmjax as fm
from fmjax._runtime import blocks, memory, run
from fmjax._runtime.fusion import product
from fmjax._sampling.kernels import billiard, sparse


@pytest.fixture
def accelerator(monkeypatch):
    """Short blocks, so that a batch takes several calls."""
    monkeypatch.setattr(blocks, "ACCELERATOR", blocks.Blocking(1 << 28, 4096))
    return lambda: as_accelerator(True)


def assert_rows_do_not_depend_on_the_batch(key, family):
    mu, other_key = np.asarray(fm.sample(key, family, 9000)), jax.random.key(1)
    np.testing.assert_array_equal(fm.sample(key, family, 5), mu[:5])
    mapped = jax.jit(jax.vmap(lambda key: fm.sample(key, family, 21)))(jax.numpy.stack([other_key, key]))
    np.testing.assert_array_equal(mapped[1], mu[:21])
    return mu


def share_of_the_same_rows(draw, key, family=None):
    """From one pool and on the same random numbers. A chain magnifies rounding, so few sweeps are compared."""
    expected = draw(key)
    with as_accelerator(True), plans_of_a_cpu():
        traced = rough_jit(draw).trace(key)
    # A choice that went round the switch would leave a GPU's branch untried.
    assert "platform_index" not in str(traced.jaxpr)
    rows = np.asarray(traced.lower().compile()(key))
    if family is not None:
        family.check(rows)
    return (abs(rows - expected).max(axis=1) < 1e-4).mean()


@pytest.mark.parametrize("name", KERNELS)
def test_each_kernel_makes_the_moves_of_a_cpu(name, key):
    assert (
        share_of_the_same_rows(partial(fm.sample, family=KERNELS[name], shape=200, sweeps=2), key, KERNELS[name]) > 0.97
    )


def test_that_check_rejects_one_sweep_more(key):
    assert (
        share_of_the_same_rows(lambda key: fm.sample(key, KERNELS["order"], 200, sweeps=2 + as_accelerator.value), key)
        == 0
    )


@pytest.mark.parametrize("name", usually(list(KERNELS), "order"))
def test_each_kernel_keeps_its_law_its_members_and_its_rows(name, key, accelerator):
    family = KERNELS[name]
    expected = fm.sample(jax.random.key(2), family, 20_000)
    with accelerator():
        mu = assert_rows_do_not_depend_on_the_batch(key, family)
        swept = fm.sweep(key, family, expected[:4096])
    for own in (mu, swept):
        family.check(own, atol=2e-6)
        fm.Monotone(family.n).check(own, atol=0)
        assert moment_gap(own, expected) == 0


@pytest.mark.parametrize("on_accelerator", [False, True], ids=["cpu", "accelerator"])
@pytest.mark.release
def test_a_billiard_too_large_for_its_table_keeps_its_rows(on_accelerator, key, monkeypatch):
    family = KERNELS["billiard"]
    expected = fm.sample(jax.random.key(2), family, 20_000)
    monkeypatch.setattr(billiard, "_MOST_TABULATED_FACETS", 0)
    with empty_store(), as_accelerator(on_accelerator):
        mu = assert_rows_do_not_depend_on_the_batch(key, family)
    assert moment_gap(mu, expected) == 0


@pytest.mark.parametrize("terms", [1, 33, 97, *for_release(32, 96)])
def test_a_product_is_right_whether_written_out_or_in_a_loop(terms, accelerator):
    random = np.random.default_rng(terms)
    left, right = (random.random(shape, np.float32) for shape in ((5, terms), (terms, 64)))
    with accelerator():
        found, slope = rough_jit(product)(left, right), rough_jit(jax.grad(lambda own: product(left, own).sum()))(right)
    np.testing.assert_allclose(found, left.astype(float) @ right, rtol=1e-5)
    np.testing.assert_allclose(slope[:, 0], left.sum(axis=0), rtol=1e-5)


def test_more_colours_than_are_written_out_make_the_same_moves(key, monkeypatch):
    monkeypatch.setattr(sparse, "_MOST_COLOURS_WRITTEN_OUT", 0)
    # A shape of its own, so that no trace from before the change is used.
    assert share_of_the_same_rows(partial(fm.sample, family=KERNELS["clipped sparse"], shape=77, sweeps=2), key) > 0.97


@pytest.mark.release
def test_certified_draws_streams_and_datasets(key, accelerator, tmp_path):
    family = fm.Monotone(4)
    with accelerator():
        (certified, bound), mu = fm.sample_certified(key, family, 9000), fm.sample(key, family, 5000)
        np.testing.assert_array_equal(fm.sample_certified(key, family, 700)[0], np.asarray(certified)[:700])
        np.testing.assert_array_equal(np.concatenate(list(fm.stream(key, family, 5000, chunk_size=1700))), mu)
        fm.write_dataset(tmp_path / "d", key, family, 5000, shard_size=1700)
    np.testing.assert_array_equal(fm.open_dataset(tmp_path / "d")[:], mu)
    assert bound.max() <= 1e-6
    assert moment_gap(certified, fm.sample(key, family, 20_000)) == 0


def test_ranks_of_many_alternatives_are_counted_as_on_the_host(key, accelerator):
    mu, table = fm.sample(key, fm.Monotone(3), 2500), np.random.default_rng(0).integers(4, size=(130, 3)) / 3
    expected = fm.smaa(mu, table)
    with accelerator():
        result = fm.smaa(mu, table)
    for own, other in zip(jax.tree.leaves(result), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(own, other, atol=1e-5)


def test_the_switch_leaves_no_route_or_branch_of_a_cpu(key, accelerator, monkeypatch):
    def asks_for_the_platform():
        return "platform_index" in str(jax.make_jaxpr(lambda key: fm.sample(key, fm.Monotone(4), 5000))(key))

    assert asks_for_the_platform()
    monkeypatch.setattr(run, "on_cores", None)
    with accelerator():
        assert not asks_for_the_platform()
        assert fm.mobius(fm.sample(key, fm.Monotone(4), 9000)).shape == (9000, 16)


@pytest.mark.parametrize("name", ["order", *for_release("weights")])
def test_no_plain_call_has_a_loop_of_unknown_length(name, key, monkeypatch):
    """An accelerator would wait for the host after each turn of one."""
    family, programs, program = KERNELS[name], [], run._program.outermost()

    def recorded(*arguments):
        loops = re.findall(r" while\(.*", program.lower(*arguments).compile().as_text())
        programs.append(any("known_trip_count" not in loop for loop in loops))
        return jax.tree.map(lambda own: np.zeros(own.shape, own.dtype), program.eval_shape(*arguments))

    with as_accelerator(True):
        mu = fm.sample(key, family, 5)
        monkeypatch.setattr(run, "_program", recorded)
        fm.sample(key, family, 5), fm.sweep(key, family, mu, 2), fm.from_additive(key, fm.Monotone(4), 5, steps=3)
        sampler_of(family).chain.advanced(np.zeros(2, np.uint32), sampler_of(family).pool[:5], 2)
    # The last is a pilot's, which tries many lengths with one program.
    assert programs == [False, False, False, True]


def test_the_cards_memory_sets_refusals_chunks_and_shards(key, monkeypatch, tmp_path):
    family, draw = fm.Additive(4), lambda key: fm.sample(key, fm.Additive(4), 20_000)
    monkeypatch.setattr(memory, "device_memory", lambda *_: 1 << 20)
    with pytest.raises(ValueError, match="1.28 MB on the accelerator, where JAX may use 1.05 MB"):
        draw(key)
    with pytest.raises(ValueError, match="on the accelerator"):
        fm.Compact(np.full((20_000, 4), 0.25), 4, 1).dense()
    # A caller's program may split it over the four devices.
    assert jax.eval_shape(draw, key).shape == (20_000, 16)
    assert len(next(fm.stream(key, family, 5000))) == (1 << 20) // 16 // 64
    assert len(fm.write_dataset(tmp_path, key, family, 2500).manifest["shards"]) == 3
    monkeypatch.setattr(memory, "device_memory", lambda *_: 60_000_000_000)
    monkeypatch.setattr(memory, "usable_memory", lambda: 1000)
    assert len(draw(key)) == 20_000
    assert memory.rows_per_piece(256, 1) == 1 << 20
