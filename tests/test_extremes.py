"""What holds for some member of a family, and the one member that stands for it."""

import json
from itertools import combinations

import definitions as d
import numpy as np
import pytest
from scipy import optimize
from support import DATA, family_of

import fmjax as fm
from fmjax._decision.extremes import extremes_of
from fmjax._decision.preference import decision_problem

pytestmark = pytest.mark.unoptimised

CHOICES = json.loads((DATA / "kappalab.json").read_text())["choices"]
# A pair of twins, one that is dominated, and a flat one.
TABLE = np.array([[9, 4, 6, 2], [3, 8, 5, 7], [6, 6, 6, 6], [9, 4, 6, 2], [2, 3, 4, 1], [7, 5, 2, 9], [4, 9, 8, 3]])
WEIGHTS = np.array([d.choquet(np.eye(16), x) for x in TABLE])
STATED = fm.prefer(TABLE[1], TABLE[0], 0.5), fm.more_important(2, 3)


def stated(v):
    return [d.choquet(v, TABLE[1]) - d.choquet(v, TABLE[0]) - 0.5 * v[-1], d.interaction(v, 4) - d.interaction(v, 8)]


FAMILIES = {
    "all": (lambda: fm.Monotone(4), d.monotone),
    "stated": (lambda: fm.Monotone(4).where(*STATED), stated),
    "supermodular": (lambda: fm.Supermodular(4), d.supermodular),
    "2-additive": (lambda: fm.KAdditive(4, 2).where(*STATED), d.both(d.vanishing(d.moebius, 2), stated)),
    "additive": (lambda: fm.Additive(4), d.additive),
    "a tie": (
        lambda: fm.Additive(4).where(fm.indifferent(TABLE[0], TABLE[1])),
        d.both(d.additive, lambda v: d.zero([d.choquet(v, TABLE[0]) - d.choquet(v, TABLE[1])])),
    ),
    "one member": (lambda: fm.Additive(4) & fm.PSymmetric([range(4)]), d.both(d.additive, d.symmetric(range(4)))),
}


def widest_lead(facets, leads):
    """The most that the least of some leads can be."""
    matrix, constants = facets
    rows = np.block([[matrix, np.zeros((len(matrix), 1))], [leads, -np.ones((len(leads), 1))]])
    limits = np.r_[constants, np.zeros(len(leads))]
    return -optimize.linprog(-np.eye(17)[16], A_ub=-rows, b_ub=limits, bounds=(None, 1)).fun


def most_rivals(facets, leads, least):
    for size in range(len(leads), 0, -1):
        if any(widest_lead(facets, np.array(some)) > least for some in combinations(leads, size)):
            return size
    return 0


@pytest.mark.parametrize("name", FAMILIES)
def test_against_a_program_for_every_pair_and_every_set_of_rivals(name):
    family, facets = FAMILIES[name][0](), d.inequalities(FAMILIES[name][1], 4)
    possible = [[widest_lead(facets, (a - b)[None]) > -1e-9 for b in WEIGHTS] for a in WEIGHTS]
    rivals = [np.delete(WEIGHTS, a, axis=0) - WEIGHTS[a] for a in range(len(TABLE))]
    best = [len(leads) - most_rivals(facets, -leads, -1e-9) for leads in rivals]
    worst = [most_rivals(facets, leads, 1e-9) for leads in rivals]
    for table in (TABLE, TABLE * 1e-6, TABLE * 1e6 + 1e9):
        np.testing.assert_array_equal(fm.possible_preference(family, table), possible)
        np.testing.assert_array_equal(fm.extreme_ranks(family, table), [best, worst])


def test_forty_criteria_need_no_lattice():
    table = np.vstack([np.eye(40)[:2], np.full(40, 0.3)])
    family = fm.KAdditive(40, 2).where(fm.value_between([0], 0.4, None), fm.value_between([1], None, 0.2))
    assert np.array(fm.extreme_ranks(family, table)).tolist() == [[0, 2, 1], [0, 2, 1]]
    assert fm.possible_preference(family, table).tolist() == [[1, 1, 1], [0, 1, 0], [0, 1, 1]]


def test_ranks_left_unsettled_still_enclose_the_truth():
    family = fm.Monotone(4).where(*STATED)
    best, worst = fm.extreme_ranks(family, TABLE)
    reached, bound = extremes_of(decision_problem(family, TABLE, "rank"), range(len(TABLE)), seconds=0)
    assert (reached != bound).any()
    assert (np.diff([bound[0], best, reached[0], reached[1], worst, bound[1]], axis=0) >= 0).all()


@pytest.mark.parametrize("case", CHOICES, ids=lambda case: str(case["spec"][0]))
def test_representative_agrees_with_kappalab(case, x64):
    family = family_of(case["spec"])
    np.testing.assert_allclose(fm.representative(family), case["min_variance"], atol=1e-5)
    widest = np.asarray(fm.representative(family, "margin"))
    leads = [d.choquet(widest, x) - d.choquet(widest, y) - margin for _, x, y, margin in case["spec"][1:]]
    assert min(leads) == pytest.approx(case["max_margin"], abs=1e-6)
    assert d.violation(d.vanishing(d.moebius, case["spec"][0][2]), widest) < 1e-7


def test_a_compact_representative():
    family = fm.KAdditive(30, 2)
    np.testing.assert_allclose(
        fm.representative(family, compact=True).coefficients, np.r_[np.full(30, 1 / 30), np.zeros(435)], atol=1e-6
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fm.representative(fm.Monotone(4), "margin"), "has none"),
        (lambda: fm.representative(fm.Monotone(4), "mean"), "variance"),
        (lambda: fm.representative(fm.KMaxitive(4, 2)), "convex"),
        (lambda: fm.extreme_ranks(fm.KMaxitive(4, 2), TABLE), "convex"),
        (lambda: fm.extreme_ranks(fm.Monotone(4), np.ones((501, 4))), "up to 500 alternatives"),
        (lambda: fm.possible_preference(fm.Monotone(3), TABLE), r"shape \(at least 1, 3\)"),
        (lambda: fm.possible_preference(fm.Monotone(2), [[1, np.nan]]), r"alternatives\[0, 1\] is nan"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
