"""The largest sizes."""

import numpy as np
import pytest
from family_table import FAMILIES, assert_draws_are_valid, at_size

import fmjax as fm

pytestmark = pytest.mark.release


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


def test_rounding_of_a_symmetric_centre_does_not_add_up_in_the_indices(key):
    mu = np.asarray(fm.sample(key, fm.KAdditive(10, 3), 64), np.float64)
    signs = (-1.0) ** np.bitwise_count(np.arange(1024))
    assert abs(mu @ signs).max() < 3e-6
