"""Slow motions: the pilot and `diagnose` must find them unaided, and the kernels must not have them."""

import math
from itertools import product

import jax
import numpy as np
import pytest
from inside import FLOAT32, chain_of, mixed_pilot, sampler_of
from scipy import special
from support import gap_from_moments, usually

import fmjax as fm
from fmjax._runtime.arrays import Table, as_tables, tables
from fmjax._runtime.limits import MOST_SWEEPS
from fmjax._sampling import diagnosis, pilot, sampler
from fmjax._sampling.kernels import order, weights_layout
from fmjax._sampling.kernels.base import STARTS, Kernel
from fmjax._sampling.mixing import SNAPSHOTS, first_states, known_directions, run_round, with_slow_directions
from fmjax._sampling.sampler import Sampler


def under_a_total(base, subset, low, high=None):
    return base.where(fm.value_between(subset, low, high)), set(subset), low or 0, high or 1


def gap_from_exact_law(mu, subset, low, high, order=None):
    """In standard deviations and beyond noise, over the sums of the first weights inside the subset, and outside.

    The total inside is a truncated Beta variable, and the weights on either side of it are flat Dirichlet.
    """
    order = np.arange(len(mu.subsets)) if order is None else order
    weights = np.asarray(mu.coefficients, np.float64)[:, order]
    is_inside, gaps = np.array([subset.issuperset(own) for own in mu.subsets])[order], []
    for own, ends in ((is_inside, (low, high)), (~is_inside, (1 - high, 1 - low))):
        a, b, j = own.sum(), (~own).sum(), np.arange(1, own.sum())
        total = np.linspace(*ends, 400_001)
        density = special.softmax(special.xlogy(a - 1, total) + special.xlog1py(b - 1, -total))
        mean, square = density @ total * j / a, density @ total**2 * j * (j + 1) / (a * (a + 1))
        sums = weights[:, own].cumsum(axis=1)[:, :-1]
        gaps.append(gap_from_moments(sums, mean, np.sqrt(square - mean**2), errors=4))
    return max(gaps)


SCATTERED = np.random.default_rng(0).permutation(60).tolist()
TIGHT = {
    "Additive(500)": lambda: under_a_total(fm.Additive(500), range(250), 0.9),
    "Belief(30, 2)": lambda: under_a_total(fm.Belief(30, 2), range(15), 0.5),
    "Belief(100, 2)": lambda: under_a_total(fm.Belief(100, 2), range(70), 0.7),
    "an equality": lambda: under_a_total(fm.Belief(60, 2), SCATTERED[:20], 0.4, 0.4),
    "an upper bound": lambda: under_a_total(fm.Additive(300), range(0, 300, 2), None, 0.02),
    "a thin band": lambda: under_a_total(fm.Belief(14, 3), range(5, 14), 0.8, 0.80001),
    "a few heavy weights": lambda: under_a_total(fm.Belief(40, 2), [3, 17, 18, 39], 0.6),
    "the size limit": lambda: under_a_total(fm.Belief(204, 2), range(0, 180, 3), 0.5, 0.5),
}


