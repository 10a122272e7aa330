"""Draws under statements that are data, and under a likelihood."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._families.family import Family, as_family, require_convex
from fmjax._families.statements import Statement
from fmjax._families.structure import quadratic_polytope, result_space
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.bits import key_words
from fmjax._runtime.checks import Array, DTypeLike, Tree, as_dtype, as_integer, as_key, is_traced
from fmjax._runtime.memory import require_room
from fmjax._runtime.placement import varying_like
from fmjax._runtime.run import run_whole
from fmjax._runtime.settings import array_function
from fmjax._runtime.task import Draws, bind
from fmjax._sampling.choice import particle_kernel_for
from fmjax._sampling.kernels.base import Kernel
from fmjax._sampling.kernels.metropolis import Likelihood
from fmjax._sampling.sampler import sampler_for
from fmjax._sampling.smc import Fault, first_population, under_likelihood, under_statements
from fmjax._sampling.traced_rows import ConstraintRows, constraint_rows, normalized
from fmjax._sampling.user_function import Traced, parted
from fmjax._stored import stored

# A caller's log likelihood, as a population uses it.


def parted_likelihood(
    log_likelihood: Callable[[Any], Any], output: MeasureSpace, dtype: np.dtype, beside: Tree
) -> tuple[Traced, list]:
    program, data, like = parted(log_likelihood, "log_likelihood", output, dtype, beside)
    if (shape := getattr(like, "shape", None)) != ():
        raise ValueError(
            f"log_likelihood must give one number for one measure, but gave {f'shape {shape}' if shape else like}. "
            "Add up the terms of independent observations."
        )
    return program, data


def likelihood_of(
    program: Traced, data: list[Array], example: jax.Array, space: MeasureSpace, output: MeasureSpace
) -> Likelihood:
    """For columns in `space`, such as `example`. The caller's function takes a row in `output`."""

    def log(mu: jax.Array) -> jax.Array:
        return program.on_columns(data, space.convert(mu, output))[0].astype(mu.dtype)

    try:
        jax.eval_shape(jax.grad(lambda mu: log(mu).sum()), example)
    except (ValueError, TypeError, NotImplementedError):
        # A while loop or a callback has no gradient.
        return Likelihood(log, space, has_gradient=False)
    return Likelihood(log, space, has_gradient=True)


_FEWEST_PARTICLES = 256
# About how many arrays of the population's size are in use at once.
_COPIES = 12
_WAY_TO_WHERE = "family.where(...) takes such statements, and its result can be the family here."
_REASONS = {
    Fault.BAD_NUMBER: f"A statement's numbers are too large for this dtype. Scale the scores down. {_WAY_TO_WHERE}",
    Fault.EQUALITY: (
        "A statement is an exact equality, or a family among them has one, and that leaves no volume. Widen it to a "
        f"band. {_WAY_TO_WHERE}"
    ),
    Fault.NO_ROOM: (
        "The statements leave no volume, or too little to resolve: they add up to an equality or a very thin band, or "
        f"a family among them has no room beside the others. Loosen them, or use float64. {_WAY_TO_WHERE}"
    ),
    Fault.COLLAPSED: (
        "The population collapsed, since too few of its particles have any likelihood. Raise count, soften the "
        "likelihood, or give its hard limits as statements."
    ),
    Fault.STUCK: (
        "The population did not move enough to be trusted. A band may be too thin, or the likelihood too sharp, "
        f"unbounded or in separate peaks. Widen or soften them. {_WAY_TO_WHERE}"
    ),
    Fault.BAD_LIKELIHOOD: (
        "log_likelihood gave NaN or +inf for some particles. Let it give -inf for one that is impossible."
    ),
    Fault.LOST_PEAK: (
        "The likelihood has a narrow peak, which the population met too late or lost. Raise count, or part the peaks "
        "by statements and add up the evidences."
    ),
}


@stored
class Conditioned(NamedTuple):
    """What `condition` found.

    Attributes:
        measures: The draws, of shape `(count, 2**n)` or as a `Compact`. They are NaN unless `converged`.
        log_share: The natural log of the share of the family's volume that meets the statements. With a likelihood it
            is the log evidence. It is minus infinity where no volume is left, and NaN after any other failure.
        converged: False when the statements conflict, or the draws cannot be trusted.
        log_share_error: The standard error of `log_share`.

    Examples:
        >>> import fmjax, jax
        >>> result = fmjax.condition(jax.random.key(0), fmjax.KAdditive(4, 2), 1024, fmjax.more_important(0, 1))
        >>> f"{result.log_share:.0f} +- {result.log_share_error:.2f}", bool(result.converged)
        ('-1 +- 0.03', True)
    """

    measures: Any
    log_share: jax.Array
    converged: jax.Array
    log_share_error: jax.Array


