"""Each departure from the printed paper, with the counter-example that docs/paper.md gives for it."""

import numpy as np
import pytest
from support import sizes

import fmjax as fm
from fmjax import strategies

pytestmark = [pytest.mark.unoptimised, pytest.mark.usefixtures("x64")]

EVEN3, TOP_ONLY = sizes(3) / 3, [0] * 7 + [1]


def measure(*values):
    """From mu(1), mu(2), mu(3), mu(12), mu(13), mu(23), mu(N), scaled to end at 1."""
    return np.asarray(fm.from_cardinality_order(np.array([0, *values]) / values[-1]))


def changed(mu, subset, value):
    return np.where(np.arange(len(mu)) == subset, value, mu)


def range_of(family, mu, subset):
    return [float(end[subset]) for end in fm.allowable_range(family, mu)]


def test_s2_must_lower_the_singletons():
    printed = EVEN3 - (sizes(3) == 2) / 6
    assert not fm.Supermodular(3).contains(printed)
    assert fm.Antibuoyant(3).contains(strategies.lower_by_size(EVEN3, [1 / 12, 1 / 6]))


def test_s2_can_change_the_order():
    nu = fm.additive([6, 7, 14])
    mu = strategies.lower_by_size(nu, np.array([2, 3]) / 27)
    assert nu[0b011] < nu[0b100]
    np.testing.assert_allclose([mu[0b011], mu[0b100]], [10 / 27, 9 / 27])


@pytest.mark.parametrize("kind", [fm.Supermodular, fm.Antibuoyant, fm.Superadditive])
def test_singleton_ranges_need_the_bound_zero(kind):
    assert range_of(kind(3), TOP_ONLY, 1) == [0, 0]
    assert not kind(3).contains(changed(TOP_ONLY, 1, -0.5))


def test_antibuoyancy_needs_two_different_criteria():
    assert fm.Antibuoyant(3).contains(EVEN3)
    assert EVEN3[1] - 2 * EVEN3[1] + EVEN3[0] < 0, "with i = j the printed condition fails even here"


def test_the_core_of_an_antibuoyant_measure_holds_more_than_the_even_weights():
    assert fm.Antibuoyant(3).contains(TOP_ONLY)
    assert (fm.additive([1, 2, 3]) >= np.array(TOP_ONLY)).all()


def test_l5_subtracts():
    assert 2 * EVEN3[0b011] + EVEN3[0b111] == pytest.approx(7 / 3)
    assert range_of(fm.Antibuoyant(3), EVEN3, 1) == pytest.approx([1 / 3, 1 / 3])


@pytest.mark.parametrize(
    ("family", "mu", "printed_end", "true_end"),
    [
        (fm.Antibuoyant(3), (1, 2, 5, 6, 10, 11, 20), 2 / 20, 4 / 20),
        (fm.Superadditive(3), (1, 2, 4, 6, 7, 8, 10), 2 / 10, 3 / 10),
    ],
)
def test_algorithms_6_and_7_walk_down_to_the_larger_bound(family, mu, printed_end, true_end, key):
    mu = measure(*mu)
    assert not family.contains(changed(mu, 0b011, (printed_end + true_end) / 2))
    assert fm.walk(key, family, np.tile(mu, (500, 1)), 0b011, -1)[:, 0b011].min() == pytest.approx(true_end, abs=2e-3)


def test_s3_needs_a_small_set_to_leave_the_supermodular_measures():
    even = sizes(4) / 4
    assert fm.Supermodular(4).contains(strategies.lower_within(even, 0b0111, 0, 0.1))
    assert not fm.Supermodular(4).contains(strategies.lower_within(even, 0b0011, 0, 0.1))


def test_s4_must_accumulate():
    even = sizes(4) / 4
    assert not fm.Superadditive(4).contains(even - (sizes(4) == 3) / 20)
    assert fm.Superadditive(4).contains(strategies.lower_by_absent(even, [1 / 20] * 4))


def test_l8_includes_the_whole_set():
    mu = measure(0, 0, 0, 1, 1, 2, 2)
    assert not fm.Superadditive(3).contains(changed(mu, 1, 0.5))
    assert range_of(fm.Superadditive(3), mu, 1) == [0, 0]