@pytest.mark.parametrize("name", usually(list(TIGHT), "Belief(30, 2)", "an upper bound"))
def test_weights_have_their_exact_law_under_a_tight_statement(name, key):
    family, *statement = TIGHT[name]()
    mu, own = fm.sample(key, family, min(4096, (1 << 25) // family.dimension), compact=True), sampler_of(family)
    assert family.contains(mu).all()
    assert own.sweeps < 40
    # A weakness would show along the kernel's own order of visits.
    for visits in (None, np.argsort(own.chain.kernel.to_weights.place)):
        assert gap_from_exact_law(mu, *statement, visits) < 0.01


@pytest.fixture
def fixed_order(monkeypatch, own_plans):
    """The weights kernel with one set of coordinates, which every pass visits in the same order."""
    monkeypatch.setattr(weights_layout, "_MOST_TURNOVER", math.inf)
    monkeypatch.setattr(weights_layout, "_WORTH_FREEING", math.inf)


def hasty_plan(chain, sweeps, size):
    """What a pilot would give that had one start, and saw nothing slow."""
    start = np.tile(chain.starts.mean(axis=0).astype(FLOAT32), (size, 1))
    return Sampler(chain, jax.device_put(chain.advanced(np.zeros(2, np.uint32), start, 4 * sweeps)), sweeps)


@pytest.fixture
def with_plan(monkeypatch):
    monkeypatch.setattr(diagnosis, "_DRAWS", (256, 1024))
    return lambda own: monkeypatch.setattr(sampler, "_uniform_sampler", lambda *_, **__: own)


@pytest.mark.parametrize("name", usually(list(TIGHT)[:3], "Belief(30, 2)"))
def test_diagnose_rejects_a_fixed_order_of_visits(name, key, fixed_order, with_plan):
    family, *statement = TIGHT[name]()
    with_plan(hasty_plan(chain_of(family, "weights"), 12, 256))
    assert not fm.diagnose(key, family).converged
    assert gap_from_exact_law(fm.sample(key, family, 4096, compact=True), *statement) > 0.03


@pytest.mark.release
def test_a_fixed_order_of_visits_gets_the_sweeps_that_it_needs(key, fixed_order):
    family, *statement = under_a_total(fm.Additive(200), range(100), 0.9)
    assert sampler_of(family).sweeps > 100
    assert gap_from_exact_law(fm.sample(key, family, 8192, compact=True), *statement) < 0.01


@pytest.mark.release
def test_the_clipped_kernel_would_be_slow_in_a_fixed_order_too(monkeypatch):
    family = fm.KTolerant(12, 5).where(fm.orness_between(0.94))
    shuffled = mixed_pilot(chain_of(family, "clipped order")).sweeps
    monkeypatch.setattr(order, "_LONGEST_FIXED_ORDER", math.inf)
    assert mixed_pilot(chain_of(family, "clipped order")).sweeps > 2 * shuffled


@tables
class Braked(Kernel):
    """A sound kernel, but that along one direction each sweep keeps some share of the distance from the centre."""

    sound: Kernel
    direction: Table
    centre: Table
    share: Table

    cost = property(lambda self: self.sound.cost)
    enter = leave = None

    def advance(self, keys, state, sweeps):
        def sweep(number, old):
            new = self.sound.advance(keys + number.astype(keys.dtype), old, 1)
            before, after = (self.direction @ (own - self.centre[:, None]) for own in (old, new))
            # The spread along it stays what it was.
            kept = self.share * before + (1 - self.share**2) ** 0.5 * after
            return new + self.direction[:, None] * (kept - after)[None]

        return jax.lax.fori_loop(0, sweeps, sweep, state)


def braked(chain, share):
    direction = np.random.default_rng(1).normal(size=chain.dimension)
    own = as_tables((direction / np.linalg.norm(direction), chain.starts.mean(axis=0), np.array([share])), FLOAT32)
    return chain._replace(kernel=Braked(chain.kernel, *own))


CHAINS = {
    "order": lambda: fm.Monotone(7),
    "order, n = 12": lambda: fm.Monotone(12),
    "clipped order": lambda: fm.Monotone(7).where(fm.more_important(0, 1)),
    "sparse": lambda: fm.Superadditive(7),
    "billiard": lambda: fm.KAdditive(6, 3),
    "weights": lambda: fm.Belief(80, 2).where(fm.importance_between(0, 0.05)),
}


@pytest.mark.parametrize("name", usually(list(CHAINS), "order"))
def test_a_frozen_direction_that_is_no_coordinate_is_found(name, key, with_plan):
    family = CHAINS[name]()
    chain = chain_of(family, name.partition(",")[0])
    sound = mixed_pilot(braked(chain, 0.0), rounds=3)
    assert sound is not None
    assert mixed_pilot(braked(chain, 1.0), rounds=3) is None
    for share in (0.0, 1.0):
        with_plan(Sampler(braked(chain, share), jax.device_put(sound.states), sound.sweeps))
        assert fm.diagnose(key, family).converged == (not share)


def test_one_half_of_the_chains_has_no_say_in_its_own_directions():
    """Else, in many dimensions, its own noise would pass for a slow direction."""
    chain, seeds = chain_of(fm.Monotone(7), "order"), np.arange(2 * SNAPSHOTS, dtype=np.uint32).reshape(-1, 2)
    states, known = first_states(chain, 256, FLOAT32), known_directions(chain, FLOAT32)
    others = np.where(np.arange(256)[:, None] // STARTS % 2, states, states[::-1])
    own, other = (with_slow_directions(known, run_round(chain, at, 1, seeds).history) for at in (states, others))
    np.testing.assert_array_equal(own[0], other[0])
    assert not np.allclose(own[1], other[1])


def test_a_slow_direction_that_is_no_coordinate_gets_more_sweeps():
    chain = chain_of(fm.Monotone(7), "order")
    # Along it the correlation falls by a twentieth in a sweep, so 0.01 takes 90.
    assert 70 < mixed_pilot(braked(chain, 0.95)).sweeps < 200


def test_a_finer_round_can_still_fail_the_pilot(monkeypatch):
    lags = iter([math.inf, 1.0, math.inf])
    monkeypatch.setattr(pilot.Pilot, "_lag", lambda _: next(lags))
    assert mixed_pilot(chain_of(fm.Monotone(4), "order"), rounds=2) is None


def test_the_passes_of_the_most_sweeps_are_all_counted(monkeypatch):
    chain, counts = chain_of(TIGHT["Belief(30, 2)"]()[0], "weights"), []
    monkeypatch.setattr(jax.lax, "fori_loop", lambda low, high, body, state: counts.append(int(high)) or state)
    with jax.disable_jit():
        chain.kernel.advance(np.zeros((2, STARTS), np.uint32), chain.starts.T.astype(FLOAT32), np.int32(MOST_SWEEPS))
    assert counts == [2 * MOST_SWEEPS]


@pytest.mark.parametrize(("loose", "width"), usually(list(product([0, 300], [1e-3, 1e-6, 1e-8])), (0, 1e-6)))
def test_a_narrow_band_gets_another_method_however_it_is_hidden(loose, width):
    """Two values of thirty are held together. The others move freely, and most statistics look calm."""
    statements = [fm.score_between(x, x.min() + 1e-3) for x in np.random.default_rng(0).random((loose, 5))]
    statements.insert(loose // 2 + 1, fm.linear(np.eye(32)[5] - np.eye(32)[10] * 0.9, 0, width))
    family = fm.Monotone(5).where(*statements)
    assert mixed_pilot(chain_of(family, "clipped order"), rounds=2) is None
    assert sampler_of(family).chain.method == "billiard"


def test_a_refusal_comes_within_the_budget_and_gives_the_reason_and_a_way_out(key, monkeypatch, own_plans):
    spent, next_round = [], pilot.Pilot.next_round
    monkeypatch.setattr(pilot.Pilot, "next_round", lambda own: (spent.append(own.work_of_next_round), next_round(own)))
    monkeypatch.setattr(sampler, "_MOST_PILOT_WORK", 2e10)
    monkeypatch.setattr("fmjax._sampling.kernels.billiard._MOST_TABULATED_FACETS", 0)
    monkeypatch.setattr("fmjax._sampling.kernels.billiard._MOST_UNTABULATED_WORK", 0)
    with pytest.raises(ValueError, match=r"clipped order chain did not mix .* in [\d,]+ sweeps.* widen any tie"):
        fm.sample(key, fm.Monotone(5).where(fm.orness_between(0.3, 0.30001)))
    assert 1e10 < sum(spent) <= 2e10


@pytest.mark.release
@pytest.mark.parametrize(
    "family",
    [
        lambda: fm.KAdditive(40, 2).where(fm.orness_between(0.55, 0.55)),
        lambda: fm.KAdditive(30, 2).where(fm.importance_between(0, 0.3)),
    ],
    ids=["an exact orness", "one great importance"],
)
def test_common_statements_need_few_sweeps(family):
    assert sampler_of(family()).sweeps < 30
