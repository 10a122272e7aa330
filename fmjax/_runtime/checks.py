"""Checks of the arguments that every public function shares, and the form of their results."""

import math
import numbers
import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._runtime.limits import MAX_CRITERIA

Shape = int | Sequence[int]
# Arrays, nested lists and scalars are all accepted.
ArrayLike = Any
DTypeLike = Any
# Arrays in any nest of tuples, lists, dicts and `tables`. No type can say that.
Tree = Any
# Planning computes in NumPy and compiled code in JAX, often by one formula. `SameArray` says that the kind is kept.
Array = np.ndarray | jax.Array
SameArray = TypeVar("SameArray", np.ndarray, jax.Array)


class Expandable(ABC):
    """Measures in another form, which any function that takes values turns into values."""

    @abstractmethod
    def dense(self) -> jax.Array: ...


def is_traced(*values: Tree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def require(holds: ArrayLike, message: str) -> ArrayLike:
    """Check values where they are known. Inside a JAX transformation they are not, so give the result to `or_nan`."""
    if not is_traced(holds) and not np.all(holds):
        raise ValueError(message)
    return holds


def or_nan(rows: jax.Array, *requirements: ArrayLike) -> jax.Array:
    """NaN, or -1 among integers, in each row for which a traced requirement fails anywhere along its last axis."""
    for holds in filter(is_traced, requirements):
        holds = holds.all(axis=-1, keepdims=True)
        # A product spoils the gradient too, where a selection would make it 0.
        rows = jnp.where(holds, rows, -1) if rows.dtype.kind == "i" else rows * jnp.where(holds, 1, jnp.nan)
    return rows


def as_choice(value: object, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, but got {value!r}.")
    return value


def batch_shape(**shapes: Sequence[int]) -> tuple[int, ...]:
    """The shape to which the named batch shapes broadcast."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        given = " and ".join(f"{tuple(shape)} for {name}" for name, shape in shapes.items())
        raise ValueError(f"The batch shapes {given} do not broadcast.") from None


def as_integer(value: Any, name: str, low: int, high: int | None = None) -> int:
    if is_traced(value):
        raise TypeError(f"{name} must be a Python integer, not a traced value; make it a static argument.")
    try:
        if isinstance(value, bool):
            raise TypeError
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, but got {value!r}.") from None
    if number < low or (high is not None and number > high):
        allowed = f"at least {low}" if high is None else f"from {low} to {high}"
        raise ValueError(f"{name} must be {allowed}, but got {number}.")
    return number


def as_real(value: object, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite Python float within [low, high]."""
    if is_traced(value):
        raise TypeError(f"{name} must be a Python number, not a traced value; make it a static argument.")
    if isinstance(value, np.ndarray | jax.Array) and value.shape == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, but got {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, but got {number}.")
    if not low <= number <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name} must be {allowed}, but got {number:g}.")
    return number


def as_shape(shape: Shape) -> tuple[int, ...]:
    lengths = shape if isinstance(shape, tuple | list) else (shape,)
    return tuple(as_integer(length, "Each length in shape", 0) for length in lengths)


def default_dtype() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def as_dtype(dtype: DTypeLike) -> np.dtype:
    """float32 or float64, defaulting as `jax.random` does."""
    if dtype is None or dtype is float:
        return default_dtype()
    try:
        resolved = np.dtype(dtype)
    except TypeError:
        raise TypeError(f"dtype must be float32 or float64, but got {dtype!r}.") from None
    if resolved not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, but got {resolved}.")
    if resolved.itemsize > default_dtype().itemsize:
        raise ValueError("float64 needs jax.config.update('jax_enable_x64', True); or ask for float32.")
    return resolved


def as_real_array(values: ArrayLike, name: str) -> np.ndarray | jax.Array:
    """The values as an array of real numbers, left where they are and in their own precision."""
    array = values.dense() if isinstance(values, Expandable) else values
    if not isinstance(array, np.ndarray | jax.Array):
        try:
            array = jnp.asarray(values) if is_traced(values) else np.asarray(values)
        except ValueError as error:
            raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool_)):
        raise TypeError(f"{name} must hold real numbers, but got {type(values).__name__} of {array.dtype}.")
    return array


def working_dtype(array: np.ndarray | jax.Array) -> np.dtype:
    """The precision JAX computes in for this array: at least float32, and float64 only if it is enabled."""
    narrow_float = jnp.issubdtype(array.dtype, jnp.floating) and array.dtype.itemsize <= 4
    return np.dtype(np.float32) if narrow_float else default_dtype()


def as_floats(values: ArrayLike, name: str) -> jax.Array:
    array = as_real_array(values, name)
    return jnp.asarray(array, working_dtype(array))


