"""Fit a measure so that its Choquet integral predicts targets."""

import warnings
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from fmjax._families.family import Family
from fmjax._families.quadratic import minimise_over
from fmjax._families.structure import quadratic_polytope, result_space
from fmjax._learning.calibrated import scales_differ
from fmjax._learning.problem import TIE_BREAK, Fit, Loss, Problem, padded, with_variables
from fmjax._learning.unconstrained import from_unconstrained, has_logits
from fmjax._measures.conversion import unwrap
from fmjax._measures.integrals import choquet
from fmjax._runtime.checks import ArrayLike, as_choice, as_integer, default_dtype
from fmjax._runtime.settings import array_function

_STEPS_PER_ROUND = 250
_MOST_NEWTON_STEPS = 300
_NEWTON_STEPS_PER_VERDICT = 5
_STEP_LENGTHS = 0.5 ** np.arange(12)


def _least_squares(problem: Problem) -> Fit:
    slopes = problem.slopes(problem.predictions(problem.start))
    mu, _, gap = problem.newton_step(problem.start, slopes, np.full(len(slopes), 2 / len(slopes)))
    return problem.verdict(mu, gap)


def _least_absolute(problem: Problem) -> Fit:
    """One program, with a variable for each row that is at least the size of its error."""
    (polytope, design), count, unit = problem.program, len(problem.y), problem.score_range
    # The errors are `moving @ x + errors` at the polytope's coordinates x.
    moving = sparse.csr_array(design @ polytope.basis / unit)
    errors, sizes = (problem.predictions(polytope.offset) - problem.y) / unit, sparse.eye_array(count)
    region = replace(
        with_variables(polytope, count),
        rows=sparse.block_array([[polytope.rows, None], [moving, sizes], [-moving, sizes]], format="csr"),
        constants=np.concatenate([polytope.constants, errors, -errors]),
    )
    total_size = np.append(np.zeros(polytope.space.size), np.ones(count))
    found = minimise_over(region, padded(count * problem.tie_break, count), total_size)
    return problem.verdict(found.x[:-count], (found.gap / count + TIE_BREAK / 2) * unit)


def _absolute_error(predictions: jax.Array, y: jax.Array) -> jax.Array:
    return abs(predictions - y)


def _newton(problem: Problem, max_steps: int) -> Fit:
    """For any loss. Bends are taken across each row's error, so that a kink does not stall it."""
    mu, loss = problem.start, problem.loss_of(problem.start)
    for number in range(1, min(max_steps, _MOST_NEWTON_STEPS) + 1):
        predictions = problem.predictions(mu)
        bends = np.nan_to_num(problem.secants(predictions, widening=1.5)[1], posinf=0)
        step = problem.newton_step(mu, problem.slopes(predictions), bends)[0] - mu
        best, lowest = problem.program.line_search(problem.loss_of, mu, step, _STEP_LENGTHS)
        if lowest >= loss:
            break
        mu, loss = best, lowest
        if number % _NEWTON_STEPS_PER_VERDICT == 0 and (result := problem.verdict(mu)).converged:
            return result
    return problem.verdict(mu)


def _descend(problem: Problem, family: Family, kind: str, optimizer: Any, max_steps: int) -> Fit:
    """An optimiser's steps on `from_unconstrained`, in ever longer rounds with a verdict after each."""
    import optax  # Slow to import, and the other routes do without.

    optimizer, dtype, space = optax.with_extra_args_support(optimizer), default_dtype(), problem.program.region.space
    x, y = jnp.asarray(problem.x), jnp.asarray(problem.y)

    def member(theta: jax.Array) -> Any:
        return from_unconstrained(family, theta, compact=space != space.measure_space, kind=kind)

    @jax.jit
    def train(carry: tuple, x: jax.Array, y: jax.Array, steps: int) -> tuple:
        def objective(theta: jax.Array) -> jax.Array:
            return problem.mean_loss(choquet(member(theta), x), y)

        def step(_: int, carry: tuple) -> tuple:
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
        carry, done = train(carry, x, y, steps), done + steps
        theta, _, best, _ = carry
        result = problem.verdict(space.from_measure(np.asarray(unwrap(member(best))[1], float)))
        if result.converged or done == max_steps or not np.isfinite(theta).all():
            return result


