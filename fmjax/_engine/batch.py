"""From arrays with any batch axes to rows, and back."""

import math
from itertools import groupby
from typing import Any, NamedTuple

import jax

from fmjax._numerics.arrays import module_of


def own_batch(array: Any, batch: tuple[int, ...]) -> tuple[int, ...]:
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

    def to_rows(self, array: Any) -> Any:
        xp, last = module_of(array), array.shape[-1]
        if not self.broadcasts:
            return xp.broadcast_to(array, (*self.batch, last)).reshape(self.rows, last)
        own = own_batch(array, self.batch)
        merged = (*own[: self.start], math.prod(own[self.start : self.stop]), *own[self.stop :], last)
        return xp.moveaxis(array.reshape(merged), self.start, 0)

    def from_rows(self, results: Any) -> Any:
        def restored(array: Any) -> Any:
            own_axes = array.shape[1 + len(self.inner) :]
            return module_of(array).moveaxis(array, 0, self.start).reshape(self.batch + own_axes)

        return jax.tree.map(restored, results)


def cut_of(batch: tuple[int, ...], arrays: list[Any], broadcasts: bool) -> Cut:
    """For work that broadcasts, the longest run of axes along which the same arrays vary."""
    if not broadcasts or not batch or not math.prod(batch):
        return Cut(batch, 0, len(batch), False)
    varying = [tuple(own_batch(array, batch)[axis] > 1 for array in arrays) for axis in range(len(batch))]
    runs = (list(axes) for _, axes in groupby(range(len(batch)), varying.__getitem__))
    return max((Cut(batch, run[0], run[-1] + 1, True) for run in runs), key=lambda cut: cut.rows)
