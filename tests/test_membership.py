import copy
import pickle

import definitions as d
import jax
import numpy as np
import pytest
from family_table import FAMILIES, ROWS, every_convex_family, every_family
from support import DATA, cases, sizes

import fmjax as fm
from fmjax._families.names import from_spec, to_spec

pytestmark = pytest.mark.unoptimised


def test_the_table_holds_every_family():
    assert set(FAMILIES.values()) <= {type(row.family) for row in ROWS}


@every_family
def test_contains_agrees_with_the_definition(row, key):
    n, random = row.family.n, np.random.default_rng(0)
    members = d.inner_points(row.definition, n, 100) if row.convex else np.asarray(fm.sample(key, row.family, 100))
    length = 1 << n
    nudges = np.eye(length)[random.integers(length, size=100)] * random.normal(0, 0.03, (100, 1))
    mu = np.vstack([members, members + nudges, (members + members[::-1]) / 2]).astype(np.float32)
    missed = d.violation(row.definition, mu)
    clear = (missed < 2e-6) | (missed > 2e-4)
    assert 100 <= (missed < 2e-6).sum() < len(mu)
    for contains in (row.family.contains, jax.jit(row.family.contains)):
        np.testing.assert_array_equal(np.asarray(contains(mu))[clear], missed[clear] < 2e-6)
    of_duals = row.family.dual().contains(mu[:, -1:] - mu[:, ::-1])
    np.testing.assert_array_equal(np.asarray(of_duals)[clear], missed[clear] < 2e-6)


@every_family
def test_a_family_is_a_frozen_value(row):
    family = row.family
    assert family.dimension == family.dual().dimension == row.dimension
    for twin in (copy.deepcopy(family), pickle.loads(pickle.dumps(family)), from_spec(to_spec(family))):
        assert twin == family
        assert hash(twin) == hash(family)
    assert family.dual().dual() == family == eval(repr(family), {name: getattr(fm, name) for name in fm.__all__})
    with pytest.raises(AttributeError):
        family.n = 3


@every_convex_family
def test_the_table_has_the_dimension_that_the_corners_span(row):
    assert len(d.hull(row.definition, row.family.n)[1]) == row.dimension


@pytest.mark.parametrize("case", cases("indices"), ids=lambda case: case["name"])
def test_membership_agrees_with_the_peers(case):
    n, mu = case["n"], case["capacity"]
    for name in ("additive", "subadditive", "superadditive", "submodular", "supermodular", "balanced"):
        if case["predicates"][name] is not None:
            assert FAMILIES[name](n).contains(mu) == case["predicates"][name]
    assert fm.SelfDual(n).contains(mu) == case["predicates"]["selfdual"]
    assert fm.PSymmetric([range(n)]).contains(mu) == case["predicates"]["symmetric"]
    for kind, name in ((fm.KAdditive, "k_additive"), (fm.KMaxitive, "k_maxitive")):
        assert [bool(kind(n, k).contains(mu)) for k in range(1, n + 1)].index(True) + 1 == case["values"][name]


@pytest.mark.parametrize(
    ("family", "dimension"),
    [
        (fm.Submodular(5) & fm.KNonmodular(5, 2), 4),
        (fm.Supermodular(5) & fm.Submodular(5), 4),
        (fm.Antibuoyant(4) & fm.Buoyant(4), 0),
        (fm.Additive(4) & fm.PSymmetric([range(4)]), 0),
        (fm.KInteractive(5, 2, 0), 0),
        (fm.Belief(4, 3) & fm.KAdditive(4, 2), 9),
    ],
    ids=str,
)
def test_hidden_equalities_lower_the_dimension(family, dimension):
    assert family.dimension == dimension


def test_intersection_ignores_order_repeats_and_monotone():
    a, b = fm.Supermodular(4), fm.KAdditive(4, 3)
    assert a & b == b & a == a & b & a & fm.Monotone(4)
    assert a & fm.Monotone(4) == a
    assert (a & b).dual() == fm.Submodular(4) & b


@pytest.mark.parametrize("contains", [fm.Monotone(2).contains, jax.jit(fm.Monotone(2).contains)])
def test_contains_keeps_the_batch_shape_and_is_false_for_nan(contains):
    mu = np.array([[[0, 0.5, 0.5, 1], [0, np.nan, 0.5, 1]], [[0, np.inf, 0.5, 1], [0, 0.5, 0.5, 0.9]]])
    np.testing.assert_array_equal(contains(mu), [[True, False], [False, False]])
    assert contains(np.zeros((0, 3, 4))).shape == (0, 3)
    assert contains(np.array([0, 0, 1, 1]))


def test_atol_is_honoured_in_float64_even_without_x64():
    mu = np.array([0, 1 + 1e-9, 0.5, 1])
    assert fm.Monotone(2).contains(mu, 1e-8)
    assert not fm.Monotone(2).contains(mu, 1e-10)


def test_check_names_the_measure_and_the_subsets():
    mu = np.tile(sizes(3) / 3, (2, 3, 1))
    fm.Monotone(3).check(mu)
    mu[1, 2, [0b100, 0b101]] = 0.1, 0.25
    with pytest.raises(ValueError, match=r"mu\[1, 2\].*monotonicity: mu\(\{1,3\}\) - mu\(\{1\}\) is -0.083"):
        fm.Monotone(3).check(mu)
    with pytest.raises(ValueError, match=r"Moebius coefficient of \{1,2,3\} is 1 and must be 0"):
        fm.KAdditive(3, 2).check([0] * 7 + [1])
    with pytest.raises(ValueError, match=r"mu\(\{2\}\) is nan"):
        fm.Monotone(2).check([0, 0.5, np.nan, 1])


def test_check_names_the_coefficients_of_a_compact_measure():
    family = fm.KAdditive(4, 2).where(fm.interaction_between(0, 1, 0))
    with pytest.raises(ValueError, match=r"the coefficient of \{1,2\} is -0.1 "):
        family.check(fm.Compact([0.3, 0.3, 0.25, 0.25, -0.1, 0, 0, 0, 0, 0], 4, 2))


def test_a_family_with_no_compact_form_is_refused_at_its_own_limit(key):
    with pytest.raises(ValueError, match="Supermodular is supported up to n = "):
        fm.sample(key, fm.Supermodular(30), 1000)


def test_a_compact_result_has_the_least_k_of_the_parts():
    assert fm.representative(fm.Belief(4, 3) & fm.Submodular(4) & fm.Balanced(4), compact=True).k == 3


def test_what_an_estimator_of_release_2_pickled_still_loads():
    family, compact = pickle.loads((DATA / "family_and_compact.pickle").read_bytes())
    parts = fm.KNonmodular(4, 2).dual() & fm.PSymmetric([[0, 1], [2], [3]])
    assert family == parts.where(fm.more_important(2, 3), fm.orness_between(0.2))
    assert family.dimension == parts.dimension
    np.testing.assert_array_equal(compact.dense(), [0, 0.25, 0.25, 1])
