"""Sheets of .xlsx and .ods files read as their cells show."""

import json
import shlex
import zipfile

import numpy as np
import openpyxl
import pytest
from inside import table_of
from odf import opendocument, table, text
from support import DATA, readings, run

import fmjax as fm

ROWS = [["Offers"], [], [None, "model", "space", "share", "safe"], [None, 208, 1.234, "80%", True]]
ROWS += [[None, "Golf", ("=1+2", 3), "7%", False]]


def write_xlsx(path, sheets):
    book, stored = openpyxl.Workbook(), {}
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for r, row in enumerate(rows, 1):
            for c, value in enumerate(row, 1):
                if isinstance(value, tuple):
                    stored[sheet.cell(r, c, value[0]).value[1:]] = value[1]
                elif str(value).endswith("%"):
                    sheet.cell(r, c, float(value[:-1]) / 100).number_format = "0.0%"
                else:
                    sheet.cell(r, c, value)
    book.save(path)
    # openpyxl stores no results, so put them where a spreadsheet program would.
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            for formula, value in stored.items():
                for empty in ("<v />", "<v/>", "<v></v>"):
                    part = part.replace(f"<f>{formula}</f>{empty}", f"<f>{formula}</f><v>{value}</v>")
            archive.writestr(name, part)


def ods_cell(value):
    if isinstance(value, tuple):
        return table.TableCell(formula=f"of:{value[0]}", valuetype="float", value=value[1])
    if isinstance(value, bool):
        return table.TableCell(valuetype="boolean", booleanvalue=str(value).lower())
    if not isinstance(value, str):
        return table.TableCell() if value is None else table.TableCell(valuetype="float", value=value)
    if value.endswith("%"):
        return table.TableCell(valuetype="percentage", value=float(value[:-1]) / 100)
    if value.startswith("="):
        return table.TableCell(formula=f"of:{value}")
    cell = table.TableCell(valuetype="string", **{"formula": "of:=1/0", "stringvalue": ""} if "#" in value else {})
    cell.addElement(text.P(text=value))
    return cell


def write_ods(path, sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for cells in rows:
            sheet.addElement(row := table.TableRow())
            for value in cells or [None]:
                row.addElement(ods_cell(value))
    book.save(str(path))


@pytest.fixture(params=["xlsx", "ods"])
def workbook(request, tmp_path):
    def write(**sheets):
        path = tmp_path / f"book.{request.param}"
        (write_xlsx if request.param == "xlsx" else write_ods)(path, sheets)
        return path

    return write


def read(path, sheet=None):
    return table_of("rank", path, "--scale", "none", *(["--sheet", sheet] if sheet else []))


def test_percentages_formulas_and_names_read_as_shown(workbook):
    scores = read(workbook(Cover=[["Read me"]], Offers=ROWS, Spare=[[]]))
    assert (scores.sheet, scores.row_names, scores.criteria) == ("Offers", ["208", "Golf"], ["space", "share", "safe"])
    np.testing.assert_allclose(scores.low, [[1.234, 0.8, 1], [3, 0.07, 0]])


def test_one_of_several_tables_is_asked_for(workbook):
    path = workbook(Old=[["name", "a", "b"], ["x", 1, 2], ["y", 4, 3]], New=ROWS)
    assert "'Old', 'New'. Choose one with --sheet" in run("rank", path, status=1).stderr
    assert "Did you mean 'New'" in run("rank", path, "--sheet", "Neu", status=1).stderr
    assert read(path, "new").row_names == read(path, "2").row_names == ["208", "Golf"]
    report = json.loads(run("rank", path, "--sheet", "Old", "--count", 100, "--json").stdout)
    assert (report["reading"]["sheet"], report["rank_acceptability"]) == ("Old", [[0, 1], [1, 0]])


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("=B2*2", "=B3*2"), r"cell D2: '=B2\*2' \(c\) is a formula with no stored value"),
        ((5, "#DIV/0!"), r"cell D3: '#DIV/0!' \(c\) is a spreadsheet's error"),
        (("80%", 30), r"cell D3: '30' \(c\) is not written like '80%'"),
        ((5, None), "cell D3: c is empty"),
    ],
)
def test_a_faulty_cell_is_named(cells, message, workbook):
    with pytest.raises(ValueError, match=f"sheet 'S', {message}"):
        read(workbook(S=[["name", "a", "b", "c"], ["x", 1, 2, cells[0]], ["y", 4, 3, cells[1]]]))


def test_zeros_stored_in_place_of_results_are_not_scores(tmp_path):
    write_xlsx(tmp_path / "t.xlsx", {"S": [["name", "a", "b"], ["x", 1, ("=B2*2", 0)], ["y", 4, ("=B3*2", 0)]]})
    with pytest.raises(ValueError, match="cell C2.*no stored value"):
        read(tmp_path / "t.xlsx")


def test_a_stray_cell_far_away_is_refused_before_the_sheet_is_held(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ValueError, match="reaches row 1,000,000"):
        read(tmp_path / "t.xlsx")


def test_measures_load_from_a_workbook(workbook):
    rows = [["subset", "value"], ["{}", 0], ["{1}", "20%"], ["{2}", ("=0.1*3", 0.3)], ["{1,2}", 1]]
    assert fm.load(workbook(Measure=rows)).tolist() == [0, 0.2, 0.3, 1]
    assert "0.4500" in run("inspect", workbook(Offers=ROWS, Measure=rows), "--sheet", "Measure").stdout


