"""The tables that people keep: raw units, weights and directions, numbering, totals, titles and notes."""

import csv
import io
import json
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import DATA, run

import fmjax as fm
from fmjax._cells.table import read_table
from fmjax._tables.reader import Request, named_table

CASES = DATA / "cases"
HEAD, BODY = "site,price,distance,quality\n", "North,2,3,9\nSouth,8,7,4\nEast,5,9,6\n"
PLAIN, NAMES, CRITERIA = HEAD + BODY, ["North", "South", "East"], ["price", "distance", "quality"]
SCORES, COSTS = [[2, 3, 9], [8, 7, 4], [5, 9, 6]], (True, True, False)
QUICK = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def read(tmp_path):
    def read(text, **request):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return named_table(read_table(tmp_path / "t.csv"), Request(**{"are_alternatives": True} | request))

    return read


def ranked(name, *flags):
    """Each alternative's share of first places, the report, and what was said beside it."""
    result = run("rank", CASES / name, *flags, "--seed", 0, "--count", 4000, "--json")
    report = json.loads(result.stdout)
    assert result.stderr.splitlines() == report["reading"]["notes"] + report["reading"]["warnings"]
    first = dict(zip(report["alternatives"], np.array(report["rank_acceptability"])[:, 0], strict=True))
    return first, report, result.stderr


def beside(text, *columns, before=False):
    """The table with more columns, each given as its cells with spaces between."""
    added = map(",".join, zip(*(column.split(" ") for column in columns), strict=True))
    pairs = zip(text.splitlines(), added, strict=True)
    return "".join((f"{new},{line}\n" if before else f"{line},{new}\n") for line, new in pairs)


def assert_is_the_plain_table(table, costs=(False,) * 3):
    assert (table.row_names, table.criteria, table.scaling.is_cost) == (NAMES, CRITERIA, costs)
    assert table.raw_low.tolist() == table.raw_high.tolist() == SCORES


@pytest.mark.parametrize(
    ("name", "flags", "winner", "count"),
    [
        ("raw_units.csv", ["--cost", "price"], "Ash", 3),
        ("raw_units.csv", ["--cost", "price", "--scale", "rank"], "Ash", 3),
        ("type_row.csv", [], "North", 3),
        ("transposed.csv", ["--transpose"], "PlanB", 2),
        ("units.csv", ["--cost", "price"], "B", 3),
        ("comma_name.csv", ["--criteria", '"size, inside",comfort'], "Ash", 2),
    ],
)
def test_the_best_on_everything_always_comes_first(name, flags, winner, count):
    first, _, said = ranked(name, *flags)
    assert (first[winner], len(first)) == (pytest.approx(1), count)
    assert "Warning" not in said


@pytest.mark.parametrize(
    ("name", "left_out"),
    [("extra_columns.csv", ["Supplier No", "Total", "Rank", "Notes"]), ("summary_rows.csv", ["Min", "Max", ""])],
)
def test_numbering_totals_and_summaries_are_left_out_aloud(name, left_out):
    first, report, said = ranked(name)
    assert (list(first), report["criteria"]) == (["A", "B", "C"], ["price", "quality", "service"])
    assert first["B"] == pytest.approx(0.65, abs=0.03)
    assert [item["name"] for item in report["reading"]["left_out"]] == left_out
    assert all(label in said for label in left_out)


def test_the_report_opens_with_how_the_table_was_read():
    lines = run("rank", CASES / "type_row.csv", "--count", 4000).stdout.splitlines()
    assert lines[0] == "Criteria: less is better on cost, distance; more is better on quality"
    assert lines[1].startswith("Scale: range")
    assert "'weights' on line 5 (weights, which are not used)" in lines[2]
    assert list(ranked("numeric_name.csv", "--names", "model")[0]) == ["Golf", "208", "Polo"]
    assert "x counts as 11 - x" in ranked("type_row.csv", "--scale", "none")[2]


