"""Fit a measure together with the scale of its output.

A measure times a slope is any point of the family's cone, and the integral is linear in it. So least squares and
ordered logistic regression are both convex in that point, and the measure is read off afterwards.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from fmjax._families.family import Family
from fmjax._families.geometry import member_at, quadratic_polytope
from fmjax._geometry.polytope import Polytope
from fmjax._learning.evidence import Prior
from fmjax._learning.features import learn_scaling, linear_fit
from fmjax._learning.model import Model
from fmjax._learning.program import Program, padded, unevenness, with_variables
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
# Early steps fall short where classes are well apart, so longer ones are tried too.
_STEP_LENGTHS = 2.0 ** np.arange(2, -20, -1)


class Settings(NamedTuple):
    scale: str = "auto"
    # Per feature; None, for one or for all, is learned.
    is_cost: Sequence[bool | None] | None = None
    penalty: float = 1.0


class Fitted(NamedTuple):
    model: Model
    converged: bool


def _cone_over(polytope: Polytope) -> Polytope:
    """All multiples of the polytope's coordinates, each followed by the multiple. It starts at 0."""
    count, rows = polytope.dimension + 1, sparse.hstack([polytope.rows, polytope.constants[:, None]])
    return replace(
        polytope,
        free=np.arange(count),
        offset=np.zeros(count),
        basis=sparse.eye_array(count, format="csr"),
        rows=sparse.vstack([rows, sparse.eye_array(1, count, k=count - 1)], "csr"),
        constants=np.zeros(rows.shape[0] + 1),
        interior=np.zeros(count),
    )


class _Calibration:
    """Its vectors are a point of the cone, and then some free numbers: an intercept, or thresholds."""

    def __init__(self, family: Family, scaling: Scaling, x: np.ndarray, free: int) -> None:
        self.polytope, self.scaling, self.free = quadratic_polytope(family, "Fitting"), scaling, free
        self.space, self.region = self.polytope.space, with_variables(_cone_over(self.polytope), free)
        scores, self.floor, self.span = scaling.apply(x), 0.0, 1.0
        if scaling.method == "none":
            # Scores that share a scale are brought to a range of 1 as a whole, which the slope and intercept undo.
            self.floor, self.span = float(scores.min()), float(np.ptp(scores)) or 1.0
        # From the cone to a member times the slope. A symmetric family has far fewer coordinates than values.
        self.lift = sparse.hstack([self.polytope.basis, self.polytope.offset[:, None]], "csr")
        self.integrals = self.space.choquet_matrix((scores - self.floor) / self.span) @ self.lift
        uneven = unevenness(self.space) @ self.lift
        self.tie_break = padded(_TIE_BREAK * (uneven.T @ uneven), free)

    def prior(self, interactions: float, importances: float) -> Prior:
        """For these two precisions. The data vary the first, and the second also settles what they leave open."""
        forms = self.space.squared_interactions(), self.space.squared_increments()
        varied, fixed = (padded(self.lift.T @ form @ self.lift, self.free) for form in forms)
        return Prior(interactions * varied, importances * fixed + self.tie_break)

    def program(self, on_member: Any, on_free: np.ndarray) -> Program:
        is_sparse = sparse.issparse(on_member)
        design = sparse.hstack([on_member, on_free], "csr") if is_sparse else np.hstack([on_member, on_free])
        return Program(self.region, design)

    def model(self, v: np.ndarray, unit: float = 1.0, intercept: float = 0.0, thresholds: Any = ()) -> Model:
        scaled, target = self.lift @ v[: -self.free], self.space.measure_space
        slope = max(float(scaled[-1]), 0.0)
        measure = target.wrap(member_at(self.space, scaled / slope if slope > 1e-5 else self.polytope.inside, target))
        slope *= unit / self.span
        return Model(measure, self.scaling, slope, intercept - slope * self.floor, tuple(map(float, thresholds)))


