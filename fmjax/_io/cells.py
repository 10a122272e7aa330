"""A text file or a sheet as rows of cells, whatever its separator."""

import csv
import math
import re
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from operator import mul
from pathlib import Path
from statistics import mode
from typing import NamedTuple

from fmjax._io.text import NUMBER, Area, decimal_marks_in, is_archive, is_number, letters_of, parse_number, read_text
from fmjax._io.workbook import Hidden, read_sheet

_BRACES = re.compile(r"\{[^{}\n\"]*\}|\b(m|mu|v)\([^()\n\"]*\)")
_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_MARKDOWN_RULE = re.compile(r"[\s|:]*-{3}[\s|:-]*")
# Separators inside a label such as {1, 2} travel through the splitter as private characters.
_HIDE = str.maketrans(",; ", "\ue000\ue001\ue002")
_REVEAL = str.maketrans("\ue000\ue001\ue002", ",; ")
_LINES_SNIFFED = 200
# A last line that a quotation mark left open would swallow.
_END = "\ue003"


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        return list(filter(None, self.cells))

    @property
    def indent(self) -> int:
        """The first column that holds anything."""
        return self.cells.index(next(filter(None, self.cells)))


@dataclass(frozen=True)
class Table:
    """The rows that hold anything. Cells are trimmed, and empty cells at the end of a row are dropped."""

    path: Path
    rows: list[Row]
    separator: str
    sheet: str | None = None
    # In a transposed table, the line that each column came from. A row's `line` is then its column in `source`.
    column_lines: list[int] | None = None
    source: "Table | None" = None
    # The range that these cells were cut out by.
    areas: Sequence[Area] = ()
    # How many columns of the file lie before the first.
    left: int = 0
    # Lines that start no row, such as the second line of a quoted cell.
    rowless_lines: Sequence[int] = ()
    # The decimal marks of the sheet that these cells were cut from.
    marks_around: set[str] = field(default_factory=set)
    hidden: Hidden = field(default_factory=Hidden)
    # Words that count as scores, in lower case.
    grades: frozenset[str] = frozenset()

    def transposed(self) -> "Table":
        columns = range(max(len(row.cells) for row in self.rows))
        rows = trimmed_rows((self.left + c + 1, [row.cell(c) for row in self.rows]) for c in columns)
        return replace(self, rows=rows, column_lines=[row.line for row in self.rows], source=self, left=0)

    def row_number(self, line: int) -> int:
        """The row in which a spreadsheet program shows that line."""
        return line - bisect(self.rowless_lines, line)

    def within(self, *areas: Area) -> "Table":
        """The rows and the columns that these areas reach. Cells keep their addresses."""
        first, last = max(min(a.left for a in areas) - self.left, 0), max(a.right for a in areas) - self.left
        columns = range(first, min(last + 1, max(len(row.cells) for row in self.rows)))
        spans, heights = {(a.left, a.right) for a in areas}, {(a.top, a.bottom) for a in areas}
        taken = [any(left <= self.left + c <= right for left, right in spans) for c in columns]
        own = (row for row in self.rows if any(top <= self.row_number(row.line) <= end for top, end in heights))
        rows = trimmed_rows((row.line, list(map(mul, row.cells[first:], taken))) for row in own)
        return replace(self, rows=rows, left=self.left + first, marks_around=self.decimal_marks)

    def area_of(self, rows: Sequence[Row]) -> Area:
        left, right = min(row.indent for row in rows), max(len(row.cells) for row in rows) - 1
        return Area(self.row_number(rows[0].line), self.row_number(rows[-1].line), self.left + left, self.left + right)

    def without_hidden(self) -> "Table":
        def shown(row: Row) -> list[str]:
            return ["" if self.hidden.has_column(self.left + c) else cell for c, cell in enumerate(row.cells)]

        rows = trimmed_rows((row.line, shown(row)) for row in self.rows if row.line not in self.hidden.rows)
        return replace(self, rows=rows)

    def place(self, line: int, column: int | None = None) -> str:
        """Where a row or a cell is, as the file's owner sees it."""
        if self.column_lines is not None:
            if column is None:
                return f"column {letters_of(line - 1) if self.sheet else line}"
            line, column = self.column_lines[column], line - 1
        if self.sheet is None:
            return f"line {line}"
        return f"row {line}" if column is None else f"cell {letters_of(self.left + column)}{line}"

    def error(self, line: int, message: str, column: int | None = None) -> ValueError:
        sheet = f", sheet {self.sheet!r}" if self.sheet else ""
        return ValueError(f"{self.path}{sheet}, {self.place(line, column)}: {message}")

    def cell_error(self, row: Row, column: int, what: str, fault: str) -> ValueError:
        cell = row.cell(column)
        return self.error(row.line, f"{cell!r} ({what}) {fault}" if cell else f"{what} {fault}", column)

    @cached_property
    def decimal_marks(self) -> set[str]:
        """Where no cell shows a decimal mark, commas between cells imply points within them."""
        marks = decimal_marks_in(cell for row in self.rows for cell in row.cells)
        return marks or self.marks_around or ({"."} if self.separator in ", " else set())

    def number(self, row: Row, column: int, what: str = "") -> float:
        try:
            return parse_number(row.cell(column), self.decimal_marks)
        except ValueError as fault:
            raise self.cell_error(row, column, what or f"column {column + 1}", str(fault)) from None

    def numbers(self, row: Row, columns: Sequence[int], names: Sequence[str] | None = None) -> list[float]:
        if self.separator in ", ":
            # Most large files are plain, and float alone reads them several times faster.
            try:
                values = [float(row.cells[column]) for column in columns]
                if math.isfinite(sum(values)) and "_" not in "".join(row.cells) and not self._has_decimal_commas:
                    return values
            except (ValueError, IndexError):
                pass
        return [self.number(row, column, names[i] if names else "") for i, column in enumerate(columns)]

    @cached_property
    def _has_decimal_commas(self) -> bool:
        return any("," in "".join(row.cells) for row in self.rows[1:]) and "," in self.decimal_marks


