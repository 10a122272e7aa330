"""`fmjax fit` and `fmjax predict`."""

import csv
import io
import json
import re
from pathlib import Path

import definitions as d
import numpy as np
import pytest
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression
from support import CAPACITY, DATA, run

import fmjax as fm

SAMPLE = DATA / "version2" / "model.json"


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, header, rows):
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def report_of(*arguments):
    return json.loads(run("fit", *arguments, "--json").stdout)


def predicted(model, table):
    return list(csv.reader(io.StringIO(run("predict", model, table).stdout)))


def offers(rows=60):
    """Price, quality and range in raw units, and a worth from 0 to 1 in which price is a cost."""
    u = np.vstack([np.zeros(3), np.ones(3), np.random.default_rng(0).random((rows - 2, 3))])
    return u * [-5000, 10, 300] + [9000, 0, 200], 0.7 * u[:, :2].min(axis=1) + 0.3 * u[:, 2]


def test_scores_and_targets_on_one_scale():
    assert re.search(
        r"RMSE 0.05073\d+, .*, converged",
        run("fit", DATA / "fitting" / "train_n4.txt", "--family", "2-additive").stdout,
    )
    rows = np.loadtxt(DATA / "files" / "rfmtool_style_dataset.txt")
    np.savetxt("data.csv", np.roll(rows, 1, axis=1), delimiter=";", header="overall;a;b;c;d", comments="")
    report = report_of("data.csv", "--target", "Overall", "-o", "mu.csv")
    assert (report["criteria"], report["converged"]) == (list("abcd"), True)
    np.testing.assert_allclose([report["measure"], fm.load("mu.csv")], [CAPACITY] * 2, atol=1e-4)
    np.savetxt("scaled.txt", rows * [1, 1, 1, 1, 100])
    assert "scale is learned" in run("fit", "scaled.txt").stderr
    assert "no Choquet integral can reach" in run("fit", "scaled.txt", "--scale", "none").stderr


def test_fit_never_picks_another_target_by_itself():
    Path("t.csv").write_text("a,b,c,y\n.1,.5,.3,good\n.9,.2,.4,bad\n")
    assert "--target" in run("fit", "t.csv", status=1).stderr
    assert "'c' is asked for twice" in run("fit", "t.csv", "--criteria", "a,c", "--target", "C", status=1).stderr
    flags = ("--target", "c", "--criteria", "a,b", "--loss", "absolute", "--family", "convex")
    assert "c from a, b" in run("fit", "t.csv", *flags).stdout


def test_class_labels():
    table = DATA / "cases" / "class_labels.csv"
    printed = run("fit", table, "--target", "verdict", "-o", "model.json").stdout
    for line in ("reject < accept", "100.0% right, converged", "Held out (8 rows", "commonest class): 50.0% right"):
        assert line in printed
    header, *rows = predicted("model.json", table)
    assert header[2:] == ["verdict", "chance of reject", "chance of accept", "predicted verdict"]
    assert [row[-1] for row in rows] == ["reject"] * 4 + ["accept"] * 4
    np.testing.assert_allclose([float(row[3]) + float(row[4]) for row in rows], 1, atol=1e-5)


def test_ordered_classes_that_are_learned_named_or_numbers():
    x, worth = offers()
    places = np.digitize(worth, [0.3, 0.5])
    for labels, options in (
        (["poor", "fair", "good"], ("--cost", "price")),
        (["poor", "fair", "good"], ("--classes", "poor,fair,good")),
        (["2", "9", "10"], ("--classes", "auto")),
    ):
        write("t.csv", ["price", "quality", "range", "grade"], np.column_stack([x, np.array(labels)[places]]))
        report = report_of("t.csv", *options)
        assert report["classes"] == labels
        assert report["held_out"]["accuracy"] > 0.75 > report["baseline"]["accuracy"]
    assert "each of" in run("fit", "t.csv", "--classes", "2,9", status=1).stderr


