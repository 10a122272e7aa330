"""Whether more or less is better, as a table says it: in a row of its own, or beside the columns' names."""

import re
from collections.abc import Sequence

from fmjax._cells.names import name_key
from fmjax._cells.table import Row, Table
from fmjax._tables import words
from fmjax._tables.scores import YES_NO, rough_value, score_in

_ASIDE = re.compile(r"[(\[,;]\s*([^()\[\],;]+)(?=[)\],;])|([\u2191\u2193]|(?<=[\s_])(?:[-+]|min|max))$")
_COST = words.COST | words.PERHAPS_COST
_DIRECTION = _COST | words.BENEFIT | words.PERHAPS_BENEFIT


def _sign(cell: str) -> int | None:
    """1, 0 or -1, where Yes is 1 and No is 0."""
    score = score_in(cell)
    if not score or score.unit not in ("", YES_NO) or score.low != score.high:
        return None
    value = rough_value(cell, {"."})
    return int(value) if value in (1, 0, -1) else None


def says_directions(row: Row) -> bool:
    """Whether a row gives directions in words, or in numbers after a label that announces them."""
    label, *rest = row.filled
    if len(rest) > 1 and rest[0] in words.DIRECTIONS and rest[1] in _DIRECTION:
        label, *rest = rest
    if label in words.DIRECTIONS and rest:
        return not any(map(score_in, rest)) or all(_sign(cell) is not None or cell in ("-", "+") for cell in rest)
    if label in _DIRECTION and len(rest) > 1 and None not in map(_sign, rest):
        # "Max" may be a person, or the greatest of some ones and noughts.
        return len(label) > 3 and label not in words.SUMMARY
    said = [label, *rest] if label in _DIRECTION else rest
    if len(said) < 2:
        return False
    is_indented = not row.cells[0]
    if not all(cell in _DIRECTION for cell in said):
        # One misspelt direction must not turn the others into units or names.
        return is_indented and 2 * sum(cell in words.EXTREME or cell == "+" for cell in [label, *rest]) > len(rest) + 1
    # After a name, dashes alone are missing scores.
    is_in_words = all(cell in words.COST | words.BENEFIT for cell in rest) and any(map(str.isalpha, "".join(rest)))
    return (is_indented and label in _DIRECTION) or is_in_words or bool({"+", "\u2191", "\u2193"} & set(said))


def costs_in_row(table: Table, row: Row, columns: Sequence[int], names: Sequence[str]) -> list[bool]:
    label = next((cell for c, cell in enumerate(row.cells) if cell and c not in columns), "")
    signs = [_sign(row.cell(column)) for column in columns]
    # In a row called "cost" or "maximise", 1 and Yes mean just that. In any other, only 1 and -1 are clear.
    are_answers = label in _DIRECTION and -1 not in signs
    if label in ("", "-") and all(row.cell(column) == "-" for column in columns):
        raise table.error(row.line, "its dashes could mean costs, or nothing. Name the costs with --cost.")
    costs = []
    for column, name, sign in zip(columns, names, signs, strict=True):
        if are_answers and sign is not None:
            costs.append(bool(sign) == (label in _COST))
        elif sign or row.cell(column) in _DIRECTION:
            costs.append(sign < 0 if sign else row.cell(column) in _COST)
        else:
            fault = "does not say if more or less is better. Write min or max there, or name the costs with --cost."
            raise table.cell_error(row, column, f"the direction of {name}", fault)
    return costs


def costs_elsewhere(outside: Sequence[Row], names: Sequence[str], columns: Sequence[int]) -> list[bool] | None:
    """From a list of the criteria, or a row under their names, in another table of the sheet. All must be given.

    `columns` are where the criteria stand in the sheet, which a row with no names over it is taken to follow.
    """
    keys, clear = list(map(name_key, names)), words.COST | words.BENEFIT
    said: dict[str, list[str]] = {key: [] for key in keys}
    for row in outside:
        cells = list(map(name_key, row.cells))
        named = [key for key in keys if key in cells]
        ways = clear.among(cell for cell, key in zip(row.cells, cells, strict=True) if cell and key not in named)
        if named == keys:
            columns = list(map(cells.index, keys))
        elif len(named) == len(ways) == 1:
            said[named[0]] += ways
        elif columns and all(row.cell(column) in clear for column in columns) and says_directions(row):
            for key, column in zip(keys, columns, strict=True):
                said[key].append(row.cell(column))
    costs = [{cell in words.COST for cell in said[key]} for key in keys]
    are_dashes = all(cell == "-" for cells in said.values() for cell in cells)
    return [own.pop() for own in costs] if all(len(own) == 1 for own in costs) and not are_dashes else None


def costs_in_names(names: Sequence[str]) -> list[bool]:
    """From names such as `price (min)`. With no `(max)` or `(+)` beside them, `(min)` and `(-)` are units."""
    asides = [[bracketed or last for bracketed, last in _ASIDE.findall(name)] for name in names]
    is_benefit = [any(aside in words.BENEFIT for aside in own) for own in asides]
    units = () if any(is_benefit) else ("min", "-")
    is_cost = [any(aside in words.COST and aside.lower().rstrip(".") not in units for aside in own) for own in asides]
    return [cost and not benefit for cost, benefit in zip(is_cost, is_benefit, strict=True)]
