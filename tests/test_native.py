"""Chains as one piece of machine code on a CPU, and the move that they are made of."""

import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from family_table import KERNELS
from scipy import stats
from support import compilations, for_release

import fmjax as fm
from fmjax._runtime import fusion
from fmjax._sampling.kernels.values import moved

is_native = jax.__version_info__ < fusion._FIRST_UNTRIED_JAX


def native_functions(function, *arguments):
    """The compiled bodies of those that fmjax marked."""
    text = jax.jit(function).lower(*arguments).compile().as_text()
    names = re.findall(r'to_apply=(%[\w.]+), frontend_attributes=\{inlineable="false"', text)
    return [re.search(rf"^{re.escape(name)} .*?^\}}", text, re.M | re.S)[0] for name in names]


def unused_arguments(body):
    return [name for name in re.findall(r"(%[\w.]+) = \S+ parameter", body) if len(re.findall(rf"{name}\b", body)) < 2]


@pytest.mark.skipif(not is_native, reason="It is not used under this JAX.")
@pytest.mark.parametrize("name", ["order", "weights", *for_release("clipped order", "clipped sparse")])
def test_inside_a_callers_program_a_chain_is_one_function_that_uses_every_argument(name, key):
    """XLA would abort the process on an unused one. Tables are constants here, which it likes to put in their place."""
    bodies = native_functions(partial(fm.sample, family=KERNELS[name], shape=5000), key)
    assert sorted(" while(" in body for body in bodies) == [False, True]
    assert not any(map(unused_arguments, bodies))


def test_a_native_function_may_ignore_an_argument_and_take_constants():
    doubled = fusion.natively(lambda x, table, unused: 2 * x + table)
    table = np.arange(3000, dtype=np.float32)
    looped = jax.jit(lambda xs: jax.lax.map(lambda x: doubled(x, table, -table), xs))
    np.testing.assert_array_equal(looped(jnp.ones((2, 3000))), [2 + table] * 2)


def test_under_a_later_jax_the_draws_come_from_plain_programs(key, monkeypatch):
    # A shape of its own, so that it is traced anew.
    draw = partial(fm.sample, family=fm.Monotone(3), shape=211)
    expected = draw(key)
    monkeypatch.setattr(fusion, "_FIRST_UNTRIED_JAX", (0, 0))
    assert not native_functions(draw, key)
    np.testing.assert_allclose(jax.jit(draw)(key), expected, atol=1e-5)


def test_the_draws_program_is_compiled_beside_the_pilots_and_not_again(key):
    with compilations() as programs:
        # No other test draws from a family of this shape.
        fm.sample(key, fm.PSymmetric([range(11)]).where(fm.value_between({0}, 0.01)), 10)
    assert [own["fun_name"] for own in programs].count("jit(_call)") == 2


@pytest.mark.parametrize("share", [0, 0.03, 0.5, 0.97, 1])
def test_a_move_keeps_the_uniform_law_for_any_share(share):
    grid = 0.2 + 0.5 * (np.arange(100, dtype=np.float32) + 0.5) / 100
    new = moved(grid, *(np.full_like(grid, own) for own in (0.2, 0.7, share)))
    np.testing.assert_allclose(np.sort(new), grid, atol=1e-6)
    np.testing.assert_allclose(np.cos(2 * np.pi * ((new + grid - 0.9) / 0.5 - share)), 1, atol=1e-6)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_values_with_fixed_ranges_are_uniform_down_to_their_last_digits(dtype, key, x64):
    """Nothing but the random numbers stirs them, so a pattern in those would show here first."""
    singles = np.asarray(fm.sample(key, fm.KTolerant(4, 2), 50_000, dtype=dtype), float)[:, [1, 2, 4, 8]]
    for scale in (1, 2**8, 2**12) + (2**36,) * (dtype == "float64"):
        for weights in ([1, 0, 0, 0], [1, -1, 0, 0], [1, 0, -1, 0], [1, -1, -1, 1]):
            assert stats.kstest(singles @ weights * scale % 1, "uniform").pvalue > 1e-4
