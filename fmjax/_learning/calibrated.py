"""Fit a measure together with the scales of its features and its output, and a prior that the data choose.

A measure times a slope is any point of the family's cone, and the integral is linear in it. So least squares and
ordered logistic regression are both convex in that point, and the measure is read off afterwards.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from fmjax._families.family import Family
from fmjax._families.polytope import Polytope
from fmjax._families.structure import member_at, quadratic_polytope
from fmjax._learning.model import Model, Scaling
from fmjax._learning.problem import Program, Quadratic, padded, unevenness, with_variables
from fmjax._measures.space import Matrix
from fmjax._runtime.process import one_blas_thread

# How much interaction the data bear out, by their marginal likelihood in the model without the family's facets.

_POWERS = range(-3, 4)
_BASE = 3.0
# Gives a proper prior to the free numbers, and to weights of games that cancel.
_RIDGE = 1e-6


class Prior:
    """Gaussian priors of precision `m * varied + fixed`."""

    def __init__(self, varied: sparse.csr_array, fixed: sparse.csr_array) -> None:
        self.varied, self.fixed = varied, fixed
        self._part, self._rest = varied.toarray(), fixed.toarray() + _RIDGE * np.eye(fixed.shape[0])
        self._diagonals = {power: self._root(power).diagonal().copy() for power in _POWERS}

    def _root(self, power: int, data: np.ndarray | float = 0) -> np.ndarray:
        return linalg.cholesky(_BASE**power * self._part + self._rest + data, lower=True)

    def best_multiple(self, loss: Quadratic, rows: float | None = None) -> float:
        """The m that makes the data likeliest.

        `loss` is their negative log-likelihood. With `rows`, it is half the squared error of so many standardised
        targets, whose noise is not known.
        """
        data, slope = loss.curvature.toarray(), loss.slope

        def deviance(power: int) -> float:
            root = self._root(power, data)
            explained = float(np.sum(linalg.solve_triangular(root, slope, lower=True) ** 2))
            misfit = -explained if rows is None else rows * np.log(max(1 - explained / rows, 1e-12))
            # The last term keeps the multiple near 1 where the data say little.
            return misfit + 2 * np.log(root.diagonal() / self._diagonals[power]).sum() + power**2 / 4

        return float(_BASE ** min(_POWERS, key=deviance))


# What a plain linear fit tells about raw features: their scale, their directions, and the order of classes.

_LINEAR_RIDGE = 1e-3
# Ranks lose the distances between values, so they must leave this share of the range's error to be chosen.
_RANK_ADVANTAGE = 0.95


def _standardised(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centred = x - np.average(x, axis=0, weights=weights)
    spread = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    return centred / np.where(spread > 1e-12 * abs(x).max(axis=0), spread, np.inf)


def linear_fit(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Standardised slopes, and the share of y's variance that they leave."""
    x, y, shares = _standardised(x, weights), _standardised(y[:, None], weights)[:, 0], weights / weights.sum()
    slopes = np.linalg.solve(x.T * shares @ x + _LINEAR_RIDGE * np.eye(x.shape[1]), (shares * y) @ x)
    return slopes, float(shares @ (y - x @ slopes) ** 2)


def scales_differ(x: np.ndarray) -> bool:
    """One column lies wholly above another or is far wider, in too many rows for that to be chance."""
    widths = np.ptp(x, axis=0)
    is_wider = widths.max() >= 4 * widths.min(where=widths > 0, initial=np.inf)
    return len(x) >= 10 and bool(is_wider or x.min(axis=0).max() > x.max(axis=0).min())


def learn_scaling(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, scale: str, is_cost: Sequence[bool | None] | None
) -> Scaling:
    """A direction that is not given is the sign of the feature's slope, so the model contains the linear one."""
    methods = ("range", "rank") if scale == "auto" else (scale,)
    fits = {method: linear_fit(Scaling.learn(x, method, None, weights).apply(x), y, weights) for method in methods}
    method = min(methods, key=lambda method: fits[method][1] / (_RANK_ADVANTAGE if method == "rank" else 1))
    given = is_cost or [None] * x.shape[1]
    costs = [slope < -1e-12 if told is None else told for slope, told in zip(fits[method][0], given, strict=True)]
    return Scaling.learn(x, method, costs, weights)


def class_order(
    x: np.ndarray, codes: np.ndarray, weights: np.ndarray, is_cost: Sequence[bool | None] | None
) -> np.ndarray:
    """Classes from lowest to highest, along the line that best separates them.

    Of the line's two ends, the higher is the one that the features point to: those of known direction, or else all
    as benefits.
    """
    x, members = _standardised(x, weights), (codes == np.arange(codes.max() + 1)[:, None]) * weights
    means, shares = members @ x / members.sum(axis=1)[:, None], members.sum(axis=1) / weights.sum()
    total = x.T * (weights / weights.sum()) @ x + _LINEAR_RIDGE * np.eye(x.shape[1])
    signs = np.array([{True: -1, False: 1, None: 1e-3}[told] for told in is_cost or [None] * x.shape[1]])
    places = means @ linalg.eigh(means.T * shares @ means, total)[1][:, -1]
    return np.argsort(places * (1 if (shares * places) @ means @ signs >= 0 else -1), kind="stable")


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

    def program(self, on_member: Matrix, on_free: np.ndarray) -> Program:
        is_sparse = sparse.issparse(on_member)
        design = sparse.hstack([on_member, on_free], "csr") if is_sparse else np.hstack([on_member, on_free])
        return Program(self.region, design)

    def model(
        self, v: np.ndarray, unit: float = 1.0, intercept: float = 0.0, thresholds: Iterable[float] = ()
    ) -> Model:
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
