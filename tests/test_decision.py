import definitions as d
import jax
import numpy as np
import pytest
from family_table import lead
from support import sizes

import fmjax as fm

pytestmark = pytest.mark.unoptimised

# From 128 alternatives on, the host ranks them.
MANY = 130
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


def test_one_table_per_measure_against_counting(key):
    mu = np.asarray(fm.sample(key, fm.Monotone(3), 300))
    tables = TABLE + np.random.default_rng(0).integers(-2, 3, (300, *TABLE.shape))
    ranks, wins, _ = zip(*(by_counting(one[None], table) for one, table in zip(mu, tables, strict=True)), strict=True)
    first, result = np.array(ranks)[:, :, 0], fm.smaa(mu, tables)
    np.testing.assert_allclose(result.rank_acceptability, np.mean(ranks, axis=0), atol=1e-5)
    np.testing.assert_allclose(result.pairwise_winning, np.mean(wins, axis=0), atol=1e-5)
    for a in np.flatnonzero(first.any(axis=0)):
        centre = first[:, a] @ mu / first[:, a].sum()
        np.testing.assert_allclose(result.central_measures[a], centre, atol=1e-5)
        centre[-1] = 1
        expected = np.mean([by_counting(centre[None], table)[0][a, 0] for table in tables])
        assert result.confidence[a] == pytest.approx(expected, abs=1e-5)
    np.testing.assert_array_equal(np.isnan(result.confidence), ~first.any(axis=0))
    for other in (jax.jit(fm.smaa)(mu, tables), fm.smaa(fm.to_compact(mu, 3), tables)):
        np.testing.assert_allclose(other.rank_acceptability, result.rank_acceptability, atol=1e-5)
        np.testing.assert_allclose(other.confidence, result.confidence, atol=1e-5)
    with pytest.raises(ValueError, match=r"\(300, at least 1, 3\) for one table per measure"):
        fm.smaa(mu, tables[:7])


def test_certain_scores_give_full_confidence_and_pairs_can_be_left_out(key):
    mu = np.asarray(fm.sample(key, fm.Monotone(3), 300))
    result, (ranks, _, centres) = fm.smaa(mu, TABLE, pairwise=False), by_counting(mu, TABLE)
    assert result.pairwise_winning is None
    np.testing.assert_allclose(result.rank_acceptability, ranks, atol=1e-5)
    np.testing.assert_allclose(result.central_measures, centres, atol=1e-5)
    # The twins share their first place.
    np.testing.assert_array_equal(result.confidence[:5], [0.5, 1, 1, 0.5, np.nan])


@pytest.mark.parametrize("is_uncertain", [False, True])
def test_a_long_table_with_many_ties_against_counting(is_uncertain, key):
    random, mu = np.random.default_rng(0), np.asarray(fm.sample(key, fm.Monotone(3), 300))[:21]
    tables = random.integers(0, 5, (21 if is_uncertain else 1, MANY, 3)).astype(float)
    # Sixteenths add up exactly, so that the ties by counting are the true ones.
    mu = np.round(16 * mu) / 16
    counted = [by_counting(one[None], tables[i * is_uncertain]) for i, one in enumerate(mu)]
    ranks, wins, _ = map(np.array, zip(*counted, strict=True))
    for measures in (mu, fm.to_compact(mu, 3)):
        result = fm.smaa(measures, tables if is_uncertain else tables[0])
        np.testing.assert_allclose(result.rank_acceptability, ranks.mean(axis=0), rtol=1e-5)
        np.testing.assert_allclose(result.pairwise_winning, wins.mean(axis=0), atol=1e-6)
    winner = ranks[:, :, 0].sum(axis=0).argmax()
    expected = np.average(mu, axis=0, weights=ranks[:, winner, 0])
    np.testing.assert_allclose(result.central_measures.dense()[winner], expected, atol=1e-6)
    mu[3, 1] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        fm.smaa(mu, tables[0])


@pytest.mark.parametrize("alternatives", [2, MANY])
@pytest.mark.parametrize("count", [3, 20_001])
@pytest.mark.parametrize("fault", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_is_refused_even_where_no_score_reads_it(fault, count, alternatives):
    table = np.arange(alternatives)[:, None] + np.array([3.0, 2, 1])
    for subset in (0b001, 0b110):
        mu = np.tile(sizes(3) / 3, (count, 1))
        mu[-2, subset] = fault
        with pytest.raises(ValueError, match="NaN or inf"):
            fm.smaa(mu, table)
