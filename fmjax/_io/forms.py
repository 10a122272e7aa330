"""How the measures of each space stand in a file. The formats ask a form for all that depends on the space."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fmjax._core.lattice import cardinality_order, over_subsets, subset_label
from fmjax._core.layout import layout_of
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.coefficients import Coefficients

# Files hold rounded numbers, so they get the tolerance of float32.
FILE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Form:
    """A number for each of the 2**n subsets: its value or its Moebius coefficient, in either order."""

    space: MeasureSpace
    order: str
    representation: str

    # Of JSON files and datasets. Dense ones keep the first, so that every release reads them.
    version: ClassVar[int] = 1
    json_key: ClassVar[str] = "values"
    npz_key: ClassVar[str] = "mu"

    @property
    def sizes(self) -> dict[str, int]:
        """What fixes the space."""
        return {"n": self.space.n}

    @property
    def fields(self) -> dict[str, Any]:
        """What a file must say for its numbers to be understood."""
        return {"order": self.order, "representation": self.representation}

    @property
    def in_words(self) -> str:
        return f"{self.representation} values"

    def labels(self) -> list[str]:
        subsets = cardinality_order(self.space.n).tolist() if self.order == "cardinality" else range(self.space.size)
        return list(map(subset_label, subsets))

    def column_names(self) -> list[str]:
        prefix = "m" if self.representation == "mobius" else ""
        return [prefix + label for label in self.labels()]

    def npy_type(self, dtype: np.dtype, shape: tuple[int, ...]) -> tuple[np.dtype, tuple[int, ...]]:
        """The dtype and the shape under which a .npy file holds a batch."""
        return dtype, (*shape, self.space.size)

    def encode(self, rows: np.ndarray) -> np.ndarray:
        """From rows of the space to the numbers of a file."""
        numbers = over_subsets(rows, -1) if self.representation == "mobius" else rows
        return numbers[..., cardinality_order(self.space.n)] if self.order == "cardinality" else numbers

    def decode(self, numbers: np.ndarray) -> np.ndarray:
        if self.order == "cardinality":
            numbers = numbers[..., np.argsort(cardinality_order(self.space.n))]
        if self.representation == "measure":
            return numbers
        mu = over_subsets(numbers, 1)
        mu[..., -1] = np.where(abs(mu[..., -1] - 1) <= FILE_TOLERANCE, 1, mu[..., -1])
        return mu


class CompactForm(Form):
    """The coefficients of the sets of 1 to k criteria, as they are. No release takes them for a dense measure."""

    version, json_key, npz_key = 2, "coefficients", "coefficients"
    in_words = "Moebius coefficients"

    @property
    def sizes(self) -> dict[str, int]:
        return {"n": self.space.n, "k": self.space.k}

    fields = sizes

    def labels(self) -> list[str]:
        return list(map(layout_of(self.space.n, self.space.k).label, range(self.space.size)))

    def npy_type(self, dtype: np.dtype, shape: tuple[int, ...]) -> tuple[np.dtype, tuple[int, ...]]:
        """Records of one field, whose name is the only place for n and k."""
        return np.dtype([(f"mobius n={self.space.n} k={self.space.k}", dtype, (self.space.size,))]), shape

    def encode(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def decode(self, numbers: np.ndarray) -> np.ndarray:
        return numbers


def form_of(space: MeasureSpace, order: str = "binary", representation: str = "measure") -> Form:
    """Compact measures have only one order and one representation."""
    if isinstance(space, Coefficients):
        return CompactForm(space, "cardinality", "mobius")
    return Form(space, order, representation)


class Batch(NamedTuple):
    """Measures on their way into a file."""

    # Pieces of the batch along its first axis, already encoded.
    chunks: Iterable[np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype
    form: Form

    @property
    def array_shape(self) -> tuple[int, ...]:
        return (*self.shape, self.form.space.size)
