"""What calamine does not pass on: a sheet's size, what is hidden, and which cells show a percentage or hold no value.

It gives errors, and formulas that were never worked out, as empty cells. A column of them would vanish without a word.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

from fmjax._cells.address import column_of

PERCENT, NO_DATE = "%", "#####"
# calamine panics on a date that overflows its count of milliseconds.
_MOST_DAYS = 1e10
# In a number format: quoted text, and a character that is escaped, or that only pads or fills.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_ADDRESS = re.compile(r"([A-Z]+)(\d+)")


class Mark(NamedTuple):
    """Cells that hold the same thing. Rows count from 1 and columns from 0."""

    rows: range
    columns: range
    # PERCENT, the text that stands for each cell, or "" for an ordinary value.
    text: str


@dataclass
class Hidden:
    """What a spreadsheet program does not show. Rows count from 1 and columns from 0."""

    rows: set[int] = field(default_factory=set)
    columns: list[range] = field(default_factory=list)

    def has_column(self, column: int) -> bool:
        return any(column in run for run in self.columns)


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _styles(archive: ZipFile, built_in: Iterable[int], signs: str) -> set[str]:
    """Those with one of these built-in number formats, or with one of these signs in their own."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {f.get("numFmtId"): f.get("formatCode", "") for f in styles.iterfind("{*}numFmts/{*}numFmt")}
    formats = (style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    own = (number for number, code in codes.items() if set(signs) & set(_LITERAL.sub("", code).lower()))
    found = {*map(str, built_in), *own}
    return {str(style) for style, number in enumerate(formats) if number in found}


def _xlsx_cells(archive: ZipFile, part: str, hidden: Hidden) -> Iterator[tuple[range, range, ElementTree.Element]]:
    row = 0
    with archive.open(part) as file:
        for _, element in ElementTree.iterparse(file):
            is_hidden = element.get("hidden") in ("1", "true")
            if is_hidden and element.tag.endswith("}col"):
                hidden.columns.append(range(int(element.attrib["min"]) - 1, int(element.attrib["max"])))
            elif element.tag.endswith("}row"):
                row, column = int(element.get("r", row + 1)), -1
                for cell in element:
                    address = _ADDRESS.fullmatch(cell.get("r", ""))
                    column = column_of(address[1]) if address else column + 1
                    if len(cell):
                        hidden.rows.update([row] * is_hidden)
                        yield range(row, row + 1), range(column, column + 1), cell
                element.clear()


def xlsx_marks(archive: ZipFile, sheet: str, hidden: Hidden) -> Iterator[Mark]:
    """Every cell that holds something. A later mark for a cell replaces an earlier one. It fills in `hidden`."""
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    link = next(_attributes(s)["id"] for s in book.iterfind("{*}sheets/{*}sheet") if s.get("name") == sheet)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    percent, dates = _styles(archive, (9, 10), "%"), _styles(archive, (*range(14, 23), 45, 46, 47), "dmyhs")
    zeros, worked_out = [], False
    for row, column, cell in _xlsx_cells(archive, target[1:] if target.startswith("/") else f"xl/{target}", hidden):
        formula, value = cell.findtext("{*}f"), cell.findtext("{*}v")
        if cell.get("t") == "e":
            yield Mark(row, column, value or "#N/A")
        elif formula is not None and (value is None or (not value and cell.get("t") != "str")):
            yield Mark(row, column, f"={formula}")
        elif cell.get("s") in dates and cell.get("t", "n") == "n" and float(value or 0) < -_MOST_DAYS:
            yield Mark(row, column, NO_DATE)
        else:
            yield Mark(row, column, PERCENT if cell.get("s") in percent else "")
            if formula is not None and value == "0":
                zeros.append(Mark(row, column, f"={formula}"))
            elif formula is not None:
                worked_out = True
    # Some libraries store 0 for every formula, and ask the spreadsheet program to work them out on opening.
    if not worked_out and book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None:
        yield from zeros


def _ods_mark(cell: ElementTree.Element) -> str | None:
    given = _attributes(cell)
    shown = "".join(text for p in cell.iterfind("{*}p") for text in p.itertext())
    if "formula" in given and shown.startswith(("#", "Err:")):
        return shown
    if "formula" in given and "value-type" not in given and not len(cell):
        return "=" + given["formula"].partition("=")[2]
    if "value-type" not in given:
        return None
    return PERCENT if given["value-type"] == "percentage" else ""


def ods_sheets(archive: ZipFile) -> dict[str, ElementTree.Element]:
    """By name. An .xlsx file has none."""
    if "content.xml" not in archive.namelist():
        return {}
    tables = ElementTree.fromstring(archive.read("content.xml")).iterfind(".//{*}table")
    return {_attributes(table).get("name", ""): table for table in tables}


def _ods_runs(elements: Iterable[ElementTree.Element], of: str, first: int) -> Iterator[tuple[range, bool, Any]]:
    """The rows or columns that each element stands for, whether they are hidden, and the element."""
    for element in elements:
        given = _attributes(element)
        run = range(first, first + int(given.get(f"number-{of}-repeated", 1)))
        yield run, given.get("visibility", "visible") != "visible", element
        first = run.stop


def ods_marks(sheet: ElementTree.Element, hidden: Hidden) -> Iterator[Mark]:
    """As `xlsx_marks`."""
    columns = _ods_runs(sheet.iterfind(".//{*}table-column"), "columns", 0)
    hidden.columns += [run for run, is_hidden, _ in columns if is_hidden]
    for rows, is_hidden, row in _ods_runs(sheet.iterfind(".//{*}table-row"), "rows", 1):
        marks = [(run, _ods_mark(cell)) for run, _, cell in _ods_runs(row, "columns", 0)]
        filled = [Mark(rows, run, text) for run, text in marks if text is not None]
        yield from filled
        if filled and is_hidden:
            hidden.rows.update(rows)
