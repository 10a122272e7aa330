"""What calamine does not pass on: which cells show a percentage, an error, or a formula that was never worked out.

It gives the last two as empty cells, so a whole column of them would vanish without a word.
"""

import re
from collections.abc import Iterator
from itertools import product
from xml.etree import ElementTree
from zipfile import ZipFile

PERCENT = "%"
# Row and column from 0, and PERCENT, the text that stands for the cell, or "" for an ordinary value.
Mark = tuple[int, int, str]

_LITERAL = re.compile(r'"[^"]*"|\\.')
_ADDRESS = re.compile(r"([A-Z]+)(\d+)")


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.rpartition("}")[2]: value for name, value in element.attrib.items()}


def _percent_styles(archive: ZipFile) -> set[str]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {f.get("numFmtId"): f.get("formatCode", "") for f in styles.iterfind("{*}numFmts/{*}numFmt")}
    formats = (style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    # Formats 9 and 10 are the built-in percentages.
    percent = {"9", "10"} | {number for number, code in codes.items() if "%" in _LITERAL.sub("", code)}
    return {str(style) for style, number in enumerate(formats) if number in percent}


def _column_number(letters: str) -> int:
    """A is 1, and AA is 27."""
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _xlsx_cells(archive: ZipFile, part: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    row = -1
    with archive.open(part) as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag.endswith("}row"):
                row, column = int(element.get("r", row + 2)) - 1, -1
                for cell in element:
                    address = _ADDRESS.fullmatch(cell.get("r", ""))
                    column = _column_number(address[1]) - 1 if address else column + 1
                    if len(cell):
                        yield row, column, cell
                element.clear()


def _xlsx_marks(archive: ZipFile, sheet: str) -> Iterator[Mark]:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    link = next(_attributes(s)["id"] for s in book.iterfind("{*}sheets/{*}sheet") if s.get("name") == sheet)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    percent = _percent_styles(archive)
    zeros, worked_out = [], False
    for row, column, cell in _xlsx_cells(archive, target[1:] if target.startswith("/") else f"xl/{target}"):
        formula, value = cell.findtext("{*}f"), cell.findtext("{*}v")
        if cell.get("t") == "e":
            yield row, column, value or "#N/A"
        elif formula is not None and (value is None or (not value and cell.get("t") != "str")):
            yield row, column, f"={formula}"
        else:
            yield row, column, PERCENT if cell.get("s") in percent else ""
            if formula is not None and value == "0":
                zeros.append((row, column, f"={formula}"))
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


def _ods_marks(archive: ZipFile, sheet: str) -> Iterator[Mark]:
    tables = ElementTree.fromstring(archive.read("content.xml")).iterfind(".//{*}table")
    top = 0
    for row in next(table for table in tables if _attributes(table).get("name") == sheet).iterfind(".//{*}table-row"):
        rows = range(top, top + int(_attributes(row).get("number-rows-repeated", 1)))
        left = 0
        for cell in row:
            columns = range(left, left + int(_attributes(cell).get("number-columns-repeated", 1)))
            if (mark := _ods_mark(cell)) is not None:
                yield from ((r, c, mark) for r, c in product(rows, columns))
            left = columns.stop
        top = rows.stop


def marks_in(archive: ZipFile, sheet: str) -> Iterator[Mark]:
    """Every cell that holds something. A later mark for a cell replaces an earlier one."""
    return (_ods_marks if "content.xml" in archive.namelist() else _xlsx_marks)(archive, sheet)