@pytest.mark.parametrize(
    ("body", "warns"),
    [
        ("A,400,16,12\nB,900,8,9\nC,1500,4,6", True),
        ("A,0.2,4,5\nB,0.9,8,9\nC,0.5,4,6", True),
        ("A,250,16,12\nB,20,80,90\nC,300,32,16", True),
        ("A,20,40,35\nB,25,45,30\nC,28,48,41", True),
        ("A,4 kg,5 h,5\nB,6 kg,8 h,9\nC,5 kg,4 h,6", True),
        ("A,55,90,70\nB,80,60,75\nC,65,85,40", False),
        ("A,1,9,7\nB,3,6,2\nC,4,8,5", False),
    ],
)
def test_ranges_that_plainly_differ_are_pointed_out(body, warns, tmp_path):
    (tmp_path / "t.csv").write_text("name,a,b,c\n" + body)
    assert bool(re.search("Warning.*--scale.*--cost", ranked(tmp_path / "t.csv")[2])) == warns
    assert "Warning" not in ranked(tmp_path / "t.csv", "--scale", "none")[2]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rank transposed.csv", "--transpose"),
        ("rank lost_percent.csv", "line 3: '30' (a) is not written like '80%'"),
        ("rank raw_units.csv --cost prize", "Did you mean 'price'"),
        ("rank extra_columns.csv --cost total", "--cost names 'Total', which is no criterion"),
        ("rank raw_units.csv --sheet 1", "no use for --sheet"),
        ("fit uncertain.csv", "line 3: '0.2..0.6' (speed) is a range"),
    ],
)
def test_refusals_name_the_cause(arguments, message):
    command, name, *flags = arguments.split()
    assert message in run(command, CASES / name, *flags, status=1).stderr


DIRECTION_ROWS = [
    *("type,-1,-1,1", "Criteria type,min,min,max", ",Min,Min,Max", "impact,-,-,+", ",-,-,+", ",-1,-1,+1"),
    *("Direction:,cost,cost,benefit", "B/C,Non-beneficial,Non beneficial,Beneficial", "whatever,-1,-1,1"),
    *("goal,minimise,minimize,maximise", ",lower is better,lower is better,higher is better", "better,low,low,high"),
    *("min/max,\u2193,\u2193,\u2191", "benefit,0,0,1", "cost?,yes,yes,no", "Maximize,FALSE,FALSE,TRUE", "type,C,C,B"),
    *("Cost/Benefit,-1,-1,1", "Opt.,MIN,MIN,MAX", "B/C,C,C,B", "type,-1E+00,-1.0,1.0"),
]
WEIGHT_ROWS = [
    *("weights,0.5,0.2,0.3", "Weight (%),50,20,30", "Criteria Weights:,5,2,3", ",0.5,0.2,0.3", ",50%,20%,30%"),
    *("w,5,2,3", "Wj,0.33,0.33,0.33", "Importance,high,low,medium", "Gewichtung,3,1,2", "BWM weights,.5,.2,.3"),
]
PLACES = ["{rows}{head}{body}", "{head}{rows}{body}", "{head}{body}{rows}", "{head}{body}\n{rows}"]


@pytest.mark.parametrize("place", PLACES)
def test_directions_and_weights_above_or_below(place, read):
    for directions in DIRECTION_ROWS:
        assert_is_the_plain_table(read(place.format(head=HEAD, body=BODY, rows=f"{directions}\n")), COSTS)
    for weights in WEIGHT_ROWS:
        table = read(place.format(head=HEAD, body=BODY, rows=f"{weights}\n"))
        assert_is_the_plain_table(table)
        assert [item.reason for item in table.left_out] == ["weights, which are not used"], weights
        for directions in DIRECTION_ROWS[:6]:
            for rows in (f"{weights}\n{directions}\n", f"{directions}\n{weights}\n"):
                assert_is_the_plain_table(read(place.format(head=HEAD, body=BODY, rows=rows)), COSTS)


def test_weights_and_directions_under_bare_numbers(read):
    table = read("2,3,9\n8,7,4\n5,9,6\n0.5,0.2,0.3\n-1,-1,1\n")
    assert (table.raw_low.tolist(), table.scaling.is_cost) == (SCORES, COSTS)