def test_raw_diabetes_with_a_baseline_and_a_held_out_error():
    data = load_diabetes(scaled=False)
    write("t.csv", [*data.feature_names, "progress"], np.column_stack([data.data, data.target]))
    report = report_of("t.csv", "--family", "2-additive")
    linear = np.std(LinearRegression().fit(data.data, data.target).predict(data.data) - data.target)
    assert report["baseline"]["rmse"] == pytest.approx(data.target.std())
    assert report["rmse"] < linear < report["held_out"]["rmse"] < 1.05 * linear


def test_columns_of_unlike_ranges_are_scaled_only_if_that_fits_better():
    x, worth = offers()
    write("t.csv", "abcy", np.column_stack([x, 50 + 100 * worth]))
    report = report_of("t.csv")
    assert (report["reading"]["directions"][0], report["rmse"] < 1) == ("cost", True)
    write("t.csv", "abcy", np.column_stack([x, x @ [0.1, 0.5, 0.4]]))
    report = report_of("t.csv")
    assert (report["reading"]["scale"], report["slope"], report["intercept"]) == ("none", 1, 0)


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_a_model_of_raw_units_is_loaded_inspected_and_applied_by_name(loss):
    x, worth = offers()
    write("t.csv", ["price", "quality", "range", "rating"], np.column_stack([x, 1 + 4 * worth])[:50])
    run("fit", "t.csv", "--penalty", 0, "--loss", loss, "-o", "model.json")
    np.testing.assert_allclose(fm.load("model.json"), [0, 0, 0, 0.7, 0.3, 0.3, 0.3, 1], atol=1e-4)
    assert re.search(r"price +0\.3500", run("inspect", "model.json").stdout)
    write("new.csv", ["offer", "range", "year", "quality", "price"], [["=A1", r, 2020, q, p] for p, q, r in x[50:51]])
    run("predict", "model.json", "new.csv", "-o", "out.csv")
    header, row = csv.reader(Path("out.csv").read_text().splitlines())
    assert (header[-2:], row[0]) == (["price", "predicted rating"], "'=A1")
    assert float(row[-1]) == pytest.approx(1 + 4 * worth[50], abs=1e-4)
    assert "--force" in run("predict", "model.json", "new.csv", "-o", "out.csv", status=1).stderr


def test_a_model_without_a_header_predicts_the_integral():
    rows = np.loadtxt(DATA / "files" / "rfmtool_style_dataset.txt")
    run("fit", DATA / "files" / "rfmtool_style_dataset.txt", "-o", "model.json")
    np.savetxt("new.txt", rows[:3, :4])
    found = [float(row[-1]) for row in predicted("model.json", "new.txt")[1:]]
    np.testing.assert_allclose(found, [d.choquet(np.array(CAPACITY), row) for row in rows[:3, :4]], atol=1e-4)


def test_a_compact_model_of_many_columns():
    x = np.random.default_rng(0).random((80, 14))
    write("t.csv", [*"abcdefghijklmn", "y"], np.column_stack([x, y := 100 * x.sum(axis=1)]))
    run("fit", "t.csv", "--family", "2-additive", "-o", "model.json")
    assert fm.load("model.json", compact=True).coefficients.shape == (105,)
    np.testing.assert_allclose([float(row[-1]) for row in predicted("model.json", "t.csv")[1:]], y, rtol=1e-4)


