"""The tables that people keep: raw units, weights and directions, grades, numbering, totals, titles and notes."""

import csv
import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from inside import table_of
from support import DATA, readings, run

CASES = DATA / "cases"
HEAD, BODY = "site,sun,access,quality\n", "North,2,3,9\nSouth,8,7,4\nEast,5,9,6\n"
PLAIN, NAMES, CRITERIA = HEAD + BODY, ["North", "South", "East"], ["sun", "access", "quality"]
SCORES, COSTS = [[2, 3, 9], [8, 7, 4], [5, 9, 6]], (True, True, False)
QUICK = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text):
    Path("t.csv").write_text(text, "utf-8")
    return "t.csv"


def read(text, flags="", command="rank"):
    return table_of(command, saved(text), *shlex.split(flags))


def beside(text, *columns, before=False):
    """The table with more columns, each given as its cells with spaces between."""
    added = map(",".join, zip(*(column.split(" ") for column in columns), strict=True))
    pairs = zip(text.splitlines(), added, strict=True)
    return "".join((f"{new},{line}\n" if before else f"{line},{new}\n") for line, new in pairs)


def essence(table):
    return table.row_names, table.criteria, table.raw_low.tolist(), table.scaling.is_cost


def plain(costs=(False,) * 3):
    return NAMES, CRITERIA, SCORES, costs


@pytest.mark.parametrize(
    ("arguments", "winner", "share", "said"),
    [
        ("bare_price.csv --cost Price", "Bea", 0.99, "less is better on Price"),
        ("unlike_columns.csv", "Elk", 0.9, "Scale: range .*\nThe columns are not on one scale"),
        ("hash_row.csv --transpose", "Bora", 0.5, "Comfort, # of seats, Safety"),
        ("grades.csv --grades poor,fair,good", "Breeze", 0.5, r"Comfort \(poor < fair < good\)"),
        ("type_row.csv", "North", 0.99, r"on cost, distance; more is better on quality\n(?s:.*)'weights' on line 5"),
    ],
)
def test_the_right_alternative_wins_and_the_report_says_how_it_read(arguments, winner, share, said):
    name, *flags = arguments.split()
    command = ("rank", CASES / name, *flags, "--seed", 0, "--count", 4000)
    result = run(*command, "--json")
    report = json.loads(result.stdout)
    assert report["rank_acceptability"][report["alternatives"].index(winner)][0] > share
    assert result.stderr.splitlines() == report["reading"]["notes"]
    assert re.search(said, run(*command).stdout)


def test_a_refusal_prints_whole_commands_that_a_shell_takes_as_they_are():
    Path("-it's $(1).csv").write_text('name,"Price, ""net"" $HOME",b,c\nA,1,2,3\nB,2,1,4\nC,3,3,1\n')
    refusal = run("rank", "--count", 4000, "--json", "--seed", 0, "--", "-it's $(1).csv", status=1).stderr
    commands = [shlex.split(line) for line in refusal.splitlines() if line.startswith("  fmjax ")]
    reports = [json.loads(run(*command[1:]).stdout) for command in commands]
    assert [(report["count"], report["reading"]["directions"][0]) for report in reports] == [
        (4000, "cost"),
        (4000, "benefit"),
    ]