def test_a_far_off_cell_in_any_sheet_of_an_ods_file_is_refused_before_it_is_opened(tmp_path, monkeypatch):
    book = opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(sheet := table.Table(name="Far"))
    for repeats, cells in (
        (1, [ods_cell(1)]),
        (99_998, [ods_cell(None)]),
        (1, [table.TableCell(numbercolumnsrepeated=999), ods_cell(2)]),
    ):
        sheet.addElement(row := table.TableRow(numberrowsrepeated=repeats))
        for cell in cells:
            row.addElement(cell)
    book.save(str(tmp_path / "t.ods"))
    monkeypatch.setattr("python_calamine.CalamineWorkbook", None)
    with pytest.raises(ValueError, match="sheet 'Far' reaches row 100,000.*cell ALL100000"):
        read(tmp_path / "t.ods", "Another")


def test_hidden_rows_and_columns_are_refused_until_the_user_chooses(workbook):
    path = workbook(S=[["name", "a", "b", "c"], ["x", 1, 20, 7], ["y", 40, 3, 9], ["z", 5, 8, 31]])
    if path.suffix == ".xlsx":
        book = openpyxl.load_workbook(path)
        book.active.row_dimensions[3].hidden = book.active.column_dimensions["C"].hidden = True
    else:
        book = opendocument.load(path)
        rows = book.getElementsByType(table.TableRow)
        rows[2].setAttribute("visibility", "filter")
        for column in (table.TableColumn(numbercolumnsrepeated=2), table.TableColumn(visibility="collapse")):
            rows[0].parentNode.insertBefore(column, rows[0])
    book.save(str(path))
    found = readings("rank", path, cause="hides row 3, column C")
    assert list(found) == ["--no-hidden", "--hidden"]
    assert (found["--hidden"].raw_low.shape, found["--no-hidden"].raw_low.tolist()) == ((3, 3), [[1, 7], [5, 31]])
    assert found["--hidden"].notes[0] == "Hidden in the sheet, and read: row 3, column C."


def test_predict_copies_out_nothing_hidden_unasked(tmp_path):
    model = DATA / "version2" / "model.json"
    criteria = json.loads(model.read_text())["model"]["criteria"]
    rows = [["who", "salary", *criteria], *([name, 77777, *[1] * len(criteria)] for name in ("Ann", "Bob", "Cy"))]
    write_xlsx(path := tmp_path / "t.xlsx", {"S": rows})
    book = openpyxl.load_workbook(path)
    book.active.row_dimensions[3].hidden = book.active.column_dimensions["B"].hidden = True
    book.save(path)
    refusal = run("predict", model, path, status=1)
    assert not refusal.stdout
    shown, whole = (
        run(*shlex.split(line)[1:]).stdout for line in refusal.stderr.splitlines() if "fmjax predict" in line
    )
    assert [word in shown for word in ("Ann", "Bob", "77777", "salary")] == [True, False, False, False]
    assert "Bob,77777" in whole


@pytest.mark.parametrize(("code", "value"), [("0.0_%", 12.5), ("0.0*%", 12.5), ('0.0"%"', 12.5), ("0.0%_)", 0.125)])
def test_a_percent_sign_that_only_pads_a_cell_is_no_unit(code, value, tmp_path):
    book = openpyxl.Workbook()
    for row in (["n", "a", "b"], ["x", value, 1], ["z", value, 2]):
        book.active.append(row)
    book.active["B2"].number_format = book.active["B3"].number_format = code
    book.save(tmp_path / "t.xlsx")
    scores = read(tmp_path / "t.xlsx")
    assert (scores.raw_low[0, 0], scores.units[0]) == (value, "%" * (value < 1))


def test_a_date_out_of_all_range_is_refused_by_name(tmp_path, capfd):
    book = openpyxl.Workbook()
    for row in (["n", "a", "b"], ["x", -1e18, 1], ["z", 1, 2]):
        book.active.append(row)
    book.active["B2"].number_format = "yyyy-mm-dd"
    book.save(tmp_path / "t.xlsx")
    assert "t.xlsx" in run("rank", tmp_path / "t.xlsx", status=1).stderr
    assert "panicked" not in capfd.readouterr().err


@pytest.mark.parametrize("suffix", [".xlsx", ".ods", ".npz", ".npy", ".parquet", ".json"])
def test_a_damaged_file_is_read_or_refused_by_name(suffix, tmp_path):
    path, random = tmp_path / f"damaged{suffix}", np.random.default_rng(0)
    if suffix in (".xlsx", ".ods"):
        rows = [["{}", 0], ["{1}", 0.25], ["{2}", 0.5], ["{1,2}", 1]]
        (write_xlsx if suffix == ".xlsx" else write_ods)(path, {"S": rows})
    else:
        fm.save(path, [0, 0.25, 0.5, 1])
    sound, refusals = np.frombuffer(path.read_bytes(), np.uint8), []
    for attempt in range(300):
        damaged = sound.copy()
        damaged[random.integers(len(sound), size=3)] = random.integers(256, size=3)
        path.write_bytes(damaged[: None if attempt % 10 else random.integers(len(sound))].tobytes())
        try:
            fm.load(path)
        except ValueError as refusal:
            refusals.append(str(refusal))
    assert len(refusals) > 100
    assert [refusal for refusal in refusals if path.name not in refusal] == []
