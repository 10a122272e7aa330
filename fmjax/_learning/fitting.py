"""Fit a measure so that its Choquet integral predicts targets."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._analysis.integrals import choquet
from fmjax._core.checks import ArrayLike, as_choice, as_integer, default_dtype
from fmjax._families.base import Family, as_family, convex_polytope
from fmjax._learning.problem import Fit, Loss, Problem
from fmjax._learning.unconstrained import frame_of, inside

_STEPS_PER_ROUND = 250
_MOST_NEWTON_STEPS = 300
_NEWTON_STEPS_PER_VERDICT = 5
_STEP_LENGTHS = 0.5 ** np.arange(12)


def _least_squares(problem: Problem) -> Fit:
    slopes = problem.slopes(problem.design @ problem.start)
    mu, _, gap = problem.best_update(problem.start, slopes, np.full(len(slopes), 2 / len(slopes)))
    return problem.verdict(mu, min(gap, problem.value(mu)))


def _least_absolute(problem: Problem) -> Fit:
    """One linear program, solved in its dual form, where a row of data is a bounded variable and no constraint."""
    from scipy.optimize import linprog

    polytope = problem.polytope
    moving = problem.design @ polytope.basis / problem.score_range
    wanted = (problem.y - problem.design @ polytope.offset) / problem.score_range
    solution = linprog(
        np.append(-wanted, polytope.constants),
        A_eq=sparse.hstack([moving.T, polytope.rows.T]),
        b_eq=np.zeros(polytope.dimension),
        bounds=[(-1, 1)] * len(wanted) + [(0, None)] * len(polytope.constants),
        method="highs-ipm",
        options={"dual_feasibility_tolerance": 1e-10},
    )
    if solution.status or polytope.slack(point := -solution.eqlin.marginals).min() < -1e-9:
        return _reweighted(problem, _MOST_NEWTON_STEPS)
    mu = polytope.measure(point)
    least = -solution.fun * problem.score_range / len(wanted)
    return problem.verdict(mu, max(0.0, float(np.mean(abs(problem.design @ mu - problem.y))) - least))


def _absolute_error(predictions: jax.Array, y: jax.Array) -> jax.Array:
    return abs(predictions - y)


def _reweighted(problem: Problem, max_steps: int) -> Fit:
    """A run of quadratic programs. Curvature is taken across each row's error, so a kink does not stall it."""
    mu = problem.start
    for step in range(1, min(max_steps, _MOST_NEWTON_STEPS) + 1):
        predictions = problem.design @ mu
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
    data = frame_of(family, dtype), jnp.asarray(problem.x), jnp.asarray(problem.y)

    @jax.jit
    def train(carry: Any, data: Any, steps: int) -> Any:
        def objective(theta: jax.Array) -> jax.Array:
            return problem.mean_loss(choquet(inside(data[0], theta[:, None])[:, 0], data[1]), data[2])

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
        result = problem.verdict(np.asarray(inside(data[0], carry[2][:, None])[:, 0], np.float64))
        if result.converged or done == max_steps or not np.isfinite(carry[0]).all():
            return result


def fit(
    family: Family,
    x: ArrayLike,
    y: ArrayLike,
    *,
    loss: Loss | str | None = None,
    optimizer: Any = None,
    max_steps: int = 20_000,
) -> Fit:
    """The member of a convex family whose Choquet integral of the rows of `x` best predicts `y`.

    By default it solves least squares to optimality, as a quadratic program. Another `loss` is minimised by a
    run of such programs. An `optimizer` descends on `from_unconstrained` instead, and the best member is kept.

    Args:
        loss: "squared", "absolute" (solved as one linear program), or a function `loss(predictions, y)` that gives a
            scalar or one value per row, such as `optax.huber_loss`.
        optimizer: any optax optimiser.
        max_steps: the most steps to take.
    """
    polytope, max_steps = convex_polytope(as_family(family), "fit"), as_integer(max_steps, "max_steps", 1)
    if isinstance(loss, str):
        loss = _absolute_error if as_choice(loss, "loss", ("squared", "absolute")) == "absolute" else None
    if loss is not None and not callable(loss):
        raise TypeError(f"loss must be a function of (predictions, y), but got {loss!r}.")
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise TypeError(f"optimizer must be an optax optimiser such as optax.adam(0.1), but got {optimizer!r}.")
    problem = Problem(polytope, x, y, loss)
    if optimizer is not None and polytope.dimension:
        return _descend(problem, family, optimizer, max_steps)
    if loss is _absolute_error and polytope.dimension:
        return _least_absolute(problem)
    return _least_squares(problem) if loss is None else _reweighted(problem, max_steps)
