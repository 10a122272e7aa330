"""Subset labels as files have them: {1,3}, {price, quality}, or a whole number."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from fmjax._cells.names import tidy
from fmjax._cells.text import plain_number
from fmjax._core.lattice import MAX_CRITERIA, cardinality_order, members, subset_label, subset_sizes
from fmjax._core.layout import MOST_COMPACT_CRITERIA, coefficient_count
from fmjax._io.contents import Contents, contents_of
from fmjax._spaces.compact import Compact

_LABEL = re.compile(r"(?P<name>[^\W\d]*)\s*[(\[]?\s*(?:\{(?P<members>[^{}]*)\}|\u2205)\s*[)\]]?")
_MOEBIUS = re.compile(r"m(?:o|oe|\u00f6|\ufffd)bius|^m$", re.IGNORECASE)

# (position of the label at fault, or None for the whole file; message) -> the error to raise
Complaint = Callable[[int | None, str], ValueError]


def is_label(cell: str) -> bool:
    return cell.endswith(("}", ")", "]", "\u2205")) and bool(_LABEL.fullmatch(cell))


def says_moebius(cell: str) -> bool:
    label = _LABEL.fullmatch(cell)
    return bool(_MOEBIUS.search(label["name"] if label else cell))


def _members(match: re.Match[str]) -> list[str]:
    text = plain_number(match["members"] or "")
    if re.fullmatch(r"[\d\s,;]*", text):
        return [str(int(number)) for number in re.findall(r"\d+", text)]
    return [name.strip() for name in re.split("[,;]", text)]


def read_labels(labels: Sequence[str], complain: Complaint) -> tuple[list[int], list[str] | None]:
    """The subsets' bitmasks, and the criteria's names unless they are merely numbered.

    Numbered criteria count from 1, or from 0 if a 0 occurs. Named ones go by the order of their singletons.
    """
    subsets = []
    for position, label in enumerate(labels):
        if not (match := _LABEL.fullmatch(label)):
            raise complain(position, f"{label!r} is not a subset such as {{1,3}}.")
        subsets.append(_members(match))
    names = list(dict.fromkeys(name for subset in sorted(subsets, key=len) for name in subset))
    first = 0 if "0" in names else 1
    numbered = {name: int(name) - first for name in names if name.isdecimal()}
    bit, most = numbered or {name: place for place, name in enumerate(names)}, MOST_COMPACT_CRITERIA
    for position, subset in enumerate(subsets):
        if len(set(subset)) < len(subset) or any(bit.get(name, most) >= most for name in subset):
            raise complain(position, f"{labels[position]!r} must list different criteria, from 1 to {most}.")
    masks = [sum(1 << bit[name] for name in subset) for subset in subsets]
    return masks, None if numbered else list(map(tidy, names))


def masks_of_integers(labels: Sequence[int]) -> list[int]:
    """Whole numbers are bitmasks, unless they are exactly the criteria written as digits, as 13 is {1,3}."""
    as_digits = [sum(1 << int(digit) - 1 for digit in str(label).strip("0").replace("0", "9")) for label in labels]
    all_subsets = list(range(len(labels)))
    return as_digits if sorted(as_digits) == all_subsets and sorted(labels) != all_subsets else list(labels)


def arrange(masks: Sequence[int], values: np.ndarray, complain: Complaint, k: int | None = None) -> np.ndarray:
    """Values in binary order. The empty set and sets of more than k criteria may be left out, and are then zero."""
    seen: set[int] = set()
    for position, mask in enumerate(masks):
        if mask >> MAX_CRITERIA:
            raise complain(
                position,
                f"it names criterion {mask.bit_length()}, and dense measures have at most {MAX_CRITERIA} criteria. "
                "A compact one lists the Moebius coefficient, as in m{1,3}, of every set up to some size.",
            )
        if mask in seen:
            raise complain(position, f"the subset {subset_label(mask)} appears a second time.")
        seen.add(mask)
    n = max(2, max(masks).bit_length())
    required = cardinality_order(n)[1 : (subset_sizes(n) <= (k or n)).sum()]
    if len(missing := required[~np.isin(required, masks)]):
        listed = ", ".join(map(subset_label, missing[:5]))
        more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        raise complain(None, f"it names criteria up to {n}, but has no value for {listed}{more}.")
    arranged = np.zeros((*values.shape[:-1], 1 << n), values.dtype)
    arranged[..., masks] = values
    return arranged


def labelled_contents(
    masks: Sequence[int], values: np.ndarray, complain: Complaint, is_moebius: bool, stated_k: int | None = None
) -> Contents:
    """Moebius coefficients of just the sets of 1 to k criteria are compact. With the empty set, only large ones are."""
    n, k = max(masks).bit_length(), max(mask.bit_count() for mask in masks)
    places = [place for place, mask in enumerate(masks) if mask]
    is_complete = n > 1 and len(set(masks)) == len(masks) and len(places) == coefficient_count(n, k)
    if is_moebius and is_complete and (0 not in masks or n > MAX_CRITERIA):
        places.sort(key=lambda place: (masks[place].bit_count(), members(masks[place])))
        return contents_of(Compact(values[..., places], n, k))
    return Contents(arrange(masks, values, complain, stated_k), "binary", "mobius" if is_moebius else None)


def column_contents(labels: Sequence[str], values: np.ndarray, complain: Complaint) -> Contents:
    """Of a table with a column for each subset."""
    masks, names = read_labels(labels, complain)
    return labelled_contents(masks, values, complain, says_moebius(labels[-1]))._replace(names=names)