@pytest.mark.parametrize(
    ("body", "is_scaled"),
    [
        ("A,400,16,12\nB,900,8,9\nC,1500,4,6", True),
        ("A,0.2,4,5\nB,0.9,8,9\nC,0.5,4,6", True),
        ("A,250,16,12\nB,20,80,90\nC,300,32,16", True),
        ("A,20,40,35\nB,25,45,30\nC,28,48,41\nD,22,43,33", True),
        ("A,4 kg,5 h,5\nB,6 kg,8 h,9\nC,5 kg,4 h,6", True),
        ("A,80%,5,5\nB,60%,8,9\nC,50%,4,6", True),
        ("A,55,90,70\nB,80,60,75\nC,65,85,40", False),
        ("A,1,9,7\nB,2,6,2\nC,1,8,5", False),
        ("A,1,9,7\nB,1,6,2", False),
    ],
)
def test_columns_that_plainly_differ_are_put_on_one_scale(body, is_scaled):
    table = read("name,a,b,c\n" + body)
    assert (table.scaling.method, len(table.notes)) == (("range", 1) if is_scaled else ("none", 0))
    assert read("name,a,b,c\n" + body, "--scale none").low.tolist() == table.raw_low.tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rank lost_percent.csv", "line 3: '30' (a) is not written like '80%'"),
        ("rank ditto.csv", "line 5: a quotation mark is left open"),
        ("rank open_quote.csv", "line 3: a quotation mark is left open"),
        ("rank thousands.csv", "line 3: a number stands under 'Notes'. If 1,200"),
        ("rank raw_units.csv --cost prize", "Did you mean 'price'"),
        ("rank raw_units.csv --sheet 1", "no use for --sheet"),
        ("rank grades.csv --grades poor,good", "line 4: 'fair' (Comfort) is not among the grades"),
        ("fit uncertain.csv", "line 3: '0.2..0.6' (speed) is a range"),
    ],
)
def test_refusals_name_the_cause(arguments, message):
    command, name, *flags = arguments.split()
    assert message in run(command, CASES / name, *flags, status=1).stderr


DIRECTION_ROWS = [
    *("type,-1,-1,1", "Criteria type,min,min,max", ",Min,Min,Max", "impact,-,-,+", ",-,-,+", ",-1,-1,+1"),
    *("Direction:,cost,cost,benefit", "B/C,Non-beneficial,Non beneficial,Beneficial", "whatever,min,min,max"),
    *("goal,minimise,minimize,maximise", ",lower is better,lower is better,higher is better", "better,low,low,high"),
    *(
        "min/max,\u2193,\u2193,\u2191",
        "type,C,C,B",
        ",Negative,Negative,Positive",
        "Cost/Benefit,-1,-1,1",
        "Opt.,MIN,MIN,MAX",
        "type,-1.0,-1.0,1.0",
    ),
]
WEIGHT_ROWS = [
    "weights,0.5,0.2,0.3",
    "Weight (%),50,20,30",
    "Criteria Weights:,5,2,3",
    "Importance,high,low,medium",
    "Weightage %,50,20,30",
]
PLACES = ["{rows}{head}{body}", "{head}{rows}{body}", "{head}{body}{rows}", "{head}{body}\n{rows}"]


@pytest.mark.parametrize("place", PLACES)
def test_directions_and_weights_above_or_below(place):
    for directions in DIRECTION_ROWS:
        assert essence(read(place.format(head=HEAD, body=BODY, rows=f"{directions}\n"))) == plain(COSTS), directions
    for weights in WEIGHT_ROWS:
        table = read(place.format(head=HEAD, body=BODY, rows=f"{weights}\n"))
        assert essence(table) == plain()
        assert [item.reason for item in table.left_out] == ["weights, which are not used"], weights
        for rows in (f"{weights}\n{DIRECTION_ROWS[0]}\n", f"{DIRECTION_ROWS[2]}\n{weights}\n"):
            assert essence(read(place.format(head=HEAD, body=BODY, rows=rows))) == plain(COSTS)


