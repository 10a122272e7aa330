"""Measures on their way into a file."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fmjax._core.lattice import cardinality_order, subset_label
from fmjax._core.layout import Layout


class Batch(NamedTuple):
    # Pieces of the batch along its first axis, already in the file's order and representation.
    chunks: Iterable[np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype
    n: int
    # With one, the numbers are compact coefficients, and the order and the representation go without saying.
    layout: Layout | None = None
    order: str = "binary"
    representation: str = "measure"

    @property
    def width(self) -> int:
        return self.layout.count if self.layout else 1 << self.n

    @property
    def is_moebius(self) -> bool:
        return self.layout is not None or self.representation == "mobius"

    def labels(self, prefix: str = "") -> list[str]:
        """A compact batch has none for the empty set, without which no release takes a table for a dense one."""
        if self.layout:
            return [prefix + self.layout.label(position) for position in range(self.width)]
        subsets = cardinality_order(self.n).tolist() if self.order == "cardinality" else range(self.width)
        return [prefix + subset_label(subset) for subset in subsets]
