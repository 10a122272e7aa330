"""Fit a measure so that its Choquet integral predicts targets."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._analysis.integrals import choquet
from fmjax._core.checks import ArrayLike, as_choice, as_integer, default_dtype
from fmjax._families.family import Family, normal_form
from fmjax._families.geometry import quadratic_polytope, result_space
from fmjax._geometry.quadratic import minimise
from fmjax._learning.features import scales_differ
from fmjax._learning.problem import Fit, Loss, Problem
from fmjax._learning.unconstrained import from_unconstrained
from fmjax._process.settings import array_function

_STEPS_PER_ROUND = 250
_MOST_NEWTON_STEPS = 300
_NEWTON_STEPS_PER_VERDICT = 5
_STEP_LENGTHS = 0.5 ** np.arange(12)


def _least_squares(problem: Problem) -> Fit:
    slopes = problem.slopes(problem.predictions(problem.start))
    mu, _, gap = problem.best_update(problem.start, slopes, np.full(len(slopes), 2 / len(slopes)))
    return problem.verdict(mu, min(gap, problem.value(mu)))


def _least_absolute(problem: Problem) -> Fit:
    """One program, with a variable for the size of each row's error."""
    polytope, count = problem.polytope, len(problem.y)
    moving = sparse.csr_array(problem.design @ polytope.basis / problem.score_range)
    errors = (problem.predictions(problem.start) - problem.y) / problem.score_range
    pull, towards, cost = problem.tie_break(count)
    sizes = sparse.eye_array(count)
    rows = sparse.block_array([[polytope.rows, None], [moving, sizes], [-moving, sizes]], format="csr")
    curvature = sparse.block_diag([polytope.basis.T @ pull @ polytope.basis, sparse.csr_array((count, count))])
    slope = np.append((pull @ problem.start + towards) @ polytope.basis, np.ones(count))
    found = minimise(curvature, slope, rows, np.concatenate([polytope.slack(polytope.interior), errors, -errors]))
    mu = problem.start + polytope.basis @ found.x[: polytope.dimension]
    return problem.verdict(mu, min((found.gap + cost / 2) * problem.score_range / count, problem.value(mu)))


def _absolute_error(predictions: jax.Array, y: jax.Array) -> jax.Array:
    return abs(predictions - y)


def _reweighted(problem: Problem, max_steps: int) -> Fit:
    """A run of quadratic programs. Curvature is taken across each row's error, so a kink does not stall it."""
    mu = problem.start
    for step in range(1, min(max_steps, _MOST_NEWTON_STEPS) + 1):
        predictions = problem.predictions(mu)
        offsets = 1.5 * abs(predictions - problem.y) + problem.near_offset(predictions)
        bends = np.nan_to_num(problem.bends(predictions, offsets)[1], posinf=0)
        change = problem.best_update(mu, problem.slopes(predictions), bends)[0] - mu
        values = np.nan_to_num([problem.value(mu + length * change) for length in _STEP_LENGTHS], nan=np.inf)
        if values.min() >= problem.value(mu):
            break
        mu = mu + _STEP_LENGTHS[values.argmin()] * change
        if step % _NEWTON_STEPS_PER_VERDICT == 0 and (result := problem.verdict(mu)).converged:
            return result
    return problem.verdict(mu)


