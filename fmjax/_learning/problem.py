"""The core of every fit: a loss of linear predictions, minimised over a polytope, and how far from the best a measure
is.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._families.polytope import Polytope
from fmjax._families.quadratic import Minimum, minimise_over
from fmjax._families.structure import as_result
from fmjax._measures.games import PlanningSpace
from fmjax._measures.space import Matrix, MeasureSpace
from fmjax._runtime.checks import Array, ArrayLike, as_real_array, default_dtype, is_traced
from fmjax._stored import stored

# The core of every fit: a loss of linear predictions, minimised over a polytope by quadratic programs.
# A fit says where its vectors lie, how they give predictions, and each prediction's slope and bend (its loss's first
# and second derivatives). One program then solves least squares, and a run of them is Newton's method.


class Quadratic(NamedTuple):
    """The function `v @ curvature @ v / 2 + slope @ v`."""

    curvature: sparse.csr_array
    slope: np.ndarray

    def gradient(self, v: np.ndarray) -> np.ndarray:
        return self.curvature @ v + self.slope


class Program(NamedTuple):
    """The vectors v of a region, which a loss sees only through `design @ v`. The design is sparse or dense."""

    region: Polytope
    design: Matrix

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


# A fitting problem: its data, its loss, and how far from the best a measure is.

Loss = Callable[[jax.Array, jax.Array], jax.Array]
# What the data leave open is settled by a pull towards |A| / n, this much weaker than the data's own.
TIE_BREAK = 1e-8
# A fit has converged when its loss could fall by no more than this share.
_RELATIVE_GAP = 1e-3
# A perfect fit has no loss to take a share of. Errors of this share of the scores' range count as none.
_NEGLIGIBLE_ERROR = 1e-3


@stored
class Fit(NamedTuple):
    """What `fit` found.

    Attributes:
        measure: a member of the family, whether or not the fit converged. Values of shape `(2**n,)`, or a `Compact`.
        loss: its mean loss; the mean squared error by default.
        converged: `gap` is at most 0.1% of the loss, or the fit is all but perfect.
        gap: how much lower the loss could go. A bound for the named losses; for another loss, an estimate from
            its slope and curvature, which can be trusted for a convex loss only.

    Examples:
        >>> import fmjax
        >>> measure, loss, converged, gap = fmjax.fit(fmjax.Additive(2), [[1, 0], [0, 1]], [0.3, 0.9])
        >>> round(loss, 4), converged
        (0.01, True)
    """

    measure: Any
    loss: float
    converged: bool
    gap: float


def _as_data(x: ArrayLike, y: ArrayLike, n: int) -> tuple[np.ndarray, np.ndarray]:
    if is_traced(x, y):
        raise TypeError("fit runs its own loop, so it needs concrete data. Under jit, use from_unconstrained.")
    inputs, targets = (np.asarray(as_real_array(a, name), np.float64) for a, name in ((x, "x"), (y, "y")))
    if inputs.ndim != 2 or inputs.shape[1] != n or not len(inputs) or targets.shape != (len(inputs),):
        raise ValueError(
            f"x must have shape (rows, {n}) and y shape (rows,), with at least one row, "
            f"but they have shapes {inputs.shape} and {targets.shape}."
        )
    for row in np.flatnonzero(~np.isfinite(inputs).all(axis=1) | ~np.isfinite(targets)):
        raise ValueError(f"Row {row} of the data is not finite: x = {inputs[row].tolist()}, y = {targets[row]}.")
    return inputs, targets


class Problem:
    """`mu` is a vector of the polytope here. A loss of None is the squared error, computed in float64."""

    def __init__(self, polytope: Polytope, x: ArrayLike, y: ArrayLike, loss: Loss | None, target: MeasureSpace) -> None:
        self.loss, self.target = loss, target
        self.x, self.y = _as_data(x, y, polytope.n)
        # A row's least score moves no prediction but by itself. Leaving it out keeps a large offset out of the sums.
        self.floor = self.x.min(axis=1)
        self.program = Program(polytope, polytope.space.choquet_matrix(self.x - self.floor[:, None]))
        self.start, self.unevenness = polytope.inside, unevenness(polytope.space)
        self.tie_break = TIE_BREAK * (self.unevenness.T @ self.unevenness)
        self.score_range = float(np.ptp(self.x, axis=1).mean()) or 1.0
        if not np.isfinite(at_start := self.loss_of(self.start)):
            raise ValueError(f"The loss is {at_start} inside the family, so there is nothing to descend.")

    def predictions(self, mu: np.ndarray) -> np.ndarray:
        return self.program.design @ mu + self.floor

    def mean_loss(self, predictions: Array, targets: Array) -> Any:
        if self.loss is None:
            return ((predictions - targets) ** 2).mean()
        return jnp.mean(self.loss(jnp.asarray(predictions), jnp.asarray(targets)))

    def loss_of(self, mu: np.ndarray) -> float:
        return float(self.mean_loss(self.predictions(mu), self.y))

    def slopes(self, predictions: np.ndarray) -> np.ndarray:
        if self.loss is None:
            return 2 * (predictions - self.y) / len(self.y)
        return np.asarray(jax.grad(self.mean_loss)(jnp.asarray(predictions), self.y), np.float64)

    def secants(self, predictions: np.ndarray, widening: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """Mean slopes and bends, kinks and all, near each prediction and over so many times its error either way."""
        errors, rounding = abs(predictions - self.y), float(np.finfo(default_dtype()).eps * abs(self.x).max())
        # "Near" is small beside the errors, and large beside rounding.
        offsets = widening * errors + (max(1e-3 * float(errors.mean()), 100 * rounding) or 1.0)
        below, above = self.slopes(predictions - offsets), self.slopes(predictions + offsets)
        return (below + above) / 2, np.maximum(above - below, 0) / (2 * offsets)

    def newton_step(self, mu: np.ndarray, slopes: np.ndarray, bends: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The best member if the loss is quadratic in each prediction, its gain over mu, and that gain's error."""
        if not np.isfinite(slopes + bends).all():
            return mu, np.inf, 0.0
        # Where a loss has no curvature, its slope sets the scale.
        stiffness = max(bends.sum() * self.score_range**2, 1e-3 * abs(slopes).sum() * self.score_range)
        loss = self.program.expansion(mu, slopes, bends)
        best, solver_error, _ = self.program.minimise(loss, stiffness * self.tie_break)
        gain = float(loss.gradient((mu + best) / 2) @ (mu - best))
        cost_of_tie_break = TIE_BREAK * stiffness * float(np.linalg.norm(self.unevenness @ best))
        return best, max(0.0, gain), solver_error + cost_of_tie_break

    def verdict(self, mu: np.ndarray, bound: float | None = None) -> Fit:
        """Judge a member, by a known bound on the gap of a loss that is never negative, or else by a Newton step."""
        loss = self.loss_of(mu)
        gap = sum(self.newton_step(mu, *self.secants(self.predictions(mu)))[1:]) if bound is None else min(bound, loss)
        all_but_perfect = self.y + _NEGLIGIBLE_ERROR * self.score_range
        negligible = float(self.mean_loss(all_but_perfect, self.y)) - float(self.mean_loss(self.y, self.y))
        converged = gap <= _RELATIVE_GAP * np.fmax(abs(loss), negligible)
        return Fit(as_result(self.program.region.space, mu, self.target), loss, bool(converged), gap)
