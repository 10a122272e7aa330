"""Subset labels as files have them: {1,3}, {price, quality}, or a whole number."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from fmjax._io.contents import Contents, contents_of
from fmjax._io.text import plain_number
from fmjax._measures.compact import Compact
from fmjax._runtime.limits import MAX_CRITERIA, MOST_COMPACT_CRITERIA
from fmjax._runtime.memory import require_memory
from fmjax._runtime.names import tidy
from fmjax._runtime.subsets import cardinality_order, coefficient_count, members, subset_label, subset_sizes

_LABEL = re.compile(r"(?P<name>([^\W\d]+?\d*)??)\s*[(\[]?\s*(?:\{(?P<members>[^{}]*)\}|[\u2205\u0398\u03a9])\s*[)\]]?")
# With no braces, only a set function's usual name tells m(A) from a heading with its unit.
_UNBRACED = re.compile(r"(?P<name>(?i:m|mu|\u03bc|v|bel|pl)_?\d*)\((?P<members>[^(){}]*)\)")
_MOEBIUS = re.compile(r"m(?:o|oe|\u00f6|\ufffd)bius|\b(mass(es)?|bpa|bba)(\b|_|\d)|^m$", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d]\d*")
_WHOLE_SET = re.compile(r"(?i)[\u0398\u03a9]|theta|omega")

# (position of the label at fault, or None for the whole file; message) -> the error to raise
Complaint = Callable[[int | None, str], ValueError]


def _match(cell: str) -> re.Match[str] | None:
    return _LABEL.fullmatch(cell) or _UNBRACED.fullmatch(cell)


def is_label(cell: str) -> bool:
    return cell.endswith(tuple("})]\u2205\u0398\u03a9")) and bool(_match(cell))


def is_meant_as_label(cell: str) -> bool:
    """A mistyped label must be refused, not passed over as a note."""
    return is_label(cell) or cell.count("{") != cell.count("}") or "\u222a" in cell


def says_moebius(cell: str) -> bool:
    label = _match(cell)
    return bool(_MOEBIUS.search(label["name"].rstrip("_0123456789") if label else cell))


def members_in(label: str) -> list[str] | None:
    """None if it is no label."""
    if not (match := _match(label)):
        return None
    text = (
        plain_number(match["members"] or "") if match["members"] is not None else re.sub("[^\u0398\u03a9]", "", label)
    )
    if re.fullmatch(r"[\d\s,;\u222a\u2205]*", text):
        return [str(int(number)) for number in re.findall(r"\d+", text)]
    return [name.strip() for name in re.split(r"[,;\u222a]", text)]


def _may_be_a_set(name: str, names: Collection[str], are_letters: bool) -> bool:
    parts = re.split(r"\s+(?:or|and|[uU])\s+|[\s+|/&]+", name)
    if len(parts) > 1 and (all if " or " not in name else any)(part in names for part in parts):
        return True
    return are_letters and any(set(_LETTER.findall(other)) < set(_LETTER.findall(name)) for other in names)


def _require_plain_names(names: list[str], joined: Collection[str], complain: Complaint) -> None:
    """`AB` and `A+B` may be sets, unless they are among the `joined`, the members of larger sets."""
    are_letters = not joined and all(own == sorted(set(own)) for own in map(_LETTER.findall, names))
    for name in (name for name in names if not name.isdecimal()):
        if "\u2229" in name:
            raise complain(None, f"{name!r} is an intersection, and only sets of criteria can be read.")
        may_be_whole = not joined and _WHOLE_SET.fullmatch(name) and name not in "\u0398\u03a9"
        if name not in joined and (may_be_whole or _may_be_a_set(name, set(names), are_letters)):
            raise complain(
                None,
                f"{name!r} could be one criterion or a set of several. List a set's members, with commas between; or, "
                "if it is one criterion, list the set of all criteria too.",
            )


def read_labels(labels: Sequence[str], complain: Complaint) -> tuple[list[int], list[str] | None]:
    """The subsets' bitmasks, and the criteria's names unless they are merely numbered.

    Numbered criteria count from 1, or from 0 if a 0 occurs. Named ones go by the order of their singletons.
    """
    subsets = []
    for position, label in enumerate(labels):
        if (subset := members_in(label)) is None or "" in subset:
            raise complain(position, f"{label!r} is not a subset such as {{1,3}}.")
        subsets.append(subset)
    joined = {name for subset in subsets if len(subset) > 1 for name in subset}
    names = list(dict.fromkeys(name for subset in sorted(subsets, key=len) for name in subset))
    _require_plain_names(names[: MOST_COMPACT_CRITERIA + 1], joined, complain)
    # Belief functions call the set of all criteria theta or omega.
    names = [name for name in names if name in joined or not _WHOLE_SET.fullmatch(name)]
    if len(names) < 2:
        raise complain(None, "its subsets name fewer than two criteria.")
    first = 0 if "0" in names else 1
    numbered = {name: int(name) - first for name in names if name.isdecimal()}
    bit, most = numbered or {name: place for place, name in enumerate(names)}, MOST_COMPACT_CRITERIA
    subsets = [
        names if len(own) == 1 and own[0] not in bit and _WHOLE_SET.fullmatch(own[0]) else own for own in subsets
    ]
    for position, subset in enumerate(subsets):
        if numbered and not all(map(str.isdecimal, subset)):
            raise complain(position, f"{labels[position]!r} has a name, where other subsets have numbers.")
        if len(set(subset)) < len(subset) or any(bit[name] >= most for name in subset):
            raise complain(position, f"{labels[position]!r} must list different criteria, from 1 to {most}.")
    masks = [sum(1 << bit[name] for name in subset) for subset in subsets]
    return masks, None if numbered else list(map(tidy, names))


def masks_of_integers(labels: Sequence[int]) -> list[int]:
    """Whole numbers are bitmasks, unless they are exactly the criteria written as digits, as 13 is {1,3}."""
    as_digits = [sum(1 << int(digit) - 1 for digit in str(label).strip("0").replace("0", "9")) for label in labels]
    all_subsets = list(range(len(labels)))
    return as_digits if sorted(as_digits) == all_subsets and sorted(labels) != all_subsets else list(labels)


def _in_words(mask: int, names: list[str] | None) -> str:
    return "{" + ",".join(names[i] for i in members(mask)) + "}" if names else subset_label(mask)


def arranged(
    masks: Sequence[int], values: np.ndarray, complain: Complaint, names: list[str] | None, n: int, k: int | None = None
) -> Contents:
    """In binary order. What is left out is zero, and is a gap unless it is the empty set or has over k criteria."""
    seen: set[int] = set()
    for position, mask in enumerate(masks):
        if mask >> MAX_CRITERIA:
            raise complain(
                position,
                f"it names criterion {mask.bit_length()}, and dense measures have at most {MAX_CRITERIA} criteria. "
                "A compact one lists the Moebius coefficient, as in m{1,3}, of every set up to some size.",
            )
        if mask in seen:
            raise complain(position, f"the subset {_in_words(mask, names)} appears a second time.")
        seen.add(mask)
    if n > MAX_CRITERIA:
        raise complain(None, f"it names {n} criteria, and dense measures have at most {MAX_CRITERIA}.")
    gap = None
    required = cardinality_order(n)[1 : (subset_sizes(n) <= (k or n)).sum()]
    if len(missing := required[~np.isin(required, masks)]):
        listed = ", ".join(_in_words(mask, names) for mask in missing[:5].tolist())
        more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
        gap = f"it names criteria up to {n}, but has no value for {listed}{more}."
        # With a number that never occurs, {12} is more likely {1,2}.
        if not names and np.bitwise_or.reduce(masks) != (1 << n) - 1:
            raise complain(None, gap)
    require_memory(values[..., 0].nbytes << n, f"Measures on {n} criteria")
    numbers = np.zeros((*values.shape[:-1], 1 << n), values.dtype)
    numbers[..., masks] = values
    return Contents(numbers, "binary", names=names, gap=gap)


def labelled_contents(
    masks: Sequence[int],
    values: np.ndarray,
    complain: Complaint,
    is_moebius: bool,
    stated_k: int | None = None,
    names: list[str] | None = None,
) -> Contents:
    """Moebius coefficients of just the sets of 1 to k criteria are compact. With the empty set, only large ones are."""
    n, k = max(masks).bit_length(), max(mask.bit_count() for mask in masks)
    places = [place for place, mask in enumerate(masks) if mask]
    is_complete = n > 1 and len(set(masks)) == len(masks) and len(places) == coefficient_count(n, k)
    if is_moebius and is_complete and (0 not in masks or (n > MAX_CRITERIA and not values[..., masks.index(0)].any())):
        places.sort(key=lambda place: (masks[place].bit_count(), members(masks[place])))
        return contents_of(Compact(values[..., places], n, k))._replace(names=names)
    dense = arranged(masks, values, complain, names, max(n, 2), stated_k)
    return dense._replace(representation="mobius") if is_moebius else dense


def require_nothing_passed_over(contents: Contents, others: Iterable[str], complain: Complaint) -> Contents:
    """Where subsets are missing, any other name with a number may be one of them."""
    for other in others if contents.gap else ():
        raise complain(None, f"{other!r} is not a subset such as {{1,3}}, and some subsets have no value.")
    return contents


def column_contents(labels: Sequence[str], values: np.ndarray, complain: Complaint) -> Contents:
    """Of a table with a column for each subset."""
    masks, names = read_labels(labels, complain)
    return labelled_contents(masks, values, complain, says_moebius(labels[-1]), None, names)
