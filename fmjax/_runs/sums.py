"""The sums from which a mean and its standard error follow, in any floating-point type and at any scale.

They are sums of departures from an origin, which is one of the values. So a large mean costs no digits.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# Of the departures, their sizes, and their squares at three scales.
SUMS = 5
# The error allows for so many more departures of the usual size than were seen, as Agresti and Coull's does.
UNSEEN = 3


def _scales(dtype: Any) -> tuple[float, list[float]]:
    """The largest number that is squared, and what departures are multiplied by first.

    Each type spans twice the range that squares fit in, and at one of these scales they neither vanish nor overflow.
    """
    exponent = np.finfo(dtype).maxexp
    return 2.0 ** (exponent * 39 // 100), [2.0 ** (sign * (exponent * 7 // 10)) for sign in (1, 0, -1)]


def departures(values: jax.Array, origin: jax.Array, dtype: Any) -> jax.Array:
    if not jnp.issubdtype(values.dtype, jnp.integer):
        return values.astype(dtype) - origin.astype(dtype)
    # Whole numbers are subtracted before they are rounded. The gap may need the sign's bit.
    gap = (jnp.maximum(values, origin) - jnp.minimum(values, origin)).astype(f"uint{8 * values.dtype.itemsize}")
    return jnp.where(values < origin, -1, 1) * gap.astype(dtype)


def origin_near(value: np.ndarray, dtype: Any) -> np.ndarray:
    """A float64 that was rounded from a value of `dtype`, in that type again."""
    value = np.where(np.isfinite(value), value, 0)
    if jnp.issubdtype(dtype, jnp.integer):
        value = value.clip(max=np.nextafter(np.iinfo(dtype).max, 0))
    return value.astype(dtype)


def sums_of(departed: jax.Array) -> jax.Array:
    """(SUMS, entries), from a column of departures for each draw."""
    largest, scales = _scales(departed.dtype)
    sizes = abs(departed)
    squares = (jnp.minimum(sizes * scale, largest) ** 2 for scale in scales)
    return jnp.stack([terms.sum(axis=1) for terms in (departed, sizes, *squares)])


def mean_and_error(sums: np.ndarray, count: int, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
    """Of the departures, from sums that were taken in `dtype`. Both are NaN where a value was not finite."""
    total, sizes, *squares = sums
    largest, scales = _scales(dtype)
    fits = [own < largest**2 for own in squares]
    length = np.select(fits, [np.sqrt(own) / scale for own, scale in zip(squares, scales, strict=True)], np.nan)
    # An entry that has not yet departed may still do so. An event would, by 1.
    has_departed = length > 0
    unit = np.where(has_departed, length, 1)
    usual = np.where(has_departed, unit / np.where(has_departed, sizes, 1), 1)
    variance = (has_departed - (total / unit) ** 2 / count).clip(0) * count / (count - 1)
    error = unit * np.sqrt(variance + UNSEEN * usual**2) / count
    is_finite = np.isfinite(sizes) & np.isfinite(length)
    return np.where(is_finite, total / count, np.nan), np.where(is_finite, error, np.nan)
