"""The core of every fit: a loss of linear predictions, minimised over a polytope by quadratic programs.

A fit says where its vectors lie, how they give predictions, and each prediction's slope and bend (its loss's first and
second derivatives). One program then solves least squares, and a run of them is Newton's method.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fmjax._geometry.polytope import Polytope
from fmjax._geometry.quadratic import Minimum, minimise_over
from fmjax._spaces.games import PlanningSpace


class Quadratic(NamedTuple):
    """The function `v @ curvature @ v / 2 + slope @ v`."""

    curvature: sparse.csr_array
    slope: np.ndarray

    def gradient(self, v: np.ndarray) -> np.ndarray:
        return self.curvature @ v + self.slope


class Program(NamedTuple):
    """The vectors v of a region, which a loss sees only through `design @ v`. The design is sparse or dense."""

    region: Polytope
    design: Any

    def expansion(self, v: np.ndarray, slopes: np.ndarray, bends: np.ndarray) -> Quadratic:
        """The loss to second order about v, but for a constant."""
        curvature = sparse.csr_array(self.design.T @ (sparse.diags_array(bends) @ self.design))
        return Quadratic(curvature, slopes @ self.design - curvature @ v)

    def minimise(self, loss: Quadratic, prior: sparse.csr_array) -> Minimum:
        """The best vector for the loss plus `v @ prior @ v / 2`."""
        return minimise_over(self.region, loss.curvature + prior, loss.slope)

    def line_search(
        self, loss: Callable[[np.ndarray], float], v: np.ndarray, step: np.ndarray, lengths: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The best `v + length * step` in the region, and its loss. `v + step` must be in the region."""
        region, points = self.region, v + lengths[:, None] * step
        inside = [p for p, t in zip(points, lengths, strict=True) if t <= 1 or region.slack(p[region.free]).min() >= 0]
        losses = np.nan_to_num([loss(point) for point in inside], nan=np.inf)
        return inside[losses.argmin()], losses.min()


def unevenness(space: PlanningSpace) -> sparse.csr_array:
    """A matrix whose product with a vector vanishes at |A| / n and its multiples. Fits break ties by its length."""
    matrix, even = space.departure_from_even()
    return matrix - sparse.csr_array(even[:, None]) @ sparse.eye_array(1, space.size, k=space.size - 1)


def with_variables(region: Polytope, count: int) -> Polytope:
    """The region with free numbers added to the end of its vectors. They are 0 at `interior`."""
    return replace(
        region,
        free=np.append(region.free, len(region.offset) + np.arange(count)),
        offset=np.pad(region.offset, (0, count)),
        basis=sparse.block_diag([region.basis, sparse.eye_array(count)], "csr"),
        rows=sparse.hstack([region.rows, sparse.csr_array((len(region.constants), count))], "csr"),
        interior=np.pad(region.interior, (0, count)),
    )


def padded(prior: sparse.sparray, count: int) -> sparse.csr_array:
    """The same prior for the vectors of `with_variables`. It leaves the new numbers alone."""
    return sparse.block_diag([prior, sparse.csr_array((count, count))], "csr")
