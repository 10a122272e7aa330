"""`fmjax rank`, from the table to the report."""

import json
import re

import definitions as d
import matplotlib.image
import numpy as np
import pytest
from scipy import stats
from support import DATA, ROOT, for_release, run

import fmjax as fm
from fmjax._cli.reports import ranking

CARS = (ROOT / "examples" / "cars.csv", "--cost", "none", "--statements", ROOT / "examples" / "cars.txt", "--seed", 0)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_is_a_picture(path):
    assert len(np.unique(matplotlib.image.imread(path).reshape(-1, 4), axis=0)) > 50


def test_rank_agrees_with_the_library(key):
    report = json.loads(run("rank", *CARS, "--json", "--plot", "ranks.png").stdout)
    cars = np.loadtxt(CARS[0], delimiter=",", skiprows=1, usecols=range(1, 5))
    family = fm.Monotone(4).where(
        fm.prefer(cars[2], cars[0], 0.2),
        fm.prefer(cars[1], cars[3]),
        fm.more_important(3, 1),
        fm.importance_between(0, 0.2, 0.4),
        fm.interaction_between(0, 2, None, 0),
    )
    np.testing.assert_allclose(
        report["rank_acceptability"], fm.smaa(fm.sample(key, family, 20_000), cars).rank_acceptability, atol=1e-6
    )
    np.testing.assert_array_equal(report["necessary_preference"], fm.necessary_preference(family, cars))
    assert report["central_measures"][5] == [None] * 16
    best, worst = np.array(fm.extreme_ranks(family, cars)) + 1
    assert (report["best_rank"], report["worst_rank"]) == (best.tolist(), worst.tolist())
    scores = [d.choquet(np.asarray(fm.representative(family)), car) for car in cars]
    np.testing.assert_allclose(report["representative_score"], scores, atol=1e-5)
    ranks = stats.rankdata(-np.round(scores, 4), "min").astype(int)
    assert report["representative_rank"] == ranks.tolist()
    assert re.search(rf"Bora +1\.\d\d +4\d .* {best[1]} +{worst[1]} +{ranks[1]} +\d\.\d\d\n", run("rank", *CARS).stdout)
    assert_is_a_picture("ranks.png")


def test_rank_names_conflicting_lines_and_keeps_names_as_text(tmp_path):
    (tmp_path / "t.csv").write_text('name,a,b\n$\\x$ 名,1,2\n"\x1b]0;title\x07\nB",2,1\nC,1.5,1.5\n', "utf-8")
    assert "\x1b" not in run("rank", "t.csv", "--plot", "t.png").stdout
    (tmp_path / "s.txt").write_text("a > b by 0.1\norness < 0.9\nimportance b > 0.5\n")
    assert run("rank", "t.csv", "--statements", "s.txt", status=1).stderr.endswith(
        "lines:\n  line 1: a > b by 0.1\n  line 3: importance b > 0.5\n"
    )


def test_rank_points_out_a_cycle(tmp_path):
    (tmp_path / "t.csv").write_text("name,a,b,year\nAnn,1,3,2020\nBob,2,1,2021\nCy,0,0,2020\n")
    (tmp_path / "s.txt").write_text("Ann > Cy\nAnn > Bob\nBob > Ann\n")
    notes = run("rank", "t.csv", "--criteria", "a,b", "--family", "additive", "--statements", "s.txt").stderr
    assert notes.endswith("ties:\n  line 2: Ann > Bob\n  line 3: Bob > Ann\n")


def write_table(scores):
    with open("t.csv", "w") as file:
        print("name", *(f"k{i}" for i in range(scores.shape[1])), sep=",", file=file)
        for a, row in enumerate(scores):
            print(f"A{a}", *row, sep=",", file=file)


def report_of(*arguments):
    return json.loads(run("rank", *arguments, "--seed", 0, "--json").stdout)


@pytest.mark.parametrize("cell", ["0.2..0.6", "0.2 to 0.6", "0.2\u20130.6"])
def test_a_range_is_drawn_evenly(cell, tmp_path):
    (tmp_path / "t.csv").write_text((DATA / "cases" / "uncertain.csv").read_text().replace("0.2..0.6", cell), "utf-8")
    report = report_of("t.csv")
    # Risky leads just when its speed passes 0.5, which a quarter of its range does.
    np.testing.assert_allclose(report["rank_acceptability"], [[0.75, 0.25], [0.25, 0.75]], atol=0.012)
    np.testing.assert_allclose(report["confidence"], [0.75, 0.25], atol=0.012)
    assert (report["best_rank"], report["worst_rank"], report["representative_rank"]) == ([1, 1], [2, 2], [1, 2])
    assert report["necessary_preference"] == [[True, False], [False, True]]
    assert report == report_of("t.csv")
    assert re.search(r"confidence %\nSure .* 7[456]\n", run("rank", "t.csv", "--seed", 0).stdout)


