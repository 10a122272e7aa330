"""Fit a measure together with the scale of its output.

A measure times a slope is any point of the family's cone, and the integral is linear in it. So least squares and
ordered logistic regression are both convex in that point, and the measure is read off afterwards.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from fmjax._families.family import Family
from fmjax._families.geometry import member_at, quadratic_polytope
from fmjax._geometry.quadratic import minimise
from fmjax._learning.evidence import best_multiple
from fmjax._learning.features import learn_scaling, linear_fit
from fmjax._learning.model import Model
from fmjax._learning.problem import weighted_products
from fmjax._learning.scaling import Scaling
from fmjax._process.settings import one_blas_thread

# The prior's standard deviations over a feature's whole range, before the data and the penalty have their say: for a
# pair's interaction and for an importance, in standard deviations of the target and in logits.
_INTERACTION_IN_TARGETS = 1.0
_IMPORTANCE_IN_TARGETS = 5.0
_INTERACTION_IN_LOGITS = 4.0
_IMPORTANCE_IN_LOGITS = 15.0
_TIE_BREAK = 1e-7
_LEAST_NOISE = 1e-6
# Newton steps in which the pull is chosen afresh. It then stays, so that the rest solve one convex problem.
_CHOOSING_STEPS = 5
_MOST_STEPS = 50
_SETTLED = 1e-6


class Settings(NamedTuple):
    scale: str = "auto"
    # Per feature; None, for one or for all, is learned.
    is_cost: Sequence[bool | None] | None = None
    penalty: float = 1.0


class Fitted(NamedTuple):
    model: Model
    converged: bool


class _Cone:
    """The unknowns are the polytope's coordinates times the slope, the slope, and then some free numbers."""

    def __init__(self, family: Family, scaling: Scaling, x: np.ndarray, free: int) -> None:
        self.family, self.scaling, self.free = family, scaling, free
        self.polytope = polytope = quadratic_polytope(family, "Fitting")
        self.spread = sparse.hstack([polytope.basis, polytope.offset[:, None]], "csr")
        slacks = sparse.hstack([polytope.rows, polytope.constants[:, None]])
        rows = sparse.vstack([slacks, sparse.eye_array(1, slacks.shape[1], k=polytope.dimension)])
        self.rows = sparse.hstack([rows, sparse.csr_array((rows.shape[0], free))], "csr")
        scores = scaling.apply(x)
        # Scores that share a scale are brought to a range of 1 as a whole, which the slope and intercept undo.
        self.floor, self.span = (
            (float(scores.min()), float(np.ptp(scores)) or 1.0) if scaling.method == "none" else (0.0, 1.0)
        )
        self.design = polytope.space.choquet_matrix((scores - self.floor) / self.span) @ self.spread
        matrix, even = polytope.space.departure_from_even()
        uneven = matrix @ self.spread - sparse.csr_array(even[:, None]) @ self.spread[[-1]]
        self.tie_break = self._padded(_TIE_BREAK * (uneven.T @ uneven))

    def priors(self, interactions: float, importances: float) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Each precision as a curvature in the unknowns. The second also settles what the data leave open."""
        space = self.polytope.space
        first = interactions * (self.spread.T @ space.squared_interactions() @ self.spread)
        second = importances * (self.spread.T @ space.squared_increments() @ self.spread)
        return self._padded(first), self._padded(second) + self.tie_break

    def _padded(self, curvature: sparse.sparray) -> sparse.csr_array:
        return sparse.block_diag([curvature, sparse.csr_array((self.free, self.free))], "csr")

    def with_free(self, columns: Any, rows: Any = slice(None)) -> Any:
        """Some rows of the design, beside columns for the free numbers."""
        if sparse.issparse(self.design):
            return sparse.hstack([self.design[rows], sparse.csr_array(columns)], "csr")
        return np.hstack([self.design[rows], columns])

    def best(self, curvature: Any, slope: np.ndarray) -> np.ndarray:
        return minimise(curvature, slope, self.rows, np.zeros(self.rows.shape[0])).x

    def model(self, z: np.ndarray, unit: float, intercept: float, thresholds: Any = ()) -> Model:
        slope, space = max(float(z[self.polytope.dimension]), 0.0), self.polytope.space
        vector = self.spread @ z[: -self.free] / slope if slope > 1e-5 else self.polytope.inside
        measure = space.measure_space.wrap(member_at(space, vector, space.measure_space))
        slope *= unit / self.span
        return Model(measure, self.scaling, slope, intercept - slope * self.floor, tuple(map(float, thresholds)))


def fit_numbers(
    family: Family, x: np.ndarray, y: np.ndarray, weights: np.ndarray, settings: Settings, absolute: bool = False
) -> Fitted:
    """Weights must be positive. Absolute error is reached by reweighting the squares."""
    with one_blas_thread():
        scaling = learn_scaling(x, y, weights, settings.scale, settings.is_cost)
        cone, mean = _Cone(family, scaling, x, 1), float(np.average(y, weights=weights))
        unit = float(np.sqrt(np.average((y - mean) ** 2, weights=weights))) or 1.0
        design, targets = cone.with_free(np.ones((len(y), 1))), (y - mean) / unit
        # The less a linear fit leaves unexplained, the less noise there can be for the prior to guard against.
        # With few rows to spare it explains everything, which shows nothing.
        left, spare = linear_fit(scaling.apply(x), y, weights)[1], max(weights.sum() - x.shape[1] - 1, 0)
        noise = np.clip(left * weights.sum() / spare, _LEAST_NOISE, 1) if spare else 1
        varied, fixed = cone.priors(noise / _INTERACTION_IN_TARGETS**2, noise / _IMPORTANCE_IN_TARGETS**2)
        data = weighted_products(design, weights), (weights * targets) @ design
        prior = settings.penalty * (best_multiple(*data, varied, fixed, weights.sum()) * varied + fixed)
        prior += cone.tie_break
        used, error, converged = weights, np.inf, not absolute
        for _ in range(_MOST_STEPS if absolute else 1):
            z = cone.best(weighted_products(design, used) + prior, -(used * targets) @ design)
            sizes = abs(design @ z - targets)
            error, before = np.average(sizes, weights=weights), error
            if converged := converged or error >= before * (1 - 1e-4):
                break
            used = weights * error / np.maximum(sizes, 1e-3 * error)
    return Fitted(cone.model(z, unit, mean + unit * float(z[-1])), converged)


def fit_classes(family: Family, x: np.ndarray, places: np.ndarray, weights: np.ndarray, settings: Settings) -> Fitted:
    """Choquistic regression, by Newton's method. `places` number the classes in order, and each must occur."""
    cuts = int(places.max())
    with one_blas_thread():
        cone = _Cone(family, learn_scaling(x, places.astype(float), weights, settings.scale, settings.is_cost), x, cuts)
        varied, fixed = cone.priors(1 / _INTERACTION_IN_LOGITS**2, 1 / _IMPORTANCE_IN_LOGITS**2)
        # A row's loss is softplus(logit - cut above) + softplus(cut below - logit) - log(1 - exp(cut below - above)).
        under, over, pick = np.flatnonzero(places < cuts), np.flatnonzero(places > 0), np.eye(cuts)
        sides = cone.with_free(-pick[places[under]], under), -cone.with_free(-pick[places[over] - 1], over)
        margins = sparse.vstack(sides, "csr") if sparse.issparse(sides[0]) else np.vstack(sides)
        gaps = sparse.csr_array(np.pad(np.diff(pick, axis=0), ((0, 0), (margins.shape[1] - cuts, 0))))
        counts, totals = weights[np.append(under, over)], np.bincount(places, weights)

        def loss(z: np.ndarray) -> float:
            if (gaps @ z).min(initial=1) <= 0:
                return np.inf
            return (
                counts @ np.logaddexp(0, margins @ z)
                - totals[1:-1] @ np.log(-np.expm1(-(gaps @ z)))
                + z @ (prior @ z) / 2
            )

        z = np.append(np.zeros(margins.shape[1] - cuts), special.logit(np.cumsum(totals)[:-1] / totals.sum()))
        for number in range(_MOST_STEPS):
            chances, pushes = special.expit(margins @ z), 1 / np.expm1(np.minimum(gaps @ z, 700))
            slope = (counts * chances) @ margins - (totals[1:-1] * pushes) @ gaps
            curvature = weighted_products(margins, counts * chances * (1 - chances))
            curvature += weighted_products(gaps, totals[1:-1] * pushes * (1 + pushes))
            if number < _CHOOSING_STEPS:
                prior = (
                    settings.penalty * best_multiple(curvature, curvature @ z - slope, varied, fixed) * varied + fixed
                )
            slope, curvature = slope + prior @ z, curvature + prior
            step, before = cone.best(curvature, slope - curvature @ z) - z, loss(z)
            # Early steps fall short where classes are well apart, so longer ones are tried while they stay inside.
            lengths = (
                length
                for length in 2.0 ** np.arange(2, -20, -1)
                if length <= 1 or (cone.rows @ (z + length * step)).min() >= 0
            )
            z = min((z + length * step for length in lengths), key=loss)
            if converged := bool(-(slope @ step) <= _SETTLED * before):
                break
    return Fitted(cone.model(z, 1.0, 0.0, z[-cuts:]), converged)
