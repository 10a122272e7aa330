"""The largest sizes."""

import pytest
from family_table import assert_draws_are_valid, at_size

import fmjax as fm
from fmjax._families.spec import FAMILIES


# A dual runs its partner's kernel, so one of each pair stands for both.
@pytest.mark.parametrize(
    "name",
    sorted(set(FAMILIES) - {"supermodular", "antibuoyant", "subadditive", "k-intolerant", "k-minitive", "belief"}),
)
def test_n_10(name, key):
    assert_draws_are_valid(
        at_size(FAMILIES[name], 10, 2 if name in ("k-additive", "k-nonadditive", "k-nonmodular") else 3), key, 32
    )


def test_n_16(key):
    assert_draws_are_valid(fm.Monotone(16), key, 3)
