"""Sheets that already hold a ranking: several tables, derived rows and columns, and uncertain scores."""

import json
import re
from itertools import chain, product

import numpy as np
import pytest
from scipy import stats
from support import DATA, run

from fmjax._cells.table import read_table
from fmjax._tables.reader import Request, named_table

NAMES, CRITERIA = ["Gale", "Haze", "Isle", "Jade", "Kite"], ["Price", "Room", "Finish"]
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


@pytest.fixture
def read(tmp_path):
    def read(rows, **request):
        text = rows if isinstance(rows, str) else "\n".join(map(",".join, rows))
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return named_table(read_table(tmp_path / "t.csv"), Request(**{"are_alternatives": True} | request))

    return read


def assert_is_plain(table):
    assert (table.row_names, table.criteria, table.raw_low.tolist()) == (NAMES, CRITERIA, X.tolist())
    assert not table.warnings


@pytest.mark.parametrize(
    ("name", "flags", "shape", "said"),
    [
        ("side_table", [], (4, 2), "Took the table in A1:C5, and left the cells in E1:G5"),
        ("rank_columns", [], (4, 2), "'Life position' (the ranks of 'Life')"),
        ("worked_rows", [], (3, 3), "'Norm factor' on line 5 (the norm of the other rows)"),
        ("unnamed_means", [], (3, 3), "'XJ' on line 5 (the mean of the other rows). --keep"),
        ("unnamed_means", ["--keep", "xj"], (4, 3), ""),
        ("stacked", [], (3, 3), "Took the table in A2:D5, and left the cells in A8:D11, A14:C17"),
        ("stacked", ["--range", "A2:D5"], (3, 3), ""),
        ("paired_bounds", [], (3, 2), "sun runs from sun_min to sun_max"),
        ("mean_and_sd", [], (3, 2), "sun has the mean sun_mean and the standard deviation sun_std"),
        ("plus_minus", [], (3, 2), "mean \u00b1 standard deviation"),
    ],
)
def test_the_best_on_everything_comes_first_and_the_reading_is_said(name, flags, shape, said):
    result = run("rank", DATA / "cases" / f"{name}.csv", *flags, "--scale", "range", "--count", 4000, "--json")
    report = json.loads(result.stdout)
    assert (len(report["alternatives"]), len(report["criteria"])) == shape
    assert report["rank_acceptability"][0][0] == report["best_rank"][0] == 1
    assert result.stderr.splitlines() == report["reading"]["notes"]
    assert said in result.stderr if said else not result.stderr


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
def test_the_table_of_scores_is_found_among_its_workings(name, read):
    table = read(LAYOUTS[name])
    assert_is_plain(table)
    assert table.other_areas
    assert_is_plain(read(LAYOUTS[name], cells=str(table.area)))


@pytest.mark.parametrize(
    "rows",
    [
        [line for row in grid(X) for line in (row, [])],
        [*grid(X)[:3], [], ["Larger ones"], *grid(X)[3:]],
        [[*row[:3], "", *row[3:]] for row in grid(X)],
        [[row[0], "", *row[1:]] for row in grid(X)],
    ],
)
def test_a_table_that_is_only_spaced_out_stays_whole(rows, read):
    assert_is_plain(table := read(rows))
    assert not table.other_areas


@pytest.mark.parametrize(
    ("rows", "other"),
    [
        ([*grid(X), [], *grid(X[[2, 0, 1, 4, 3]]), [], *grid(X / NORMS)], "A8:D13"),
        ([*grid(X), *grid(X[[2, 0, 1]], names=["Lark", "Moth", "Newt"])], "A7:D10"),
        (beside(grid(X), grid(X[[2, 0, 1, 4, 3]], ["Noise", "Life", "Look"])), "F1:I6"),
    ],
    ids=["a second judge", "other alternatives", "other criteria"],
)
def test_tables_that_could_each_be_meant_are_listed(rows, other, read):
    with pytest.raises(ValueError, match=rf"--range A1:D6 \(Oven, Price.*--range {other}"):
        read(rows)
    assert read(rows, cells=other).raw_low[0].tolist() == X[2].tolist()


