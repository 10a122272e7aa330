"""The smallest and largest sizes, and the edge orders."""

import numpy as np
import pytest

import fmjax as fm
from fmjax._families.spec import FAMILIES, parameters_of


def at_size(kind, n, k):
    values = {"n": n, "k": k, "K": 0.5 if k < n - 1 else 1, "blocks": [range(n // 2), range(n // 2, n)]}
    return kind(*(values[name] for name in parameters_of(kind)))


def assert_draws_are_valid(family, key, count):
    mu = fm.sample(key, family, count)
    family.check(mu)
    fm.Monotone(family.n).check(mu, atol=0)
    assert len(np.unique(mu, axis=0)) == (count if family.dimension else 1)
    return mu


@pytest.mark.parametrize("name", FAMILIES)
def test_n_2(name, key):
    family = at_size(FAMILIES[name], 2, 1)
    family.check(fm.walk(key, family, assert_draws_are_valid(family, key, 20)))


@pytest.mark.parametrize("name", [name for name in FAMILIES if "k" in parameters_of(FAMILIES[name])])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_edge_orders(name, k, key):
    assert_draws_are_valid(at_size(FAMILIES[name], 3, k), key, 20)


@pytest.mark.parametrize("level", [0, 1])
def test_k_interactive_at_the_ends_of_its_level(level, key):
    assert_draws_are_valid(fm.KInteractive(4, 2, level), key, 20)


# A dual runs its partner's kernel, so one of each pair stands for both.
@pytest.mark.parametrize(
    "name",
    sorted(set(FAMILIES) - {"supermodular", "antibuoyant", "subadditive", "k-intolerant", "k-minitive", "belief"}),
)
def test_n_10(name, key):
    assert_draws_are_valid(at_size(FAMILIES[name], 10, 3 if name != "k-nonadditive" else 2), key, 32)


def test_n_16(key):
    assert_draws_are_valid(fm.Monotone(16), key, 3)
