"""Set functions as their users keep them: the masses of focal sets, and games in raw units."""

import json
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from support import DATA, run

import fmjax as fm

CASES = DATA / "cases"
# The belief function of m{A} = 0.5, m{A,B} = 0.3 and m{A,B,C} = 0.2.
BELIEF = [0, 0.5, 0, 0.8, 0, 0.5, 0, 1]
GAME = np.array([0, 10, 15, 45, 20, 40, 50, 90])


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(text, **options):
    path = Path("t.json" if text.startswith(('{"', "[")) else "t.csv")
    path.write_text(text, "utf-8")
    return fm.load(path, **options)


def shapley_by_orders(game):
    gains = np.zeros(3)
    for order in permutations(range(3)):
        chain = np.cumsum([0, *(1 << i for i in order)])
        gains[list(order)] += np.diff(np.asarray(game)[chain]) / 6
    return gains


@pytest.mark.parametrize(
    ("name", "count", "criteria", "values"),
    [
        ("masses.csv", 2, "ABC", [0.5417, 0.2917, 0.1667]),
        ("focal_sets.csv", 1, "ABC", [0.7167, 0.2167, 0.0667]),
        ("game.csv", 1, "123", [0.2778, 0.3611, 0.3611]),
    ],
)
def test_stored_masses_and_games(name, count, criteria, values):
    is_game = name == "game.csv"
    mu = fm.load(CASES / name, normalize=is_game).reshape(count, 8)
    np.testing.assert_allclose(shapley_by_orders(mu[0]), values, atol=1e-4)
    report = json.loads(run("inspect", CASES / name, "--json", *["--normalize"] * is_game).stdout)
    assert (report["count"], report["criteria"]) == (count, list(criteria))
    np.testing.assert_allclose(report["shapley"]["mean"], np.mean(list(map(shapley_by_orders, mu)), 0), atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "m(A),m(A \u222a B),m(A \u222a B \u222a C)\n0.5,0.3,0.2",
        "m(A) 0.5\nm(A \u222a B) 0.3\nm(B) 0\nm(C) 0\nm(\u0398) 0.2\nm(\u2205) 0",
        "m1({A \u222a B}),m1({A}),m1({A \u222a B \u222a C})\n0.3,0.5,0.2",
        "set;mass\n{A};0.5\n{A,B};0.3\n{A,B,C};0.2\n# checked; 2024\n\nConflict;0.45",
        "m(1),0.5\nm(1,2),0.3\nm(1,2,3),0.2",
        "Focal element;BPA\nA;0,5\nA, B;0,3\nA, B, C;0,2\nTotal;1",
        "Sensor 1\n\nFocal set,m(A)\nA,0.5\nB,0\nC,0\nA \u222a B,0.3\nOmega,0.2\nSource: us",
        "subset\tMasses\nempty\t0\n{A}\t50%\n{B,A}\t30%\n{C,B,A}\t20%",
        "mask,mass\n1,0.5\n3,0.3\n7,0.2",
        '{"m{A}": 0.5, "m{A,B}": 0.3, "m{A,B,C}": 0.2}',
        '{"masses": {"{1}": 0.5, "{1,2}": 0.3, "{1,2,3}": 0.2}}',
    ],
)
def test_focal_sets_however_they_are_written(text):
    np.testing.assert_allclose(load(text).reshape(8), BELIEF)


def test_masses_that_do_not_say_so_and_masses_in_raw_units():
    with pytest.raises(ValueError, match=r"no value for \{B\}.*give representation='mobius'"):
        load(text := "{A};0.5\n{A,B};0.3\n{A,B,C};0.2")
    np.testing.assert_allclose(load(text, representation="mobius"), BELIEF)
    with pytest.raises(ValueError, match="they add up to 100.*normalize=True"):
        load(text := "m{A};50\nm{A,B};30\nm{A,B,C};20")
    np.testing.assert_allclose(load(text, normalize=True), BELIEF)
    assert load("m{1} 2\nm{2} 5\nm{1,2} 1", normalize=True, compact=True).coefficients.tolist() == [0.25, 0.625, 0.125]


def test_the_measures_of_a_json_list_share_their_criteria():
    mu = load('[{"m{A}": 0.75, "m{B}": 0.25}, {"m{B}": 0.25, "m{A}": 0.75}, {"m{B}": 1}]')
    assert mu.tolist() == [[0, 0.75, 0.25, 1]] * 2 + [[0, 0, 1, 1]]


@pytest.mark.parametrize(
    "text",
    [
        (CASES / "game.csv").read_text(),
        "Coalition;Worth\n0;0\n1;10\n2;15\n3;20\n1,2;45\n1,3;40\n2,3;50\n1,2,3;90",
        "coalition,v\n1,10\n2,15\n3,20\n12,45\n13,40\n23,50\n123,90",
        "S v(S)\n{x} 10\n{y} 15\n{z} 20\n{x,y} 45\n{x,z} 40\n{y,z} 50\n{x,y,z} 90",
        "v(1),v(2),v(3),v(1,2),v(1,3),v(2,3),v(1,2,3)\n10,15,20,45,40,50,90",
        "10 15 20 45 40 50 90",
        "0 10 15 20 45 40 50 90",
        "0,0\n10,1\n15,1.5\n20,2\n45,4.5\n40,4\n50,5\n90,9",
        "{1};10;1\n{2};15;1.5\n{3};20;2\n{1,2};45;4.5\n{1,3};40;4\n{2,3};50;5\n{1,2,3};90;9",
    ],
)
def test_a_game_is_refused_for_its_total_and_can_be_divided_by_it(text):
    with pytest.raises(ValueError, match="the whole set has the value 90, not 1.*normalize=True"):
        load(text, order="cardinality")
    mu = load(text, order="cardinality", normalize=True)
    np.testing.assert_allclose(mu.reshape(-1, 8), [GAME / 90] * (1 + text.endswith("9")))