@pytest.mark.parametrize(
    "rows",
    [
        [["Criterion", "Kind"], ["price", "cost"], ["Room", "benefit"], ["Finish", "benefit"], [], *grid(X)],
        beside(
            grid(X), [["Criterion", "Kind", "Share"], *([c, k, "0.3"] for c, k in zip(CRITERIA, "-++", strict=True))]
        ),
        [*grid(X), [], *grid(X / NORMS), ["", "min", "max", "max"]],
        [*grid(X), [], ["Criterion", "B/C"], *map(list, zip(CRITERIA, "CBB", strict=True))],
        *(
            [*grid(X), [], ["Criterion", "Type"], *map(list, zip(CRITERIA, cells.split(), strict=True))]
            for cells in ("-1 1 +1", "\u22121 1 1", "-1.0 1.0 1.0", "NB Beneficial Beneficial", "Cost B B")
        ),
        [*grid(X, ["Cost", "a", "b"]), [], ["Criterion", "Kind"], ["Cost", "Cost"], ["a", "max"], ["b", "max"]],
        [*grid(X, "abc"), [], ["a", "Biaya", "Cost"], ["b", "Ruang", "Benefit"], ["c", "Mutu", "Benefit"]],
    ],
)
def test_directions_in_another_table_count(rows, read):
    assert read(rows).scaling.is_cost == (True, False, False)


@pytest.mark.parametrize(
    ("heading", "cells", "is_doubted"),
    [
        ("Impact", "low high high", True),
        ("Direction", "ascending descending descending", True),
        ("Better", "Lower Higher Higher", True),
        ("Type", "C C C", True),
        ("Type", "-1 -1 -1", True),
        ("Type", "1 1 1", False),
        ("Importance", "low high high", False),
        ("Class", "C B B", False),
    ],
)
def test_grades_in_another_table_are_no_directions(heading, cells, is_doubted, read):
    table = read([*grid(X), [], ["Criterion", heading], *map(list, zip(CRITERIA, cells.split(), strict=True))])
    assert (table.raw_low.tolist(), any(table.scaling.is_cost)) == (X.tolist(), False)
    assert ["seems to speak of costs" in warning for warning in table.warnings] == [True] * is_doubted


def test_other_columns_and_tables_do_not_undo_a_list_of_directions(read):
    kinds = [
        ["Criterion", "Type", "Preference type"],
        ["Price", "cost", "1"],
        ["Room", "max", "1"],
        ["Finish", "max", "1"],
    ]
    assert read([*grid(X), [], *kinds, [], *PAIRWISE]).scaling.is_cost == (True, False, False)


@pytest.mark.parametrize(
    "headings", ["Min frame rate,Max heat,Max power", "Min price,Maximum room,Finish", "Price MIN,Room MAX,Finish"]
)
def test_words_in_headings_that_may_be_directions_are_only_pointed_out(headings, read):
    table = read(grid(X, headings.split(",")))
    assert not any(table.scaling.is_cost)
    assert "line 1 seems to speak of costs" in table.warnings[0]


@pytest.mark.parametrize(
    "more",
    [
        [["Note: price is a cost criterion"]],
        [["Criterion", "Share", "Kind"], ["Price", "0.5", "cost"], ["Room", "0.3"]],
    ],
)
def test_directions_that_cannot_be_read_are_pointed_out(more, read):
    (warning,) = read([*grid(X), [], *more]).warnings
    assert re.search(f"line {7 + min(len(more), 2)} seems to speak of costs.*--cost", warning)
    assert not read([*grid(X), [], *more], costs=["Price"]).warnings


@pytest.mark.parametrize(
    ("headings", "is_read"),
    [
        ("Price \u2193 (EUR),Room \u2191 (l),Finish", True),
        ("\u2193 Price,Room,Finish", True),
        ("Price - Lower is better,Room,Finish", True),
        ("Price MIN,Room MAX,Finish MAX", True),
        ("Price Min.,Room MAX,Finish Maximum", True),
        ("Speed (to stop) \u2193,Speed (top) \u2191,Finish", True),
        ("Speed \u2193 (Mbps),Speed \u2191 (Mbps),Finish", False),
        ("Avoided cost,Net benefit,Annual profit", False),
        ("Avoided cost,Saved costs,Net benefit", False),
        ("Cost savings,Profit margin,Cost efficiency", False),
        ("price_cost,room_benefit,finish_benefit (1-10)", True),
        ("Min heat,Max heat loss,Finish", False),
        ("Min heat,Min room,Min finish", False),
    ],
)
def test_directions_in_headings(headings, is_read, read):
    assert read(grid(X, headings.split(","))).scaling.is_cost == (is_read, False, False)


def test_an_arrow_that_may_only_tell_namesakes_apart_is_pointed_out(read):
    headings = ["Speed \u2193 (Gbps)", "Speed \u2191 (Mbps)", "Finish"]
    (warning,) = read(grid(X, headings)).warnings
    assert f"the arrow in {headings[0]!r} is read as 'less is better'" in warning
    assert not read(grid(X, headings), costs=headings[:1]).warnings
    assert not read(grid(X, ["Price \u2193 (EUR)", *headings[1:]])).warnings


