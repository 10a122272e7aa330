"""Which columns are no criteria: names, numbering and notes."""

import re
from collections.abc import Sequence

from fmjax._cells.numbers import is_number
from fmjax._cells.table import Row
from fmjax._tables import words
from fmjax._tables.derived import could_be_weights
from fmjax._tables.header import ROWS_SEARCHED
from fmjax._tables.scores import is_figure, is_missing, score_in

TEXT, EMPTY, NUMBERING = "text, not numbers", "empty", "it numbers or names the rows"
# With fewer rows, scores could run 1, 2, 3 by chance.
_FEWEST_COUNTED = 5
_LEAST_SERIAL_NUMBER = 10_000
_WEIGHT_IN_HEADING = re.compile(r"[(\[][^()\[\]\d]*(\d+(?:[.,]\d+)?) ?%?[)\]]")


def _counts_rows(cells: list[str]) -> bool:
    numbers = [cell.rstrip(".") for cell in cells]
    return any(numbers == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def are_codes(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def _are_serial_numbers(codes: list[str]) -> bool:
    """Long numbers that differ only in their last digits, and so could hardly tell better from worse."""
    numbers = list(map(float, codes))
    are_close = min(numbers, default=0) >= _LEAST_SERIAL_NUMBER and max(numbers) < 1.01 * min(numbers)
    return are_close and any(number % 10 for number in numbers)


def _is_text(name: str, cells: list[str], is_first: bool) -> bool:
    """One plain number makes a column a criterion, so that bad cells are reported and the column is not dropped."""
    given = [cell for cell in cells if not is_missing(cell)]
    if not given:
        return True
    share = sum(map(is_figure, given)) / len(given)
    could_name = is_first or name in words.PERHAPS_NAMES | words.REMARKS
    if share == 1:
        # Names such as 3M and 7 Eleven read as numbers, each with a unit of its own.
        units = {score.unit for score in map(score_in, given) if score}
        return could_name and name not in words.A_CRITERION and len(units) > max(1, len(given) / 2)
    if name in words.REMARKS or (name in words.PERHAPS_NAMES and (is_first or share <= 0.5)):
        return True
    if is_first and name not in words.A_CRITERION and share < 0.5:
        return True
    return not any(map(is_number, given)) and (share <= 0.5 if could_name else share < 0.5)


def non_scores(names: Sequence[str], rows: Sequence[Row], columns: Sequence[int]) -> dict[int, str]:
    """The columns that hold no scores, each with the reason. A column with no heading is called "" here."""
    reasons: dict[int, str] = {}
    for at, column in enumerate(columns):
        name, is_first = names[column], at == 0
        if not is_first and column - 1 not in columns and name in words.ONLY_WEIGHTS:
            return reasons | dict.fromkeys(columns[at:], "part of another table, beside the scores")
        cells = [row.cell(column) for row in rows[:ROWS_SEARCHED]]
        own = [cell for cell in cells if cell and cell not in words.SUMMARY | words.EXTREME] or cells
        is_before_scores = len(reasons) == at
        is_before_names = column + 1 in columns and not any(is_figure(row.cell(column + 1)) for row in rows[:20])
        is_numbering = _counts_rows(own) and (len(own) >= _FEWEST_COUNTED or is_before_names)
        is_leading = is_before_scores and TEXT not in reasons.values()
        is_serial = is_leading and is_before_names and are_codes(own) and _are_serial_numbers(own)
        if not any(row.cell(column) for row in rows):
            reasons[column] = EMPTY
        elif any(cells) and _is_text(name, own, is_first):
            reasons[column] = TEXT
        elif name in words.ANNOUNCES_NAMES | words.IDENTIFIER:
            reasons[column] = NUMBERING if any(map(is_number, own)) else TEXT
        elif name in words.REMARKS and not all(cells):
            reasons[column] = "notes"
        elif name in words.PERHAPS_NAMES | words.PERHAPS_CODE | words.PERHAPS_COUNTER:
            is_placed_as_code = (is_first or is_before_names) and name not in words.PERHAPS_COUNTER
            if is_numbering or (are_codes(own) and is_before_scores and (is_placed_as_code or _counts_rows(own))):
                reasons[column] = NUMBERING
        elif (
            ((is_first and is_numbering) or is_serial)
            and len(columns) > 2
            and name not in words.A_CRITERION | words.RANK
        ):
            reasons[column] = NUMBERING
    return reasons


def weights_in_headings(headings: dict[int, str]) -> dict[int, float]:
    """As in `Price (35%)`, if they add up as weights do."""
    found = {column: _WEIGHT_IN_HEADING.findall(heading) for column, heading in headings.items()}
    weights = {column: float(own[-1].replace(",", ".")) for column, own in found.items() if own}
    return weights if could_be_weights(list(weights.values())) else {}


def naming_columns(names: Sequence[str], rows: Sequence[Row], reasons: dict[int, str]) -> list[int]:
    """The columns that could name the rows, the likeliest first."""

    def unlikeliness(column: int) -> tuple[bool, ...]:
        cells = list(filter(None, (row.cell(column) for row in rows)))
        is_text = reasons[column] == TEXT
        is_announced = is_text and names[column] in words.ANNOUNCES_NAMES
        repeats = len(set(cells)) < len(cells) and names[column] not in words.PERHAPS_NAMES
        return len(cells) < len(rows) / 2, not is_announced, repeats, not is_text

    candidates = [c for c, why in reasons.items() if why in (TEXT, NUMBERING) and names[c] not in words.REMARKS]
    return sorted(candidates, key=unlikeliness)
