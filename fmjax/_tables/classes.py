"""Whether a target holds classes, and how they are ordered."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from fmjax._cells.names import find_name, split_names, tidy
from fmjax._cells.numbers import is_number
from fmjax._core.phrases import counted
from fmjax._learning.features import class_order
from fmjax._tables.named import NamedTable, Target

_MOST_CLASSES = 20


def _require_no_misspelling(counts: Counter[str]) -> None:
    for (usual, often), (other, seldom) in combinations(counts.most_common(), 2):
        first, second = (re.sub(r"[\s.,;:!'_]", "", label.casefold()) for label in (usual, other))
        is_rare = 10 * seldom <= often and seldom <= 2 and not re.search(r"\d", first + second)
        if first == second or (is_rare and difflib.SequenceMatcher(None, first, second).ratio() >= 0.8):
            raise ValueError(
                f"The classes {usual!r} ({counted(often, 'row')}) and {other!r} ({counted(seldom, 'row')}) look like "
                "two spellings of one. Mend the cells, or list both in --classes."
            )


def target_classes(
    table: NamedTable, target: Target, asked: str | None, is_cost: Sequence[bool] | None
) -> tuple[list[str], np.ndarray] | None:
    """The classes from lowest to highest and each row's place among them, or None for a target of numbers.

    `asked` is the text of --classes, and `is_cost` gives the criteria's directions if they are known.
    """
    if not asked and target.numbers is not None and any(map(str.isdigit, "".join(target.cells))):
        return None
    cells = list(map(tidy, target.cells))
    spellings = {cell.casefold(): cell for cell in reversed(cells)}
    labels, firsts, codes = np.unique([spellings[c.casefold()] for c in cells], return_index=True, return_inverse=True)
    is_unlike_classes = len(labels) == len(cells) or sum(map(is_number, cells)) > len(cells) / 2
    if "" in labels or len(labels) > _MOST_CLASSES or (is_unlike_classes and not asked):
        fault = target.fault or f"{target.name} has {len(labels)} different values, too many for classes."
        raise ValueError(f"{fault} If {target.name} is not the column to predict, name that with --target.")
    if len(labels) < 2:
        raise ValueError(f"Every row has the class {labels[0]!r}, so there is nothing to learn.")
    if asked is not None and asked != "auto":
        order = [find_name(name, labels.tolist(), "class") for name in split_names(asked)]
        if sorted(order) != list(range(len(labels))):
            raise ValueError(f"--classes must list each of {', '.join(labels)} once, from lowest to highest.")
    elif target.numbers is not None:
        order = np.argsort(target.numbers[firsts]).tolist()[:: -1 if target.is_cost else 1]
    else:
        _require_no_misspelling(Counter(labels[codes].tolist()))
        order = class_order(table.raw_low, codes, np.ones(len(codes)), is_cost).tolist()
    return labels[order].tolist(), np.argsort(order)[codes]
