"""What the engine is asked to run."""

from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np

# One vector register of float32.
LANES = 16
# Arrays, or pytrees of them, that every block needs whole, by the names of the function's arguments.
Shared = dict[str, Any]


def power_of_two_within(limit: float) -> int:
    """The largest that is at most `limit`, or 1."""
    return 1 << (max(1, int(limit)).bit_length() - 1)


@dataclass(frozen=True)
class _Bound:
    function: Callable[..., Any]
    settings: tuple[tuple[str, Hashable], ...]

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.function(*arguments, **named, **dict(self.settings))


def bind(function: Callable[..., Any], **settings: Hashable) -> Callable[..., Any]:
    """`functools.partial`, but equal to any other of the same parts, so that a compiled program is found again."""
    return _Bound(function, tuple(settings.items()))


@dataclass(frozen=True)
class Task:
    """A pure function of one block of rows, and what the engine must know to cut a batch into blocks.

    The function gets a block of each array given to `run`, and returns arrays with a row for each row. All else comes
    by name: the `shared` arrays, the `counts`, `keys` of shape (2, rows) for random work, and `totals` and `counted`
    for sums.
    """

    function: Callable[..., Any]
    _: KW_ONLY
    # About how many numbers one row keeps in use, which decides how many rows make a block. Work that just
    # streams through its rows gives 0: cutting it up would only add copies, so it runs whole, at the speed of memory.
    footprint: int
    # About how many numbers one row reads, which decides how many blocks make a call. No program depends on it.
    work: int = field(default=0, compare=False)
    # The lengths of its loops, by name. A plain call on a CPU takes them as arguments, so that one program serves all.
    # Elsewhere they are constants, since an accelerator waits for the host after each turn of any other loop.
    counts: tuple[tuple[str, int], ...] = ()
    # The shortest block that is still fast.
    fewest_rows: int = 1
    # Every row meets the same instructions whatever the batch, for work in which one last bit changes the result.
    # Such work is a constant to a derivative, and under vmap the mapped axis joins the rows.
    bit_exact: bool = False
    # The function broadcasts batch axes itself, so an array that rows have in common is not copied for each.
    broadcasts: bool = False
    # The shapes of sums over the rows, in place of a result per row. The function returns `totals` with those rows
    # added that are `counted`. Bit-exact totals are for draws alone, in a plain call; no number of cores or devices
    # changes them.
    totals: tuple[tuple[int, int], ...] = ()


def with_counts_as_arguments(task: Task, shared: Shared) -> tuple[Task, Shared]:
    return replace(task, counts=()), shared | {name: np.int32(count) for name, count in task.counts}


class Draws(NamedTuple):
    """Random work on a batch: the row at position i gets key number `first + i` of the stream `words`."""

    words: jax.Array
    shape: tuple[int, ...]
    first: int = 0
