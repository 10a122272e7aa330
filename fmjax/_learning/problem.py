"""A fitting problem: its data, its loss, and how far from the best a measure is."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._core.checks import ArrayLike, as_real_array, default_dtype, is_traced
from fmjax._families.geometry import as_result
from fmjax._geometry.polytope import Polytope
from fmjax._geometry.quadratic import minimise_over
from fmjax._spaces.base import MeasureSpace

Loss = Callable[[jax.Array, jax.Array], jax.Array]
# What the data leave open is settled by a pull towards |A| / n, this much weaker than the data's own.
_TIE_BREAK = 1e-8
# A fit has converged when its loss could fall by no more than this share.
_RELATIVE_GAP = 1e-3
# A perfect fit has no loss to take a share of. Errors of this share of the scores' range count as none.
_NEGLIGIBLE_ERROR = 1e-3


class Fit(NamedTuple):
    """What `fit` found.

    Attributes:
        measure: a member of the family, whether or not the fit converged.
        loss: its mean loss; the mean squared error by default.
        converged: `gap` is at most 0.1% of the loss, or the fit is all but perfect.
        gap: how much lower the loss could go. A bound for the named losses; for another loss, an estimate from
            its slope and curvature, which can be trusted for a convex loss only.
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


def weighted_products(design: Any, weights: np.ndarray) -> sparse.csr_array:
    """`design.T @ diag(weights) @ design`, for a sparse or a dense design."""
    return sparse.csr_array(design.T @ (sparse.diags_array(weights) @ design))


class Problem:
    """`mu` is a vector of the polytope here. A loss of None is the squared error, computed in float64."""

    def __init__(self, polytope: Polytope, x: ArrayLike, y: ArrayLike, loss: Loss | None, order: MeasureSpace) -> None:
        self.polytope, self.loss, self.order = polytope, loss, order
        self.x, self.y = _as_data(x, y, polytope.n)
        # A row's least score moves no prediction but by itself. Leaving it out keeps a large offset out of the sums.
        self.floor = self.x.min(axis=1)
        self.design, self.start = polytope.space.choquet_matrix(self.x - self.floor[:, None]), polytope.inside
        self.score_range = float(np.ptp(self.x, axis=1).mean()) or 1.0
        if not np.isfinite(at_start := self.value(self.start)):
            raise ValueError(f"The loss is {at_start} inside the family, so there is nothing to descend.")

    def predictions(self, mu: np.ndarray) -> np.ndarray:
        return self.design @ mu + self.floor

    def tie_break(self, stiffness: float) -> tuple[sparse.csr_array, np.ndarray, float]:
        """The pull's curvature and slope, for a loss of this stiffness, and the most that it can cost."""
        (matrix, even), strength = self.polytope.space.departure_from_even(), _TIE_BREAK * stiffness
        return strength * (matrix.T @ matrix), -strength * even @ matrix, strength

    def mean_loss(self, predictions: jax.Array, targets: jax.Array) -> jax.Array:
        return jnp.mean((predictions - targets) ** 2 if self.loss is None else self.loss(predictions, targets))

    def _value_at(self, predictions: np.ndarray) -> float:
        if self.loss is None:
            return float(np.mean((predictions - self.y) ** 2))
        return float(self.mean_loss(jnp.asarray(predictions), jnp.asarray(self.y)))

    def value(self, mu: np.ndarray) -> float:
        return self._value_at(self.predictions(mu))

    def slopes(self, predictions: np.ndarray) -> np.ndarray:
        if self.loss is None:
            return 2 * (predictions - self.y) / len(self.y)
        return np.asarray(jax.grad(self.mean_loss)(jnp.asarray(predictions), jnp.asarray(self.y)), np.float64)

    def near_offset(self, predictions: np.ndarray) -> float:
        """A change in a prediction that is small beside the errors, and large beside rounding."""
        rounding = float(np.finfo(default_dtype()).eps * abs(self.x).max())
        return max(1e-3 * float(np.mean(abs(predictions - self.y))), 100 * rounding) or 1.0

    def bends(self, predictions: np.ndarray, offsets: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Mean slopes and curvatures between `predictions - offsets` and `predictions + offsets`, kinks and all."""
        below, above = self.slopes(predictions - offsets), self.slopes(predictions + offsets)
        return (below + above) / 2, np.maximum(above - below, 0) / (2 * offsets)

    def best_update(self, mu: np.ndarray, slopes: np.ndarray, bends: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The best member if the loss is quadratic in each prediction, its gain over mu, and that gain's error."""
        if not np.isfinite(slopes + bends).all():
            return mu, np.inf, 0.0
        curvature, slope = weighted_products(self.design, bends), slopes @ self.design
        # Where a loss has no curvature, its slope sets the scale.
        stiffness = max(bends.sum() * self.score_range**2, 1e-3 * abs(slopes).sum() * self.score_range)
        pull, towards, cost = self.tie_break(stiffness)
        best, error, _ = minimise_over(self.polytope, curvature + pull, slope - curvature @ mu + towards)
        change = best - mu
        return (
            best,
            max(0.0, -float(slope @ change + change @ (curvature @ change) / 2)),
            error + cost * self._unevenness(best),
        )

    def _unevenness(self, mu: np.ndarray) -> float:
        """About what the pull can have cost the fit at `mu`, for each unit of its strength."""
        matrix, even = self.polytope.space.departure_from_even()
        return float(np.linalg.norm(matrix @ mu - even))

    def verdict(self, mu: np.ndarray, gap: float | None = None) -> Fit:
        """Judge a member, by a known `gap` or by what a Newton step from it promises."""
        loss, predictions = self.value(mu), self.predictions(mu)
        if gap is None:
            gap = sum(self.best_update(mu, *self.bends(predictions, self.near_offset(predictions)))[1:])
        negligible = self._value_at(self.y + _NEGLIGIBLE_ERROR * self.score_range) - self._value_at(self.y)
        converged = gap <= _RELATIVE_GAP * np.fmax(abs(loss), negligible)
        return Fit(as_result(self.polytope.space, mu, self.order), loss, bool(converged), gap)