@one_blas_thread()
def fit_numbers(
    family: Family, x: np.ndarray, y: np.ndarray, weights: np.ndarray, settings: Settings, absolute: bool = False
) -> Fitted:
    """Weights must be positive. Absolute error is reached by reweighting the squares."""
    scaling = learn_scaling(x, y, weights, settings.scale, settings.is_cost)
    calibration, mean = _Calibration(family, scaling, x, 1), float(np.average(y, weights=weights))
    unit = float(np.sqrt(np.average((y - mean) ** 2, weights=weights))) or 1.0
    program, targets = calibration.program(calibration.integrals, np.ones((len(y), 1))), (y - mean) / unit

    # The less a linear fit leaves unexplained, the less noise there can be for the prior to guard against.
    # With few rows to spare it explains everything, which shows nothing.
    unexplained, spare = linear_fit(scaling.apply(x), y, weights)[1], max(weights.sum() - x.shape[1] - 1, 0)
    noise = np.clip(unexplained * weights.sum() / spare, _LEAST_NOISE, 1) if spare else 1
    prior = calibration.prior(noise / _INTERACTION_IN_TARGETS**2, noise / _IMPORTANCE_IN_TARGETS**2)
    zero, error = program.region.inside, np.inf
    squares = program.expansion(zero, -weights * targets, weights)
    multiple = prior.best_multiple(squares, weights.sum())
    pull = settings.penalty * (multiple * prior.varied + prior.fixed) + calibration.tie_break

    for _ in range(_MOST_STEPS):
        v = program.minimise(squares, pull).x
        sizes = abs(program.design @ v - targets)
        error, before = np.average(sizes, weights=weights), error
        if converged := not absolute or bool(error >= before * (1 - 1e-4)):
            break
        reweighted = weights * error / np.maximum(sizes, 1e-3 * error)
        squares = program.expansion(zero, -reweighted * targets, reweighted)
    return Fitted(calibration.model(v, unit, mean + unit * float(v[-1])), converged)


class _OrderedLogit(NamedTuple):
    """The negative log-likelihood of ordered classes, as a function of some margins followed by some gaps.

    A row has a margin for each threshold beside its class: how far its logit is on the wrong side. That costs
    softplus(margin). A row between two thresholds also costs -log(1 - exp(-gap)), for the gap between them.
    """

    margin_weights: np.ndarray
    gap_weights: np.ndarray

    def __call__(self, predictions: np.ndarray) -> float:
        margins, gaps = np.split(predictions, [len(self.margin_weights)])
        if gaps.min(initial=1) <= 0:
            return np.inf
        return self.margin_weights @ np.logaddexp(0, margins) - self.gap_weights @ np.log(-np.expm1(-gaps))

    def derivatives(self, predictions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        margins, gaps = np.split(predictions, [len(self.margin_weights)])
        # Both kinds of term have a slope s for which the bend is |s| * (1 - s).
        slopes = np.append(special.expit(margins), -1 / np.expm1(np.minimum(gaps, 700)))
        weights = np.append(self.margin_weights, self.gap_weights)
        return weights * slopes, weights * abs(slopes) * (1 - slopes)


@one_blas_thread()
def fit_classes(family: Family, x: np.ndarray, places: np.ndarray, weights: np.ndarray, settings: Settings) -> Fitted:
    """Choquistic regression, by Newton's method. `places` number the classes in order, and each must occur."""
    count, totals = int(places.max()), np.bincount(places, weights)
    scaling = learn_scaling(x, places.astype(float), weights, settings.scale, settings.is_cost)
    calibration = _Calibration(family, scaling, x, count)
    prior = calibration.prior(1 / _INTERACTION_IN_LOGITS**2, 1 / _IMPORTANCE_IN_LOGITS**2)

    # The margins are "logit - threshold above" and "threshold below - logit". The gaps hold no logit.
    under, over, each_row = np.flatnonzero(places < count), np.flatnonzero(places > 0), sparse.eye_array(len(x)).tocsr()
    signs = sparse.vstack([each_row[under], -each_row[over], sparse.csr_array((count - 1, len(x)))])
    threshold = np.eye(count)
    on_thresholds = np.vstack([-threshold[places[under]], threshold[places[over] - 1], np.diff(threshold, axis=0)])
    program = calibration.program(signs @ calibration.integrals, on_thresholds)
    likelihood = _OrderedLogit(weights[np.append(under, over)], totals[1:-1])

    def loss(v: np.ndarray) -> float:
        return likelihood(program.design @ v) + v @ (pull @ v) / 2

    v = np.append(np.zeros(calibration.lift.shape[1]), special.logit(np.cumsum(totals)[:-1] / totals.sum()))
    for number in range(_MOST_STEPS):
        expansion = program.expansion(v, *likelihood.derivatives(program.design @ v))
        if number < _CHOOSING_STEPS:
            pull = settings.penalty * prior.best_multiple(expansion) * prior.varied + prior.fixed
        step = program.minimise(expansion, pull).x - v
        converged = bool(-(expansion.gradient(v) + pull @ v) @ step <= _SETTLED * loss(v))
        v, _ = program.line_search(loss, v, step, _STEP_LENGTHS)
        if converged:
            break
    return Fitted(calibration.model(v, thresholds=v[-count:]), converged)
