"""Whether a target holds classes, and how they are ordered."""

from collections.abc import Sequence

import numpy as np

from fmjax._cells.names import find_name, split_names, tidy
from fmjax._cells.numbers import is_number
from fmjax._learning.features import class_order
from fmjax._tables.named import NamedTable, Target

_MOST_CLASSES = 20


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
        order = class_order(table.raw_low, codes, np.ones(len(codes)), is_cost).tolist()
    return labels[order].tolist(), np.argsort(order)[codes]