def _descend(problem: Problem, family: Family, optimizer: Any, max_steps: int) -> Fit:
    import optax  # Slow to import, and the other routes do without.

    optimizer, dtype = optax.with_extra_args_support(optimizer), default_dtype()
    data, order = (jnp.asarray(problem.x), jnp.asarray(problem.y)), normal_form(family).games

    def member(theta: jax.Array) -> Any:
        return from_unconstrained(family, theta, compact=bool(order))

    @jax.jit
    def train(carry: Any, data: Any, steps: int) -> Any:
        def objective(theta: jax.Array) -> jax.Array:
            return problem.mean_loss(choquet(member(theta), data[0]), data[1])

        def step(_: int, carry: Any) -> Any:
            theta, state, best, lowest = carry
            value, grad = jax.value_and_grad(objective)(theta)
            updates, state = optimizer.update(grad, state, theta, value=value, grad=grad, value_fn=objective)
            best, lowest = jnp.where(value < lowest, theta, best), jnp.fmin(value, lowest).astype(dtype)
            return optax.apply_updates(theta, updates), state, best, lowest

        return jax.lax.fori_loop(0, steps, step, carry)

    theta = jnp.zeros(family.dimension, dtype)
    carry, done = (theta, optimizer.init(theta), theta, jnp.asarray(np.inf, dtype)), 0
    while True:
        steps = min(max(_STEPS_PER_ROUND, done // 2), max_steps - done)
        carry, done = train(carry, data, steps), done + steps
        result = problem.verdict(
            problem.polytope.space.from_measure(np.asarray(jax.tree.leaves(member(carry[2]))[0], float))
        )
        if result.converged or done == max_steps or not np.isfinite(carry[0]).all():
            return result


def out_of_reach(x: np.ndarray, y: np.ndarray) -> str | None:
    """Why no measure can predict these targets, if so. An integral lies between its row's least and greatest score."""
    misses = np.maximum(x.min(axis=1) - y, y - x.max(axis=1)).clip(0)
    # Noise alone puts some targets outside, so it takes large misses unless something else is amiss too.
    is_suspect = np.mean(misses > 0) > 0.5 or scales_differ(x)
    if np.mean(misses**2) <= y.var() / (20 if is_suspect else 2):
        return None
    return (
        f"{np.mean(misses > 0):.0%} of the targets lie outside their row's scores, where no Choquet integral can reach."
    )


@array_function
def fit(
    family: Family,
    x: ArrayLike,
    y: ArrayLike,
    *,
    loss: Loss | str | None = None,
    optimizer: Any = None,
    max_steps: int = 20_000,
    compact: bool = False,
) -> Fit:
    """The member of a convex family whose Choquet integral of the rows of `x` best predicts `y`.

    By default it solves least squares to optimality, as a quadratic program. Another `loss` is minimised by a
    run of such programs. An `optimizer` descends on `from_unconstrained` instead, and the best member is kept.
    Where the data leave a choice, the programs take the member nearest to |A| / n.

    It warns if the targets are out of any measure's reach. For raw units, see `fmjax.sklearn`.

    Args:
        loss: "squared", "absolute" (solved as one linear program), or a function `loss(predictions, y)` that gives a
            scalar or one value per row, such as `optax.huber_loss`.
        optimizer: any optax optimiser.
        max_steps: the most steps to take.
        compact: give the measure as a `Compact`. The family must be k-additive by construction.
    """
    order = result_space(family, compact)
    polytope, max_steps = quadratic_polytope(family, "fit"), as_integer(max_steps, "max_steps", 1)
    if isinstance(loss, str):
        loss = _absolute_error if as_choice(loss, "loss", ("squared", "absolute")) == "absolute" else None
    if loss is not None and not callable(loss):
        raise TypeError(f"loss must be a function of (predictions, y), but got {loss!r}.")
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise TypeError(f"optimizer must be an optax optimiser such as optax.adam(0.1), but got {optimizer!r}.")
    problem = Problem(polytope, x, y, loss, order)
    if (loss is None or loss is _absolute_error) and (reason := out_of_reach(problem.x, problem.y)):
        advice = "Put scores and targets on one scale, or use fmjax.sklearn.ChoquetRegressor, which does."
        warnings.warn(f"{reason} {advice}", stacklevel=3)
    if optimizer is not None and polytope.dimension:
        return _descend(problem, family, optimizer, max_steps)
    if loss is _absolute_error and polytope.dimension:
        return _least_absolute(problem)
    return _least_squares(problem) if loss is None else _reweighted(problem, max_steps)
