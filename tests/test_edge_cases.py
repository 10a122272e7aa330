"""The smallest size, and the edge orders."""

import pytest
from family_table import FAMILIES, assert_draws_are_valid, at_size, parameters_of
from support import usually

import fmjax as fm

pytestmark = pytest.mark.unoptimised


@pytest.mark.parametrize("name", FAMILIES)
def test_n_2(name, key):
    assert_draws_are_valid(at_size(FAMILIES[name], 2, 1), key, 20)


@pytest.mark.parametrize("name", usually(list(FAMILIES), "monotone", "k-maxitive"))
def test_a_walk_at_n_2(name, key):
    family = at_size(FAMILIES[name], 2, 1)
    family.check(fm.walk(key, family, fm.sample(key, family, 20)))


@pytest.mark.parametrize("name", [name for name in FAMILIES if "k" in parameters_of(FAMILIES[name])])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_edge_orders(name, k, key):
    assert_draws_are_valid(at_size(FAMILIES[name], 3, k), key, 20)


@pytest.mark.parametrize("level", [0, 1])
def test_k_interactive_at_the_ends_of_its_level(level, key):
    assert_draws_are_valid(fm.KInteractive(4, 2, level), key, 20)