@pytest.mark.parametrize("transpose", [False, True])
def test_codes_under_the_headings_do_not_replace_them(transpose, read):
    header, *body = grid(X, ["Price (min)", "Room (max)", "Finish (max)"])
    rows = [header, ["Criterion", "C1", "C2", "C3"], *body]
    with pytest.raises(ValueError, match="second header row"):
        read(zip(*rows, strict=True) if transpose else rows, transpose=transpose)


def test_tables_that_only_share_some_columns_are_listed(read):
    more = grid(np.column_stack([X[:, :2], [2, 9, 1, 7, 4]]), ["Price", "Room", "Look"])
    with pytest.raises(ValueError, match="several tables"):
        read([*grid(X), [], *more])


def test_the_criteria_that_are_asked_for_pick_their_table_or_join_two(read):
    rows = beside(grid(X), grid(X[[2, 0, 1, 4, 3]], ["Noise", "Life", "Look"]))
    assert str(read(rows, criteria=["life", "Look"]).area) == "F1:I6"
    assert read(rows, criteria=["Price", "Life"]).raw_low[0].tolist() == [250, 32]


def test_a_range_counts_rows_as_a_spreadsheet_does_and_cells_keep_their_places(read):
    text = 'sep=,\nx,Oven,"Price\n(EUR)",Room\n9,Gale,1,2\n9,Haze,4,3\n9,Isle,5,oops\n'
    for cells in ("B1:D3", "$d$3:$b$1", "B:D3"):
        assert read(text, cells=cells).raw_low.tolist() == [[1, 2], [4, 3]]
    for cells, message in (("B:D", "line 6: 'oops'"), ("F1:G9", "nothing in F1:G9.*A1:D4"), ("B2", "two corners")):
        with pytest.raises(ValueError, match=message):
            read(text, cells=cells)


SUMMARIES = {
    "total": [X.sum(axis=0)],
    "mean": [X.mean(axis=0)],
    "norm": [NORMS],
    "sum of squares": [NORMS**2, NORMS],
    "standard deviation": [X.std(axis=0, ddof=1), X.mean(axis=0)],
    "geometric mean": [stats.gmean(X)],
    "extremes": [[200, 32, 9], [300, 12, 3]],
}


@pytest.mark.parametrize(("name", "is_above"), list(product(SUMMARIES, (False, True))))
def test_a_derived_row_is_known_by_its_numbers(name, is_above, read):
    (header, *body), labels = grid(X), ["Zork", "Quux"][: len(SUMMARIES[name])]
    more = grid(SUMMARIES[name], None, labels)
    rows = [header, *(more + body if is_above else body + more)]
    assert_is_plain(table := read(rows))
    assert f"the {name} of the other rows" in [item.reason for item in table.left_out]
    assert len(read(rows, keep=labels).row_names) == 5 + len(labels)


@pytest.mark.parametrize("has_grand_total", [False, True])
@pytest.mark.parametrize("is_above", [False, True])
@pytest.mark.parametrize(
    ("formulas", "labels", "cut"),
    [
        ([np.sum], ["North", "South"], 2),
        ([np.sum], ["Subtotal", "Subtotal"], 3),
        ([np.sum], ["North total", "South total"], 1),
        ([np.mean], ["North average", "South average"], 2),
        ([np.sum, np.mean], ["North", "North mean", "South", "South mean"], 2),
    ],
)
def test_subtotals_are_left_out(formulas, labels, cut, is_above, has_grand_total, read):
    (*rows, left), names = [grid(X)[0], grid(X, None)], iter(labels)
    for part in (slice(cut), slice(cut, None)):
        own = [grid([formula(X[part], axis=0)], None, [next(names)])[0] for formula in formulas]
        rows += own + left[part] if is_above else left[part] + own
    rows += grid([X.sum(axis=0)], None, ["Grand total"]) * has_grand_total
    assert_is_plain(table := read(rows))
    assert [item.name for item in table.left_out if item.is_derived][: len(labels)] == labels


COPIES = grid(WEIGHTED, None, [f"{name} w" for name in NAMES])


@pytest.mark.parametrize("is_interleaved", [False, True])
def test_rows_that_rescale_the_others_are_left_out(is_interleaved, read):
    body = chain(*zip(grid(X, None), COPIES, strict=True)) if is_interleaved else grid(X, None) + COPIES
    assert_is_plain(table := read(rows := [grid(X)[0], *body]))
    assert [item.name for item in table.left_out if item.is_derived] == [row[0] for row in COPIES]
    assert read(rows, keep=["Haze w"]).row_names.count("Haze w") == 1


