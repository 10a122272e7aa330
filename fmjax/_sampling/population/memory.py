"""How much a population remembers of where it was, measured as it moves."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._engine.placement import varying_like
from fmjax._sampling.population.mover import times

# A round ends when no statistic has more than this correlation with its start, beyond noise.
MOST_AUTOCORRELATION = 0.3
# A round that plainly will not get there is given up, but not before this share of its steps.
_SHARE_UNJUDGED = 1 / 16
_POWER_STEPS = 3


class Decorrelated(NamedTuple):
    end: Any
    succeeded: jax.Array
    # The correlation that is left in the last of the further statistics.
    correlation: jax.Array
    steps: jax.Array


def _standardised(rows: jax.Array) -> jax.Array:
    """A row that varies by rounding alone becomes zeros."""
    mean = rows.mean(axis=1, keepdims=True)
    spread = jnp.sqrt(((rows - mean) ** 2).mean(axis=1, keepdims=True))
    moves = spread > 16 * np.finfo(rows.dtype).eps * abs(mean) + 1e-18
    return (rows - mean) * (moves / jnp.where(moves, spread, 1))


def _scores(coordinates: jax.Array, others: jax.Array) -> jax.Array:
    """The statistics that are watched, as rows. The distance from the mean shows what no linear one can."""
    coordinates = _standardised(coordinates)
    radius = (coordinates**2).sum(axis=0, keepdims=True)
    return jnp.vstack([coordinates, _standardised(jnp.vstack([radius, others]))])


def _memory(before: jax.Array, after: jax.Array, direction: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The largest correlation beyond noise, and a better guess at the slowest direction.

    The direction is improved on one half of the population and tested on the other, so that noise cannot pass for it.
    """
    statistics, count = before.shape
    taught = jnp.arange(count) < count // 2
    for _ in range(_POWER_STEPS):
        pulled = times(before, times(direction, after) * taught) + times(after, times(direction, before) * taught)
        direction = pulled / jnp.linalg.norm(pulled).clip(1e-18)
    along = _standardised(jnp.stack([times(direction, own)[count // 2 :] for own in (before, after)]))
    correlations = jnp.append((before * after).mean(axis=1), along.prod(axis=0).mean())
    largest = abs(correlations).max()
    return largest - (1 - largest**2) * math.sqrt(2 * math.log(statistics) / count), direction


def until_decorrelated(
    step: Callable[[jax.Array, Any], Any],
    watched: Callable[[Any], tuple[jax.Array, jax.Array]],
    start: Any,
    most_steps: int,
    lingering: Callable[[Any, jax.Array], Any] = lambda carry, steps: 0,
) -> Decorrelated:
    """Repeat `step(number, carry)` until the carry has forgotten `start`, or plainly will not.

    `watched(carry)` gives the coordinates and some further statistics, each with a column per particle.
    `lingering(carry, steps)` is a further measure of memory, which must fall to 1.
    """
    before = _scores(*watched(start))

    def unfinished(carry: Any) -> jax.Array:
        _, steps, memory, *_ = carry
        is_on_course = memory ** (most_steps / jnp.maximum(steps, 1)) < MOST_AUTOCORRELATION
        return (memory > MOST_AUTOCORRELATION) & (is_on_course | (steps < _SHARE_UNJUDGED * most_steps))

    def one_step(carry: Any) -> Any:
        moved, steps, _, direction, _ = carry
        moved = step(steps, moved)
        after = _scores(*watched(moved))
        memory, direction = _memory(before, after, direction)
        memory = jnp.maximum(memory, MOST_AUTOCORRELATION * lingering(moved, steps + 1))
        return moved, steps + 1, memory, direction, (before[-1] * after[-1]).mean()

    guess = np.random.default_rng(0).normal(size=len(before)).astype(before.dtype)
    whole = np.ones((), before.dtype)
    first = varying_like(before, jax.tree.map(jnp.asarray, (start, np.int32(0), whole, guess, whole)))
    end, steps, memory, _, correlation = lax.while_loop(unfinished, one_step, first)
    return Decorrelated(end, memory <= MOST_AUTOCORRELATION, correlation, steps)
