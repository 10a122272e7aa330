import runpy
from collections import Counter

import jax
import numpy as np
import pytest
from scipy import stats
from support import ROOT, moment_gap

import fmjax as fm

pytestmark = pytest.mark.unoptimised

ORDER = [0, 1, 2, 4, 3, 5, 6, 7]


def is_linear_extension(order):
    return sorted(order) == list(range(len(order))) and not any(
        a & b == b for i, a in enumerate(order) for b in order[i + 1 :]
    )


def test_ties_go_by_size_and_then_by_bitmask():
    assert fm.linear_extension([0] * 7 + [1]).tolist() == ORDER
    assert fm.linear_extension([0, 0.5, 0.2, 0.5, 0.5, 1, 0.5, 1]).tolist() == [0, 2, 1, 4, 3, 6, 5, 7]


@pytest.mark.parametrize("subset", range(8))
def test_algorithm_1_reaches_every_other_legal_place_equally_often(subset, key):
    rest = [a for a in ORDER if a != subset]
    legal = {order for i in range(8) if is_linear_extension(order := (*rest[:i], subset, *rest[i:]))}
    seen = Counter(map(tuple, fm.orders.reinsert(key, np.tile(ORDER, (3000, 1)), subset).tolist()))
    assert set(seen) == (legal - {tuple(ORDER)} or legal)
    assert len(seen) == 1 or stats.chisquare(list(seen.values())).pvalue > 0.001


def test_algorithm_3_swaps_unless_one_set_holds_the_other(key):
    assert fm.orders.swap(key, ORDER, 4, 1).tolist() == [0, 1, 2, 3, 4, 5, 6, 7]
    assert fm.orders.swap(key, ORDER, 2, -1).tolist() == [0, 2, 1, 4, 3, 5, 6, 7]
    assert fm.orders.swap(key, ORDER, [6, 1, 0, 7], [1, -1, -1, 1]).tolist() == [ORDER] * 4


def test_the_swap_chain_and_sorted_uniforms_give_the_uniform_law(key):
    def swap(orders, key):
        return fm.orders.swap(key, orders), None

    orders = jax.lax.scan(swap, np.tile(np.int32(ORDER), (20_000, 1)), jax.random.split(key, 300))[0]
    seen = Counter(map(tuple, orders.tolist()))
    assert len(seen) == 48
    assert all(map(is_linear_extension, seen))
    assert stats.chisquare(list(seen.values())).pvalue > 0.001
    mu = fm.orders.to_measure(jax.random.key(1), orders)
    np.testing.assert_array_equal(fm.linear_extension(mu[:100]), orders[:100])
    assert moment_gap(mu, fm.sample(key, fm.Monotone(3), 20_000)) == 0


def test_additive_measures_give_12_orders_at_n_3_and_336_at_n_4(key):
    for n, count in ((3, 12), (4, 336)):
        mu = np.random.default_rng(0).random((20_000, n)) @ (np.arange(1 << n) >> np.arange(n)[:, None] & 1)
        assert len(np.unique(fm.linear_extension(mu), axis=0)) == count


def test_the_repetition_ratio_is_the_share_of_distinct_orders_seen_again(key):
    orders = fm.linear_extension(fm.additive(jax.random.uniform(key, (3, 500, 4))))
    counts = [Counter(map(tuple, sample)).values() for sample in orders.tolist()]
    np.testing.assert_allclose(
        jax.jit(fm.repetition_ratio)(orders), [np.mean([c > 1 for c in each]) for each in counts]
    )
    assert fm.repetition_ratio([ORDER]) == 0
    assert fm.repetition_ratio([ORDER] * 3) == 1


def test_the_script_reproduces_the_row_of_table_1_for_n_4():
    script = runpy.run_path(str(ROOT / "scripts" / "table1.py"))
    means, _ = script["recomputed"](4, 1000)
    gaps = abs(means - script["PRINTED"][4, 1000])
    assert np.delete(gaps, 1).max() < 0.03
    assert gaps[1] > 0.07, "the cell for Algorithm 1 is known not to match"
