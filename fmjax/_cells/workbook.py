"""A sheet of an .xlsx or .ods workbook, as the text that its cells show."""

import re
import zlib
from pathlib import Path
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fmjax._cells.names import find_name
from fmjax._cells.text import LARGEST_TEXT_FILE, plain_text
from fmjax._cells.workbook_xml import PERCENT, marks_in
from fmjax._process.memory import format_bytes

# A sheet is held as a full rectangle, from A1 to its last cell.
_MOST_CELLS = 20_000_000
_DAMAGE = (BadZipFile, CalamineError, zlib.error, KeyError, ParseError, StopIteration)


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


def _cells(path: Path, archive: ZipFile, book: CalamineWorkbook, sheet: str) -> list[list[str]]:
    marks, height, width = {}, 0, 0
    for row, column, mark in marks_in(archive, sheet):
        height, width = max(height, row + 1), max(width, column + 1)
        if height * width > _MOST_CELLS:
            raise ValueError(
                f"{path}: sheet {sheet!r} reaches row {height:,} and column {width:,}, and sheets are read up to "
                f"{_MOST_CELLS:,} cells. Delete what lies far from the table."
            )
        if mark:
            marks[row, column] = mark
    stored = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False) if height else []
    # calamine's rows stop short of the last cells if those are errors or formulas.
    rows = [row + [""] * (width - len(row)) for row in stored] + [[""] * width] * (height - len(stored))
    return [[_shown(value, marks.get((r, c), "")) for c, value in enumerate(row)] for r, row in enumerate(rows)]


def _only_table(path: Path, sheets: dict[str, list[list[str]]]) -> str:
    """Beside the one sheet with rows of figures there may be a cover, notes and empty sheets."""

    def figures(rows: list[list[str]]) -> int:
        return sum(bool(re.match(r"=|(\W|[A-Z]{3} )?\d", cell)) for row in rows[:100] for cell in row)

    filled = [name for name, rows in sheets.items() if any(map(any, rows))]
    tables = [name for name in filled if figures(sheets[name]) >= 3] or filled
    if not tables:
        raise ValueError(f"{path} holds no data.")
    if len(tables) > 1:
        raise ValueError(
            f"{path} has several sheets that could be meant: {', '.join(map(repr, tables))}. "
            "Choose one with --sheet, or save it alone."
        )
    return tables[0]


def read_sheet(path: Path, sheet: str | None) -> tuple[str, list[list[str]]]:
    """The name and the rows, from A1, of the sheet of that name or number, or of the only one with a table."""
    try:
        with ZipFile(path) as archive, path.open("rb") as file:
            if (size := sum(part.file_size for part in archive.infolist())) > LARGEST_TEXT_FILE:
                raise ValueError(
                    f"{path} unpacks to {format_bytes(size)}, and workbooks are read up to "
                    f"{format_bytes(LARGEST_TEXT_FILE)}. Save the sheet as CSV."
                )
            book = CalamineWorkbook.from_filelike(file)
            listed = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
            names = [entry.name for entry in listed]
            if sheet is None:
                visible = (entry.name for entry in listed if entry.visible == SheetVisibleEnum.Visible)
                sheets = {name: _cells(path, archive, book, name) for name in visible}
                name = _only_table(path, sheets)
                return name, sheets[name]
            is_position = sheet not in names and sheet.isdecimal() and 1 <= int(sheet) <= len(names)
            name = names[int(sheet) - 1 if is_position else find_name(sheet, names, "sheet")]
            return name, _cells(path, archive, book, name)
    except _DAMAGE:
        raise ValueError(
            f"{path} is an archive, but no spreadsheet that can be read. Save it again as .xlsx, .ods or CSV."
        ) from None