def test_the_stored_model_still_opens_and_predicts():
    """It holds 1 + 4 * (0.7 * min(price, quality) + 0.3 * range), on the scales of `offers`."""
    np.testing.assert_allclose(fm.load(SAMPLE), [0, 0, 0, 0.7, 0.3, 0.3, 0.3, 1], atol=1e-4)
    Path("new.csv").write_text("quality,range,price\n10,200,4000\n5,500,8000\n0,350,5000\n")
    np.testing.assert_allclose([float(r[-1]) for r in predicted(SAMPLE, "new.csv")[1:]], [3.8, 2.76, 1.6], atol=1e-4)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("price,quality\n5000,3\n", "range"),
        ("price,quality,range\n5000,,300\n6000,2,300\n", "quality"),
        ("price,quality,range\n5000,30%,300\n", "quality is in %"),
        ("price,quality,range\n5000,2 to 4,300\n", "one number"),
    ],
)
def test_predict_names_what_is_wrong_with_a_table(table, message):
    Path("new.csv").write_text(table)
    assert message in run("predict", SAMPLE, "new.csv", status=1).stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 99}, "Upgrade"), ({"criteria": ["price"]}, "damaged"), ({"slope": None}, "damaged"), (None, "names")],
)
def test_predict_names_what_is_wrong_with_a_model(change, message):
    document = json.loads(SAMPLE.read_text())
    document["model"] = change and document["model"] | change
    Path("model.json").write_text(json.dumps(document))
    Path("new.csv").write_text("price,quality,range\n5000,3,300\n")
    assert message in run("predict", "model.json", "new.csv", status=1).stderr


@pytest.mark.parametrize("stretch", [1, 40])
def test_fit_recovers_a_measure_from_raw_units(stretch, tmp_path):
    x = np.vstack([np.zeros(2), np.ones(2), np.random.default_rng(0).random((20, 2))])
    y = 0.2 * x[:, 0] + 0.3 * x[:, 1] + 0.5 * x.min(axis=1)
    rows = np.column_stack([900 - 500 * x[:, 0], 4 + 12 * x[:, 1], stretch * y])
    np.savetxt("t.csv", rows, delimiter=",", header="price,memory,score", comments="")
    result = run("fit", "t.csv", "--cost", "price", "--penalty", 0, "--json")
    report = json.loads(result.stdout)
    np.testing.assert_allclose(report["measure"], [0, 0.2, 0.3, 1], atol=1e-4)
    assert report["reading"]["directions"] == ["cost", "benefit"]
    assert (report["slope"], report["intercept"]) == pytest.approx((stretch, 0), abs=1e-3)


def test_fit_can_leave_out_incomplete_rows(tmp_path):
    x = np.random.default_rng(0).random((30, 2)).round(3)
    rows = [[*map(str, row), str(row @ [0.25, 0.75])] for row in x]
    rows[0][0], rows[7][1], rows[29][2] = "", "n/a", ""
    (path := tmp_path / "t.csv").write_text("\n".join(map(",".join, [["a", "b", "y"], *rows])))
    assert re.search("line 2: a is empty. --drop-incomplete .* 3 of 30 rows", run("fit", path, status=1).stderr)
    result = run("fit", path, "--drop-incomplete", "--json")
    report = json.loads(result.stdout)
    assert "3 of 30 rows" in result.stderr
    assert [item["place"] for item in report["reading"]["left_out"]] == ["line 2", "line 9", "line 31"]
    assert (report["rows"], report["measure"]) == (27, pytest.approx([0, 0.25, 0.75, 1], abs=1e-5))


def test_a_class_that_is_mistyped_once_is_refused():
    Path("t.csv").write_text((DATA / "cases" / "class_labels.csv").read_text().replace("reject", "reject.", 1))
    assert re.search("'reject' .* and 'reject.' .* two spellings", run("fit", "t.csv", status=1).stderr)


def test_a_model_remembers_its_grades():
    grades, size = ["poor", "fair", "good"] * 4, np.repeat([0, 0.3, 0.6, 1], 3)
    y = 0.4 * np.tile([0, 0.5, 1], 4) + 0.6 * size
    Path("t.csv").write_text(
        "look,size,y\n" + "".join(f"{a},{b},{c}\n" for a, b, c in zip(grades, size, y, strict=True))
    )
    run("fit", "t.csv", "--grades", "poor,fair,good", "--penalty", 0, "-o", "model.json")
    Path("new.csv").write_text("size,look\n0.5,Good\n1,fair\n")
    assert [float(row[-1]) for row in predicted("model.json", "new.csv")[1:]] == pytest.approx([0.7, 0.8], abs=1e-3)