@pytest.mark.parametrize(
    ("header", "costs"),
    [
        ("price (min),time (min),quality (max)", COSTS),
        ("price \u2193,time \u2193,quality \u2191", COSTS),
        ("price (-),time (-),quality (+)", COSTS),
        ("price MIN,time Min.,quality MAX", COSTS),
        ("price_cost,time_cost,quality_benefit", COSTS),
        ("price [cost],time (lower is better),quality - higher is better", COSTS),
        ("price (max),time,quality", (False,) * 3),
    ],
)
def test_marks_on_every_heading_are_directions(header, costs):
    assert read(f"site,{header}\n{BODY}").scaling.is_cost == costs


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"site,{header}\n{BODY}"
            for header in (
                "Price (EUR),Lead time,quality",
                "unitCost,Fees,quality",
                "C1 (Price),C2 (Risk),C3 (Quality)",
                "a \u2193,b \u2193,quality",
                "a (min),b (min),quality",
                "Min heat,Min noise,Max room",
            )
        ),
        ",Costs,Costs,Merits\n" + PLAIN,
        PLAIN + "type,0,0,1\n" + "sign,-,-,\n",
        PLAIN + "type,min,min,\n",
        PLAIN + "weights,-0.5,-0.2,0.3\n",
        PLAIN + "whatever,-1,-1,1\n",
        HEAD + ",min,min,mx\n" + BODY,
        PLAIN + "\nNote: sun and access are cost criteria\n",
        PLAIN + "\nCriterion,Kind\nsun,cost\naccess,C\nquality,B\n",
        PLAIN + "\nCriterion,Share,Type\nsun,0.2,-1\naccess,0.3,-1\nquality,0.5,1\n",
        beside(PLAIN, "   ", "Criterion sun access quality", "Kind min min max"),
        "2,3,9\n8,7,4\n5,9,6\n0.5,0.2,0.3\n-1,-1,1\n",
    ],
)
def test_any_other_sign_of_a_cost_is_refused_with_a_command_for_each_reading(text):
    found = [essence(table)[2:] for table in readings("rank", saved(text), cause="--cost").values()]
    assert (SCORES, COSTS) in found
    assert (SCORES, (False,) * 3) in found


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + "type,0,0,1\n",
        PLAIN + "type,min,min,max\nsign,+,-,+\n",
        HEAD + ",-,-,-\n" + BODY,
        PLAIN + "Note: on some, lower is better\n",
        "site,Speed \u2193 (Gbps),Speed \u2191 (Mbps),quality \u2191\n" + BODY,
    ],
)
def test_unclear_directions_are_never_passed_over(text):
    assert "--cost none" in readings("rank", saved(text))