def _is_spaced_numbers(line: str) -> bool:
    """Whether a line is like `name 1,5 2,5`, in which any commas are decimal."""
    cells = line.split()
    if len(cells) < 2 or any(cell.endswith(",") for cell in cells) or ("," in cells[0] and not is_number(cells[0])):
        return False
    return all(NUMBER.fullmatch(cell) and not cell.startswith(",") for cell in cells[1:])


def _separator(lines: list[str]) -> str:
    """The separator that most lines with a number share; a space stands for any white space."""
    lines = [_QUOTED.sub("0", line).strip() for line in lines if re.search(r"\d", line)] or lines
    # A program that did not see the commas may have added empty cells of its own.
    if all("," in line and line.endswith(";") and ";" not in line.rstrip(";") for line in lines):
        lines = [line.rstrip(";") for line in lines]
    common = [mark for mark in "\t;|," if sum(mark in line for line in lines) > len(lines) / 2]
    if common != [","]:
        return common[0] if common else " "
    is_one_column = all(map(NUMBER.fullmatch, lines)) and any("," not in line for line in lines)
    return " " if is_one_column or sum(map(_is_spaced_numbers, lines)) > len(lines) / 2 else ","


def _split(path: Path, lines: list[str], separator: str, rowless_lines: list[int]) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line and its cells. Its other lines are added to `rowless_lines`."""
    if separator == " ":
        for number, line in enumerate(lines, 1):
            yield (number, [quoted or word for quoted, word in _WORD.findall(line)] if '"' in line else line.split())
        return
    ended = (line.rstrip(";") + "\n" if separator == "," else line + "\n" for line in [*lines, _END])
    reader, first = csv.reader(ended, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > first:
                if _has_swallowed_rows(cells, separator, f"{separator} " in lines[first - 1].partition('"')[0]):
                    raise csv.Error
                rowless_lines.extend(range(first + 1, reader.line_num + 1))
            if first <= len(lines):
                yield first, cells
            first = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"{path}, line {first}: a quotation mark is left open, and takes in what follows. Close it, or delete it."
        ) from None


def _has_swallowed_rows(cells: list[str], separator: str, is_spaced: bool) -> bool:
    """Whether a cell of several lines runs to the end of the file, or has a line that is a row of numbers itself."""
    # Prose has a space after its commas, which the rows of most files do not.
    between = re.compile(re.escape(separator) + ("" if is_spaced else "(?! )"))
    lines = (between.split(line) for cell in cells if "\n" in cell for line in cell.split("\n"))
    numbers = ((len(line), sum(is_number(cell.strip()) for cell in line)) for line in lines)
    return _END in cells[-1] or any(count > 1 or (count and width >= max(len(cells), 2)) for width, count in numbers)


def _is_hashed(line: str) -> bool:
    """A # and a space may start a comment; "#1" is a name."""
    return bool(re.match(r"\s*#(\s|#|$)", line))


