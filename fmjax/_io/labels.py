"""Subset labels as files have them: {1,3}, {price, quality}, or a whole number."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from fmjax._cells.names import tidy
from fmjax._cells.text import plain_number
from fmjax._core.lattice import MAX_CRITERIA, cardinality_order, members, subset_label, subset_sizes
from fmjax._core.layout import MOST_COMPACT_CRITERIA, coefficient_count, layout_of
from fmjax._io.contents import Contents

_LABEL = re.compile(r"(?P<name>[^\W\d]*)\s*[(\[]?\s*(?:\{(?P<members>[^{}]*)\}|\u2205)\s*[)\]]?")
_MOEBIUS = re.compile(r"m(?:o|oe|\u00f6|\ufffd)bius|^m$", re.IGNORECASE)

# (position of the label at fault, or None for the whole file; message) -> the error to raise
Complaint = Callable[[int | None, str], ValueError]


def is_label(cell: str) -> bool:
    return cell.endswith(("}", ")", "]", "\u2205")) and bool(_LABEL.fullmatch(cell))


def says_moebius(cell: str) -> bool:
    label = _LABEL.fullmatch(cell)
    return bool(_MOEBIUS.search(label["name"] if label else cell))


def _members(labels: Sequence[str], complain: Complaint) -> list[list[str]]:
    groups = []
    for position, label in enumerate(labels):
        if not (match := _LABEL.fullmatch(label)):
            raise complain(position, f"{label!r} is not a subset such as {{1,3}}.")
        text = plain_number(match["members"] or "")
        numbered = re.fullmatch(r"[\d\s,;]*", text)
        groups.append(
            [str(int(w)) for w in re.findall(r"\d+", text)] if numbered else [w.strip() for w in re.split("[,;]", text)]
        )
    return groups


def _criteria(groups: list[list[str]]) -> list[str]:
    return list(dict.fromkeys(name for group in sorted(groups, key=len) for name in group))


def names_of(labels: Sequence[str], complain: Complaint) -> list[str] | None:
    """The criteria in the order of their bits, unless they are merely numbered."""
    names = _criteria(_members(labels, complain))
    return None if any(name.isdecimal() for name in names) else list(map(tidy, names))


def masks_of(labels: Sequence[str], complain: Complaint) -> list[int]:
    """Numbered criteria count from 1, or from 0 if a 0 occurs. Named ones go by the order of their singletons."""
    groups = _members(labels, complain)
    names, most = _criteria(groups), MOST_COMPACT_CRITERIA
    if any(name.isdecimal() for name in names):
        bit = {name: int(name) - ("0" not in names) for name in names if name.isdecimal()}
    else:
        bit = {name: number for number, name in enumerate(names)}
    for position, group in enumerate(groups):
        if len(set(group)) < len(group) or any(bit.get(name, most) >= most for name in group):
            raise complain(position, f"{labels[position]!r} must list different criteria, from 1 to {most}.")
    return [sum(1 << bit[name] for name in group) for group in groups]


def masks_of_integers(labels: Sequence[int]) -> list[int]:
    """Whole numbers are bitmasks, unless they are exactly the criteria written as digits, as 13 is {1,3}."""
    as_digits = [sum(1 << int(digit) - 1 for digit in str(label).strip("0").replace("0", "9")) for label in labels]
    return as_digits if sorted(as_digits) == list(range(len(labels))) != sorted(labels) else list(labels)


def arrange(masks: Sequence[int], values: np.ndarray, complain: Complaint, up_to_size: int | None = None) -> np.ndarray:
    """Values in binary order. The empty set and sets larger than `up_to_size` may be left out, and are then zero."""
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
    required = cardinality_order(n)[1 : (subset_sizes(n) <= (up_to_size or n)).sum()]
    if len(missing := required[~np.isin(required, masks)]):
        listed = ", ".join(map(subset_label, missing[:5])) + (
            f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        )
        raise complain(None, f"it names criteria up to {n}, but has no value for {listed}.")
    arranged = np.zeros((*values.shape[:-1], 1 << n))
    arranged[..., masks] = values
    return arranged


def labelled_contents(
    masks: Sequence[int],
    values: np.ndarray,
    complain: Complaint,
    representation: str | None,
    up_to_size: int | None = None,
) -> Contents:
    """Moebius coefficients of just the sets of 1 to k criteria are compact. With the empty set, only large ones are."""
    n, k, listed = max(masks).bit_length(), max(mask.bit_count() for mask in masks), [mask for mask in masks if mask]
    is_whole = len(set(masks)) == len(masks) and n > 1 and len(listed) == coefficient_count(n, k)
    if representation != "mobius" or not is_whole or (len(listed) < len(masks) and n <= MAX_CRITERIA):
        return Contents(arrange(masks, values, complain, up_to_size), "binary", representation)
    order = sorted((i for i, mask in enumerate(masks) if mask), key=lambda i: (masks[i].bit_count(), members(masks[i])))
    return Contents(values[..., order], layout=layout_of(n, k))
