"""The routes and branches that only an accelerator takes, run on a CPU under the same checks."""

import re

import jax
import numpy as np
import pytest
from kernel_table import KERNELS
from support import ROOT, moment_gap

import fmjax as fm
from fmjax._engine import blocks, cores, run
from fmjax._numerics.fusion import product
from fmjax._process import memory
from fmjax._process.cache import forget_everything
from fmjax._process.settings import as_accelerator
from fmjax._sampling.kernels import billiard, sparse
from fmjax._sampling.plan import plan_of


@pytest.fixture
def accelerator(monkeypatch):
    """Short blocks, so that a batch takes several calls."""
    monkeypatch.setattr(blocks, "ACCELERATOR", blocks.Blocking(1 << 28, 4096))
    return lambda: as_accelerator(True)


def assert_rows_do_not_depend_on_the_batch(key, family):
    mu, other_key = fm.sample(key, family, 9000), jax.random.key(1)
    for count in (5, 1500):
        np.testing.assert_array_equal(fm.sample(key, family, count), mu[:count])
    mapped = jax.jit(jax.vmap(lambda key: fm.sample(key, family, 21)))(jax.numpy.stack([other_key, key]))
    np.testing.assert_array_equal(mapped[1], mu[:21])
    return mu


@pytest.mark.parametrize("name", KERNELS)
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
def test_a_billiard_too_large_for_its_table_keeps_its_rows(on_accelerator, key, monkeypatch):
    family = fm.KAdditive(5, 3)
    expected = fm.sample(jax.random.key(2), family, 20_000)
    monkeypatch.setattr(billiard, "_MOST_TABULATED_WALLS", 0)
    forget_everything()
    with as_accelerator(on_accelerator):
        mu = assert_rows_do_not_depend_on_the_batch(key, family)
    forget_everything()
    assert moment_gap(mu, expected) == 0


@pytest.mark.parametrize("terms", [1, 32, 33, 96, 97])
def test_a_product_is_right_whether_written_out_or_in_a_loop(terms, accelerator):
    random = np.random.default_rng(terms)
    left, right = (random.random(shape, np.float32) for shape in ((5, terms), (terms, 64)))
    with accelerator():
        found, slope = jax.jit(product)(left, right), jax.grad(lambda own: product(left, own).sum())(right)
    np.testing.assert_allclose(found, left.astype(float) @ right, rtol=1e-5)
    np.testing.assert_allclose(slope[:, 0], left.sum(axis=0), rtol=1e-5)


def test_more_colours_than_are_written_out_keep_the_law(key, accelerator, monkeypatch):
    family = fm.Superadditive(4).where(fm.more_important(0, 1))
    monkeypatch.setattr(sparse, "_MOST_COLOURS_WRITTEN_OUT", 0)
    with accelerator():
        mu, method = fm.sample(key, family, 9000), fm.diagnose(key, family).method
    family.check(mu, atol=2e-6)
    assert (method, moment_gap(mu, fm.sample(jax.random.key(2), family, 20_000))) == ("clipped sparse", 0)


def test_certified_draws_streams_and_datasets(key, accelerator, tmp_path):
    family = fm.Monotone(4)
    with accelerator():
        (certified, bound), mu = fm.sample_certified(key, family, 9000), fm.sample(key, family, 5000)
        np.testing.assert_array_equal(fm.sample_certified(key, family, 700)[0], certified[:700])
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
    family = fm.KTolerant(3, 2)
    assert "platform_index" in str(jax.make_jaxpr(lambda key: fm.sample(key, family, 5000))(key))
    monkeypatch.setattr(cores, "on_cores", None)
    with accelerator():
        assert "platform_index" not in str(jax.make_jaxpr(lambda key: fm.sample(key, family, 5000))(key))
        assert fm.mobius(fm.sample(key, family, 20_000)).shape == (20_000, 8)
    source = "".join(path.read_text() for path in (ROOT / "fmjax").rglob("*.py"))
    assert source.count("platform_dependent") == source.count("device.platform") == 1


@pytest.mark.parametrize("name", ["order", "weights"])
def test_no_plain_call_has_a_loop_of_unknown_length(name, key, monkeypatch):
    """An accelerator would wait for the host after each turn of one."""
    family, programs, program = KERNELS[name], [], run._program

    def recorded(*arguments):
        loops = re.findall(r" while\(.*", program.lower(*arguments).compile().as_text())
        programs.append(any("known_trip_count" not in loop for loop in loops))
        return jax.tree.map(lambda own: np.zeros(own.shape, own.dtype), program.eval_shape(*arguments))

    with as_accelerator(True):
        mu = fm.sample(key, family, 5)
        monkeypatch.setattr(run, "_program", recorded)
        fm.sample(key, family, 5), fm.sweep(key, family, mu, 2), fm.from_additive(key, fm.Monotone(4), 5, steps=3)
        plan_of(family, mu.dtype).chain.advanced(np.zeros(2, np.uint32), plan_of(family, mu.dtype).pool[:5], 2)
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