def _conditioned(
    kernel: Kernel,
    words: jax.Array,
    start: jax.Array,
    stated: ConstraintRows,
    data: list,
    *,
    program: Traced | None,
    space: MeasureSpace,
    output: MeasureSpace,
    count: int,
) -> tuple[Conditioned, jax.Array]:
    kernel, words, start, stated = varying_like((words, start, stated, data), (kernel, words, start, stated))
    constraints = normalized(start.T, stated)
    population = first_population(kernel, space, words, start.T, constraints)
    if len(constraints.rows):
        population = under_statements(population, space, constraints, is_last=program is None)
    if program is not None:
        likelihood = likelihood_of(program, data, start.T, space, output)
        population = under_likelihood(population, constraints.rows, likelihood)
    # Copies of one member lie side by side, so a few are taken from far apart.
    state, fault = population.state[:, :: len(start) // count][:, :count], population.fault
    measures = output.tidied(space.convert(population.measures(space, state), output)).T
    is_empty, converged = (fault == Fault.NO_ROOM) | (fault == Fault.EQUALITY), fault == Fault.NONE
    # A part that holds a particle or two on average is often missed whole, so no count of them has an error of 0.
    unseen = (constraints.asks.any() | (program is not None)).astype(start.dtype) * (2 / len(start) ** 2)
    found = measures, population.log_share, jnp.sqrt(population.variance + unseen)
    measures, log_share, error = (jnp.where(converged, own, math.nan) for own in found)
    return Conditioned(output.wrap(measures), jnp.where(is_empty, -math.inf, log_share), converged, error), fault


def _raise_for(fault: Fault, family: Family, statements: Sequence[Statement | Family]) -> None:
    if fault == Fault.NO_ROOM:
        # A linear program can tell a conflict from an equality, and name the statements.
        family.where(*(own for own in statements if isinstance(own, Statement)))
    if fault:
        raise ValueError(_REASONS[fault])


@array_function
def condition(
    key: jax.Array,
    family: Family,
    count: int,
    *statements: Statement | Family,
    log_likelihood: Callable[[Any], Any] | None = None,
    dtype: DTypeLike = None,
    compact: bool = False,
) -> Conditioned:
    r"""Draw measures under statements whose numbers may be traced, and measure how much those leave.

    With $S$ the members of the family $F$ that meet the statements, and $L$ the likelihood or else 1, the draws have
    the density $L(\mu) / Z$ on $S$, and `log_share` is $\ln Z$:

    $$Z = \frac{1}{\operatorname{vol}(F)} \int_S L(\mu) \, d\mu$$

    Use it where statements change often, or inside `jit`, `vmap`, `scan` or `shard_map`: new numbers of the same
    shapes are neither planned nor compiled. The draws are one population, and are nearly but not exactly independent.
    For very many draws under one set of statements, or for an equality, use `Family.where` and `sample`.

    Args:
        key: A JAX PRNG key, typed or legacy.
        family: A convex family, with or without statements of its own. It is static under `jit`.
        count: How many measures to draw. It is static too.
        *statements: Results of `prefer` and its like, each with one row or many. A convex family among them asks for
            membership.
        log_likelihood: A JAX function of one measure, in the form of the result, that gives one number. Minus infinity
            rules a measure out.
        dtype: float32 or float64. The default follows `jax_enable_x64`.
        compact: Whether to give a `Compact`. The family must be k-additive by construction.

    Returns:
        A `Conditioned`: the measures, the log share, whether they can be trusted, and the log share's error. Nothing in
        it has a derivative.

    Raises:
        ConflictError: If no member meets the statements. Inside a JAX transformation nothing can be raised, here or
            below, and `converged` is False instead.
        ValueError: If the statements leave no volume, or the draws cannot be trusted. It gives the cause and a way out.

    Examples:
        >>> import fmjax, jax
        >>> def share(least):
        ...     statement = fmjax.importance_between(0, least)
        ...     return jax.numpy.exp(fmjax.condition(jax.random.key(0), fmjax.Additive(2), 4096, statement).log_share)
        >>> [round(value, 1) for value in jax.vmap(share)(jax.numpy.array([0.2, 0.9])).tolist()]
        [0.8, 0.1]
    """
    key, family, count, dtype = as_key(key), as_family(family), as_integer(count, "count", 1), as_dtype(dtype)
    require_convex(family, "condition")
    output = result_space(family, compact)
    # Past its limits, this refuses before any pilot runs.
    quadratic_polytope(family, "condition")
    sampler = sampler_for(family, dtype)
    kernel, space = particle_kernel_for(family, dtype, output, log_likelihood is not None, chosen=sampler.chain.kernel)
    particles = max(count, _FEWEST_PARTICLES, 2 * family.dimension)
    stated = constraint_rows(statements, space, dtype)
    require_room((particles,), _COPIES * (max(output.size, space.size) + len(stated.rows)), dtype, split=False)
    words = key_words(key)
    start = sampler.draw(space, Draws(~words, (particles,)))
    program, data = (
        (None, []) if log_likelihood is None else parted_likelihood(log_likelihood, output, dtype, (start, stated))
    )
    function = bind(_conditioned, program=program, space=space, output=output, count=count)
    result, fault = run_whole(function, kernel, words, start, stated, data)
    if not is_traced(fault):
        _raise_for(Fault(int(fault)), family, statements)
    return result
