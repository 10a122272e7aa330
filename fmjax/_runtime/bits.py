"""Counter-based random numbers: Threefry-2x32 with 20 rounds (Salmon et al., 2011), JAX's own generator.

It is written out here so that XLA fuses and vectorises it, and so that every measure has a key of its own.
A measure then depends on the user's key and its row number alone, however the batch is cut up.
"""

import math
from enum import IntEnum
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._runtime.cache import keeping_programs
from fmjax._runtime.checks import ArrayLike, DTypeLike
from fmjax._runtime.fusion import computed_once
from fmjax._runtime.limits import MOST_SWEEPS
from fmjax._runtime.settings import jit

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
# Odd, with the bits of the golden ratio, so that a multiple of it has no visible relation to the multiplier.
_SCRAMBLER = 0x61C88647


class Step(IntEnum):
    """Counters for what happens once per measure. Sweeps count up from zero and never reach them."""

    START = MOST_SWEEPS + 1
    ENTER = MOST_SWEEPS + 2
    LEAVE = MOST_SWEEPS + 3
    RETRY = MOST_SWEEPS + 4
    SHUFFLE = MOST_SWEEPS + 5
    BLEND = MOST_SWEEPS + 6
    CORNERS = MOST_SWEEPS + 7
    SYMMETRY = MOST_SWEEPS + 8
    SERIES = MOST_SWEEPS + 9


def threefry(key: ArrayLike, first: ArrayLike, second: ArrayLike) -> tuple[jax.Array, jax.Array]:
    """Encrypt the counter (first, second) under the two words `key[0]`, `key[1]`. All broadcast."""
    low, high = jnp.asarray(key[0]), jnp.asarray(key[1])
    schedule = (low, high, low ^ high ^ _PARITY)
    left = jnp.asarray(first).astype(np.uint32) + schedule[0]
    right = jnp.asarray(second).astype(np.uint32) + schedule[1]
    left, right = jnp.broadcast_arrays(left, right)
    for injection in range(1, 6):
        for rotation in _ROTATIONS[(injection - 1) % 2]:
            left = lax.add(left, right)
            turned = lax.shift_left(right, np.uint32(rotation))
            turned = lax.bitwise_or(turned, lax.shift_right_logical(right, np.uint32(32 - rotation)))
            right = lax.bitwise_xor(turned, left)
        left = left + schedule[injection % 3]
        right = right + (schedule[(injection + 1) % 3] + np.uint32(injection))
    return left, right


@jax.jit
def _two_words(key: jax.Array) -> jax.Array:
    return jax.random.bits(key, (2,), np.uint32)


def key_words(key: jax.Array) -> jax.Array:
    """Two words drawn from a key of any implementation."""
    with keeping_programs():
        return _two_words(key)


def split_row_number(row: int) -> np.ndarray:
    return np.array(divmod(row, 1 << 32), np.uint32)


@jax.jit
def row_keys(words: jax.Array, first_row: ArrayLike, offsets: jax.Array) -> jax.Array:
    """The (rows, 2) keys of rows `first_row + offsets`. Threefry is a bijection, so no two are equal."""
    low = first_row[1] + offsets.astype(np.uint32)
    return jnp.stack(threefry(words, first_row[0] + (low < first_row[1]), low), axis=-1)


def _words(keys: jax.Array, step: ArrayLike, calls: int) -> tuple[jax.Array, jax.Array]:
    return threefry(keys[:, None], step, jnp.arange(calls, dtype=np.uint32)[:, None])


def _fraction(whole: jax.Array, bits: int, dtype: DTypeLike) -> jax.Array:
    return (whole.astype(dtype) + 0.5) * 2.0**-bits


def fraction_of_word(word: jax.Array) -> jax.Array:
    return _fraction((word >> np.uint32(9)).astype(np.int32), 23, np.float32)


@partial(jit, static_argnums=(2, 3))
def uniforms(keys: jax.Array, step: ArrayLike, count: int, dtype: DTypeLike) -> jax.Array:
    """A (count, chains) array in the open interval (0, 1), from keys of shape (2, chains)."""

    def doubles() -> jax.Array:
        left, right = _words(keys, step, count)
        return _fraction((left.astype(np.int64) << 20) | (right >> 12).astype(np.int64), 52, dtype)

    def pairs() -> jax.Array:
        return lax.complex(*map(fraction_of_word, _words(keys, step, -(-count // 2))))

    if dtype == np.float64:
        return computed_once(doubles)
    # XLA's CPU fusions have one output. A complex one keeps both words, which halves the Threefry calls.
    both = computed_once(pairs)
    return computed_once(lambda: jnp.concatenate([both.real, both.imag])[:count])


def factor_count(numbers: int) -> int:
    """How many factors of either kind give so many products."""
    return math.isqrt(max(numbers, 1) - 1) + 1


def factors_from(left: jax.Array, right: jax.Array) -> tuple[jax.Array, ...]:
    """The three kinds of `factors`, from the bits of two words."""
    first, second = (lax.bitcast_convert_type(word, f"int{8 * word.dtype.itemsize}") for word in (left, right))
    return first, second | 1, (second | 1) * _SCRAMBLER


@partial(jit, static_argnums=(2, 3))
def factors(keys: jax.Array, step: ArrayLike, count: int, dtype: DTypeLike) -> jax.Array:
    """`count` rows of random integers as wide as `dtype`, as many rows of odd ones, and those again, scrambled.

    The products of one of each kind, with overflow, are count**2 numbers for the price of `count` calls of Threefry.
    Each is exactly uniform. Together they are a small-bias sample: a sum of small whole multiples of them is uniform
    too, unless the odd factors happen to cancel, which has a chance of about 2**-31.
    """

    def doubles() -> jax.Array:
        left, right = (word.astype(np.int64) for word in _words(keys, step, 2 * count))
        return jnp.concatenate(factors_from(*jnp.split(left << 32 | right, 2)))

    def pairs() -> jax.Array:
        return lax.complex(*(lax.bitcast_convert_type(word, np.float32) for word in _words(keys, step, count)))

    def parted() -> jax.Array:
        return jnp.concatenate(factors_from(both.real, both.imag))

    if dtype == np.float64:
        return computed_once(doubles)
    both = computed_once(pairs)
    return computed_once(parted)