@pytest.mark.parametrize(
    ("header", "costs"),
    [
        ("price (min),time (min),quality (max)", COSTS),
        ("price \u2193,time \u2193,quality \u2191", COSTS),
        ("price (-),time (-),quality (+)", COSTS),
        ("price [cost],time (lower is better),quality", COSTS),
        ("price (EUR),time (min),quality (-)", (False,) * 3),
        ("cost,min,max", (False,) * 3),
    ],
)
def test_directions_beside_the_names(header, costs, read):
    assert read(f"site,{header}\n{BODY}").scaling.is_cost == costs


def test_a_named_cost_adds_to_the_tables_and_settles_its_doubts(read):
    assert_is_the_plain_table(read(PLAIN + "type,min,max,max", costs=["distance"]), COSTS)
    assert_is_the_plain_table(read(PLAIN + "type,0,0,1", costs=["price", "distance"]), COSTS)
    assert read(PLAIN.replace("price", "Price (EUR)"), costs=["price"]).scaling.is_cost == (True, False, False)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + "Total,15,19,19\nAverage,5,6.33,6.33\nStd. dev.,3,3.06,2.52\n",
        HEAD + "Sum,15,19,19\n" + BODY,
        PLAIN + "Ideal,2,3,9\nAnti-ideal,8,9,4\nBest,2,3,9\nA-,8,9,4\n",
        PLAIN + "min,0,0,0\nmax,10,10,10\n",
        PLAIN + ",5,6.3,6.3\n",
        PLAIN + "Total,15,,\n",
        PLAIN + "Total,=SUM(B2:B4),=SUM(C2:C4),=SUM(D2:D4)\n",
        PLAIN + "Yhteensa,15,19,19\n",
        PLAIN + "Max Value,8,9,9\nSum of squares,93,139,133\nSQRT,9.64,11.79,11.53\n",
        PLAIN + "q,1,1,1\np,2,2,2\nweights,.2,.3,.5\n,1,1,1\n",
        PLAIN + "\nWeights\n,.2,.3,.5\n",
        PLAIN + "\n,price,distance,quality\nw,.2,.3,.5\n",
        "Project X,2024\nAll,sites\n" + PLAIN,
        beside(PLAIN, "   ", "Criterion price distance quality", "Weight .2 .3 .5"),
        beside(beside(PLAIN, "Rank 1 2 3", before=True), "Score 7.7 7.6 7.1"),
        PLAIN + "Painotus,0.5,0.2,0.3\n",
        PLAIN + "Indifference threshold,1,1,1\nVeto,5,5,5\n",
        "Sites for 2025\nPrepared in May, 2024\n\n" + PLAIN + "\nSource: survey, 2024\nAll prices are net\n",
        HEAD + "Inland\n" + BODY.replace("East", "Coast\nEast"),
        HEAD + ",EUR,km,\n" + BODY,
        HEAD + "Unit,1000 EUR,km,1-10\n" + BODY,
        ",C1,C2,C3\n" + PLAIN,
        "site,Money,Site,Site\n,price,distance,quality\n" + BODY,
        beside(PLAIN, "S.No. 1 2 3", "SiteID 104 87 12", before=True),
        beside(PLAIN, "Lfd 1 2 3", before=True),
        beside(PLAIN, "country DE DE FR", before=True),
        beside(PLAIN, "Score 14 19 20", "Ranking 3 2 1", "Notes  2024 late"),
        beside(PLAIN, "Score .71 .2 .43", "Position 1 3 2"),
        beside(PLAIN, "WeightedScore 4.3 6.6 6.1", "Average 4.67 6.33 6.67"),
        beside(PLAIN, "Punkte 14 19 20"),
        beside(PLAIN, "everything 14 19 20"),
        beside(PLAIN, "updated 2024-01-02 2024-03-04 2024-05-06"),
        beside(PLAIN, "No 1 2 3", before=True) + "Total,,15,19,19\n,Weight,0.5,0.2,0.3\n",
        beside(PLAIN, "Total 14 19 20") + "Weights,0.5,0.2,0.3,1\nMean,5,6.33,6.33,17.67\n",
    ],
)
def test_what_surrounds_the_scores_is_left_out(text, read):
    table = read(text)
    assert_is_the_plain_table(table)
    assert table.left_out or table.other_areas


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("South", "Max"),
        PLAIN.replace("East", "Min"),
        PLAIN.replace("East", "Target"),
        PLAIN.replace("East", "Light weight"),
        PLAIN.replace("East", "Total Energies"),
        PLAIN.replace("North", "3M").replace("South", "7 Eleven"),
        PLAIN.replace("price", "weight").replace("distance", "Total cost").replace("quality", "Review score"),
        PLAIN.replace("price", "Number of rooms").replace("distance", "location").replace("quality", "Quality index"),
        PLAIN.replace("price", "5G").replace("distance", "2024 sales"),
        PLAIN.replace("site", "Criteria"),
        PLAIN.replace("price", "Octane no").replace("distance", "Score").replace("quality", "Final"),
        "car,price,score\nA,1,2\nB,2,1\n",
        "name,a,b\nA,3,6\nB,1,0\nC,7,2\n",
        "name,a,b,c\nA,1,0,1\nB,0,0,0\nC,0,0,0\n",
        "type,cost,benefit\nA,1,2\nB,2,1\n",
        "name,a,b\nA,-1,1\nB,1,-2\nC,0,1\n",
        "name,a,b,c\nA,1,1,1\nB,0.2,0.3,0.5\nC,0.9,0.1,0.4\n",
    ],
)
def test_a_plain_table_loses_nothing_to_its_names(text, read):
    (_, *header), *rows = csv.reader(io.StringIO(text))
    table = read(text)
    assert (table.criteria, table.row_names, table.left_out) == (header, [row[0] for row in rows], [])
    assert table.low.tolist() == table.high.tolist() == [list(map(float, row[1:])) for row in rows]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("EUR 8|EUR 3.5", [8, 3.5]),
        ("\u20ac8|-\u20ac3", [8, -3]),
        ("8,5 \u20ac|3 \u20ac", [8.5, 3]),
        ("$1,200|$950", [1200, 950]),
        ("1,200|15,000", [1200, 15000]),
        ("$1.2M|$0.9M", [1.2, 0.9]),
        ("8 days|1 day", [8, 1]),
        ("8 km/h|0", [8, 0]),
        ("8/10|6 / 10", [8, 6]),
        ("4 out of 5|3 out of 5", [4, 3]),
        ("80 m\u00b2|65 m\u00b2", [80, 65]),
        ("5.1 l/100km|6 l/100km", [5.1, 6]),
        ("80%|12.345 %", [0.8, 0.12345]),
        ("Yes|no", [1, 0]),
        ("FALSE|TRUE", [0, 1]),
    ],
)
def test_a_unit_common_to_a_column_is_stripped(cells, values, read):
    table = read('name,b,a\nx,1,"{}"\ny,3,"{}"\n'.format(*cells.split("|")))
    np.testing.assert_allclose(table.low, np.transpose([[1, 3], values]))