def test_a_named_cost_adds_to_the_tables_and_settles_its_doubts():
    assert essence(read(PLAIN + "type,min,max,max", "--cost access")) == plain(COSTS)
    assert essence(read(PLAIN + "type,0,0,1", "--cost sun --cost access")) == plain(COSTS)
    assert essence(read(PLAIN + "type,min,max,max", "--cost None")) == plain()
    assert read("site,Price (EUR),Risk,c\n" + BODY, "--cost price").scaling.is_cost == (True, False, False)
    found = readings("rank", saved("site,a \u2193,b,c\n" + BODY), "--cost", "b")
    assert [table.scaling.is_cost for table in found.values()] == [COSTS, (False, True, False)]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN + "Total,15,19,19\nAverage,5,6.33,6.33\n",
        HEAD + "Sum,15,19,19\n" + BODY,
        PLAIN + "Best,2,3,9\nWorst,8,9,4\n",
        PLAIN + "Total,15,,\n",
        PLAIN + "\nWeights\nweights,.2,.3,.5\n",
        PLAIN + "\n" + HEAD + "weights,.2,.3,.5\n",
        "Project X,2024\nAll,sites\n" + PLAIN,
        "Sites for 2025\nPrepared in May, 2024\n\n" + PLAIN + "\nSource: survey, 2024\nAll prices are net, in EUR\n",
        HEAD + "Inland\n" + BODY.replace("East", "Coast\nEast"),
        HEAD + ",h,km,\n" + BODY,
        HEAD + "Unit,1000 EUR,km,1-10\n" + BODY,
        ",C1,C2,C3\n" + PLAIN,
        "site,Place,,\n,sun,access,quality\n" + BODY,
        beside(PLAIN, "S.No. 1 2 3", before=True),
        beside(PLAIN, "SiteID 104 87 12", before=True),
        beside(PLAIN, "Lfd 1 2 3", before=True),
        beside(PLAIN, "country DE DE FR", before=True),
        beside(PLAIN, "country DE DE FR"),
        beside(PLAIN, "No 1 2 3"),
        "# scores are 1, 2, 3, 4, 5, 6\n" + beside(PLAIN, "Notes x y z").replace(",y", ',"Good.\nSizes 8, 10, 12"'),
        beside(PLAIN, "Total 14 19 20", "Ranking 3 2 1", "Notes  soon late"),
        beside(PLAIN, "Average 4.67 6.33 6.67"),
        beside(PLAIN, "updated 2024-01-02 2024-03-04 2024-05-06"),
        beside(PLAIN, "No 1 2 3", before=True) + "Total,,15,19,19\n,Weight,0.5,0.2,0.3\n",
        beside(PLAIN, "Total 14 19 20") + "Weights,0.5,0.2,0.3,1\nMean,5,6.33,6.33,17.67\n",
    ],
)
def test_what_its_place_or_its_label_and_formula_give_away_is_left_out_aloud(text):
    table = read(text)
    assert essence(table) == plain()
    assert table.left_out


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("South", "Max"),
        PLAIN.replace("East", "Min"),
        PLAIN.replace("East", "Light weight"),
        PLAIN.replace("East", "Total Energies"),
        PLAIN.replace("East", "#3 on the list"),
        PLAIN.replace("North", "3M").replace("South", "7 Eleven"),
        PLAIN.replace("sun", "Total area").replace("access", "Mean depth").replace("quality", "Review score"),
        PLAIN.replace("sun", "Number of rooms").replace("access", "location").replace("quality", "Quality index"),
        PLAIN.replace("sun", "5G").replace("access", "2024 sales"),
        PLAIN.replace("site", "Type").replace("sun", "Octane no").replace("quality", "Final"),
        "name,a,b\nA,3,6\nB,1,0\nC,7,2\n",
        "name,a,b,c\nA,1,0,1\nB,0,0,0\nC,0,0,0\n",
        "name,a,b\nA,-1,1\nB,1,-2\nC,0,1\n",
        "name,a,b,c\nA,1,1,1\nB,0.2,0.3,0.5\nC,0.9,0.1,0.4\n",
        "name,a,b,c\nA,2.00,2.00,2.01\nB,2.00,2.00,2.00\nC,2.00,2.06,5.77\n",
        "x,a,b\nA,1,0\nB,0,1\nC,0.5,0.5",
        "x,a,b\nA,1,9\nB,3,7\nC,5,5\nD,7,3\nE,9,1",
        "x,a,b,c\nA,18,16,10\nB,10,12,18\nC,14,15,15\nD,14,15,15",
        "x,a,b,c\nA,51,32,17\nB,12,44,44\nC,73,8,19\nD,25,26,49\nE,38,57,5\nF,9,13,78\nG,64,21,15",
        "x,a,b\nU,1,7\nV,4,2\nW,5,3",
        "n,a,b\nA,1e300,1\nB,-1e300,2\nC,0,5",
    ],
)
def test_a_plain_table_is_read_whole(text):
    (_, *header), *rows = csv.reader(io.StringIO(text))
    table = read(text)
    assert (table.criteria, table.row_names, table.left_out) == (header, [row[0] for row in rows], [])
    assert table.raw_low.tolist() == table.raw_high.tolist() == [list(map(float, row[1:])) for row in rows]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (beside(PLAIN, "Article 52310 48127 61004", before=True), "'Article' could label the rows"),
        ("Model,sun,access,quality\n208,2,3,9\n308,8,7,4\n508,5,9,6\n", "'Model' could label the rows"),
        ("Phone,sun,access,quality\n13 Pro,2,3,9\n14 Pro,8,7,4\n15 Pro,5,9,6\n", "'Phone' could label the rows"),
        ("a,sun,access,quality\n1,2,3,9\n2,8,7,4\n3,5,9,6\n", "'a' could label the rows"),
        (beside(PLAIN, "stock few 12 many"), "'stock' has the number 12"),
        ("site,sun,land,access,quality\nNorth,2,DE,3,9\nSouth,8,FR,7,4\nEast,5,IT,9,6\n", "'land' is text among"),
        ("Prepared,in,May,by us\n" + PLAIN, "line 1 and line 2 could be the header"),
        ("town,2023,2022,2021\n" + BODY, "Line 1 could be data"),
        ("Speaker,125,250,500\n" + BODY, "Line 1 could be data"),
        ("Product,18-24,25-34,35-44\n" + BODY, "Line 1 could be data"),
        ("Supplier,sun,access,quality\n101,2,3,9\n205,8,7,4\n317,5,9,6\n", "'Supplier' could label the rows"),
        (beside(PLAIN, "ID 1042 2077 1533"), "'ID' has the name of a label"),
        (beside(PLAIN, "Rank 3 1 2"), "'Rank' holds the ranks"),
        (beside(PLAIN, "Si+ .3 .1 .2", "Si- .1 .5 .2", "Pi .25 .83 .5"), "'Si\\+' has the name of a result"),
        (beside(PLAIN, "Type Cost Benefit Cost"), "directions of criteria"),
        *((f"{PLAIN}{label},7,3,5\n", "Line 5") for label in ("Ideal best", "Negative ideal", "# Old", "AHP weights")),
        (PLAIN + "Zork,50,30,20\n", "adds up as percentages"),
        ("town,2019,2020,2021\n" + BODY, "Line 1 could be data"),
    ],
)
def test_a_column_or_a_header_in_doubt_is_refused(text, cause):
    assert SCORES in [table.raw_low.tolist() for table in readings("rank", saved(text), cause=cause).values()]