def test_a_range_of_costs_counts_at_its_hardest_end(tmp_path):
    (tmp_path / "t.csv").write_text("name,price,quality\nLow,10..20,8..9\nHigh,25..40,1..7\n")
    report = report_of("t.csv", "--cost", "price")
    assert report["necessary_preference"] == [[True, True], [False, True]]
    assert (report["best_rank"], report["worst_rank"]) == ([1, 2], [1, 2])
    np.testing.assert_allclose(report["rank_acceptability"], np.eye(2), atol=1e-4)


def test_top_lists_the_best_with_their_ranks_among_all(key):
    write_table(table := np.random.default_rng(0).random((70, 3)).round(4))
    report = report_of("t.csv", "--top", 3, "--count", 500)
    mu = np.asarray(fm.sample(key, fm.Monotone(3), 500), np.float64)
    scores = np.array([d.choquet(mu.T, x) for x in table])
    ranks = stats.rankdata(-scores, axis=0)
    top = ranks.mean(axis=1).argsort()[:3]
    assert (report["alternatives"], report["total_alternatives"]) == ([f"A{a}" for a in top], 70)
    np.testing.assert_allclose(report["mean_rank"], ranks[top].mean(axis=1), atol=0.005)
    shares = (ranks[top, :, None] == np.arange(1, 7)).mean(axis=1)
    np.testing.assert_allclose(report["rank_acceptability"], shares, atol=0.005)
    wins = (scores[top, None] > scores[top]).mean(axis=2) + np.eye(3) / 2
    np.testing.assert_allclose(report["pairwise_winning"], wins, atol=0.005)
    assert (report["best_rank"] <= ranks[top].min(axis=1)).all()
    assert (report["worst_rank"] >= ranks[top].max(axis=1)).all()
    text = run("rank", "t.csv", "--count", 500, "--seed", 0).stdout
    assert "and 50 more. --top" in text
    assert len(text.splitlines()) < 75


@pytest.mark.release
def test_every_kind_of_statement_on_a_compact_family(tmp_path):
    write_table(table := np.random.default_rng(0).random((5, 14)).round(2))
    lines = "importance k0 > 2 * k1", "interaction k0, k1 > k2, k3", "A0 over A1 > A2 over A3", "score A4 >= 0.5"
    (tmp_path / "s.txt").write_text("\n".join(lines))
    report = report_of("t.csv", "--family", "2-additive", "--statements", "s.txt", "--count", 300)
    assert (len(report["statements"]), report["central_measures"]) == (4, None)
    m = np.array(report["central_coefficients"], float)[np.argmin(report["mean_rank"])]
    i, j = np.triu_indices(14, 1)
    for scores in (np.hstack([table, np.minimum(table[:, i], table[:, j])]) @ m, report["representative_score"]):
        assert scores[0] - scores[1] > scores[2] - scores[3] - 1e-6
        assert scores[4] > 0.5 - 1e-6
    assert m[14] > m[14 + np.flatnonzero((i == 2) & (j == 3))[0]]
    importance = report["central_importance"][np.argmin(report["mean_rank"])]
    assert importance[0] > 2 * importance[1]


def test_a_family_that_is_not_convex_gets_the_shares_alone():
    report = report_of(*CARS[:3], "--family", "2-maxitive", "--count", 100)
    np.testing.assert_allclose(np.sum(report["rank_acceptability"], axis=1), 1, atol=1e-5)
    assert (report["best_rank"], report["necessary_preference"]) == (None, None)
    assert "mean of the draws" in run("rank", *CARS[:3], "--family", "2-maxitive", "--count", 100).stdout


@pytest.mark.parametrize(
    ("shape", "flags", "message"),
    [
        *for_release(((100_001, 2), ["--top", 3], "up to 100,000 alternatives")),
        ((5001, 2), ["--json"], "Choose the best with --top"),
        ((3, 40), [], "2-additive"),
    ],
)
def test_limits_are_refused_before_any_draw(shape, flags, message, monkeypatch):
    monkeypatch.setattr(ranking._Study, "tally", lambda *_: pytest.fail("It began to rank."))
    write_table(np.random.default_rng(0).random(shape).round(2))
    assert message in run("rank", "t.csv", *flags, status=1).stderr


def test_equal_scores_share_their_representative_rank():
    write_table(np.array([[0.1, 0.2, 0.7], [0.7, 0.1, 0.2], [0.2, 0.7, 0.1], [0.3, 0.3, 0.4]]))
    assert report_of("t.csv", "--count", 500)["representative_rank"] == [1] * 4
