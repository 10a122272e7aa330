"""Ratios, compared interactions, compared leads and bounded scores, in Python and as a person types them."""

import definitions as d
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import moment_gap

import fmjax as fm
from fmjax._io.statement_file import read_statements

CRITERIA, NAMES = ["price", "comfort", "economy", "lead time"], ["Alfa", "Bora", "Cima", "Duna", "Hand over fist"]
SCORES = np.array([[0.9, 0.4, 0.6, 0.2], [0.3, 0.8, 0.5, 0.7], [0.6, 0.7, 0.1, 0.9], [0.4, 0.9, 0.8, 0.3], [0.5] * 4])
A, B, C, D, H = SCORES
QUICK = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
KINDS = {
    "ratio": (fm.more_important(0, 1, 0.05, 2), lambda v: d.interaction(v, 1) - 2 * d.interaction(v, 2) - 0.05),
    "interaction": (
        fm.stronger_interaction((0, 1), (1, 3), 0.1),
        lambda v: d.interaction(v, 0b0011) - d.interaction(v, 0b1010) - 0.1,
    ),
    "lead": (
        fm.prefer_more((A, B), (C, D), 0.02),
        lambda v: d.choquet(v, A) - d.choquet(v, B) - d.choquet(v, C) + d.choquet(v, D) - 0.02,
    ),
    "score": (fm.score_between(A, 0.55), lambda v: d.choquet(v, A) - 0.55),
}


@pytest.fixture
def read(tmp_path):
    def read(text, criteria=CRITERIA, names=NAMES):
        (tmp_path / "s.txt").write_text(text, "utf-8")
        return list(read_statements(tmp_path / "s.txt", criteria, names, SCORES, None))

    return read


@pytest.mark.parametrize("family", [fm.Monotone(4), fm.KAdditive(4, 2)], ids=str)
def test_draws_under_a_statement_are_the_free_draws_that_meet_it(family, key):
    free = np.asarray(fm.sample(key, family, 20_000), np.float64)
    for statement, slack in KINDS.values():
        narrowed, room = family.where(statement), slack(free.T)
        assert 0.01 < (room > 0).mean() < 0.9
        clear = abs(room) > 1e-4
        np.testing.assert_array_equal(np.asarray(narrowed.contains(free))[clear], room[clear] > 0)
        mu = np.asarray(fm.sample(key, narrowed, 20_000), np.float64)
        assert -1e-5 < slack(mu.T).min() < 0.01
        assert moment_gap(mu, free[room > 0]) == 0


def test_on_thirty_criteria(read, key):
    x = np.random.default_rng(0).random((4, 30))
    family = fm.KAdditive(30, 2).where(
        *read("importance price > 2 * comfort\ninteraction price, comfort > economy, lead time"),
        fm.prefer_more(x[:2], x[2:]),
        fm.score_between(x[0], None, x[0].mean()),
    )
    m = np.asarray(fm.sample(key, family, 200, compact=True).coefficients, np.float64)
    i, j = np.triu_indices(30, 1)
    scores = np.hstack([x, np.minimum(x[:, i], x[:, j])]) @ m.T
    importance = [m[:, c] + m[:, 30:] @ ((i == c) | (j == c)) / 2 for c in (0, 1)]
    slacks = [
        importance[0] - 2 * importance[1],
        m[:, 30] - m[:, 30 + np.flatnonzero((i == 2) & (j == 3))[0]],
        scores[0] - scores[1] - scores[2] + scores[3],
        x[0].mean() - scores[0],
    ]
    assert np.min(slacks) > -1e-6
    assert np.ptp(slacks, axis=1).min() > 1e-3


@pytest.mark.parametrize("family", [fm.Monotone(4), fm.KAdditive(4, 2)], ids=str)
def test_a_conflict_holds_its_statements(family):
    clash = [fm.more_important(0, 1, ratio=3), fm.importance_between(1, 0.3)]
    with pytest.raises(fm.ConflictError) as raised:
        family.where(clash[0], fm.score_between(A, 0.3), clash[1])
    assert list(raised.value.statements) == clash


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("importance price > 2 * comfort", [fm.more_important(0, 1, 0, 2)]),
        ("importance price > 2 * importance of comfort by 0.1", [fm.more_important(0, 1, 0.1, 2)]),
        ("2 x Price < lead time", [fm.more_important(3, 0, 0, 2)]),
        ("importance 4*price >= 2*comfort by 1", [fm.more_important(0, 1, 0.25, 0.5)]),
        ("importance price = 2 * comfort", [fm.more_important(0, 1, 0, 2), fm.more_important(1, 0, 0, 0.5)]),
        ("price > 2 * comfort > economy", [fm.more_important(0, 1, 0, 2), fm.more_important(1, 2, 0, 0.5)]),
        ("interaction price, comfort > economy, lead time", [fm.stronger_interaction((0, 1), (2, 3))]),
        (
            "interaction price and comfort < interaction price, economy by 0.1",
            [fm.stronger_interaction((0, 2), (0, 1), 0.1)],
        ),
        ("Alfa over Bora > Cima over Duna", [fm.prefer_more((A, B), (C, D))]),
        ("alfa OVER bora = cima over duna", [fm.prefer_more((A, B), (C, D)), fm.prefer_more((C, D), (A, B))]),
        ('Alfa over Bora < "Hand over fist" over Duna by 0.1', [fm.prefer_more((H, D), (A, B), 0.1)]),
        ("Hand over fist > Alfa", [fm.prefer(H, A)]),
        ("score Alfa >= 0.6", [fm.score_between(A, 0.6)]),
        ("score of Bora between 40% and 0,5  # fair", [fm.score_between(B, 0.4, 0.5)]),
        ("score Alfa > score Bora", [fm.prefer(A, B)]),
    ],
)
def test_lines_mean_what_they_say(line, expected, read):
    assert read(line) == expected