def test_the_commands_name_their_own_flag():
    assert "value 90, not 1. To divide by it, give --normalize" in run("inspect", CASES / "game.csv", status=1).stderr
    run("convert", CASES / "game.csv", "mu.npy", "--normalize")
    np.testing.assert_allclose(np.load("mu.npy"), GAME / 90)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("m{A},m{B},m{AB}\n0.5,0.3,0.2", "'AB' could be one criterion or a set"),
        ("m{AB},m{BC},m{ABC}\n0.5,0.3,0.2", "'ABC' could be"),
        ("m(x1),m(x2),m(x1x2)\n0.5,0.3,0.2", "'x1x2' could be"),
        ("subset,mass\nrain,0.5\nsnow,0.3\nrain or snow,0.2", "'rain or snow' could be"),
        ("m(A),m(B),m(A \u2229 B),m(A \u222a B)\n0.5,0.2,0.1,0.2", "'A \u2229 B' is an intersection"),
        ("set,mass\n1,0.5\n12,0.2\n123,0.3", "criterion 123"),
        ("set,mass\n1,0.5\n2,0.2\n3,0.3", "bitmasks or single criteria"),
        ("set,mass\n{A},0.5\n{B},0.2\n\u03b8,0.3", "'\u03b8' could be"),
        ("set,mass\n{delta},0.5\n{theta},0.2\n{alpha},0.3", "'theta' could be"),
        ("set,mass\n{ab},0.5\n{bc},0.2\n{abc},0.3", "'abc' could be"),
        ("m(A),m(B),m(A\u222aB),m(A or C)\n0.5,0.2,0.1,0.2", "'A or C' could be"),
        ('{"masses": {"{A}": 0.5, "{B}": 0.2, "Theta": 0.3}}', "'Theta' is not a subset"),
        ("m{A},m{B},m{C},m{A,C},m[A+B]\n0.3,0.2,0.1,0.1,0.3", "is not a subset"),
        ("m{1},m{2},m{12}\n0.5,0.3,0.2", "criteria up to 12"),
        ("m(A),m(\u0398)\n0.5,0.5", "fewer than two criteria"),
        ("m{A};0.5\nm{B};0.5\nm{A,B;0.2", "line 3"),
        ("m{A;0.2\nm{B};0.5\nm{A,B};0.5", "line 1"),
        ("m{A};0.5\nm{B};0.5\nboth;0.2", "line 3: 'both' is not a subset"),
        ("m{A};m{B};m{A,B\n0.5;0.5;0.2", "line 1"),
        ('{"m{A}": 0.5, "m{B}": 0.5, "m{A,B": 0.2}', "'m{A,B' is not a subset"),
        ("subset;mass 1;mass 2\n{A};0.5;\n{B};0.2;\n{A,B};0.3;1", "line 2.*empty"),
        ("subset;mass;bel\n{A};0.5;0.5\n{B};0.2;0.2\n{A,B};0.3;1", "'mass' holds Moebius coefficients, and 'bel'"),
        ("0,0.2x,0.3x,1\n0,0.2,0.3,1\n0,0.1,0.4,1", "line 1: '0.2x'"),
        ("{1};10\n{2};15\n{3};20\n{1,2,3};90", r"no value for \{1,2\}"),
    ],
)
def test_what_cannot_be_read_is_never_passed_over(text, cause, normalize):
    with pytest.raises(ValueError, match=rf"t\.(csv|json).*{cause}"):
        load(text, normalize=normalize)


def test_dividing_mends_nothing_but_the_total():
    with pytest.raises(ValueError, match="has the value 0, which cannot be divided by"):
        load("{1};0\n{2};0\n{1,2};0", normalize=True)
    with pytest.raises(ValueError, match="not a fuzzy measure"):
        load("{1};50\n{2};10\n{1,2};40", normalize=True)


@pytest.mark.parametrize(
    ("text", "singletons"),
    [
        ("focal set,mass\n1,0.4\n2,0.3\n3,0.2\n4,0.1", [0.4, 0.3, 0.2, 0.1]),
        ("m1(A),m1(B),m1(C)\n0.5,0.3,0.2", [0.5, 0.3, 0.2]),
        ("m{PE},m{EPS},m{ROI}\n0.5,0.3,0.2", [0.5, 0.3, 0.2]),
        ("m{cost},m{running cost},m{size}\n0.5,0.3,0.2", [0.5, 0.3, 0.2]),
        ("Subset;m1;m2\n{};0;0\n{1};0.3;0.3\n{2};0.4;0.4\n{1,2};1;1", [0.3, 0.4]),
        ("coalition;value\n{1};1\n{2};2\n{1,2};3", [1 / 3, 2 / 3]),
    ],
)
def test_names_and_numbers_that_are_what_they_seem(text, singletons):
    mu = load(text, normalize=True).reshape(-1, 1 << len(singletons))
    np.testing.assert_allclose(mu[:, 1 << np.arange(len(singletons))], [singletons] * len(mu))
