"""Sheets of .xlsx and .ods files read as their cells show."""

import json
import zipfile

import numpy as np
import openpyxl
import pytest
from odf import opendocument, table, text
from support import run

import fmjax as fm
from fmjax._cells.table import read_table
from fmjax._tables.reader import Request, named_table

ROWS = [["Offers"], [], [None, "model", "price", "share", "safe"], [None, 208, 1.234, "80%", True]]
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
    return named_table(read_table(path, sheet=sheet), Request(are_alternatives=True))


def test_percentages_formulas_and_names_read_as_shown(workbook):
    scores = read(workbook(Cover=[["Read me"]], Offers=ROWS, Spare=[[]]))
    assert (scores.sheet, scores.row_names, scores.criteria) == ("Offers", ["208", "Golf"], ["price", "share", "safe"])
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


def test_hidden_rows_and_columns_are_read_or_left_aloud(workbook):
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
    used, left = (
        named_table(read_table(path), Request(are_alternatives=True, use_hidden=use)) for use in (True, False)
    )
    assert (used.raw_low.shape, left.raw_low.tolist()) == ((3, 3), [[1, 7], [5, 31]])
    assert used.notes == ["Hidden in the sheet, and read: row 3; column C. --no-hidden leaves them out."]
    assert "and left out: row 3; column C. --hidden" in run("rank", path, "--no-hidden", "--count", 100).stderr
