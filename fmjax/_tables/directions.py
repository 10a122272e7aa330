"""Whether more or less is better, as a table says it: in a row of its own, or beside the columns' names."""

import re
from collections.abc import Sequence

from fmjax._cells.table import Row, Table
from fmjax._tables import vocabulary as words
from fmjax._tables.scores import YES_NO, rough_value, score_in

_ASIDE = re.compile(r"[(\[,;]\s*([^()\[\],;]+)(?=[)\],;])|([\u2191\u2193]|(?<=[\s_])(?:[-+]|min|max))$")


def _word_is_cost(cell: str) -> bool | None:
    if cell in words.COST or cell in words.PERHAPS_COST:
        return True
    return False if cell in words.BENEFIT or cell in words.PERHAPS_BENEFIT else None


def _sign(cell: str) -> int | None:
    """1, 0 or -1, where Yes is 1 and No is 0."""
    score, value = score_in(cell), rough_value(cell, {"."})
    return (
        int(value) if score and score.unit in ("", YES_NO) and score.low == score.high and value in (1, 0, -1) else None
    )


def says_directions(cells: Sequence[str]) -> bool:
    """Whether a row or a column gives directions in words, or in numbers after a label that announces them."""
    label, *rest = list(filter(None, cells)) or [""]
    if len(rest) > 1 and rest[0] in words.DIRECTIONS and _word_is_cost(rest[1]) is not None:
        label, *rest = rest
    if label in words.DIRECTIONS and rest:
        return not any(map(score_in, rest)) or all(_sign(cell) is not None or cell in ("-", "+") for cell in rest)
    if _word_is_cost(label) is not None and len(rest) > 1 and all(_sign(cell) is not None for cell in rest):
        # "Max" may be a person, or the greatest of some ones and noughts.
        return len(label) > 3 and label not in words.SUMMARY
    said = [label, *rest] if _word_is_cost(label) is not None else rest
    if len(said) < 2:
        return False
    if None in map(_word_is_cost, said):
        # One misspelt direction must not turn the others into units or names.
        return not cells[0] and 2 * sum(cell in words.EXTREME or cell == "+" for cell in [label, *rest]) > len(rest) + 1
    is_unlabelled = len(said) > len(rest) and not cells[0]
    # After a name, dashes alone are missing scores.
    is_plain = all(cell in words.COST or cell in words.BENEFIT for cell in rest) and any(
        map(str.isalpha, "".join(rest))
    )
    return is_unlabelled or is_plain or "+" in said or bool({"\u2191", "\u2193"} & set(said))


def costs_in_row(table: Table, row: Row, columns: Sequence[int], names: Sequence[str]) -> list[bool]:
    label = next((cell for c, cell in enumerate(row.cells) if cell and c not in columns), "")
    signs = [_sign(row.cell(column)) for column in columns]
    # In a row called "cost" or "maximise", 1 and Yes mean just that. In any other, only 1 and -1 are clear.
    yes_is_cost = None if -1 in signs else _word_is_cost(label)
    if not label and all(row.cell(column) == "-" for column in columns):
        raise table.error(row.line, "its dashes could mean costs, or nothing. Name the costs with --cost.")
    costs = []
    for column, name, sign in zip(columns, names, signs, strict=True):
        if sign is not None and yes_is_cost is not None:
            costs.append(bool(sign) == yes_is_cost)
        elif (is_cost := sign < 0 if sign else _word_is_cost(row.cell(column))) is not None:
            costs.append(is_cost)
        else:
            fault = "does not say if more or less is better. Write min or max there, or name the costs with --cost."
            raise table.cell_error(row, column, f"the direction of {name}", fault)
    return costs


def costs_in_names(names: Sequence[str]) -> list[bool]:
    """From names such as `price (min)`. With no `(max)` or `(+)` beside them, `(min)` and `(-)` are units."""
    asides = [[a or b for a, b in _ASIDE.findall(name)] for name in names]
    has_benefit = any(aside in words.BENEFIT for found in asides for aside in found)

    def is_cost(found: list[str]) -> bool:
        if any(aside in words.BENEFIT for aside in found):
            return False
        return any(a in words.COST and (has_benefit or a.lower().rstrip(".") not in ("min", "-")) for a in found)

    return list(map(is_cost, asides))