def test_a_score_and_a_weighted_score_under_each_alternative(read):
    header = "Criteria,Weight,Gale,,Haze,,Isle,\n,," + ",".join(["Score,Weighted"] * 3)
    table = read(f"{header}\nHeat,5,4,20,3,15,2,10\nRoom,3,2,6,5,15,4,12\nLook,2,5,10,1,2,3,6", transpose=True)
    assert table.row_names == ["Gale Score", "Haze Score", "Isle Score"]
    assert table.raw_low.tolist() == [[4, 2, 5], [3, 5, 1], [2, 4, 3]]


@pytest.mark.parametrize("is_above", [False, True])
@pytest.mark.parametrize("row", ["Out of,10,10,10", "Ideal,10,9,10"])
def test_a_row_of_full_marks_does_not_win_in_silence(row, is_above, read):
    body = ["A,9,8,9", "B,3,9,2", "C,6,5,7"]
    text, label = "\n".join(["n,a,b,c", *([row, *body] if is_above else [*body, row])]), row.split(",")[0]
    assert f"Warning: {label!r}" in read(text).warnings[0]
    assert not read(text, keep=[label]).warnings


def test_a_lone_w_with_small_numbers_is_asked_about(read):
    with pytest.raises(ValueError, match="'W' could be weights or an alternative"):
        read([*grid(X), ["W", "5", "3", "4"]])


def test_a_product_in_two_sizes_is_kept_with_a_warning(read):
    table = read([*grid(X), *grid(2 * X, None, [f"{name} XL" for name in NAMES])])
    assert len(table.row_names) == 10
    assert "'Gale XL' on line 7 may be a rescaled copy of 'Gale'" in table.warnings[0]


@pytest.mark.parametrize(
    "top", [",Criteria\n,cost,benefit,benefit,cost", ",Use,,Looks,\nType,cost,benefit,benefit,cost"]
)
def test_directions_under_a_title_are_no_second_row_of_headings(top, read):
    table = read(f"{top}\nCar,Price,Resale,Comfort,Noise\nA,1,5,3,7\nB,4,2,6,1\nC,3,7,2,4")
    assert table.scaling.is_cost == (True, False, False, True)


def test_dashes_under_paired_columns_are_not_taken_for_costs(read):
    with pytest.raises(ValueError, match="dashes could mean costs, or nothing"):
        read("site,a_mean,a_sd,b_mean,b_sd\n,-,-,-,-" + BODY)


def test_numbers_too_large_to_square_are_read(read):
    assert read("n,a,b\nA,1e300,1\nB,-1e300,2\nC,0,5").raw_low[:, 0].tolist() == [1e300, -1e300, 0]


def onto_0_1(values):
    return (values - values.min(axis=0)) / np.ptp(values, axis=0)


REGRETS = WEIGHTS * abs(onto_0_1(X) - [0, 1, 1])
S_AND_R = np.column_stack([REGRETS.sum(axis=1), REGRETS.max(axis=1)])
OUTRANKS = ((X[:, None] - X) * [-1, 1, 1] > 0) @ [0.45, 0.32, 0.23] / 4
FLOWS = np.column_stack([OUTRANKS.sum(axis=1), OUTRANKS.sum(axis=0)])
WORKINGS = {
    "PROMETHEE": np.column_stack([FLOWS, FLOWS @ [1, -1]]),
    "PROMETHEE, net flow first": np.column_stack([FLOWS @ [1, -1], FLOWS]),
    "VIKOR": np.column_stack([S_AND_R, onto_0_1(S_AND_R).mean(axis=1)]),
    "a mean and a variance": np.column_stack([X.mean(axis=1), X.var(axis=1, ddof=1)]),
    "ranks": stats.rankdata(X * [1, -1, -1], axis=0),
    "over the norm": X / NORMS,
    "the least over each": X.min(axis=0) / X,
    "onto 0..1": onto_0_1(X),
    "squares": X**2,
    "weighted, with their sum": np.column_stack([WEIGHTED, WEIGHTED.sum(axis=1)]),
    "a weighted sum and its ranks": np.column_stack([X / NORMS @ WEIGHTS, stats.rankdata(X / NORMS @ WEIGHTS)]),
    "a mean": X.mean(axis=1, keepdims=True),
    "distances and closeness": np.column_stack([DISTANCES, CLOSENESS, RANKS]),
    "all of them": np.column_stack([X / NORMS, WEIGHTED, DISTANCES, CLOSENESS, RANKS]),
}