def _is_comment(line: str, separator: str, width: int) -> bool:
    """Not a line that has the shape of a row, such as `# of seats,4,7`."""
    later = [] if separator == " " else _QUOTED.sub("x", line).split(separator)[1:]
    has_numbers = any(is_number(cell.strip()) for cell in later) and not any(later[width - 1 :])
    return not has_numbers and not (len(later) == width - 1 > 1 and all(later))


def _with_commented_header(path: Path, lines: list[str], rows: list[Row], separator: str) -> list[Row]:
    """`numpy.savetxt` writes its header as a comment just above the numbers."""
    at = int(len(rows) > 1 and _is_hashed(rows[0].cells[0]))
    above = rows[at].line - 1
    if not above or not lines[above - 1].startswith("# ") or not all(map(is_number, rows[at].cells)):
        return rows
    _, names = next(_split(path, [lines[above - 1][2:]], separator, []), (0, []))
    is_header = len(names) == len(rows[at].cells) > 1 and any(map(str.strip, names)) and not any(map(is_number, names))
    return [*trimmed_rows([(above, names)]), *rows[at:]] if is_header else rows


def trimmed_rows(lines: Iterable[tuple[int, list[str]]]) -> list[Row]:
    rows = []
    for number, raw in lines:
        cells = [cell.strip() if cell.isascii() else cell.translate(_REVEAL).strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
    return rows


def read_table(path: Path, encoding: str | None = None, *, sheet: str | None = None) -> Table:
    """A text table, or a sheet of a workbook by its name or its number from 1."""
    if is_archive(path):
        sheet, cells, hidden = read_sheet(path, sheet)
        if not (rows := trimmed_rows(cells.items())):
            raise ValueError(f"{path}: sheet {sheet!r} holds no data.")
        return Table(path, rows, ",", sheet, hidden=hidden)
    if sheet is not None:
        raise ValueError(f"{path} is not an .xlsx or .ods workbook, so it has no use for --sheet.")
    text = _BRACES.sub(lambda label: label[0].translate(_HIDE), read_text(path, encoding))
    lines = ["" if _MARKDOWN_RULE.fullmatch(line) else line for line in text.split("\n")]
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        lines[0] = ""
    some = list(islice((line for line in lines if line.strip() and not _is_hashed(line)), _LINES_SNIFFED))
    separator = declared[1] if declared else _separator(some)
    width = 1 + mode([_QUOTED.sub("", line).count(separator) for line in some] or [0])
    kept = ["" if _is_hashed(line) and _is_comment(line, separator, width) else line for line in lines]
    rowless_lines = [1] if declared else []
    if not (rows := trimmed_rows(_split(path, kept, separator, rowless_lines))):
        raise ValueError(f"{path} holds no data.")
    return Table(path, _with_commented_header(path, lines, rows, separator), separator, rowless_lines=rowless_lines)