@pytest.mark.parametrize("cell", ["0.2..0.6", "0.2 to 0.6", "0.2\u20130.6", "0.2 - 0.6", "0.2\u20260.6", ".2 .. .6"])
def test_ranges_give_both_ends_on_one_scale(cell, read):
    text = (CASES / "uncertain.csv").read_text().replace("0.2..0.6", cell)
    table = read(text)
    assert (table.low.tolist(), table.high.tolist()) == ([[0.5, 0.5], [0.2, 0.5]], [[0.5, 0.5], [0.6, 0.5]])
    table = read(text, costs=["speed"])
    np.testing.assert_allclose([table.low, table.high], [[[0.25, 0.5], [0, 0.5]], [[0.25, 0.5], [1, 0.5]]])


def test_ranges_with_signs_and_units(read):
    table = read("name,a,b,c\nx,-3..-1,20-30%,$2 to $6\ny,1e-3,40%,$3\n")
    np.testing.assert_allclose([table.low[0], table.high[0]], [[-3, 0.2, 2], [-1, 0.3, 6]])


TURNED = "what,North,South,East\nprice,2,8,5\ndistance,3,7,9\nquality,9,4,6\n"


def test_transposed_tables(read):
    assert_is_the_plain_table(read("Three sites\n\n" + TURNED + "Total,14,19,20\nSource: us\n", transpose=True))
    assert_is_the_plain_table(read(beside(TURNED, "weight .5 .2 .3", "type min min max")), COSTS)
    assert read(TURNED, transpose=False).row_names == CRITERIA
    with pytest.raises(ValueError, match=r"line 3: 'x' \(distance\) is not a number"):
        read(TURNED.replace("7", "x"), transpose=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TURNED, "rows have names such as 'price'.*--transpose"),
        ("x,P,Q,weight\na,2,8,0.6\nb,3,7,0.4\n", "'weight' adds up.*--transpose"),
        ("x,Option 1,Option 2\na,2,8\nb,3,7\n", "'Option 1'.*--transpose"),
        ("x,P,Q\na,2 kg,8 kg\nb,3 h,7 h\n", "line 3.*--transpose"),
        (PLAIN + "type,0,0,1\n", "line 5: '0'.*--cost"),
        (PLAIN + "type,min,,max\n", "line 5: the direction of distance.*--cost"),
        (PLAIN + "weights,-0.5,-0.2,0.3\n", "line 5: a negative weight.*--cost"),
        (PLAIN + "type,min,min,max\nsign,+,-,+\n", "line 6: it contradicts"),
        (HEAD + ",min,mn,max\n" + BODY, "line 2: 'mn'.*--cost"),
        (HEAD + ",-,-,-\n" + BODY, "line 2: its dashes.*--cost"),
        (PLAIN + "Priority,3,1,2\n", "line 5: 'Priority' could be weights"),
        (PLAIN.replace("2,3,9", "n/a,n/a,n/a"), r"line 2: 'n/a' \(price\)"),
        ("x,Weighting,P,Q\na,3,2,8\nb,5,3,7\n", "'Weighting'.*--transpose"),
        (PLAIN + ",3,1,2\n", "line 5: it has no name"),
        (PLAIN + "Max,10,10,10\n", "line 5: 'Max' looks like a summary"),
        (PLAIN + "West,-,-,-\n", r"line 5: '-' \(price\)"),
        (PLAIN + "West,n/a,n/a,n/a\n", r"line 5: 'n/a' \(price\)"),
        (beside(PLAIN, "Score 7 2 4"), "'Score' could be a criterion.*--criteria"),
        (beside(PLAIN, "Rank 17 120 43"), "'Rank' could be a criterion.*--criteria"),
        (beside(PLAIN, "time 3h 2h 40min"), r"line 4: '40min' \(time\)"),
        (beside(PLAIN, "time <3 <2 <4"), r"line 2: '<3' \(time\)"),
        (beside(PLAIN, "time 3 6..2 4"), "line 3.*runs downwards"),
        (beside(PLAIN, "safe Yes No maybe"), r"line 4: 'maybe' \(safe\)"),
        (beside(PLAIN, "time #REF! #REF! #REF!"), "line 2.*spreadsheet's error"),
        (PLAIN.replace("East", "North"), "line 4: a second alternative.*--names"),
    ],
)
def test_what_the_file_does_not_settle_is_refused(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("name", ["Total", "score", "Rank", "y"])
def test_a_target_is_kept_whatever_it_is_called(name, read):
    for target in (True, name):
        table = read(beside(PLAIN, f"{name} 14 19 20", "Notes   "), target=target)
        assert_is_the_plain_table(table)
        assert (table.target.name, table.target.numbers.tolist()) == (name, [14, 19, 20])


def test_class_labels_stay_text_and_chosen_columns_keep_their_rows(read):
    target = read((CASES / "class_labels.csv").read_text(), target=True, are_alternatives=False).target
    assert (target.cells, target.numbers) == (["reject"] * 4 + ["accept"] * 4, None)
    table = read("grade,a,b\naverage,1,2\nbest,5,6\naverage,3,4\n", target="grade", are_alternatives=False)
    assert (table.target.cells, table.low.tolist()) == (["average", "best", "average"], [[1, 2], [5, 6], [3, 4]])
    table = read("site,price,note,quality\nNorth,EUR 2,,9\n", criteria=["Quality", "price"], are_alternatives=False)
    assert (table.header, table.cells) == (["site", "price", "note", "quality"], [["North", "EUR 2", "", "9"]])
    assert table.raw_low.tolist() == [[9, 2]]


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


def test_a_comment_of_bare_separators_is_no_header(read):
    table = read("# ,,\n2,3,9\n8,7,4\n5,9,6\n")
    assert (table.criteria, table.raw_low.tolist()) == (["x1", "x2", "x3"], SCORES)


def test_measures_without_the_empty_set(tmp_path):
    expected = [0, 0.2, 0.3, 0.6, 0.1, 0.4, 0.5, 1]
    assert fm.load(CASES / "no_empty_set.txt", order="binary").tolist() == expected
    assert fm.load(CASES / "fit_report.txt").tolist() == [0, 0.2, 0.3, 1]
    assert json.loads(run("inspect", CASES / "fit_report.txt", "--json").stdout)["shapley"]["mean"] == pytest.approx(
        [0.45, 0.55]
    )
    for grid in ([expected[1:]] * 2, np.transpose([expected[1:]] * 2)):
        np.savetxt("batch.txt", grid)
        assert fm.load("batch.txt", order="binary").tolist() == [expected] * 2
    (tmp_path / "named.csv").write_text("{price};0.2\n{size};0.3\n{price,size};1\n")
    assert fm.load("named.csv").tolist() == [0, 0.2, 0.3, 1]
    assert json.loads(run("inspect", "named.csv", "--json").stdout)["criteria"] == ["price", "size"]
    np.savetxt("short.txt", np.delete(expected, 3))
    with pytest.raises(ValueError, match="7 numbers"):
        fm.load("short.txt", order="binary")


@settings(QUICK, max_examples=60)
@given(
    scores=st.lists(st.lists(st.integers(200, 9999), min_size=3, max_size=3), min_size=2, max_size=6),
    forms=st.lists(st.sampled_from(["{}", "EUR {}", "${}", "{} days", "{}/100", "{}kg"]), min_size=3, max_size=3),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    extras=st.lists(st.sampled_from(["weights .5 .25 .25", "type min max min"]), unique=True),
    is_above=st.booleans(),
    transpose=st.booleans(),
)
def test_any_way_of_writing_a_table_reads_back(scores, forms, separator, mark, extras, is_above, transpose, read):
    scores = np.array(scores) / 100
    body = [
        [
            f"Row, {chr(65 + i)}",
            *(form.format(f"{x:.2f}".replace(".", mark)) for form, x in zip(forms, row, strict=True)),
        ]
        for i, row in enumerate(scores)
    ]
    more = [extra.replace(".", "0" + mark).split() for extra in extras]
    rows = [["name", "a", "b", "c"], *(more + body if is_above else body + more)]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(zip(*rows, strict=True) if transpose else rows)
    table = read(text.getvalue(), transpose=transpose, criteria=["a", "b", "c"])
    assert (table.row_names, table.raw_low.tolist()) == ([row[0] for row in body], scores.tolist())
    assert any(table.scaling.is_cost) == ("type min max min" in extras)


@pytest.mark.xfail(strict=True, reason="The reader takes the first row for a count of the others.")
def test_a_row_of_twos_above_two_others_is_an_alternative(read):
    assert read("name,a,b,c\nA,2.00,2.00,2.01\nB,2.00,2.00,2.00\nC,2.00,2.06,5.77\n").row_names == ["A", "B", "C"]


ODD_CELLS = ["", "1", "2", "-1", "0", "0.5", "1,234", "50%", "$3", "1..2", "Yes", "min", "max", "+", "-", "n/a", "=A1"]
ODD_CELLS += ["A", "B", "name", "Total", "Rank", "score", "weights", "type", "criteria", "1e999", "\u00b2", "Notes"]


@settings(QUICK, max_examples=300)
@given(
    rows=st.lists(st.lists(st.sampled_from(ODD_CELLS + list("123456789") * 3), max_size=5), max_size=7),
    request=st.fixed_dictionaries(
        {"transpose": st.sampled_from([None, True]), "target": st.booleans(), "are_alternatives": st.booleans()}
    ),
)
def test_any_table_is_read_whole_or_refused_by_name(rows, request, read):
    try:
        table = read("\n".join(map(";".join, rows)), **request)
    except ValueError as error:
        refusal = str(error)
    else:
        assert table.low.shape == (len(table.row_names), len(table.criteria))
        assert (table.low <= table.high).all()
        return
    assert "t.csv" in refusal
