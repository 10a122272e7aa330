import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from fmjax._runtime.bits import factors, row_keys, split_row_number, threefry, uniforms


@pytest.mark.parametrize(
    ("key", "counter", "answer"),
    [
        ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
        ((0xFFFFFFFF,) * 2, (0xFFFFFFFF,) * 2, (0x1CB996FC, 0xBB002BE7)),
        ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_threefry_gives_its_published_answers(key, counter, answer):
    assert tuple(map(int, threefry(np.array(key, np.uint32), *np.array(counter, np.uint32)))) == answer


def test_threefry_is_the_generator_in_jax():
    words = np.random.default_rng(0).integers(1 << 32, size=202, dtype=np.uint32)
    own = threefry(words[:2], words[2:102], words[102:])
    np.testing.assert_array_equal(np.concatenate(own), threefry_2x32(words[:2], words[2:]))


def test_row_numbers_carry_past_32_bits():
    words, offsets = np.array([1, 2], np.uint32), np.arange(4)
    across, after, first = (row_keys(words, split_row_number(row), offsets) for row in ((1 << 32) - 2, 1 << 32, 0))
    np.testing.assert_array_equal(across[2:], after[:2])
    assert not np.isin(after, first).any()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_uniforms_are_uniform_and_unrelated(dtype, x64):
    keys = jax.random.bits(jax.random.key(0), (2, 50_000), np.uint32)
    u = np.concatenate([uniforms(keys, step, 5, np.dtype(dtype)) for step in (0, 1)])
    assert 0 < u.min() < u.max() < 1
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    assert abs(np.corrcoef(u) - np.eye(10)).max() < 0.02


def largest_bias(u):
    """Of the sums of up to four of some numbers, with small weights, modulo 1. It is in standard errors."""
    random = np.random.default_rng(0)
    weights = [
        random.permutation([*random.choice([-2, -1, 1, 1, -1, 3], size), *[0] * (len(u) - size)])
        for size in [1, 2, 3, 4] * 150
    ]
    # The corners of a rectangle, on which sums of factors would cancel.
    weights.append([1, -1, 0, -1, 1, 0, *[0] * (len(u) - 6)])
    return abs(np.exp(2j * np.pi * np.array(weights) @ u).mean(axis=1)).max() * u.shape[1] ** 0.5


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_products_of_factors_are_uniform_and_no_small_sum_of_them_is_biased(dtype, x64):
    keys = jax.random.bits(jax.random.key(0), (2, 8000), np.uint32)
    first, odd = np.split(np.asarray(factors(keys, 0, 3, np.dtype(dtype))), [3])

    def fractions(combined):
        table = combined(first[None, :, None], odd.reshape(2, 1, 3, -1))
        return table.reshape(18, -1) * 2.0 ** (-8 * table.itemsize) + 0.5

    u = fractions(np.multiply)
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    assert largest_bias(u) < 4 < largest_bias(fractions(np.add))
