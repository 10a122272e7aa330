"""The quick form of scripts/law_search.py."""

import law_search
import numpy as np
import pytest
from support import for_release, usually

import fmjax as fm

SEEDS = usually(range(12), 0)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_case_shows_no_fault(seed):
    case = law_search.calibration_case if seed % 2 else law_search.invariance_case
    assert case(seed, small=True).faults == ()


def leaning(seed, family):
    """Members, but with too much weight on a criterion that depends on the seed."""
    mu = law_search.draws(seed, family)
    return mu[np.argsort(np.asarray(fm.shapley(mu))[:, seed % family.n])[len(mu) // 8 :]]


@pytest.mark.parametrize("seed", [0, *for_release(2, 4)])
def test_each_invariance_rejects_a_sampler_that_leans(seed):
    assert "moves the law" in law_search.invariance_case(seed, small=True, draw=leaning).faults[0]


def test_calibration_rejects_a_sampler_that_leans():
    assert "ranks" in law_search.calibration_case(1, small=True, draw=leaning).faults[0]
