"""The arguments of the statement functions: one statement's numbers, many rows of them, or traced ones."""

import math
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._runtime.checks import (
    Array,
    ArrayLike,
    as_floats,
    as_integer,
    as_real,
    as_real_array,
    batch_shape,
    is_traced,
    require,
)
from fmjax._runtime.limits import MOST_COMPACT_CRITERIA
from fmjax._runtime.placement import whole_on_each_device

_VECTORS = ("x", "y", "coefficients")
_CRITERIA = ("i", "j")
_PAIRS = ("first", "second")
# The one infinity that an argument may take, at which its row asks nothing.
_OPEN_ENDS = {"margin": -math.inf, "low": -math.inf, "high": math.inf, "tolerance": math.inf}
_NOT_NEGATIVE = ("tolerance", "ratio", "subset", *_CRITERIA)


def _as_pair(pair: ArrayLike, name: str, example: str) -> tuple[ArrayLike, ArrayLike]:
    try:
        first, second = pair
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair such as {example}, but got {pair!r}.") from None
    return first, second


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "shape", None) != ()


def _as_bitmask(subset: ArrayLike) -> int:
    if _is_collection(subset):
        subset = sum({1 << as_integer(i, "Each criterion in subset", 0, MOST_COMPACT_CRITERIA - 1) for i in subset})
    return as_integer(subset, "subset", 0)


def _depth(value: object) -> int:
    """How many axes it has, by its first entries, so that ragged input is left for the checks to name."""
    if isinstance(value, list | tuple | set | frozenset | range):
        return 1 + _depth(next(iter(value), None))
    return getattr(value, "ndim", 0)


def _checked(value: ArrayLike, name: str, role: str) -> Array:
    """One argument as an array, in float64 or int64 unless it is traced. `role` says what it holds."""
    is_whole = role in (*_CRITERIA, "subset")
    if not (_depth(value) or is_traced(value) or role in _VECTORS or value == _OPEN_ENDS.get(role, math.nan)):
        # These name the faulty value, and take fractions and long integers.
        least = 0 if role in _NOT_NEGATIVE else -math.inf
        number = as_integer(value, name, 0, MOST_COMPACT_CRITERIA - 1) if is_whole else as_real(value, name, least)
        value = value if getattr(value, "dtype", None) == np.float32 else number
    array = as_real_array(value, name)
    if is_whole and array.size and not jnp.issubdtype(array.dtype, jnp.integer):
        raise TypeError(f"{name} must hold integers, but got {array.dtype}.")
    if is_traced(array):
        array = whole_on_each_device(jax.lax.stop_gradient(jnp.asarray(array)))
        if is_whole:
            return array.astype(np.int32)
        return as_floats(jnp.where(array >= 0, array, jnp.nan) if role in _NOT_NEGATIVE else array, name)
    if array.dtype == np.float32 and role not in _VECTORS:
        # It is taken as the decimal that it prints as, so that 0.2, 0.3 and 0.5 still add up to 1.
        array = np.asarray(array).astype(str)
    array = np.asarray(array).astype(np.int64 if is_whole else np.float64)
    open_end = f" or {_OPEN_ENDS[role]}" if role in _OPEN_ENDS else ""
    for bad in array[~np.isfinite(array) & (array != _OPEN_ENDS.get(role, 0))]:
        raise ValueError(f"{name} must be finite{open_end}, but holds {bad}.")
    require(role not in _NOT_NEGATIVE or (array >= 0).all(), f"{name} must not be negative.")
    return array


def _bitmasks(subset: ArrayLike, has_many_bounds: bool) -> Array:
    """Whole numbers list one set's criteria, as for one statement. Beside many bounds they are bitmasks instead."""
    is_one_set = isinstance(subset, set | frozenset | range) or (_depth(subset) < 2 and not has_many_bounds)
    if not is_traced(subset):
        return np.array(
            _as_bitmask(subset) if is_one_set or not _depth(subset) else [*map(_as_bitmask, subset)], object
        )
    numbers = _checked(subset, "subset", "subset")
    if numbers.ndim == 2 or (numbers.ndim == 1 and is_one_set):
        # A criterion out of range gives a negative bitmask, which is out of range too.
        bits = jnp.where((numbers >= 0) & (numbers < 31), 1 << numbers, -1)
        return reduce(jnp.bitwise_or, jnp.moveaxis(bits, -1, 0), jnp.zeros(numbers.shape[:-1], np.int32))
    return numbers