@pytest.mark.parametrize(
    ("cells", "order", "values"),
    [
        ("poor Good fair", "poor,fair,Good", [0, 1, 0.5]),
        ("high low low", "low,high", [1, 0, 0]),
        ("B A+ C", "C,B,A+", [0.5, 1, 0]),
        ("++ o -", "-,o,++", [1, 0.5, 0]),
        ("H L M", "L,M,H", [1, 0, 0.5]),
        ("Good Poor Satisfactory", "Poor,Satisfactory,Good", [1, 0, 0.5]),
        ("*** * **", "*,**,***", [1, 0, 0.5]),
    ],
)
def test_grades_are_never_dropped_as_text(cells, order, values):
    names, scores = "name\nX\nY\nZ", "a,b\n1,5\n4,2\n3,3"
    grades = "\n".join(["look", *cells.split()])
    for parts in ((names, scores, grades), (names, grades, scores)):
        text = "\n".join(map(",".join, zip(*map(str.splitlines, parts), strict=True)))
        table = readings("rank", saved(text), cause="'look' seems to hold grades")[shlex.join(["--grades", order])]
        assert table.raw_low[:, table.criteria.index("look")].tolist() == values
        assert table.scaling.method == "range"


def test_a_table_of_grades_alone_on_two_scales():
    text = "name,a,b,c\nA,gut,B,mies\nB,mies,A,gut\nC,so so,B,gut\n"
    with pytest.raises(ValueError, match="--grades"):
        read(text)
    table = read(text, "--grades 'mies,so so,gut' --grades C,B,A")
    assert (table.row_names, table.raw_low.tolist()) == (list("ABC"), [[1, 0.5, 0], [0, 1, 1], [0.5, 0.5, 1]])
    assert "different words" in run("rank", "t.csv", "--grades", "a,A", status=2).stderr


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
def test_a_unit_common_to_a_column_is_stripped(cells, values):
    table = read('name,b,a\nx,1,"{}"\nz,3,"{}"\n'.format(*cells.split("|")))
    np.testing.assert_allclose(table.raw_low, np.transpose([[1, 3], values]))


@pytest.mark.parametrize("cell", ["0.2..0.6", "0.2 to 0.6", "0.2\u20130.6", "0.2 - 0.6", "0.2\u20260.6", ".2 .. .6"])
def test_ranges_give_both_ends_on_one_scale(cell):
    text = (CASES / "uncertain.csv").read_text().replace("0.2..0.6", cell)
    table = read(text)
    assert (table.low.tolist(), table.high.tolist()) == ([[0.5, 0.5], [0.2, 0.5]], [[0.5, 0.5], [0.6, 0.5]])
    table = read(text, "--cost speed")
    np.testing.assert_allclose([table.low, table.high], [[[0.25, 0.5], [0, 0.5]], [[0.25, 0.5], [1, 0.5]]])


def test_ranges_with_signs_and_units():
    table = read("name,a,b,c\nx,-3..-1,20-30%,$2 to $6\nz,1e-3,40%,$3\n")
    np.testing.assert_allclose([table.raw_low[0], table.raw_high[0]], [[-3, 0.2, 2], [-1, 0.3, 6]])


