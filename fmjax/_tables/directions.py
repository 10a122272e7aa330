"""Whether more or less is better, as a table says it: in a row of its own, or beside the columns' names."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import compress, product

from fmjax._cells.names import name_key, without_asides
from fmjax._cells.table import Row, Table
from fmjax._tables import words
from fmjax._tables.scores import YES_NO, rough_value, score_in

_ARROW = "[\u2191\u2193\u25b2\u25bc]"
_ASIDE = re.compile(
    rf"[(\[,;]\s*([^()\[\],;]+)(?=[)\],;])|({_ARROW})|(?<=[\s_])([-+]|min|max)$"
    r"|(?i:\b(\w+ is (?:better|best))\b)"
)
_COST = words.COST | words.PERHAPS_COST
_DIRECTION = _COST | words.BENEFIT | words.PERHAPS_BENEFIT
_SHORT_FORMS = {"c": "cost", "nb": "cost", -1: "cost", "b": "benefit", 1: "benefit"}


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


def _is_cost(cell: str) -> bool | None:
    """None if the cell is no plain word for a direction."""
    return True if cell in words.COST else False if cell in words.BENEFIT else None


def _with_headers(rows: Sequence[Row], keys: Collection[str]) -> Iterator[tuple[Row, Row, list[tuple[int, str]]]]:
    """Each row, the last header above it, and the places of the criteria that it lists."""
    header = Row(0, [])
    for row in rows:
        named = [(at, key) for at, key in enumerate(map(name_key, row.cells)) if key in keys]
        if len(named) > 2 or (not named and words.DIRECTIONS.among(row.filled)):
            header, named = row, []
        yield row, header, named


def _lists_of_directions(outside: Sequence[Row], keys: Sequence[str]) -> Iterator[dict[str, list[str]]]:
    """Each column of directions that stands beside a column with all the criteria's names."""
    lists: dict[tuple[int, int, int], dict[str, list[str]]] = {}
    for row, header, named in _with_headers(outside, keys):
        for (at, key), (column, cell) in product(named, enumerate(row.cells)):
            # Letters and signs count only under their heading, and in a list that has both directions.
            said = {0: cell}
            if header.cell(column) in words.DIRECTIONS:
                said[header.line] = _SHORT_FORMS.get(_sign(cell) or cell.casefold(), cell)
            for line, word in said.items():
                if column != at and _is_cost(word) is not None:
                    lists.setdefault((at, column, line), {}).setdefault(key, []).append(word)
    for (*_, line), own in lists.items():
        if len(own) == len(keys) and (not line or len({_is_cost(cells[0]) for cells in own.values()}) > 1):
            yield own


def _rows_of_directions(
    outside: Sequence[Row], keys: list[str], columns: Sequence[int]
) -> Iterator[dict[str, list[str]]]:
    for row in outside:
        cells = list(map(name_key, row.cells))
        if set(keys) <= set(cells):
            columns = list(map(cells.index, keys))
        elif columns and all(_is_cost(row.cell(c)) is not None for c in columns) and says_directions(row):
            yield {key: [row.cell(column)] for key, column in zip(keys, columns, strict=True)}


def costs_elsewhere(outside: Sequence[Row], names: Sequence[str], columns: Sequence[int]) -> list[bool] | None:
    """From a list of the criteria, or a row under their names, in another table of the sheet. All must be given.

    `columns` are where the criteria stand in the sheet, which a row with no names over it is taken to follow.
    """
    keys = list(map(name_key, names))
    found = [*_lists_of_directions(outside, keys), *_rows_of_directions(outside, keys, columns)]
    found = [own for own in found if any(cell != "-" for cells in own.values() for cell in cells)]
    costs = [{cell in words.COST for own in found for cell in own[key]} for key in keys]
    return [own.pop() for own in costs] if all(len(own) == 1 for own in costs) else None


def mention_of_costs(rows: Sequence[Row], names: Sequence[str]) -> Row | None:
    """The first row that seems to call a criterion a cost, in a list or in a sentence."""
    keys = set(map(name_key, names))
    for row, header, named in _with_headers(rows, keys):
        if len({key for _, key in named}) == 1:
            later = {c: name_key(cell) for c, cell in enumerate(row.cells) if c > named[0][0]}
            if any(cell.isalpha() and cell not in keys and cell in words.COST for cell in later.values()):
                return row
            announced = [cell for c, cell in later.items() if header.cell(c) in words.DIRECTIONS]
            if words.PERHAPS_COST.among(announced) or -1 in map(_sign, announced):
                return row
        if words.ABOUT_COSTS.among(row.filled):
            return row
    return None


def _end_words(names: Sequence[str], end: int) -> list[str]:
    """The first or last word of each name, or "" for a name of one word."""
    parts = [re.split(r"[\s_]+", without_asides(name)) for name in names]
    return [own[end].casefold() if len(own) > 1 else "" for own in parts]


def _costs_by_last_word(names: Sequence[str]) -> list[bool] | None:
    """If the same two words for directions serve all the names, in full or cut short."""
    last = _end_words(names, -1)
    flags = list(map(_is_cost, last))
    is_convention = set(flags) == {True, False} and len({re.sub(r"(?<=^min|^max).+", "", w) for w in last}) == 2
    return list(map(bool, flags)) if is_convention else None


def could_hold_directions(names: Sequence[str]) -> bool:
    """`Min price` may be a price to minimise, but `Min frame rate` is a least value, of which more is better."""
    return any({True, False} <= set(map(_is_cost, _end_words(names, end))) for end in (0, -1))


def costs_in_names(names: Sequence[str], are_alternatives: bool) -> list[bool]:
    """From names such as `price (min)`. With no `(max)` or `(+)` beside them, `(min)` and `(-)` are units."""
    keys = ["".join(re.sub(_ARROW, "", name).casefold().split()) for name in names]
    # Arrows that tell two columns of one name apart, such as speeds down and up, are no directions.
    names = [name if keys.count(key) == 1 else re.sub(_ARROW, "", name) for name, key in zip(names, keys, strict=True)]
    asides = [["".join(groups) for groups in _ASIDE.findall(name)] for name in names]
    is_benefit = [any(aside in words.BENEFIT for aside in own) for own in asides]
    units = () if any(is_benefit) else ("min", "-")
    is_cost = [any(aside in words.COST and aside.lower().rstrip(".") not in units for aside in own) for own in asides]
    if are_alternatives and not any(is_cost) and (by_last_word := _costs_by_last_word(names)):
        return by_last_word
    return [cost and not benefit for cost, benefit in zip(is_cost, is_benefit, strict=True)]


def cost_by_doubtful_arrow(names: Sequence[str], is_cost: Sequence[bool]) -> str | None:
    """A cost whose arrow may only tell it from its namesake, as a speed down from a speed up."""
    keys = list(map(name_key, names))
    doubtful = (name for name in compress(names, is_cost) if re.search(_ARROW, name) and keys.count(name_key(name)) > 1)
    return next(doubtful, None)
