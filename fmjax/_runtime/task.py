"""What the engine is asked to run, and how arrays with any batch axes become its rows."""

import math
from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import jax
import numpy as np

from fmjax._runtime.arrays import module_of
from fmjax._runtime.checks import Array, SameArray, Tree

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


def own_batch(array: Array, batch: tuple[int, ...]) -> tuple[int, ...]:
    """An array's batch axes, which are all but its last, with ones in front to match `batch`."""
    return (1,) * (len(batch) + 1 - array.ndim) + array.shape[:-1]


class Cut(NamedTuple):
    """The axes `batch[start:stop]` are laid end to end as the rows. Any others stay inside each row."""

    batch: tuple[int, ...]
    start: int
    stop: int
    broadcasts: bool

    @property
    def rows(self) -> int:
        return math.prod(self.batch[self.start : self.stop])

    @property
    def inner(self) -> tuple[int, ...]:
        return self.batch[: self.start] + self.batch[self.stop :]

    def to_rows(self, array: Array) -> Array:
        xp, last = module_of(array), array.shape[-1]
        if not self.broadcasts:
            return xp.broadcast_to(array, (*self.batch, last)).reshape(self.rows, last)
        own = own_batch(array, self.batch)
        merged = (*own[: self.start], math.prod(own[self.start : self.stop]), *own[self.stop :], last)
        return xp.moveaxis(array.reshape(merged), self.start, 0)

    def from_rows(self, results: Tree) -> Tree:
        def restored(array: SameArray) -> SameArray:
            own_axes = array.shape[1 + len(self.inner) :]
            return module_of(array).moveaxis(array, 0, self.start).reshape(self.batch + own_axes)

        return jax.tree.map(restored, results)


def cut_of(batch: tuple[int, ...], arrays: list[Array], broadcasts: bool) -> Cut:
    """For work that broadcasts, the longest run of axes along which the same arrays vary."""
    if not broadcasts or not batch or not math.prod(batch):
        return Cut(batch, 0, len(batch), False)
    varying = [tuple(own_batch(array, batch)[axis] > 1 for array in arrays) for axis in range(len(batch))]
    runs = (list(axes) for _, axes in groupby(range(len(batch)), varying.__getitem__))
    return max((Cut(batch, run[0], run[-1] + 1, True) for run in runs), key=lambda cut: cut.rows)