@pytest.mark.parametrize("kind", [fm.Supermodular, fm.Superadditive])
def test_l3_and_l8_halve_when_twins_move_together(kind):
    assert range_of(kind(2), [0, 0, 0, 1], 1) == [0, 1]
    assert range_of(kind(2) & fm.PSymmetric([[0, 1]]), [0, 0, 0, 1], 1) == [0, 0.5]


def test_the_k_tolerant_construction_raises_the_k_sets_too():
    assert not fm.KTolerant(2, 1).contains([0, 0.5, 0.5, 1])
    assert strategies.make_k_tolerant([0, 0.5, 0.5, 1], 1).tolist() == [0, 1, 1, 1]


def test_k_interactive_needs_k_of_1_at_the_top_orders():
    with pytest.raises(ValueError, match="Use K = 1"):
        fm.KInteractive(2, 2, 0.5)


def test_the_k_maxitive_construction_looks_at_subsets_only():
    mu = strategies.make_k_maxitive(fm.additive([2, 1, 1]), 1)
    assert mu[0b110] == 0.5
    assert not fm.KMaxitive(3, 1).contains(changed(mu, 0b110, 1))


def test_the_indices_of_small_sets_are_their_values():
    for index in (fm.nonadditivity, fm.nonmodularity):
        np.testing.assert_allclose(index([0, 0.2, 0.3, 1]), [0, 0.2, 0.3, 0.5])


def test_order_k_means_at_most_k():
    mu = strategies.shift_k_nonmodular(sizes(5) / 5, 4, 0b00011, 0.05)
    assert fm.KNonmodular(5, 3).contains(mu)
    assert fm.KNonmodular(5, 4).contains(mu)


@pytest.mark.parametrize(
    ("family", "shift", "printed_shares"),
    [
        (fm.KAdditive(2, 1), strategies.shift_k_additive, [0, 1, 0, -1]),
        (fm.KNonadditive(3, 1), strategies.shift_k_nonadditive, [0, 1, 0, 1, 0, 1, 0, 1 / 3]),
        (fm.KNonmodular(2, 1), strategies.shift_k_nonmodular, [0, 1, 0, 1 / 2]),
    ],
)
def test_the_directions_of_s5_to_s7(family, shift, printed_shares):
    even = sizes(family.n) / family.n
    printed = even + np.array(printed_shares) / 4
    assert not family.contains(printed / printed[-1])
    np.testing.assert_allclose(shift(even, 1, 1, 1 / 4), (even + (np.arange(len(even)) & 1) / 4) / (5 / 4))


@pytest.mark.parametrize(("kind", "step"), [(fm.KAdditive, np.inf), (fm.KNonadditive, 1 / 2), (fm.KNonmodular, 1 / 2)])
def test_a_k_set_can_rise_past_its_supersets(kind, step):
    assert range_of(kind(3, 2), EVEN3, 0b011)[1] - 2 / 3 == pytest.approx(step)


def test_the_printed_k_order_ranges_are_unsafe():
    assert range_of(fm.KAdditive(3, 2), fm.additive([1, 2, 2]), 1)[1] - 1 / 5 == pytest.approx(1 / 5)
    assert range_of(fm.KNonadditive(3, 2), fm.additive([4, 1, 1]), 1)[0] - 4 / 6 == pytest.approx(-1 / 2)
    assert range_of(fm.KNonmodular(3, 2), measure(0, 0, 0, 1, 1, 1, 1), 0b011) == pytest.approx([1, 1])


def test_algorithms_8_to_10_walk_down_to_the_larger_bound(key):
    family, mu = fm.KNonadditive(3, 2), fm.additive([11, 2, 4])
    assert range_of(family, mu, 1)[0] == pytest.approx(5 / 17)
    walked = fm.walk(key, family, np.tile(mu, (500, 1)), 1, -1)
    before_normalising = walked[:, 1] * mu[2] / walked[:, 2]
    assert 5 / 17 < before_normalising.min() < before_normalising.max() < 6 / 17


def test_the_dual_of_antibuoyant_is_buoyant():
    assert fm.Buoyant(3).contains(fm.dual(TOP_ONLY))
    assert not fm.Antibuoyant(3).contains(fm.dual(TOP_ONLY))


def test_the_dual_of_superadditive_is_not_subadditive():
    mu = measure(0, 0, 0, 1, 1, 1, 1)
    assert fm.Superadditive(3).contains(mu)
    assert not fm.Subadditive(3).contains(fm.dual(mu))
