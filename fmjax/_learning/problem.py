"""A fitting problem: its data, its loss, and how far from the best a measure is."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.checks import ArrayLike, as_real_array, default_dtype, is_traced
from fmjax._families.geometry import as_result
from fmjax._geometry.polytope import Polytope
from fmjax._learning.program import Program, unevenness
from fmjax._spaces.base import MeasureSpace

Loss = Callable[[jax.Array, jax.Array], jax.Array]
# What the data leave open is settled by a pull towards |A| / n, this much weaker than the data's own.
TIE_BREAK = 1e-8
# A fit has converged when its loss could fall by no more than this share.
_RELATIVE_GAP = 1e-3
# A perfect fit has no loss to take a share of. Errors of this share of the scores' range count as none.
_NEGLIGIBLE_ERROR = 1e-3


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

    def mean_loss(self, predictions: Any, targets: Any) -> Any:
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
