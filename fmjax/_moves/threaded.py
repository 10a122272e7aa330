"""Many moves in one GPU kernel, for families in which only a value's subsets and supersets bound it.

A thread cannot look up a set of its own, so it reads through all of its measure's values for what a move needs.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._moves.layout import Moves
from fmjax._moves.steps import adjusted_value, random_choices, walked_value
from fmjax._numerics.pallas import Ref, by_thread, carried, repeat, takes_one_kernel

# The random choices of so many steps take about as much memory as the measures.
_STEPS_PER_LAUNCH = 128


def suits_one_kernel(moves: Moves, dtype: np.dtype) -> bool:
    return bool(moves.count) and moves.is_coordinatewise and not moves.facets and takes_one_kernel(1 << moves.n, dtype)


def _scan(count: int, step: Any, *start: jax.Array) -> tuple[jax.Array, ...]:
    return carried(count, lambda number, found: step(number, *found), start)


def _move(rule: str, movable: int, values: Ref, _: Ref, choices: list[Ref], order: tuple[Ref, Ref]) -> None:
    representatives, tie_breaks = order
    size, zeros = values.shape[0], values[0]

    def step(number: jax.Array) -> None:
        subset, sign, u = (choice[number] for choice in choices)

        def surroundings(other: jax.Array, low: Any, value: Any, high: Any, tie_break: Any) -> tuple[jax.Array, ...]:
            own, is_own = values[other], subset == other
            return (
                jnp.where(((subset | other) == subset) & ~is_own, jnp.maximum(low, own), low),
                jnp.where(is_own, own, value),
                jnp.where(((subset | other) == other) & ~is_own, jnp.minimum(high, own), high),
                jnp.where(is_own, tie_breaks[other], tie_break),
            )

        low, value, high, tie_break = _scan(size, surroundings, zeros, zeros, zeros + 1, zeros)

        def two_ahead(side: Any) -> tuple[jax.Array, ...]:
            """As `values_ahead` and `least` find them."""

            def nearer(place: jax.Array, first: jax.Array, second: jax.Array) -> tuple[jax.Array, jax.Array]:
                other = place if representatives is None else representatives[place]
                own, wins_tie = values[other] * side, tie_breaks[other] * side > tie_break * side
                ahead = jnp.where((own > value * side) | ((own == value * side) & wins_tie), own, np.inf)
                return jnp.minimum(first, ahead), jnp.minimum(second, jnp.maximum(first, ahead))

            return _scan(size if representatives is None else representatives.shape[0], nearer, *[zeros + np.inf] * 2)

        if rule == "walk":
            first, second = two_ahead(sign.astype(values.dtype))
            new = walked_value(low, value, high, first, second, sign, u)
        else:
            new = adjusted_value(low, value, high, -two_ahead(-1.0)[0], two_ahead(1.0)[0], u, movable)
        repeat(size, lambda other: values.__setitem__(other, jnp.where(subset == other, new, values[other])))

    repeat(choices[0].shape[0], step)


def moved_in_one_kernel(moves: Moves, mu: jax.Array, keys: jax.Array, rule: str, steps: int) -> jax.Array:
    """Rows after the moves that `RULES[rule]` would make with the `random_choices` of so many steps."""
    work, order = partial(_move, rule, moves.count), (moves.order.representatives, moves.order.tie_breaks)

    def launch(length: int, number: Any, columns: jax.Array) -> jax.Array:
        numbers = number * _STEPS_PER_LAUNCH + jnp.arange(length, dtype=np.int32)
        choices = jax.vmap(lambda step: random_choices(keys, step, moves, np.dtype(mu.dtype)))(numbers)
        return by_thread(work, columns, choices, order)

    whole, rest = divmod(steps, _STEPS_PER_LAUNCH)
    columns = lax.fori_loop(0, whole, partial(launch, _STEPS_PER_LAUNCH), mu.T) if whole else mu.T
    return (launch(rest, whole, columns) if rest else columns).T