@pytest.mark.parametrize("name", WORKINGS)
def test_a_derived_column_is_known_by_its_numbers(name, read):
    headings = [f"k{i}" for i in range(WORKINGS[name].shape[1])]
    rows = with_columns(WORKINGS[name], headings)
    assert_is_plain(table := read(rows))
    assert [item.name for item in table.left_out] == headings
    assert read(rows, keep=headings).criteria == CRITERIA + headings


def test_odd_rows_do_not_hide_one_another(read):
    entropies = stats.entropy(X, base=len(X))
    rows = [*grid(X), *grid([entropies, 1 - entropies], None, ["Zork", "Quux"])]
    for keep, doubted in (([], "Zork"), (["Zork"], "Quux")):
        with pytest.raises(ValueError, match=f"'{doubted}' could be an alternative, or worked out"):
            read(rows, keep=keep)
    assert read(rows, keep=["Zork", "Quux"]).row_names == [*NAMES, "Zork", "Quux"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*grid(X), *grid([[300, 32, 9]], None, ["Zork"])], "line 7: 'Zork' could be an alternative, or the extremes"),
        ([*grid(X), *grid([NORMS, [0.99, 0.95, 0.93]], None, ["Zork", "Quux"])], "line 8: 'Quux' stands beyond 'Zork'"),
        (with_columns(np.column_stack([CLOSENESS, RANKS]), ["Qi", "Rank"]), "'Qi' could be a criterion"),
        (with_columns(np.column_stack([X / NORMS, DISTANCES[:, 0]]), "abcd"), "'d' could be a criterion"),
        (
            [*grid(X), *grid([X.sum(axis=0), [270, 19, 8]], None, ["Sum", "Zork"])],
            "line 8: 'Zork' stands beyond 'Sum'",
        ),
        ([*grid(X), *grid([[3, 2, 1], NORMS], None, ["Quux", "Zork"])], "line 8: 'Zork' could be an alternative"),
        ([*grid(X), *grid([NORMS + np.eye(3)[0]], None, ["Zork"])], "line 7: 'Zork' could be an alternative"),
        ([*with_columns(CLOSENESS, ["Qi"]), ["Weight", "5", "3", "2"]], "'Qi' could be a criterion"),
        (beside(grid(X), [row[1:] for row in grid(CLOSENESS, ["Qi"])]), "'Qi' could be a criterion"),
        (with_columns(stats.rankdata(X[:, 0]), ["Stars"]), "'Stars' could be a criterion, or the ranks of 'Price'"),
        (with_columns(X[:, 2], ["Look"]), "'Look' could be a criterion, or a rescaled copy of 'Finish'"),
    ],
)
def test_what_the_numbers_do_not_settle_is_refused_with_a_way_out(rows, message, read):
    with pytest.raises(ValueError, match=f"{message}.*--keep"):
        read(rows)
    assert read(rows, keep=[re.search(r"'(\w+)'", message)[1]]).criteria[:3] == CRITERIA
    with pytest.raises(ValueError, match="no row or column called 'Gael'. Did you mean 'Gale'"):
        read(rows, keep=["Gael"])


def test_columns_that_sum_up_a_group_or_the_results_are_left_out(read):
    marks = np.array([[9, 8, 9, 8], [3, 9, 2, 7], [6, 5, 7, 4], [4, 7, 5, 8], [7, 3, 6, 6]])
    grouped = np.column_stack([marks[:, :2], marks[:, :2].sum(axis=1), marks[:, 2:], marks[:, 2:].sum(axis=1)])
    assert read(grid(grouped, "abcdef")).criteria == list("abde")
    both = np.column_stack([X / NORMS @ WEIGHTS, ((X / NORMS) ** WEIGHTS).prod(axis=1)])
    assert_is_plain(read(with_columns(np.column_stack([both, both.mean(axis=1)]), ["WSM", "WPM", "Zork"])))


MARKS = np.array([[4, 3, 5, 2], [3, 4, 4, 4], [5, 2, 3, 3], [2, 5, 4, 5], [4, 4, 2, 3], [3, 3, 5, 4], [1, 2, 5, 3]])
SHARES = np.array([0.35, 0.3, 0.15, 0.2])


@pytest.mark.parametrize(("count", "headings"), [(7, "abcd"), (4, ["a (35%)", "b (30%)", "c (15%)", "d [w=20%]"])])
def test_a_weighted_mean_of_marks_shows_in_few_rows(count, headings, read):
    rows = grid(np.column_stack([MARKS, MARKS @ SHARES])[:count], [*headings, "Zork"], "ABCDEFG"[:count])
    assert read(rows).criteria == list(headings)