def _pair_of_criteria(pair: ArrayLike, name: str) -> tuple[ArrayLike, ArrayLike]:
    if _depth(pair) < 2:
        first, second = _as_pair(pair, name, "(0, 1)")
        require(not _depth(second), f"{name} must be a pair of criteria, but got {pair!r}.")
        return first, second
    table = as_real_array(pair, name)
    # Two arrays in a tuple may be meant as the two columns.
    is_ambiguous = isinstance(pair, tuple) and hasattr(pair[0], "shape")
    if table.shape[-1:] != (2,) or is_ambiguous:
        raise ValueError(f"{name} must be a pair, or one array of shape (m, 2) with a pair in each row.")
    return table[..., 0], table[..., 1]


def _pair_of_alternatives(pair: ArrayLike, name: str) -> tuple[ArrayLike, ArrayLike]:
    if _depth(pair) == 3 and isinstance(pair[0], tuple):
        raise ValueError(f"{name} must be a pair (x, y) of tables with a row per statement, and not a list of pairs.")
    return _as_pair(pair, name, "(x, y)")


def _require_plain_meaning(given: dict[str, ArrayLike], shapes: dict[str, tuple[int, ...]]) -> None:
    """Refuse rows that are more likely a slip."""
    with_rows = {name: shape for name, shape in shapes.items() if shape}
    if with_rows == {"low": (2,)} and isinstance(given["low"], list | tuple) and given["high"] is None:
        raise ValueError(f"low holds two numbers, {given['low']}. For a band, give low and high as two arguments.")
    if with_rows.get("subset", (1,)) != (1,) and (1,) in with_rows.values():
        raise ValueError("subset lists several bitmasks, but there is one bound. For one set of criteria, use a set.")


class _Part(NamedTuple):
    """An argument as an array, or one half of an argument that is a pair."""

    name: str
    array: Array
    is_vector: bool

    @property
    def rows(self) -> tuple[int, ...]:
        if not self.is_vector <= self.array.ndim <= self.is_vector + 1:
            one = "a vector" if self.is_vector else "a number"
            raise ValueError(f"{self.name} must be {one}, or one in each row, but has shape {self.array.shape}.")
        return self.array.shape[: self.array.ndim - self.is_vector]

    def spread(self, rows: tuple[int, ...]) -> Array:
        xp = jnp if is_traced(self.array) else np
        return xp.broadcast_to(self.array, rows + self.array.shape[len(self.rows) :])


def _parts_of(name: str, kind: str, given: dict[str, ArrayLike]) -> list[_Part]:
    value = given[name]
    if value is None and name in ("low", "high"):
        return []
    if name == "subset":
        return [_Part(name, _bitmasks(value, any(_depth(given[end]) for end in ("low", "high"))), False)]
    if name not in _PAIRS:
        return [_Part(name, _checked(value, name, name), name in _VECTORS)]
    role, split = ("x", _pair_of_alternatives) if kind == "prefer_more" else ("i", _pair_of_criteria)
    halves = {f"{name}[{place}]": half for place, half in enumerate(split(value, name))}
    return [_Part(label, _checked(half, label, role), role in _VECTORS) for label, half in halves.items()]


def _require_one_length(vectors: list[_Part]) -> None:
    lengths = {part.name: part.array.shape[-1] for part in vectors}
    if len(set(lengths.values())) > 1:
        counts = " and ".join(f"{name} has {length} scores" for name, length in lengths.items())
        raise ValueError(f"{counts}; each needs one per criterion.")
    for name, length in lengths.items():
        require(length > 1, f"{name} must hold at least two numbers, but has {length}.")


def _hashable(part: _Part) -> float | tuple[float, ...] | None:
    """Of one statement, whose numbers a manifest must be able to hold."""
    if part.is_vector:
        return tuple(part.array.tolist())
    if (number := part.array.item()) not in (-math.inf, math.inf):
        return number
    require(part.name in ("low", "high"), f"{part.name} must be finite, but got {number}.")
    return None


def checked_arguments(kind: str, given: dict[str, ArrayLike]) -> tuple[dict[str, ArrayLike], bool]:
    """The arguments, and whether they have rows: arrays with a first axis of one length, or else Python's numbers.

    Traced arguments always have rows. An open end stays None.
    """
    parts = {name: _parts_of(name, kind, given) for name in given}
    every = [part for own in parts.values() for part in own]
    shapes = {part.name: part.rows for part in every}
    _require_plain_meaning(given, shapes)
    _require_one_length([part for part in every if part.is_vector])
    rows = batch_shape(**shapes) or (1,) * is_traced([part.array for part in every])
    values = {
        name: tuple(part.spread(rows) if rows else _hashable(part) for part in own) for name, own in parts.items()
    }
    named: dict[str, ArrayLike] = {
        name: own if name in _PAIRS else next(iter(own), None) for name, own in values.items()
    }
    if (low := named.get("low")) is not None and (high := named.get("high")) is not None:
        fault = "does in some row" if rows else f"got low = {low} and high = {high}"
        require(low <= high, f"low must not exceed high, but {fault}.")
    return named, bool(rows)
