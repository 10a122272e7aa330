"""The arguments of a statement function, where they hold many statements or traced numbers."""

import math
from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import as_floats, as_integer, as_real_array, batch_shape, is_traced, require
from fmjax._core.layout import MOST_COMPACT_CRITERIA
from fmjax._engine.placement import whole_on_each_device

_VECTORS = ("x", "y", "coefficients")
_CRITERIA = ("i", "j")
_PAIRS = ("first", "second")
# The one infinity that an argument may take, at which its row asks nothing.
_OPEN_ENDS = {"margin": -math.inf, "low": -math.inf, "high": math.inf, "tolerance": math.inf}
_NOT_NEGATIVE = ("tolerance", "ratio", "subset", *_CRITERIA)


def as_pair(pair: Any, name: str, example: str) -> tuple[Any, Any]:
    try:
        first, second = pair
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair such as {example}, but got {pair!r}.") from None
    return first, second


def _is_collection(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str) and getattr(value, "shape", None) != ()


def as_bitmask(subset: Any) -> int:
    if _is_collection(subset):
        subset = sum({1 << as_integer(i, "Each criterion in subset", 0, MOST_COMPACT_CRITERIA - 1) for i in subset})
    return as_integer(subset, "subset", 0)


def _depth(value: Any) -> int:
    """How many axes it has, by its first entries, so that ragged input is left for the checks to name."""
    if isinstance(value, list | tuple | set | frozenset | range):
        return 1 + _depth(next(iter(value), None))
    return getattr(value, "ndim", 0)


def has_rows(kind: str, given: dict[str, Any]) -> bool:
    """Whether the arguments are more than the concrete numbers of one statement."""
    usual = dict.fromkeys((*_VECTORS, "subset"), 1) | dict.fromkeys(_PAIRS, 2 if kind == "prefer_more" else 1)
    return any(_depth(value) > usual.get(name, 0) for name, value in given.items()) or is_traced(given)


def _checked(value: Any, name: str, role: str) -> Any:
    """One argument as an array, in float64 or int64 unless it is traced. `role` says what it holds."""
    array, is_whole = as_real_array(value, name), role in (*_CRITERIA, "subset")
    if is_whole and array.size and not jnp.issubdtype(array.dtype, jnp.integer):
        raise TypeError(f"{name} must hold integers, but got {array.dtype}.")
    if is_traced(array):
        array = whole_on_each_device(jax.lax.stop_gradient(jnp.asarray(array)))
        if is_whole:
            return array.astype(np.int32)
        return as_floats(jnp.where(array >= 0, array, jnp.nan) if role in _NOT_NEGATIVE else array, name)
    if array.dtype == np.float32 and role not in _VECTORS:
        # As for one statement, a float32 is taken as the decimal that it prints as.
        array = np.asarray(array).astype(str)
    array = np.asarray(array).astype(np.int64 if is_whole else np.float64)
    open_end = f" or {_OPEN_ENDS[role]}" if role in _OPEN_ENDS else ""
    for bad in array[~np.isfinite(array) & (array != _OPEN_ENDS.get(role, 0))]:
        raise ValueError(f"{name} must be finite{open_end}, but holds {bad}.")
    require(role not in _NOT_NEGATIVE or (array >= 0).all(), f"{name} must not be negative.")
    return array


def _bitmasks(subset: Any, has_many_bounds: bool) -> Any:
    """Whole numbers list one set's criteria, as for one statement. Beside many bounds they are bitmasks instead."""
    is_one_set = isinstance(subset, set | frozenset | range) or (_depth(subset) < 2 and not has_many_bounds)
    if not is_traced(subset):
        return np.array(as_bitmask(subset) if is_one_set or not _depth(subset) else [*map(as_bitmask, subset)], object)
    numbers = _checked(subset, "subset", "subset")
    if numbers.ndim == 2 or (numbers.ndim == 1 and is_one_set):
        # A criterion out of range gives a negative bitmask, which is out of range too.
        bits = jnp.where((numbers >= 0) & (numbers < 31), 1 << numbers, -1)
        return reduce(jnp.bitwise_or, jnp.moveaxis(bits, -1, 0), jnp.zeros(numbers.shape[:-1], np.int32))
    return numbers


def _pair_of_criteria(pair: Any, name: str) -> tuple[Any, Any]:
    table = as_real_array(pair, name)
    # Two arrays in a tuple may be meant as the two columns.
    is_ambiguous = table.ndim == 2 and isinstance(pair, tuple) and hasattr(pair[0], "shape")
    if table.shape[-1:] != (2,) or is_ambiguous:
        raise ValueError(f"{name} must be a pair, or one array of shape (m, 2) with a pair in each row.")
    return table[..., 0], table[..., 1]


def _pair_of_alternatives(pair: Any, name: str) -> tuple[Any, Any]:
    if _depth(pair) == 3 and isinstance(pair[0], tuple):
        raise ValueError(f"{name} must be a pair (x, y) of tables with a row per statement, and not a list of pairs.")
    return as_pair(pair, name, "(x, y)")


def _require_plain_meaning(given: dict[str, Any], shapes: dict[str, tuple[int, ...]]) -> None:
    """Refuse rows that are more likely a slip."""
    with_rows = {name: shape for name, shape in shapes.items() if shape}
    if with_rows == {"low": (2,)} and isinstance(given["low"], list | tuple) and given["high"] is None:
        raise ValueError(f"low holds two numbers, {given['low']}. For a band, give low and high as two arguments.")
    if with_rows.get("subset", (1,)) != (1,) and (1,) in with_rows.values():
        raise ValueError("subset lists several bitmasks, but there is one bound. For one set of criteria, use a set.")


class _Part(NamedTuple):
    """An argument as an array, or one half of an argument that is a pair."""

    name: str
    array: Any
    is_vector: bool

    @property
    def rows(self) -> tuple[int, ...]:
        if not self.is_vector <= self.array.ndim <= self.is_vector + 1:
            one = "a vector" if self.is_vector else "a number"
            raise ValueError(f"{self.name} must be {one}, or one in each row, but has shape {self.array.shape}.")
        return self.array.shape[: self.array.ndim - self.is_vector]

    def spread(self, rows: tuple[int, ...]) -> Any:
        xp = jnp if is_traced(self.array) else np
        return xp.broadcast_to(self.array, rows + self.array.shape[len(self.rows) :])


def _parts_of(name: str, kind: str, given: dict[str, Any]) -> list[_Part]:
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


def as_rows(kind: str, given: dict[str, Any]) -> tuple[Any, ...]:
    """The arguments in their order, each with a first axis of one length. An open end stays None."""
    parts = {name: _parts_of(name, kind, given) for name in given}
    shapes = {part.name: part.rows for own in parts.values() for part in own}
    _require_plain_meaning(given, shapes)
    rows = batch_shape(**shapes) or (1,)
    spread = {name: tuple(part.spread(rows) for part in own) for name, own in parts.items()}
    named: dict[str, Any] = {name: own if name in _PAIRS else next(iter(own), None) for name, own in spread.items()}
    if named.get("low") is not None and named.get("high") is not None:
        require(named["low"] <= named["high"], "low must not exceed high, but does in some row.")
    return tuple(named.values())
