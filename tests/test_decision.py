import definitions as d
import jax
import numpy as np
import pytest
from family_table import lead
from support import sizes

import fmjax as fm

pytestmark = pytest.mark.usefixtures("quick_compilation")

TABLE = np.array([[9, 4, 6], [3, 8, 5], [6, 6, 6], [9, 4, 6], [2, 3, 4], [7, 5, 5]], float)


def by_counting(mu, table):
    scores = np.array([d.choquet(mu.T.astype(np.float64), x) for x in table])
    ahead, level = (scores[:, None] < scores).sum(axis=1), (scores[:, None] == scores).sum(axis=1)
    shares = np.array([((ahead <= rank) & (rank < ahead + level)) / level for rank in range(len(table))])
    wins = (scores[:, None] > scores).mean(axis=2) + (scores[:, None] == scores).mean(axis=2) / 2
    with np.errstate(invalid="ignore"):
        return shares.mean(axis=2).T, wins, shares[0] @ mu / shares[0].sum(axis=1, keepdims=True)


@pytest.mark.parametrize("count", [5, 3001, 20_001])
def test_smaa_against_counting(count, key):
    mu = np.asarray(fm.sample(key, fm.Monotone(3), count))
    result = fm.smaa(mu, TABLE)
    for own, counted in zip(result, by_counting(mu, TABLE), strict=True):
        np.testing.assert_allclose(own, counted, atol=2e-4)
    for axis in (0, 1):
        np.testing.assert_allclose(result.rank_acceptability.sum(axis=axis), 1, atol=1e-6)
    assert np.isnan(result.central_measures[4]).all()


def test_smaa_under_jit_on_any_batch_shape_and_on_any_scale(key):
    mu = fm.sample(key, fm.Monotone(3), (20, 30))
    expected = fm.smaa(mu.reshape(-1, 8), TABLE).rank_acceptability
    np.testing.assert_allclose(jax.jit(fm.smaa)(mu, TABLE).rank_acceptability, expected, atol=1e-6)
    for table in (TABLE * 1e-6, TABLE * 1e6, TABLE + 1e9):
        np.testing.assert_allclose(fm.smaa(mu, table).rank_acceptability, expected, atol=1e-6)
    assert fm.smaa(sizes(3) / 3, TABLE[:1]).rank_acceptability.tolist() == [[1]]


def test_alternatives_stated_indifferent_tie_despite_rounding(key):
    mu = fm.sample(key, fm.Monotone(3).where(fm.indifferent(TABLE[0], TABLE[1])), 2000)
    result = fm.smaa(mu, TABLE[:2])
    np.testing.assert_array_equal([result.rank_acceptability, result.pairwise_winning], 0.5)


def test_a_million_measures_by_50_alternatives_need_little_memory():
    shapes = jax.ShapeDtypeStruct((1_000_000, 64), np.float32), jax.ShapeDtypeStruct((50, 6), np.float32)
    assert jax.jit(fm.smaa).lower(*shapes).compile().memory_analysis().temp_size_in_bytes < 20_000_000


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_necessary_preference_against_a_program_per_pair(scale):
    table = np.vstack([TABLE, np.random.default_rng(0).integers(2, 9, (4, 3))])
    family = fm.Supermodular(3).where(fm.prefer(scale * table[0], scale * table[2]))
    definition = d.both(d.supermodular, lambda v: [lead(table[0], table[2])(v)])
    expected = [[d.least(definition, 3, lead(a, b)(np.eye(8))).fun > -1e-9 for b in table] for a in table]
    dominates = (table[:, None] >= table).all(axis=2)
    assert (expected & ~dominates).any()
    np.testing.assert_array_equal(fm.necessary_preference(family, scale * table), expected)


def test_among_all_measures_only_dominance_is_necessary():
    table = np.vstack([TABLE, TABLE[0] + [1e-7, -1e-7, 0]])
    np.testing.assert_array_equal(fm.necessary_preference(fm.Monotone(3), table), (table[:, None] >= table).all(axis=2))
