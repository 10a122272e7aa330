"""Statements with many rows, or with traced numbers, ask what single ones do."""

from fractions import Fraction

import jax
import numpy as np
import pytest
from support import compilations, for_release

import fmjax as fm
from fmjax._families.names import from_spec, to_spec
from fmjax._families.statements import STATEMENT_FUNCTIONS
from fmjax._measures.compact import Coefficients
from fmjax._measures.values import Values
from fmjax._runtime.arrays import padded_height
from fmjax._sampling.traced_rows import constraint_rows

pytestmark = pytest.mark.unoptimised

ALL, INF = fm.Monotone(4), np.inf
X, Y, Z, W = np.random.default_rng(0).random((4, 3, 4))
I, J = np.array([0, 2, 1]), np.array([1, 3, 3])  # noqa: E741
LOW, HIGH = np.array([0.1, 0.05, 0.2]), np.array([0.6, 0.9, 0.7])
ARGUMENTS = {
    "prefer": (X, Y, -HIGH),
    "indifferent": (X, Y, HIGH),
    "prefer_more": ((X, Y), (Z, W), -HIGH),
    "score_between": (X, LOW, None),
    "more_important": (I, J, LOW / 10, HIGH),
    "stronger_interaction": (np.column_stack([I, J]), np.array([[2, 3], [0, 2], [0, 3]]), LOW),
    "importance_between": (I, LOW, HIGH),
    "interaction_between": (I, J, None, HIGH),
    "orness_between": (LOW, HIGH),
    "value_between": (np.array([1, 6, 11]), LOW, HIGH),
    "linear": (np.random.default_rng(1).random((3, 16)), LOW, None),
}


def singles(kind):
    return [STATEMENT_FUNCTIONS[kind](*jax.tree.map(lambda a, i=i: a[i], ARGUMENTS[kind])) for i in range(3)]


def table(space, *statements):
    return constraint_rows(statements, space, np.dtype("f")).rows


def assert_same_rows(own, other):
    distances = abs(np.asarray(own)[:, None] - other).max(axis=-1)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-5


@pytest.mark.parametrize("kind", STATEMENT_FUNCTIONS)
def test_rows_are_so_many_statements(kind):
    state, arguments = STATEMENT_FUNCTIONS[kind], ARGUMENTS[kind]
    family = ALL.where(state(*arguments))
    assert family == ALL.where(*singles(kind)) == from_spec(to_spec(family))
    for space in (Values(4), Coefficients(4, 2)):
        expected = table(space, *singles(kind))
        assert_same_rows(table(space, state(*arguments)), expected)
        assert_same_rows(jax.jit(lambda own, space=space: table(space, state(*own)))(arguments), expected)
    one_traced = jax.vmap(lambda own: table(space, state(*own)))(arguments)
    assert_same_rows(one_traced.reshape(-1, space.size), expected)


def test_one_argument_is_shared_by_all_rows():
    assert ALL.where(fm.prefer(X, np.zeros(4), 0.1)) == ALL.where(*(fm.prefer(x, np.zeros(4), 0.1) for x in X))
    assert ALL.where(fm.orness_between(np.float32([0.2]))) == ALL.where(fm.orness_between(0.2))


def test_any_real_number_is_a_bound():
    assert fm.orness_between(Fraction(1, 4), 10**30) == fm.orness_between(0.25, 1e30)


def test_the_ways_to_give_subsets():
    expected = ALL.where(fm.value_between(5, 0.1), fm.value_between(2, 0.1))
    for subsets, low in (([{0, 2}, {1}], 0.1), ([[0, 2], [1]], 0.1), ([5, 2], [0.1, 0.1])):
        assert ALL.where(fm.value_between(subsets, low)) == expected
    assert ALL.where(fm.value_between({0, 2}, [0.1, 0.2], 1)).statements[1] == fm.value_between(5, 0.2, 1)
    of_criteria = jax.jit(lambda criteria: table(Values(4), fm.value_between(criteria, 0.1)))(np.array([0, 2]))
    assert_same_rows(of_criteria, table(Values(4), fm.value_between(5, 0.1)))
    many = fm.Additive(90).where(fm.value_between([{0, 89}, {70}], 0.1))
    assert many.statements[0] == fm.value_between({0, 89}, 0.1)


