"""`fmjax rank`, from the table to the report."""

import json
import re

import matplotlib.image
import numpy as np
import pytest
from support import ROOT, run

import fmjax as fm

CARS = (ROOT / "examples" / "cars.csv", "--statements", ROOT / "examples" / "cars.txt", "--seed", 0)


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
    assert re.search(r"Bora +1\.\d\d +4\d\.\d ±0\.4", run("rank", *CARS).stdout)
    assert_is_a_picture("ranks.png")


def test_rank_names_conflicting_lines_and_keeps_names_as_text(tmp_path):
    (tmp_path / "t.csv").write_text('name,a,b\n$\\x$ 名,1,2\n"\x1b]0;title\x07\nB",2,1\nC,1.5,1.5\n', "utf-8")
    assert "\x1b" not in run("rank", "t.csv", "--plot", "t.png").stdout
    (tmp_path / "s.txt").write_text("a > b by 0.1\norness < 0.9\nimportance b > 0.5\n")
    assert run("rank", "t.csv", "--statements", "s.txt", status=1).stderr.endswith(
        "lines:\n  line 1: a > b by 0.1\n  line 3: importance b > 0.5\n"
    )


def test_rank_points_out_a_cycle_and_a_column_on_another_scale(tmp_path):
    (tmp_path / "t.csv").write_text("name,a,b,year\nAnn,1,3,2020\nBob,2,1,2021\nCy,0,0,2020\n")
    (tmp_path / "s.txt").write_text("Ann > Cy\nAnn > Bob\nBob > Ann\n")
    notes = run("rank", "t.csv", "--criteria", "a,b", "--statements", "s.txt").stderr
    assert notes.endswith("ties:\n  line 2: Ann > Bob\n  line 3: Bob > Ann\n")
    assert "year runs from 2020 to 2021" in run("rank", "t.csv", "--family", "additive").stderr
