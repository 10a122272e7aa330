"""A whole chain on weights in one GPU kernel. It makes the moves of `Weights.advance`, on the same numbers."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike
from fmjax._engine.bits import fraction_of_word, threefry
from fmjax._numerics.pallas import Ref, by_thread, carried, repeat, takes_one_kernel
from fmjax._sampling.kernels.slacks import MOST_SLACKS_IN_REGISTERS
from fmjax._sampling.kernels.weight_moves import Side, parts_of, pass_counter, redrawn_among, with_parts

# By pass: the packed sides, and the rows, places and factors of the handover.
Tables = tuple[Ref, Ref, Ref, Ref]


def _spare_rows(tables: Tables) -> int:
    """A pass's uniform numbers lie there until its new values take their place. The handover's rows and a 0 follow."""
    return tables[0].shape[1] + tables[1].shape[1] + 1


def suits_threads(tables: Tables, state: jax.Array) -> bool:
    is_light = tables[0].shape[-1] // 4 <= MOST_SLACKS_IN_REGISTERS
    return is_light and takes_one_kernel(len(state) + _spare_rows(tables) + 1, state.dtype)


def _one_pass(
    values: Ref, key: tuple[jax.Array, jax.Array], tables: Tables, sweep: jax.Array, number: jax.Array
) -> None:
    packed, rows, places, factors = tables
    _, dimension, count, width = packed.shape
    height, half, derived, last = width // 4, -(-dimension // 2), 2 * dimension, values.shape[0] - 1

    def sides_of(coordinate: jax.Array) -> list[Side]:
        def side(own: list[jax.Array]) -> Side:
            column, nearest, *farthest = (own[first : first + height] for first in range(0, 4 * height, height))
            return Side(column, [nearest], farthest, *own[-2:])

        return [side([packed[number, coordinate, which, at] for at in range(width)]) for which in range(count)]

    def draw(call: jax.Array) -> None:
        for row, word in zip((call, half + call), threefry(key, pass_counter(sweep, number), call), strict=True):
            values[dimension + row] = fraction_of_word(word)

    def redraw(coordinate: jax.Array, slack: list[jax.Array]) -> list[jax.Array]:
        slack, new = redrawn_among(sides_of(coordinate), slack, values[coordinate], values[dimension + coordinate])
        values[dimension + coordinate] = new
        return slack

    def derive(row: jax.Array) -> None:
        def add(coordinate: jax.Array, total: jax.Array) -> jax.Array:
            parts = enumerate(parts_of(values[dimension + coordinate], count))
            return sum((rows[number, row, side * dimension + coordinate] * part for side, part in parts), total)

        values[derived + row] = carried(dimension, add, values[last])

    def hand_over(coordinate: jax.Array) -> None:
        values[coordinate] = factors[number, coordinate] * values[dimension + places[number, coordinate]]

    repeat(half, draw)
    values[last] = jnp.zeros(values.shape[1], values.dtype)
    slack = carried(
        dimension, lambda at, slack: with_parts(sides_of(at), slack, values[at], 1), [values[last]] * height
    )
    carried(dimension, redraw, slack)
    if rows.shape[1]:
        repeat(rows.shape[1], derive)
    repeat(dimension, hand_over)


def advanced_by_thread(tables: Tables, keys: jax.Array, state: jax.Array, sweeps: ArrayLike) -> jax.Array:
    def run(values: Ref, _: Ref, inputs: list[Ref], own: tuple[Tables, Ref]) -> None:
        one_pass = partial(_one_pass, values, (inputs[0][0], inputs[0][1]), own[0])
        repeat(own[1][0], lambda sweep: repeat(tables[0].shape[0], partial(one_pass, sweep)))

    return by_thread(run, state, [keys], (tables, jnp.asarray(sweeps, np.int32)[None]), spare_rows=_spare_rows(tables))