TURNED = "what,North,South,East\nsun,2,8,5\naccess,3,7,9\nquality,9,4,6\n"


def test_transposed_tables():
    assert essence(read("Three sites\n\n" + TURNED + "Total,14,19,20\nSource: us\n", "--transpose")) == plain()
    assert essence(read(beside(TURNED, "weight .5 .2 .3", "type min min max"))) == plain(COSTS)
    assert essence(readings("rank", saved(beside(TURNED, "type min min max")))["--transpose"]) == plain(COSTS)
    with pytest.raises(ValueError, match=r"line 3: 'x' \(access\) is not a number"):
        read(TURNED.replace("7", "x"), "--transpose")
    found = readings("rank", saved(beside(TURNED + "Score,7,2,4\n", "Ideal 9 9 9 9")), "--transpose")
    assert plain() in map(essence, found.values())


@pytest.mark.parametrize(
    "text",
    [
        TURNED.replace("what", "Criteria"),
        TURNED.replace("sun", "Price"),
        TURNED.replace("sun", "C1").replace("access", "C2").replace("quality", "C3"),
        beside(TURNED, "weight 0.5 0.2 0.3"),
        beside(TURNED, "Weighting 3 5 1"),
    ],
)
def test_rows_that_look_like_criteria_are_refused(text):
    found = readings("rank", saved(text), cause="--transpose.*--no-transpose")
    assert SCORES in [table.raw_low.tolist() for table in found.values()]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,P,Q\na,2 kg,8 kg\nb,3 h,7 h\n", "line 3.*--transpose"),
        (PLAIN.replace("2,3,9", "n/a,n/a,n/a"), r"line 2: 'n/a' \(sun\)"),
        (PLAIN.replace("2,3,9", "2,,"), "line 2: access is empty"),
        (PLAIN + "West,-,-,-\n", r"line 5: '-' \(sun\)"),
        (PLAIN + "West,good,good,\n", r"line 5: 'good' \(sun\)"),
        (PLAIN + "West,5\n", "line 5: access is empty"),
        (PLAIN + "West,so,so,so\n", r"line 5: 'so' \(sun\)"),
        (PLAIN + "West,1,2,3,4\n", "line 5: it has 5 cells"),
        (PLAIN + '"West,1,2,3\n"Far,4,5,6\n', "line 5: a quotation mark"),
        (beside(PLAIN, "stock  12 "), "line 2: stock is empty"),
        (beside(PLAIN, "time 3h 2h 40min"), r"line 4: '40min' \(time\)"),
        (beside(PLAIN, "time <3 <2 <4"), r"line 2: '<3' \(time\)"),
        (beside(PLAIN, "time 3 6..2 4"), "line 3.*runs downwards"),
        (beside(PLAIN, "safe Yes No maybe"), r"line 4: 'maybe' \(safe\)"),
        (beside(PLAIN, "time #REF! #REF! #REF!"), "line 2.*spreadsheet's error"),
        (PLAIN.replace("East", "North"), "line 4: a second alternative.*--names"),
    ],
)
def test_a_faulty_row_is_named_and_never_passed_over(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("name", ["Total", "score", "Rank", "y"])
def test_a_target_is_kept_whatever_it_is_called(name):
    for flags in ("", f"--target {name}"):
        table = read(beside(PLAIN, f"{name} 14 19 20", "Notes   "), flags, "fit")
        assert essence(table) == plain()
        assert (table.target.name, table.target.numbers.tolist()) == (name, [14, 19, 20])


def test_class_labels_stay_text_and_fit_gets_commands_of_its_own():
    target = table_of("fit", CASES / "class_labels.csv").target
    assert (target.cells, target.numbers) == (["reject"] * 4 + ["accept"] * 4, None)
    table = read("grade,a,b\naverage,1,2\nbest,5,6\naverage,3,4\n", "--target grade", "fit")
    assert (table.target.cells, table.low.tolist()) == (["average", "best", "average"], [[1, 2], [5, 6], [3, 4]])
    found = readings("fit", saved(beside(PLAIN, "Score 7 2 4", "y 1 5 3")))
    assert list(found) == ["--target y --criteria sun,access,quality", "--keep Score"]


def test_a_comment_of_bare_separators_is_no_header():
    assert essence(read("# ,,\n2,3,9\n8,7,4\n5,9,6\n"))[1:3] == (["x1", "x2", "x3"], SCORES)


def test_too_many_criteria_are_refused_without_a_search_of_every_pair(monkeypatch):
    rows = np.random.default_rng(0).integers(1, 100, (10, 2000)).astype(str).tolist()
    saved("\n".join(map(",".join, [[f"k{c}" for c in range(2000)], *rows])))
    sizes = []
    monkeypatch.setattr(np, "atleast_2d", lambda a, own=np.atleast_2d: sizes.append(np.size(a)) or own(a))
    assert "2000" in run("rank", "t.csv", status=1).stderr
    assert 0 < sum(sizes) < 200 * 10 * 2000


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
def test_any_way_of_writing_a_table_reads_back(scores, forms, separator, mark, extras, is_above, transpose):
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
    table = read(text.getvalue(), "--range A1:Z99" + " --transpose" * transpose)
    assert (table.row_names, table.raw_low.tolist()) == ([row[0] for row in body], scores.tolist())
    assert any(table.scaling.is_cost) == ("type min max min" in extras)


ODD_CELLS = ["", "1", "2", "-1", "0", "0.5", "1,234", "50%", "$3", "1..2", "Yes", "min", "max", "+", "-", "n/a", "=A1"]
ODD_CELLS += ["A", "B", "name", "Total", "Rank", "score", "weights", "type", "criteria", "1e999", "\u00b2", "Notes"]
ODD_CELLS += ["price", "good", "poor", "# x"]


@settings(QUICK, max_examples=400)
@given(
    rows=st.lists(st.lists(st.sampled_from(ODD_CELLS + list("123456789") * 6), max_size=5), max_size=7),
    flags=st.sampled_from(["", "", "--transpose", "--grades poor,good"]),
    command=st.sampled_from(["rank", "fit"]),
)
def test_every_row_is_read_or_named_and_every_printed_command_runs(rows, flags, command):
    try:
        tables = [read("\n".join(map(";".join, rows)), flags, command)]
    except ValueError:
        tables = readings(command, "t.csv", *flags.split(), cause=r"t\.csv").values()
    for table in tables:
        assert table.low.shape == (len(table.row_names), len(table.criteria))
        if not table.area and not table.is_transposed:
            named = len(table.row_names) + sum(item.kind == "row" for item in table.left_out)
            filled = [row for row in rows if any(row) and row[0] != "# x"]
            assert named + (table.header is not None) >= len(filled)


@pytest.mark.parametrize(("command", "width"), [("rank", 19), ("fit", 14)])
def test_a_printed_command_names_a_family_that_takes_so_many_criteria(command, width):
    rows = np.random.default_rng(0).integers(1, 100, (6, width)).astype(str).tolist()
    saved("\n".join(map(",".join, [["Score", *(f"k{c}" for c in range(width - 1))], *rows])))
    refusal = run(command, "t.csv", status=1).stderr
    assert ["--family 2-additive" in line for line in refusal.splitlines() if "  fmjax" in line][:2] == [False, True]


def test_signs_that_are_grades_are_no_directions():
    table = read("Concept,Q,S,T\nBb,+,0,-\nCc,0,0,+\nAa,+,+,+\nDd,+,+,-", "--grades=-,0,+")
    assert table.low.tolist() == [[1, 0.5, 0], [0.5, 0.5, 1], [1, 1, 1], [1, 1, 0]]


def test_headings_with_another_unit_than_their_scores():
    assert read("Fund,1Y,3Y\nAa,7%,3%\nBb,5%,4%").criteria == ["1Y", "3Y"]


def test_data_lose_no_row_and_no_column_unsaid():
    with pytest.raises(ValueError, match="line 3: a is empty"):
        read("name,a,b,y\nu,1,5,2\nv,,,\nw,4,2,3\nx,2,2,1", command="fit")
    table = read("a,b,sex,y\n1,5,m,2\n4,2,f,3\n2,2,m,1", command="fit")
    assert [item.name for item in table.left_out] == ["sex"]