def test_names_that_look_like_keywords_or_numbers(read):
    assert read("score > price", criteria=["price", "score"]) == [fm.more_important(1, 0)]
    assert read("Score One > Bora", names=["Score One", "Bora"]) == [fm.prefer(A, B)]
    assert read("score 208 > 0.5", names=["Golf", "208"]) == [fm.score_between(B, 0.5)]
    assert read("importance 1 > 2 * 3", criteria=list("123"), names=[]) == [fm.more_important(0, 2, 0, 2)]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("importance price > -2 * comfort", "positive number"),
        ("importance price > 2 * price", "with itself"),
        ("interaction price, comfort > comfort, price", "two different pairs"),
        ("interaction price, comfort > economy", "two different pairs"),
        ("Alfa over Bora > Cima", "two alternatives on each side"),
        ("score Alpha > 0.5", "Alpha"),
        ("score Alfa between 0.6 and 0.5", "must not exceed"),
        ("score Alfa", "not a statement"),
    ],
)
def test_a_bad_line_is_named(line, message, read):
    with pytest.raises(ValueError, match=f"line 2 .*: .*{message}"):
        read(f"Alfa > Bora\n{line}")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fm.more_important(0, 1, ratio=-1), "ratio"),
        (lambda: fm.prefer_more((A, B), (C, D[:3])), r"second\[1\] has 3 scores"),
        (lambda: fm.prefer_more(A, B), "first must be a pair"),
        (lambda: fm.stronger_interaction((0, 1), (1, 0)), "different pairs"),
        (lambda: fm.Monotone(3).where(fm.stronger_interaction((0, 1), (2, 3))), "stronger_interaction"),
        (lambda: fm.Monotone(3).where(fm.score_between(A, 0.5)), "score_between"),
    ],
)
def test_a_bad_call_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@settings(QUICK, max_examples=100)
@given(
    order=st.permutations(range(4)),
    margin=st.integers(0, 99),
    ratio=st.integers(1, 9),
    sign=st.sampled_from([">", ">=", "\u2265", "<", "<=", "\u2264"]),
    gap=st.sampled_from(["", " ", " \t"]),
    style=st.sampled_from([str, str.upper, '"{}"'.format]),
)
def test_any_way_of_writing_a_statement_reads_back(order, margin, ratio, sign, gap, style, read):
    (a, b, c, e), (i, j, k, m) = ([style(names[place]) for place in order] for names in (NAMES, CRITERIA))
    sides = [
        ("importance ", i, f"{ratio}{gap}*{gap}{j}"),
        ("interaction ", f"{i},{gap}{j}", f"{k},{gap}{m}"),
        ("", f"{a} over {b}", f"{c} over {e}"),
    ]
    step = 1 if sign[0] in ">\u2265" else -1
    lines = [f"{word}{(gap + sign + gap).join(pair[::step])} by {margin}%" for word, *pair in sides]
    x, margin = SCORES[list(order)], margin / 100
    assert read("\n".join([*lines, f"score {a}{gap}{sign}{gap}{margin}"])) == [
        fm.more_important(*order[:2], margin, ratio),
        fm.stronger_interaction(order[:2], order[2:], margin),
        fm.prefer_more(x[:2], x[2:], margin),
        fm.score_between(x[0], *(margin, None)[::step]),
    ]


WORDS = "importance interaction orness value score of over by within between and > < = ~ * , # 0 2 -1 0.5 1e999 50%"
WORDS = [*WORDS.split(), *CRITERIA, *NAMES, '"', '""', "\ue0007\ue001"]


@settings(QUICK, max_examples=400)
@given(
    st.lists(st.lists(st.sampled_from(WORDS), max_size=4).map(" ".join), min_size=1, max_size=3), st.sampled_from("<>=")
)
def test_any_line_is_read_or_refused_by_number(read, sides, sign):
    line = sign.join(sides)
    try:
        found = read(f"{line}\n# The end.")
    except ValueError as error:
        refusal = str(error)
    else:
        assert found or "#" in line or not line.strip()
        return
    assert "s.txt, line 1 (" in refusal