def as_integers(values: ArrayLike, name: str, low: int, high: int) -> jax.Array:
    array = as_real_array(values, name)
    if not jnp.issubdtype(array.dtype, jnp.integer):
        raise TypeError(f"{name} must hold integers, but got {array.dtype}.")
    if not is_traced(array):
        for extreme in (np.min, np.max) if array.size else ():
            as_integer(int(extreme(np.asarray(array))), name, low, high)
    return jnp.asarray(array, np.int32)


def as_bitmasks(subset: ArrayLike, n: int, *, proper: bool = False) -> jax.Array:
    """Bitmasks as they are, or the one bitmask of a Python set of criteria."""
    if isinstance(subset, set | frozenset):
        subset = sum(1 << as_integer(i, "Each criterion in subset", 0, n - 1) for i in subset)
    name = "subset, the bitmask of a proper subset," if proper else "subset, a bitmask,"
    return as_integers(subset, name, int(proper), (1 << n) - 1 - proper)


def as_choices(n: int, subset: ArrayLike, direction: ArrayLike) -> tuple[jax.Array | None, jax.Array | None, list]:
    """A move's set and its direction, each with a last axis of length 1, or None if it is left to chance.

    Also gives their requirements, for `or_nan`.
    """
    requirements = []
    if subset is not None:
        given = as_bitmasks(subset, n)[..., None]
        subset = given.clip(0, (1 << n) - 1)
        requirements += [subset == given] if is_traced(given) else []
    if direction is not None:
        signs = as_real_array(direction, "direction")[..., None]
        requirements.append(require(abs(signs) == 1, f"direction must be +1, -1 or None, but got {direction}."))
        direction = 2 * (jnp.asarray(signs) > 0).astype(np.int32) - 1
    return subset, direction, requirements


def common_batch(**arrays: jax.Array | None) -> tuple[int, ...]:
    """`batch_shape` of arrays that each have a last axis of their own."""
    return batch_shape(**{name: array.shape[:-1] for name, array in arrays.items() if array is not None})


def as_per_criterion(values: ArrayLike, name: str, n: int | None = None) -> jax.Array:
    """Floats whose last axis runs over the criteria."""
    array = as_floats(values, name)
    length = array.shape[-1] if array.ndim else 0
    if length != n if n else not 2 <= length <= MAX_CRITERIA:
        raise ValueError(
            f"{name} must have one entry per criterion on its last axis, "
            f"{n or f'2 to {MAX_CRITERIA}'} in all, but has shape {array.shape}."
        )
    return array


def criteria_count(shape: Sequence[int], name: str = "mu", expected: int | None = None) -> int:
    """The n of an array whose last axis runs over 2**n subsets."""
    length = shape[-1] if shape else 0
    if expected is not None and length != 1 << expected:
        raise ValueError(
            f"{name} must have 2**{expected} = {1 << expected} entries on its last axis to match "
            f"n = {expected}, but has shape {tuple(shape)}."
        )
    if length < 4 or length & (length - 1):
        raise ValueError(
            f"{name} must have 2**n entries on its last axis with n >= 2 (4, 8, 16, ...), but has shape {tuple(shape)}."
        )
    return length.bit_length() - 1


def as_measure(mu: ArrayLike, name: str = "mu", n: int | None = None) -> tuple[jax.Array, int]:
    """Set functions as a JAX float array, with their number of criteria."""
    array = as_floats(mu, name)
    return array, criteria_count(array.shape, name, n)


def as_key(key: object) -> jax.Array:
    """One typed PRNG key, from a typed or a legacy one."""
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        typed = key
    elif isinstance(key, np.ndarray | jax.Array) and key.dtype == np.uint32 and key.ndim >= 1:
        typed = jax.random.wrap_key_data(jnp.asarray(key))
    else:
        raise TypeError(f"key must be a JAX PRNG key such as jax.random.key(0), but got {key!r}.")
    if typed.shape:
        raise ValueError(f"key must be one key, but got keys of shape {typed.shape}; use jax.vmap for many.")
    return typed


# Results that have gained an attribute since their length as a tuple was released.


class WithExtras:
    """A base, listed before a named tuple, for attributes that are no items of the tuple.

    `_extras` names them, and class attributes give their defaults. They are passed by keyword and survive `_replace`,
    copying and pickling. Unpacking, comparison, `_fields` and `_asdict` see the items alone.
    """

    _extras: ClassVar[tuple[str, ...]]

    def __new__(cls, *items: Any, **named: Any) -> Self:
        extras = {name: named.pop(name) for name in cls._extras if name in named}
        result = super().__new__(cls, *items, **named)
        vars(result).update(extras)
        return result

    def _replace(self, /, **changes: Any) -> Any:
        extras = {name: changes.pop(name, getattr(self, name)) for name in self._extras}
        return type(self)(*super()._replace(**changes), **extras)  # type: ignore[misc]

    __replace__ = _replace