def test_points_for_bands_of_the_raw_scores_are_left_out(read):
    raw = np.vstack([X, [[260, 30, 2], [210, 14, 6]]])
    points = np.column_stack([5 - np.digitize(raw[:, 0], [215, 240, 270]), raw[:, 1] // 7, raw[:, 2] // 2])
    table = read(grid(np.column_stack([raw, points]), [*CRITERIA, *"abc"], "ABCDEFG"))
    assert [item.reason for item in table.left_out] == [f"points for {name!r}" for name in CRITERIA]
    in_one_order = np.sort(np.column_stack([raw, [[1, 20, 4], [2, 21, 9]] * 3 + [[9, 90, 5]]]), axis=0)
    assert len(read(grid(in_one_order, "abcdef", "ABCDEFG")).criteria) == 6


@pytest.mark.parametrize(
    ("values", "headings"),
    [
        (CLOSENESS, ["Zork"]),
        ([2, 5, 3, 3, 1], ["Overall advice score"]),
        (np.column_stack([[61, 35, 61, 80, 12], [2, 4, 3, 1, 5]]), ["Zork", "Rank"]),
    ],
)
def test_a_last_column_that_may_be_a_result_gets_a_warning(values, headings, read):
    (warning,) = read(with_columns(values, headings)).warnings
    assert f"{headings[0]!r} may be a result" in warning
    assert not read(with_columns(values, headings), keep=headings[:1]).warnings


def test_a_last_column_past_weights_that_add_up_gets_a_warning(read):
    result = [0.61, 0.35, 0.72, 0.44, 0.58]
    in_a_row = [*with_columns(result, ["Qi"]), ["Weight", "0.5", "0.3", "0.2", "1"]]
    in_headings = grid(np.column_stack([X, result]), ["Price (50%)", "Room (30%)", "Finish (20%)", "Qi"])
    rounded = [*with_columns(result, ["Qi"]), ["Weight", "0.33", "0.33", "0.33", "0.99"]]
    for rows in (in_a_row, in_headings, rounded):
        (warning,) = read(rows).warnings
        assert "'Qi' may be a result, as the weights add up" in warning


def test_a_net_flow_may_show_fewer_digits_than_its_parts(read):
    flows = [[0.4125, 0.3375, 0.07], [0.225, 0.5625, -0.34], [0.5375, 0.2625, 0.27], [0.3, 0.5, -0.2]]
    assert_is_plain(read(with_columns([*flows, [0.475, 0.2875, 0.19]], "abc")))


def test_points_may_go_in_large_steps(read):
    raw = np.vstack([X, [[330, 14, 6], [210, 28, 5], [290, 20, 2]]])
    points = 25 * (4.9 * (raw - raw.min(axis=0)) // np.ptp(raw, axis=0))
    assert read(grid(np.column_stack([raw, points]), "abcdef", "ABCDEFGH")).criteria == list("abc")


def test_sizes_of_memory_are_no_points(read):
    price, weight = [649, 699, 799, 899, 999, 1099, 1399, 1599, 1799], [1.2, 1.7, 1.4, 2.1, 1.1, 1.8, 1.5, 2.3, 1.3]
    laptops = np.column_stack([price, weight, np.repeat([256, 512, 1024], 3), [13, 15, 14, 16, 13, 15, 14, 16, 13]])
    assert read(grid(laptops, "abcd", "ABCDEFGHI")).criteria == list("abcd")


def test_real_criteria_that_resemble_flows_points_or_weights_stay(read):
    gross, fee = np.array([0.081, 0.064, 0.097, 0.052, 0.073]), np.array([0.012, 0.004, 0.019, 0.007, 0.015])
    funds = with_columns(np.column_stack([gross, fee, gross - fee]), ["gross", "fee", "net"])
    assert {"gross", "fee"} <= set(read(funds).criteria)
    trained = np.column_stack([[91, 85, 97, 78, 88, 82], [120, 340, 95, 210, 480, 150]])
    tested = np.column_stack([[84, 80, 93, 61, 81, 77], [31, 52, 12, 47, 99, 33]])
    assert read(grid(np.column_stack([trained, tested]), "abcd", "ABCDEF")).criteria == list("abcd")
    assert read([*grid(X), ["Weight", "0.5", "0.5", "1"]]).criteria == CRITERIA
    assert_is_plain(read([*grid(X), ["Weight", "40", "60", "30"]]))
    headings = ["Recall (k=50)", "Precision (k=50)", "Size"]
    assert read(grid(X, headings)).criteria == headings


@pytest.mark.parametrize(
    ("top", "firsts", "result"),
    [
        ("Group,Criterion", "UUVVV", "Zork"),
        ("Criteria,Subcriteria", "UUVVV", "Zork"),
        ("Code,Criterion", "UVXYZ", "Zork"),
        ("No,Criterion", "12345", "Zork"),
        ("Group,Topic", "UUVVV", "Final score"),
    ],
)
def test_criteria_down_a_second_column_or_over_their_result_are_not_ranked(top, firsts, result, read):
    marks = MARKS[:3]
    body = grid(np.column_stack([[*100 * SHARES, 100], [*marks.T, marks @ SHARES]]), None, [*"abcd", result])
    rows = [[top, "Weight,A,B,C"], *([first, *row] for first, row in zip(firsts, body, strict=True))]
    with pytest.raises(ValueError, match="--transpose"):
        read(rows)
    table = read(rows, transpose=True)
    assert (table.criteria, table.raw_low.tolist()) == (list("abcd"), marks.tolist())


def test_a_column_called_attribute_or_a_mean_called_a_score_does_not_turn_a_table(read):
    kinds = ["Attribute", "gas", "wood", "coal", "oil", "sun"]
    assert_is_plain(read([[row[0], kind, *row[1:]] for row, kind in zip(grid(X), kinds, strict=True)]))
    assert_is_plain(read([*grid(X), *grid([X.mean(axis=0)], None, ["Overall score"])]))


@pytest.mark.parametrize("summary", [np.sum, np.mean])
def test_a_score_under_columns_that_need_not_be_criteria_is_refused(summary, read):
    with pytest.raises(ValueError, match=r"'Final score' seems to hold the columns' results.*--transpose"):
        read(grid([*MARKS.T[:, :3], summary(MARKS.T[:, :3], axis=0)], NAMES[:3], [*"abcd", "Final score"]))


def test_serial_numbers_before_the_names_are_no_criterion(read):
    def after(numbers, heading="Zork", **request):
        return read([[str(number), *row] for number, row in zip([heading, *numbers], grid(X), strict=True)], **request)

    serials, spread = [2019011, 2019034, 2020102, 2020117, 2021008], [52310, 48127, 61004, 39581, 45262]
    assert_is_plain(after(serials))
    assert_is_plain(after([f"{at},{serial}" for at, serial in enumerate(serials, 1)], "No,Zork"))
    assert_is_plain(after(spread, "SKU"))
    for numbers in (spread, [498000, 499500, 501000, 497500, 500000]):
        table = after(numbers)
        assert table.criteria == ["Zork", *CRITERIA]
        assert "'Zork' may be the rows' numbers" in table.warnings[0]
        assert not after(numbers, keep=["Zork"]).warnings


def test_close_numbers_after_the_names_are_a_criterion(read):
    table = read("Bidder,Bid,Country,Days\nAcme,1204513,DE,120\nBolt,1198742,FR,90\nCore,1209385,IT,150")
    assert (table.criteria, table.warnings) == (["Bid", "Days"], [])


@pytest.mark.parametrize("texts", ["Description,Colour", "Dept,Name"])
def test_leading_numbers_are_pointed_out_whichever_column_has_the_names(texts, read):
    rows = "100010,a,Chair,70,4.1\n100020,a,Desk,55,3.2\n100030,b,Stool,90,4.7"
    (warning,) = read(f"Article,{texts},Price,Rating\n{rows}").warnings
    assert "'Article' may be the rows' numbers" in warning


def test_real_criteria_that_feed_an_index_are_not_taken_for_its_steps(read):
    rows = grid(np.column_stack([[7, 5, 8, 9, 4], X, onto_0_1(X[:, 1:]).mean(axis=1)]), "abcde")
    assert read(rows).criteria[:4] == list("abcd")


def test_the_sheets_own_weights_and_decimal_marks_settle_what_a_small_table_cannot(read):
    table = read("n,a,b,c,WS\nA,7,8,6,7.1\nB,5,9,8,6.8\nC,9,4,7,7.1\nD,6,6,9,6.6\nWeight,0.5,0.3,0.2")
    assert table.criteria == ["a", "b", "c"]
    rows = [*grid(X), *grid([NORMS.round(3)], None, ["Zork"]), [], *grid(X / NORMS)]
    assert_is_plain(read("\n".join(map(";".join, rows)).replace(".", ",")))


@pytest.mark.parametrize("top", [3, 5, 10, 100])
def test_real_scores_are_seldom_taken_for_derived_ones_and_never_in_silence(top, read):
    random, doubted = np.random.default_rng(top), 0
    for _ in range(200):
        count, width = random.integers(3, 9), random.integers(2, 9)
        # Good alternatives tend to be good on everything.
        marks = np.ceil(
            top * stats.norm.cdf(0.6 * random.normal(size=(count, 1)) + 0.8 * random.normal(size=(count, width)))
        )
        try:
            table = read(
                grid(marks, [f"Mark {c}" for c in "ABCDEFGH"[:width]], [f"Oven {c}" for c in "ABCDEFGH"[:count]])
            )
        except ValueError as refusal:
            doubted += 1
            assert "--keep" in str(refusal)  # noqa: PT017
        else:
            doubted += bool(table.left_out)
            assert len(table.row_names) + len(table.criteria) + len(table.left_out) == count + width
    assert doubted <= 4


@pytest.mark.parametrize(
    "text",
    [
        "x,a,b\nA,1,0\nB,0,1\nC,0.5,0.5",
        "x,a,b,c\nA,1,0,0\nB,0,1,0\nC,0,0,1\nD,0.3,0.3,0.3",
        "x,a,b\nA,1,9\nB,3,7\nC,5,5\nD,7,3\nE,9,1",
        "x,a,b,c\nA,18,16,10\nB,10,12,18\nC,14,15,15\nD,14,15,15",
        "x,a,b,c\nA,51,32,17\nB,12,44,44\nC,73,8,19\nD,25,26,49\nE,38,57,5\nF,9,13,78\nG,64,21,15",
        "x,a,b\nU,1,7\nV,4,2\nW,5,3",
        "x,a,b\nHall,200,80\nInn,90,60\nW,350,120",
        "x,a,b\nAx one,42,16\nAx two,84,54\nBy one,81,79\nBy two,41,23",
        "x,a,b,c\nP,5,6,7\nP Max,5,6,7\nQ,7,4,6\nQ Max,7,4,6\nR,6,8,3",
    ],
    ids=["compromise", "balanced", "trade-off", "twins", "shares", "letters", "W", "brands", "twins called Max"],
)
def test_made_up_examples_lose_nothing(text, read):
    assert not read(text).left_out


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
def test_two_columns_make_one_uncertain_score(header, is_normal, read):
    table = read(header + BODY, costs=["access"])
    assert (table.criteria, table.scaling.is_cost, table.left_out) == (["sun", "access"], (False, True), [])
    if is_normal:
        assert table.raw_sd.tolist() == [[9, 8], [3, 2]]
        assert ((table.raw_low + table.raw_high) / 2).tolist() == [[7, 6], [1, 1]]
    else:
        assert (table.raw_low.tolist(), table.raw_high.tolist()) == ([[7, 6], [1, 1]], [[9, 8], [3, 2]])


def test_a_variance_pairs_only_with_what_is_called_a_mean(read):
    table = read("site,sun_mean,sun_var,cost,cost variance\nRidge,7,4,6,8\nVale,1,0.25,1,2")
    assert (table.criteria, table.raw_sd.tolist()) == (["sun", "cost", "cost variance"], [[2, 0, 0], [0.5, 0, 0]])
    assert read("x,Mean gain,Gain VaR\nA,5,4\nB,7,9").criteria == ["Mean gain", "Gain VaR"]
    assert read("x,a mean,a var,b\nA,5 h,4 h\u00b2,1\nB,7 h,9 h\u00b2,2").raw_sd[:, 0].tolist() == [2, 3]
    assert "sun has the mean sun_mean and the variance sun_var" in table.notes[0]


def test_paired_columns_can_stay_apart(read):
    text, headings = "site,a_min,a_max,b_min,b_max" + BODY, ["a_min", "a_max", "b_min", "b_max"]
    assert read(text, criteria=headings).criteria == read(text, are_alternatives=False).criteria == headings
    assert read(text, keep=["a_max"]).criteria == ["a_min", "a_max", "b"]
    assert read(text, criteria=["b", "a"], costs=["a_max"]).scaling.is_cost == (False, True)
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
def test_a_normal_score_in_one_cell(cell, mean, sd, read):
    table = read(f"site,a,b\nRidge,{cell},1\nVale,0,2")
    drawn = table.drawn(np.random.default_rng(0), 20_000)
    assert stats.kstest(drawn[:, 0, 0], stats.truncnorm(-3, 3, mean, sd).cdf).pvalue > 0.01
    assert stats.kstest(drawn[:, 0, 0], stats.uniform(mean - 3 * sd, 6 * sd).cdf).pvalue < 1e-9
    assert (drawn[:, 1] == [0, 2]).all()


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
