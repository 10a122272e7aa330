"""What a file of measures holds, and how that becomes measures in binary order."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fmjax._core.checks import as_choice, criteria_count
from fmjax._core.lattice import MAX_CRITERIA, cardinality_order, over_subsets
from fmjax._core.layout import Layout, coefficient_count
from fmjax._geometry.membership import validity
from fmjax._spaces.compact import Compact
from fmjax._spaces.measures import unwrap

ORDERS = ("binary", "cardinality")
REPRESENTATIONS = ("measure", "mobius")
_SYNONYMS = {"capacity": "measure", "moebius": "mobius"}
# Files hold rounded numbers, so they get the tolerance of float32.
FILE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Contents:
    """Numbers as read, with the order and the representation where the file says them."""

    values: np.ndarray
    order: str | None = None
    representation: str | None = None
    # For messages: the line of each measure, if each has one.
    lines: list[int] | None = None
    # The criteria's names, if the labels have them.
    names: list[str] | None = None
    # With one, the numbers are compact coefficients.
    layout: Layout | None = None


def as_order(order: str | None) -> str | None:
    return None if order is None else as_choice(order, "order", ORDERS)


def as_representation(name: str | None) -> str | None:
    return None if name is None else as_choice(_SYNONYMS.get(str(name), name), "representation", REPRESENTATIONS)


def _reading(values: np.ndarray, n: int, order: str, representation: str) -> np.ndarray:
    if order == "cardinality":
        values = values[..., np.argsort(cardinality_order(n))]
    if representation == "measure":
        return values
    mu = over_subsets(values, 1)
    mu[..., -1] = np.where(abs(mu[..., -1] - 1) <= FILE_TOLERANCE, 1, mu[..., -1])
    return mu


def first_fault(mu: np.ndarray | Compact, lines: list[int] | None = None) -> str | None:
    """Where the first of some set functions fails to be a fuzzy measure, or None."""
    space, array = unwrap(mu)
    rows, membership = array.reshape(-1, space.size), validity(space)
    for row in np.flatnonzero(~membership.on_host(rows, FILE_TOLERANCE)):
        fault = membership.fault(rows[row], FILE_TOLERANCE)
        line = f" (line {lines[row]})" if lines else ""
        return fault if array.ndim == 1 else f"in measure {row + 1}{line}, {fault}"
    return None


def _could_be_pairs(rows: np.ndarray) -> bool:
    """Whether the numbers after the empty set's are as many as some n has coefficients at k = 2, and add up to 1."""
    count = rows.shape[1] - 1
    return coefficient_count(math.isqrt(2 * count), 2) == count and np.allclose(rows.sum(axis=1), 1, atol=1e-3)


def interpret(path: Path, contents: Contents, order: str | None, representation: str | None) -> np.ndarray:
    """Set functions in binary order. What the file says outranks the arguments, and nothing is guessed."""
    values = contents.values
    n = criteria_count(values.shape, f"The data in {path}")
    if n > MAX_CRITERIA:
        raise ValueError(f"{path} has n = {n}, and files are read up to n = {MAX_CRITERIA}.")
    if contents.representation and representation and contents.representation != representation:
        raise ValueError(
            f"{path} says that it holds {contents.representation} values, but got representation={representation!r}."
        )
    order, representation = contents.order or order, contents.representation or representation
    if order is None and np.array_equal(values, _reading(values, n, "cardinality", "measure"), equal_nan=True):
        order = "binary"
    if order and representation:
        return _reading(values, n, order, representation)

    sample = values.reshape(-1, 1 << n)[:100]
    workable = [
        (o, r)
        for r in ([representation] if representation else REPRESENTATIONS)
        for o in ([order] if order else ORDERS)
        if first_fault(_reading(sample, n, o, r)) is None
    ]
    if order is None:
        readings = " or ".join(
            f"order={o!r}" + (f" with representation={r!r}" if r != "measure" else "") for o, r in workable
        )
        raise ValueError(
            f"{path} has no subset labels, so say how it is ordered: order='binary' ({{}}, {{1}}, {{2}}, "
            f"{{1,2}}, {{3}}, ...) or order='cardinality' ({{}}, {{1}}, {{2}}, {{3}}, ...). "
            + (f"It gives fuzzy measures under {readings}." if workable else "It gives no fuzzy measure in either.")
            + (" For 2-additive coefficients, give compact=True." if _could_be_pairs(sample) else "")
        )
    if workable and workable[0][1] == "mobius":
        raise ValueError(
            f"{path} does not say what its values are. They are no fuzzy measure, but would be the Moebius "
            "coefficients of one. If that is what they are, give representation='mobius'."
        )
    return _reading(values, n, order, "measure")
