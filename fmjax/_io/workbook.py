"""A sheet of an .xlsx or .ods workbook, as the text that its cells show."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

from fmjax._io.text import column_of, letters_of, plain_text
from fmjax._runtime.limits import LARGEST_TEXT_FILE
from fmjax._runtime.messages import format_bytes
from fmjax._runtime.names import find_name

# What calamine does not pass on: a sheet's size, what is hidden, and which cells show a percentage or hold no value.
# It gives errors, and formulas that were never worked out, as empty cells. A column of them would vanish without a
# word.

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


def _ods_runs(
    elements: Iterable[ElementTree.Element], of: str, first: int
) -> Iterator[tuple[range, bool, ElementTree.Element]]:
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


if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

# A sheet is held as a full rectangle, from A1 to its last cell. So it may not be nearly all empty.
_MOST_SPARE_CELLS = 2_000_000
_SPAN_PER_WRITTEN_CELL = 4


class _Refusal(ValueError):
    """Of a workbook that is not damaged."""


class Sheet(NamedTuple):
    name: str
    # The rows that hold anything, by their numbers from 1.
    rows: dict[int, list[str]]
    hidden: Hidden


class _Survey(NamedTuple):
    """What a sheet's XML shows, before calamine reads its values."""

    width: int
    marks: dict[tuple[int, int], str]
    hidden: Hidden


def _shown(value: object, mark: str) -> str:
    if mark not in ("", PERCENT):
        return mark
    if isinstance(value, bool):
        return str(value).upper()
    if not isinstance(value, int | float):
        return plain_text(str(value)).strip()
    if mark:
        return f"{100 * value:.15g}%"
    # A fourth decimal keeps a stored 1.234 from being taken for thousands.
    return re.sub(r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0"))


def _surveyed(path: Path, sheet: str, found: Iterable[Mark], hidden: Hidden) -> _Survey:
    marks: dict[tuple[int, int], str] = {}
    height = width = 0
    for written, (rows, columns, text) in enumerate(found):
        height, width = max(height, rows.stop - 1), max(width, columns.stop)
        if height * width > _MOST_SPARE_CELLS + _SPAN_PER_WRITTEN_CELL * written:
            raise _Refusal(
                f"{path}: sheet {sheet!r} reaches row {height:,} and column {letters_of(width - 1)}, with little in "
                f"between. Delete what lies far from the table, such as cell {letters_of(columns[-1])}{rows[-1]}, or "
                "save the table as CSV."
            )
        if text == NO_DATE:
            cell = f"{letters_of(columns[0])}{rows[0]}"
            raise _Refusal(f"{path}, sheet {sheet!r}, cell {cell}: it is shown as a date, but is far from any.")
        if text:
            marks |= dict.fromkeys(product(rows, columns), text)
    return _Survey(width, marks, hidden)


def _sheet(book: "CalamineWorkbook", name: str, survey: _Survey) -> Sheet:
    stored = book.get_sheet_by_name(name).to_python(skip_empty_area=False) if survey.width else []
    rows = {
        number: [_shown(value, survey.marks.get((number, c), "")) for c, value in enumerate(row)]
        for number, row in enumerate(stored, 1)
        if row.count("") < len(row)
    }
    # calamine's rows stop short of the last cells if those are errors or formulas.
    for (number, column), text in survey.marks.items():
        if text != PERCENT:
            row = rows.setdefault(number, [])
            row += [""] * (column + 1 - len(row))
            row[column] = text
    return Sheet(name, dict(sorted(rows.items())), survey.hidden)


def _only_table(path: Path, sheets: list[Sheet]) -> Sheet:
    """Beside the one sheet with rows of figures there may be a cover, notes and empty sheets."""

    def figures(sheet: Sheet) -> int:
        cells = (cell for row in list(sheet.rows.values())[:100] for cell in row)
        return sum(bool(re.match(r"=|(\W|[A-Z]{3} )?\d", cell)) for cell in cells)

    filled = [sheet for sheet in sheets if any(map(any, sheet.rows.values()))]
    tables = [sheet for sheet in filled if figures(sheet) >= 3] or filled
    if not tables:
        raise _Refusal(f"{path} holds no data.")
    if len(tables) > 1:
        raise _Refusal(
            f"{path} has several sheets that could be meant: {', '.join(repr(sheet.name) for sheet in tables)}. "
            "Choose one with --sheet, or save it alone."
        )
    return tables[0]


def _sheet_name(path: Path, sheet: str, names: list[str]) -> str:
    is_position = sheet not in names and sheet.isdecimal() and 1 <= int(sheet) <= len(names)
    try:
        return names[int(sheet) - 1 if is_position else find_name(sheet, names, "sheet")]
    except ValueError as error:
        raise _Refusal(f"{path}: {error}") from None


def read_sheet(path: Path, sheet: str | None) -> Sheet:
    """The sheet of that name or number, or of the only one with a table."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    file = path.open("rb")
    try:
        with file, ZipFile(path) as archive:
            if (size := sum(part.file_size for part in archive.infolist())) > LARGEST_TEXT_FILE:
                raise _Refusal(
                    f"{path} unpacks to {format_bytes(size)}, and workbooks are read up to "
                    f"{format_bytes(LARGEST_TEXT_FILE)}. Save the sheet as CSV."
                )
            # calamine unfolds every sheet of an .ods file as it opens it, so their sizes are checked first.
            surveys = {
                name: _surveyed(path, name, ods_marks(own, hidden := Hidden()), hidden)
                for name, own in ods_sheets(archive).items()
            }
            book = CalamineWorkbook.from_filelike(file)

            def read(name: str) -> Sheet:
                hidden = Hidden()
                survey = surveys[name] if surveys else _surveyed(path, name, xlsx_marks(archive, name, hidden), hidden)
                return _sheet(book, name, survey)

            listed = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
            names = [entry.name for entry in listed]
            if sheet is None:
                visible = (entry.name for entry in listed if entry.visible == SheetVisibleEnum.Visible)
                return _only_table(path, list(map(read, visible)))
            return read(_sheet_name(path, sheet, names))
    except (_Refusal, MemoryError):
        raise
    # Damaged bytes make the parsers of archives and XML raise errors of any kind.
    except Exception:
        raise ValueError(
            f"{path} is an archive, but no spreadsheet that can be read. Save it again as .xlsx, .ods or CSV."
        ) from None
