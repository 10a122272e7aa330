"""What the engine is asked to run."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax

# One vector register of float32.
LANES = 16


@dataclass(frozen=True)
class Task:
    """A pure function of one block of rows: `function(*shared, [keys], *blocks, *settings)`.

    Blocks and results have a row on their first axis. `keys` is (2, rows), and is passed to random work only.
    """

    function: Callable[..., Any]
    # About how many numbers one row keeps in use, which decides how many rows make a block. Work that just
    # streams through its rows gives 0: cutting it up would only add copies, so it runs whole, at the speed of memory.
    footprint: int
    settings: tuple[Hashable, ...] = ()
    # About how many numbers one row reads, which decides how many blocks make a call. No program depends on it.
    effort: int = field(default=0, compare=False)
    # The shortest block that is still fast.
    fewest: int = 1
    # One last bit could change the whole result. Then every row meets the same instructions, whatever the batch.
    # Such work has no derivative, and under vmap the mapped axis joins the rows.
    chaotic: bool = False
    # The function broadcasts batch axes itself, so an array that rows have in common is not copied for each.
    broadcasts: bool = False
    # The (rows, columns) of totals to add the rows up in, in place of a result per row. The function is then
    # `function(*shared, totals, counted, [keys], *blocks, *settings)`, and must skip the rows not `counted`.
    totals: tuple[tuple[int, int], ...] = ()


class Draws(NamedTuple):
    """Random work on a batch: the row at position i gets key number `first + i` of the stream `words`."""

    words: jax.Array
    shape: tuple[int, ...]
    first: int = 0
