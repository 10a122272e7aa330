"""Sheets that already hold a ranking: several tables, derived rows and columns, and uncertain scores."""

import shlex
from collections import Counter
from itertools import chain, product
from pathlib import Path

import numpy as np
import pytest
import table_reading
from inside import table_of
from scipy import stats
from support import for_release, readings

NAMES, CRITERIA = ["Gale", "Haze", "Isle", "Jade", "Kite"], ["Heat", "Room", "Finish"]
X = np.array([[250, 16, 7], [200, 12, 3], [300, 32, 8], [275, 24, 4], [225, 18, 9]], float)
WEIGHTS = np.array([0.5, 0.3, 0.2])
NORMS = np.linalg.norm(X, axis=0)
WEIGHTED = X / NORMS * WEIGHTS
IDEALS = [
    np.where([True, False, False], *ends) for ends in (np.sort(WEIGHTED, 0)[[0, -1]], np.sort(WEIGHTED, 0)[[-1, 0]])
]
DISTANCES = np.column_stack([np.linalg.norm(WEIGHTED - ideal, axis=1) for ideal in IDEALS])
CLOSENESS = DISTANCES[:, 1] / DISTANCES.sum(axis=1)
RANKS = stats.rankdata(-CLOSENESS)


def grid(values, headings=CRITERIA, names=NAMES):
    rows = [[name, *(f"{round(v, 4):g}" for v in np.atleast_1d(row))] for name, row in zip(names, values, strict=True)]
    return [["Oven", *headings], *rows] if headings else rows


def beside(*grids, gap=1):
    height = max(map(len, grids))
    widths = [max(map(len, own)) + gap for own in grids]
    padded = [
        [row + [""] * (w - len(row)) for row in own + [[]] * height] for own, w in zip(grids, widths, strict=True)
    ]
    return [[cell for own in padded for cell in own[r]] for r in range(height)]


def with_columns(values, headings):
    return grid(np.column_stack([X, values]), [*CRITERIA, *headings])


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(rows):
    Path("t.csv").write_text(rows if isinstance(rows, str) else "\n".join(map(",".join, rows)), "utf-8")
    return "t.csv"


def read(rows, flags=""):
    return table_of("rank", saved(rows), *shlex.split(flags))


def is_plain(table):
    return (table.row_names, table.criteria, table.raw_low.tolist()) == (NAMES, CRITERIA, X.tolist())


def verdicts(cases):
    return {case.name: table_reading.verdict(case, Path("t.csv")) for case in cases}


def test_no_stored_table_is_misread_however_it_is_saved():
    found = verdicts(chain(table_reading.stored_tables(), table_reading.saved_otherwise()))
    assert table_reading.WRONG not in found.values()
    dead_ends = {Path(name).stem for name, verdict in found.items() if verdict == table_reading.DEAD_END}
    # The last two have a number such as 5,667, which may be thousands.
    assert dead_ends == {"ditto", "open_quote", "thousands", "lost_percent", "unnamed_means", "worked_rows"}
    for name in ("rent", "trailing", "windows", "hash_row", "unlike_columns", "type_row", "paired_bounds"):
        assert found[f"tests/data/cases/{name}.csv"] == table_reading.RIGHT


def test_that_score_rejects_a_table_with_a_row_less():
    case = next(table_reading.honest_tables(1))
    assert verdicts([case._replace(content=case.content.rpartition(b"\n")[0])]) == {case.name: table_reading.WRONG}


@pytest.mark.parametrize("count", [450, *for_release(5000)])
def test_honest_tables_are_never_misread_and_seldom_refused(count):
    counts = Counter(verdicts(table_reading.honest_tables(count)).values())
    assert counts[table_reading.RIGHT] + counts[table_reading.REFUSED] == count
    assert counts[table_reading.REFUSED] < 0.01 * count