def _by_optimiser(problem: Problem, family: Family, optimizer: Any, max_steps: int) -> Fit:
    """Very long steps can saturate logits for good. The gauge cannot be saturated, so it gets a second try."""
    first = _descend(problem, family, "logits", optimizer, max_steps)
    if first.converged or not has_logits(family):
        return first
    return min(first, _descend(problem, family, "gauge", optimizer, max_steps), key=lambda result: result.loss)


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
    r"""The member of a convex family whose Choquet integral of the rows of `x` best predicts `y`.

    $$\min_{\mu \in F} \; \frac{1}{m} \sum_{r=1}^{m} \ell\bigl(C_\mu(x_r), y_r\bigr)$$

    By default it solves least squares to optimality, as a quadratic program. Another `loss` is minimised by a
    run of such programs. An `optimizer` descends on the logits of `from_unconstrained` instead, then on its gauge
    if that did not converge, and the best member is kept. Where the data leave a choice, the programs take the member
    nearest to $|A| / n$.

    Use it when scores and targets share one scale. It warns if the targets are out of any measure's reach. For raw
    units, see `fmjax.sklearn`.

    Args:
        family: a convex family, with or without statements.
        x: finite scores of shape `(m, n)`.
        y: finite targets of shape `(m,)`.
        loss: "squared", "absolute" (solved as one linear program), or a function `loss(predictions, y)` that gives a
            scalar or one value per row, such as `optax.huber_loss`.
        optimizer: any optax optimiser.
        max_steps: the most steps to take, on each map.
        compact: give the measure as a `Compact`. The family must be k-additive by construction.

    Returns:
        A `Fit`: the measure, its loss, whether it converged, and how much lower the loss could go.

    Raises:
        ValueError: if the family is not convex or is too large, the data have other shapes or are not finite, or the
            solver's answer cannot be shown to be optimal.
        TypeError: if the data are traced. Under `jit`, use `from_unconstrained`.

    Examples:
        >>> import fmjax
        >>> x, y = [[1, 0], [0, 1], [1, 0.5]], [0.2, 0.6, 0.6]
        >>> result = fmjax.fit(fmjax.Monotone(2), x, y)
        >>> [round(value, 3) for value in result.measure.tolist()]
        [0.0, 0.2, 0.6, 1.0]
    """
    target = result_space(family, compact)
    polytope, max_steps = quadratic_polytope(family, "fit"), as_integer(max_steps, "max_steps", 1)
    if isinstance(loss, str):
        loss = _absolute_error if as_choice(loss, "loss", ("squared", "absolute")) == "absolute" else None
    if loss is not None and not callable(loss):
        raise TypeError(f"loss must be a function of (predictions, y), but got {loss!r}.")
    if optimizer is not None and not hasattr(optimizer, "update"):
        raise TypeError(f"optimizer must be an optax optimiser such as optax.adam(0.1), but got {optimizer!r}.")
    problem = Problem(polytope, x, y, loss, target)
    if (loss is None or loss is _absolute_error) and (reason := out_of_reach(problem.x, problem.y)):
        advice = "Put scores and targets on one scale, or use fmjax.sklearn.ChoquetRegressor, which does."
        warnings.warn(f"{reason} {advice}", stacklevel=3)
    if optimizer is not None and polytope.dimension:
        return _by_optimiser(problem, family, optimizer, max_steps)
    if loss is _absolute_error and polytope.dimension:
        return _least_absolute(problem)
    return _least_squares(problem) if loss is None else _newton(problem, max_steps)
