"""A sheet of an .xlsx or .ods workbook, as the text that its cells show."""

import re
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from zipfile import ZipFile

from fmjax._cells.address import letters_of
from fmjax._cells.names import find_name
from fmjax._cells.text import LARGEST_TEXT_FILE, plain_text
from fmjax._cells.workbook_xml import NO_DATE, PERCENT, Hidden, Mark, ods_marks, ods_sheets, xlsx_marks
from fmjax._process.memory import format_bytes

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