RESULT = grid(np.column_stack([DISTANCES, CLOSENESS, RANKS]), ["Di", "Dj", "Ci", "Sija"])
PAIRWISE = grid([[1, 2, 3], [0.5, 1, 2], [1 / 3, 0.5, 1]], names=CRITERIA)
ABOUT = grid([[0.5, 100, 400], [0.3, 0, 64], [0.2, 0, 10]], ["Share", "From", "To"], CRITERIA)
STEPS = [["Step 2"], *grid(X / NORMS), [], *grid(WEIGHTED), *grid(IDEALS, None, ["V+", "V-"]), [], ["Outcome"], *RESULT]
LAYOUTS = {
    "below": [*grid(X), [], *STEPS],
    "below, with no empty row": [*grid(X), *grid(X / NORMS)],
    "below, with no header": [*grid(X), [], *grid(X / NORMS, None)],
    "below, with no header or names": [*grid(X), [], *grid(X / NORMS, None, [""] * 5)],
    "below, under other names": [*grid(X), [], *grid(X / NORMS, ["a", "b", "c"], list("VWXYZ"))],
    "below, sorted": [*grid(X), [], RESULT[0], *sorted(RESULT[1:], key=lambda row: row[-1])],
    "below, with results beside the copies": [
        *grid(X),
        [],
        *grid(np.column_stack([WEIGHTED, DISTANCES, CLOSENESS, RANKS]), [*CRITERIA, "Di", "Dj", "Ci", "Sija"]),
    ],
    "one column below": [*grid(X), [], *grid(CLOSENESS, ["Ci"])],
    "settings below": [*grid(X), [], ["lambda", "0.5"], ["theta", "2"]],
    "after the criteria's table": [*ABOUT, [], *grid(X), [], *STEPS],
    "after pairwise comparisons": [*PAIRWISE, [], ["Scores"], *grid(X)],
    "beside": beside(grid(X), grid(X / NORMS), RESULT),
    "beside, with no empty column": beside(grid(X), RESULT, gap=0),
    "beside, with no names": beside(grid(X), [row[1:] for row in grid(X / NORMS)]),
    "beside, a row higher": beside([[], *grid(X)], grid(X / NORMS)),
    "beside, a row lower": beside(grid(X), [[], *RESULT]),
    "right of the criteria's table": beside(ABOUT, grid(X)),
    "beside and below": [*beside(grid(X), ABOUT), [], *beside(grid(X / NORMS), grid(WEIGHTED)), [], *RESULT],
    "indented": [[], *(["", "", *row] for row in [*grid(X), [], *STEPS])],
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_second_table_is_refused_and_one_command_takes_the_scores(name):
    assert any(map(is_plain, readings("rank", saved(LAYOUTS[name])).values()))


@pytest.mark.parametrize(
    "rows",
    [
        [line for row in grid(X) for line in (row, [])],
        [*grid(X)[:3], [], ["Larger ones"], *grid(X)[3:]],
        [[*row[:3], "", *row[3:]] for row in grid(X)],
        [[row[0], "", *row[1:]] for row in grid(X)],
    ],
)
def test_a_table_that_is_only_spaced_out_stays_whole(rows):
    assert is_plain(read(rows))


def test_a_header_that_comes_again_may_go_on_with_the_table():
    found = readings("rank", saved([*grid(X)[:4], [], grid(X)[0], *grid(X)[4:]]), cause="several tables")
    assert {flags: table.row_names for flags, table in found.items()} == {
        "--range A1:D4": NAMES[:3],
        "--range A6:D8": NAMES[3:],
        "--range A1:D8": NAMES,
    }


def test_a_range_counts_rows_as_a_spreadsheet_does_and_cells_keep_their_places():
    text = 'sep=,\nx,Oven,"Heat\n(K)",Room\n9,Gale,1,2\n9,Haze,4,3\n9,Isle,5,oops\n9,Jade,7,8\n'
    for cells in ("B1:D3", "$d$3:$b$1", "B:D3"):
        assert read(text, f"--range {cells}").raw_low.tolist() == [[1, 2], [4, 3]]
    assert read(text, "--range B1:D2,B5:D5").raw_low.tolist() == [[1, 2], [7, 8]]
    for cells, message in (("B:D", "line 6: 'oops'"), ("F1:G9", "nothing in F1:G9.*A1:D5"), ("B2", "two corners")):
        with pytest.raises(ValueError, match=message):
            read(text, f"--range {cells}")


ODD_ROWS = {
    "a sum": (["Zork"], [X.sum(axis=0)]),
    "a mean": (["Zork"], [X.mean(axis=0)]),
    "a norm, and a row beyond it": (["Zork", "Quux"], [NORMS, [1, 2, 3]]),
    "extremes": (["A+", "A-"], [[200, 32, 9], [300, 12, 3]]),
    "weights": (["Zork"], [WEIGHTS]),
    "a total that does not add up": (["Total"], [[1, 2, 3]]),
    "a target": (["Target"], [[240, 20, 5]]),
    "a standard deviation": (["Std. dev."], [X.std(axis=0)]),
    "the ends of a scale": (["min", "max"], [[0, 0, 0], [500, 50, 10]]),
    "no name": ([""], [[3, 1, 2]]),
}


@pytest.mark.parametrize(("name", "is_above"), list(product(ODD_ROWS, (False, True))))
def test_a_row_that_may_be_derived_is_refused_and_can_be_left_out_or_kept(name, is_above):
    (header, *body), (labels, values) = grid(X), ODD_ROWS[name]
    more = grid(values, None, labels)
    without, whole = readings("rank", saved([header, *(more[::-1] + body if is_above else body + more)])).values()
    assert is_plain(without)
    assert len(whole.row_names) == 5 + len(labels)


def test_a_range_vouches_for_the_rows_or_the_columns_that_it_names():
    rows = [*with_columns([7, 2, 4, 1, 3], ["Score"]), ["Target", "240", "20", "5", "4"]]
    assert read(rows, "--range A1:E7").raw_low.shape == (6, 4)
    assert [table.raw_low.shape for table in readings("rank", "t.csv", "--range", "A:E").values()] == [
        (5, 3),
        (5, 4),
        (6, 4),
    ]
    with pytest.raises(ValueError, match="no row or column called 'Gael'. Did you mean 'Gale'"):
        read(rows, "--keep Gael")


@pytest.mark.parametrize("is_above", [False, True])
@pytest.mark.parametrize(("formula", "label"), [(np.sum, "Subtotal"), (np.mean, "Average")])
def test_the_totals_of_groups_are_left_out(formula, label, is_above):
    rows, body = [grid(X)[0]], grid(X, None)
    for part in (slice(2), slice(2, None)):
        own = grid([formula(X[part], axis=0)], None, [label])
        rows += own + body[part] if is_above else body[part] + own
    assert is_plain(table := read(rows + grid([X.sum(axis=0)], None, ["Grand total"])))
    assert [item.name for item in table.left_out if item.is_derived] == [label, label, "Grand total"]
    named = [[f"Group {at} {row[0].lower()}", *row[1:]] if row[0] == label else row for at, row in enumerate(rows)]
    assert any(map(is_plain, readings("rank", saved(named)).values()))


def test_keep_brings_back_what_was_left_out():
    rows = [*with_columns(X.sum(axis=1), ["Total"]), *grid([X.mean(axis=0)], None, ["Average"])]
    assert is_plain(read(rows))
    assert read(rows[:-1], "--keep total").criteria == [*CRITERIA, "Total"]
    assert read([row[:4] for row in rows], "--keep average").row_names == [*NAMES, "Average"]


WORKINGS = {
    "a sum": (["Zork"], X.sum(axis=1)),
    "a mean": (["Zork"], X.mean(axis=1)),
    "a norm": (["Zork"], np.linalg.norm(X, axis=1)),
    "ranks": (list("abc"), stats.rankdata(X * [1, -1, -1], axis=0)),
    "rescaled copies": (list("abc"), X / NORMS),
    "a weighted sum": (["Zork"], X / NORMS @ WEIGHTS),
    "a score": (["Final score"], [7, 2, 4, 1, 3]),
    "what a rank follows": (["Zork", "Rank"], np.column_stack([[61, 35, 70, 80, 12], [3, 4, 2, 1, 5]])),
    "distances before a result": (["a", "b", "Closeness", "Rank"], np.column_stack([DISTANCES, CLOSENESS, RANKS])),
}


@pytest.mark.parametrize("name", WORKINGS)
def test_a_column_that_may_be_derived_is_refused_and_can_be_left_out_or_kept(name):
    headings, values = WORKINGS[name]
    first, *_, last = readings("rank", saved(with_columns(values, headings))).values()
    assert is_plain(first)
    assert last.criteria == read(with_columns(values, headings), f"--criteria '{','.join(last.criteria)}'").criteria
    assert last.criteria == CRITERIA + headings


BODY = "\nRidge,7,9,6,8\nVale,1,3,1,2"


@pytest.mark.parametrize(
    ("header", "is_normal"),
    [
        ("site,sun low,sun high,access low,access high", False),
        ("site,Min sun,Max sun,Min access,Max access", False),
        ("site,sun (min),sun (max),access [lower],access [upper]", False),
        ("site,sunMin,sunMax,access.lb,access.ub", False),
        ("site,sun,,access,\n,min,max,min,max", False),
        (",sun,sun,access,access\nsite,low,high,low,high", False),
        ("site,sun,sun_sd,access,access_sd", True),
        ("site,sun,SD,access,SD", True),
        ("site,mean sun,std. dev. sun,access (avg),access (standard deviation)", True),
        ("site,sun,,access,\n,mean,sd,mean,sd", True),
    ],
)
def test_two_columns_make_one_uncertain_score(header, is_normal):
    table = read(header + BODY, "--cost access")
    assert (table.criteria, table.scaling.is_cost, table.left_out) == (["sun", "access"], (False, True), [])
    if is_normal:
        assert table.raw_sd.tolist() == [[9, 8], [3, 2]]
        assert ((table.raw_low + table.raw_high) / 2).tolist() == [[7, 6], [1, 1]]
    else:
        assert (table.raw_low.tolist(), table.raw_high.tolist()) == ([[7, 6], [1, 1]], [[9, 8], [3, 2]])


def test_a_variance_pairs_only_with_what_is_called_a_mean():
    table = read("site,sun_mean,sun_var,cost,cost variance\nRidge,7,4,6,8\nVale,1,0.25,1,2", "--cost cost")
    assert (table.criteria, table.raw_sd.tolist()) == (["sun", "cost", "cost variance"], [[2, 0, 0], [0.5, 0, 0]])
    assert read("x,Mean gain,Gain VaR\nA,5,4\nB,7,9").criteria == ["Mean gain", "Gain VaR"]
    assert read("x,a mean,a var,b\nA,5 h,4 h\u00b2,1\nB,7 h,9 h\u00b2,2").raw_sd[:, 0].tolist() == [2, 3]
    assert "sun has the mean sun_mean and the variance sun_var" in table.notes[-1]


def test_paired_columns_can_stay_apart():
    text, headings = "site,a_min,a_max,b_min,b_max" + BODY, ["a_min", "a_max", "b_min", "b_max"]
    assert read(text, "--criteria " + ",".join(headings)).criteria == headings
    assert table_of("fit", "t.csv").criteria == headings[:3]
    assert read(text, "--keep a_max --cost none").criteria == ["a_min", "a_max", "b"]
    assert read(text, "--criteria b,a --cost a_max").scaling.is_cost == (False, True)
    with pytest.raises(ValueError, match=r"line 3: '0' \(a_max\) is below a_min.*--keep"):
        read(text.replace("1,3", "1,0"))
    table = read("site,a low,a likely,a high,b\nRidge,7,8.5,9,6\nVale,1,2,3,1")
    assert (table.criteria, [item.name for item in table.left_out]) == (["a", "b"], ["a likely"])


@pytest.mark.parametrize(
    ("cell", "mean", "sd"),
    [
        ("8\u00b12", 8, 2),
        ("-8 +/- .5", -8, 0.5),
        ("8+-2 kg", 8, 2),
        ("8 \u00b1 25%", 8, 2),
        ("80% \u00b1 5%", 0.8, 0.05),
    ],
)
def test_a_normal_score_in_one_cell(cell, mean, sd):
    table = read(f"site,a,b\nRidge,{cell},1\nVale,0,2", "--scale none")
    drawn = table.drawn(np.random.default_rng(0), 20_000)
    assert stats.kstest(drawn[:, 0, 0], stats.truncnorm(-3, 3, mean, sd).cdf).pvalue > 0.01
    assert stats.kstest(drawn[:, 0, 0], stats.uniform(mean - 3 * sd, 6 * sd).cdf).pvalue < 1e-9
    assert (drawn[:, 1] == [0, 2]).all()