def test_a_gradient_passes_a_statement_by():
    assert jax.grad(lambda low: low + table(Values(4), fm.orness_between(low)).sum())(0.3) == 1


@pytest.mark.parametrize(
    "base", [ALL, fm.KAdditive(4, 2), *for_release(fm.Belief(10, 2).where(fm.orness_between(0.47)))], ids=str
)
def test_one_more_statement_shares_the_programs_of_the_last(base, key):
    def draw(count):
        return fm.sample(key, base.where(*(fm.importance_between(i, None, 0.6) for i in range(count))), 10)

    draw(2)
    with compilations() as seen:
        draw(3)
    assert not seen


def test_the_lengths_of_tables_are_few_so_that_programs_do_not_pile_up():
    counts = np.arange(2000)
    heights = np.array([padded_height(count) for count in counts.tolist()])
    assert len(set(heights)) < 40
    assert ((counts <= heights) & (heights <= 1.25 * counts + 4)).all()


def test_rows_that_ask_nothing():
    zeros = np.zeros(3, int)
    idle = (
        fm.prefer(X, X),
        fm.prefer(X, Y, -INF),
        fm.indifferent(X, Y, INF),
        fm.more_important(zeros, zeros),
        fm.interaction_between(zeros, zeros, -INF, INF),
        fm.prefer(X[:0], Y[:0]),
    )
    assert ALL.where(*idle) is ALL
    assert not table(Values(4), *idle).any()
    assert ALL.where(fm.orness_between([-INF, 0.2], INF)) == ALL.where(fm.orness_between(0.2))


@pytest.mark.parametrize("state", [lambda i: fm.importance_between(i, 0.1), lambda i: fm.value_between(4 * i, 0.1)])
def test_a_traced_index_out_of_range_is_not_taken_for_another(state):
    is_bad = jax.vmap(lambda i: jax.numpy.isnan(table(Values(4), state(i))).any())(np.array([-1, 3, 4]))
    assert is_bad.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jax.jit(lambda low: ALL.where(fm.orness_between(low)))(0.5), "use fmjax.condition"),
        (lambda: fm.prefer(X, Y[:2]), "do not broadcast"),
        (lambda: fm.prefer(X[None], Y), "x must be a vector, or one in each row"),
        (lambda: fm.prefer(X, Y * np.nan), "y must be finite"),
        (lambda: fm.prefer(X, Y, LOW * INF), "margin must be finite or -inf"),
        (lambda: fm.indifferent(X, Y, -LOW), "tolerance must not be negative"),
        (lambda: fm.indifferent(X[0], Y[0], -1), "tolerance must be at least 0, but got -1"),
        (lambda: fm.prefer(X[0], Y[0], -INF), "margin must be finite, but got -inf"),
        (lambda: fm.prefer(X[0], Y[0], "0.3"), "margin must be a number, but got '0.3'"),
        (lambda: fm.stronger_interaction((0, [1, 2]), (2, 3)), "first must be a pair of criteria"),
        (lambda: fm.orness_between(HIGH, LOW), "low must not exceed high"),
        (lambda: fm.more_important(LOW, J), "i must hold integers"),
        (lambda: fm.stronger_interaction(np.zeros((2, 3), int), (0, 1)), "first must be a pair"),
        (lambda: fm.stronger_interaction((I[:2], J[:2]), (0, 1)), r"shape \(m, 2\)"),
        (lambda: fm.prefer_more([(X[0], Y[0]), (X[1], Y[1])], (Z[0], W[0])), "not a list of pairs"),
        (lambda: fm.orness_between((0.3, 0.6)), "For a band"),
        (lambda: fm.value_between([1, 2], [0.1]), "there is one bound"),
        (lambda: ALL.where(fm.more_important(I, J + 1)), "from 0 to 3, but got 4"),
        (lambda: ALL.where(fm.prefer(X[:, :3], Y[:, :3])), r"prefer\(3 rows\) has 3 scores"),
    ],
)
def test_bad_rows_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
