"""The paper's whole pipeline: an additive start, a strategy that enters the family, and many moves."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fmjax._families.centre import Frame, Plane, frame, plane_of
from fmjax._families.curved import Antibuoyant, Subadditive, Superadditive, Supermodular
from fmjax._families.family import Family, as_family, normal_form
from fmjax._families.indexed import Additive, KAdditive, KNonadditive, KNonmodular
from fmjax._families.ordered import KInteractive, KMaxitive, KTolerant, Monotone, PSymmetric
from fmjax._families.structure import description_of, polytope_of
from fmjax._measures.singletons import normalised, subset_sums
from fmjax._paper import strategies
from fmjax._paper.moves import RULES, adjusted_value, move_task, random_choices, walked_value
from fmjax._paper.ranges import Moves, moves_of
from fmjax._runtime.arrays import as_tables, exactly_monotone
from fmjax._runtime.bits import Step, key_words, uniforms
from fmjax._runtime.cache import cached
from fmjax._runtime.checks import ArrayLike, DTypeLike, Shape, as_choice, as_dtype, as_integer, as_key, as_shape
from fmjax._runtime.fusion import by_backend
from fmjax._runtime.limits import MOST_SWEEPS
from fmjax._runtime.memory import require_room
from fmjax._runtime.messages import showing_progress
from fmjax._runtime.pallas import Ref, by_thread, carried, repeat, takes_one_kernel
from fmjax._runtime.placement import device_of
from fmjax._runtime.run import run
from fmjax._runtime.settings import array_function
from fmjax._runtime.subsets import subset_sizes
from fmjax._runtime.task import Draws, bind

# Many moves in one GPU kernel, for families in which only a value's subsets and supersets bound it.
# A thread cannot look up a set of its own, so it reads through all of its measure's values for what a move needs.

# The random choices of so many steps take about as much memory as the measures.
_STEPS_PER_LAUNCH = 128


def suits_one_kernel(moves: Moves, dtype: np.dtype) -> bool:
    return bool(moves.count) and moves.is_coordinatewise and not moves.facets and takes_one_kernel(1 << moves.n, dtype)


def _scan(count: int, step: Any, *start: jax.Array) -> tuple[jax.Array, ...]:
    return carried(count, lambda number, found: step(number, *found), start)


def _move(rule: str, movable: int, values: Ref, _: Ref, choices: list[Ref], order: tuple[Ref, Ref]) -> None:
    representatives, tie_breaks = order
    size, zeros = values.shape[0], values[0]

    def step(number: jax.Array) -> None:
        subset, sign, u = (choice[number] for choice in choices)

        def surroundings(
            other: jax.Array, low: jax.Array, value: jax.Array, high: jax.Array, tie_break: jax.Array
        ) -> tuple[jax.Array, ...]:
            own, is_own = values[other], subset == other
            return (
                jnp.where(((subset | other) == subset) & ~is_own, jnp.maximum(low, own), low),
                jnp.where(is_own, own, value),
                jnp.where(((subset | other) == other) & ~is_own, jnp.minimum(high, own), high),
                jnp.where(is_own, tie_breaks[other], tie_break),
            )

        low, value, high, tie_break = _scan(size, surroundings, zeros, zeros, zeros + 1, zeros)

        def two_ahead(side: Any) -> tuple[jax.Array, ...]:
            """As `values_ahead` and `least` find them."""

            def nearer(place: jax.Array, first: jax.Array, second: jax.Array) -> tuple[jax.Array, jax.Array]:
                other = place if representatives is None else representatives[place]
                own, wins_tie = values[other] * side, tie_breaks[other] * side > tie_break * side
                ahead = jnp.where((own > value * side) | ((own == value * side) & wins_tie), own, np.inf)
                return jnp.minimum(first, ahead), jnp.minimum(second, jnp.maximum(first, ahead))

            return _scan(size if representatives is None else representatives.shape[0], nearer, *[zeros + np.inf] * 2)

        if rule == "walk":
            first, second = two_ahead(sign.astype(values.dtype))
            new = walked_value(low, value, high, first, second, sign, u)
        else:
            new = adjusted_value(low, value, high, -two_ahead(-1.0)[0], two_ahead(1.0)[0], u, movable)
        repeat(size, lambda other: values.__setitem__(other, jnp.where(subset == other, new, values[other])))

    repeat(choices[0].shape[0], step)


def moved_in_one_kernel(moves: Moves, mu: jax.Array, keys: jax.Array, rule: str, steps: int) -> jax.Array:
    """Rows after the moves that `RULES[rule]` would make with the `random_choices` of so many steps."""
    work, order = partial(_move, rule, moves.count), (moves.order.representatives, moves.order.tie_breaks)

    def launch(length: int, number: ArrayLike, columns: jax.Array) -> jax.Array:
        numbers = number * _STEPS_PER_LAUNCH + jnp.arange(length, dtype=np.int32)
        choices = jax.vmap(lambda step: random_choices(keys, step, moves, np.dtype(mu.dtype)))(numbers)
        return by_thread(work, columns, choices, order)

    whole, rest = divmod(steps, _STEPS_PER_LAUNCH)
    columns = lax.fori_loop(0, whole, partial(launch, _STEPS_PER_LAUNCH), mu.T) if whole else mu.T
    return (launch(rest, whole, columns) if rest else columns).T


# A start pulled into a family stops this far along the way from its centre to its boundary.
_TOWARDS_BOUNDARY = 0.95

# (n + 3 uniform numbers per row, additive measures as rows, family) -> members of the family
Strategy = Callable[..., jax.Array]
# What pulls a start into a family that no strategy reaches.
Retraction = tuple[Frame, Plane] | None


def _clear_of_the_ends(fractions: jax.Array) -> jax.Array:
    return 0.05 + 0.9 * fractions


def _unchanged(fractions: jax.Array, nu: jax.Array, family: Family) -> jax.Array:
    return nu


def _supermodular(fractions: jax.Array, nu: jax.Array, family: Family) -> jax.Array:
    etas = jnp.cumsum(_clear_of_the_ends(fractions[:, 1 : family.n]), axis=1)
    total = _clear_of_the_ends(fractions[:, :1]) * strategies.weights_of(nu).min(axis=1, keepdims=True)
    return strategies.lower_by_size(nu, etas * total / etas.sum(axis=1, keepdims=True))


def _antibuoyant(fractions: jax.Array, nu: jax.Array, family: Family) -> jax.Array:
    even = (subset_sizes(family.n) / family.n).astype(nu.dtype)
    return _supermodular(fractions, jnp.broadcast_to(even, nu.shape), family)


def _superadditive(fractions: jax.Array, nu: jax.Array, family: Family) -> jax.Array:
    """S3 inside a random set of at most n - 2 criteria, then S1's even cut, which makes it strict."""
    n = family.n
    shuffled = jnp.argsort(fractions[:, :n]).astype(np.int32)
    size = 1 + jnp.floor(fractions[:, n : n + 1] * (n - 2))
    subset = jnp.where(jnp.arange(n)[None] < size, 1 << shuffled, 0).sum(axis=1)
    weight = jnp.take_along_axis(nu, 1 << shuffled[:, :1], axis=1)[:, 0]
    first, second = _clear_of_the_ends(fractions[:, -2:]).T
    mu = strategies.lower_within(nu, subset, shuffled[:, 0], first * weight)
    return strategies.lower_evenly(mu, second * strategies.weights_of(mu).min(axis=1))


def _by_duality(strategy: Strategy) -> Strategy:
    return lambda fractions, nu, family: 1 - strategy(fractions, nu, family.dual())[:, ::-1]


_STRATEGIES: dict[type, Strategy] = {
    **dict.fromkeys((Monotone, Additive, KAdditive, KNonadditive, KNonmodular, PSymmetric), _unchanged),
    Supermodular: _supermodular,
    Antibuoyant: _antibuoyant,
    Superadditive: _superadditive,
    Subadditive: _by_duality(_supermodular),
    KTolerant: lambda fractions, nu, family: strategies.make_k_tolerant(nu, family.k),
    KInteractive: lambda fractions, nu, family: strategies.make_k_interactive(nu, family.k, family.K),
    KMaxitive: lambda fractions, nu, family: strategies.make_k_maxitive(nu, family.k),
}


def _parts(family: Family) -> list[Family]:
    return [part.dual() if of_dual else part for part, of_dual in normal_form(family).parts]


def _own_strategy(family: Family) -> Strategy | None:
    """The paper's way into this family or into its dual, if it has one."""
    if type(family) in _STRATEGIES:
        return _STRATEGIES[type(family)]
    if len(_parts(family)) == 1 and (of_dual := _STRATEGIES.get(type(family.dual()))):
        return _by_duality(of_dual)
    return None


@cached
def _retraction(family: Family, dtype: np.dtype) -> Retraction:
    if _own_strategy(family):
        return None
    polytope = polytope_of(family)
    return as_tables((frame(description_of(family), polytope, dtype), plane_of(polytope)), dtype)


def _additive_start(weights: jax.Array, family: Family) -> jax.Array:
    """Weights are uniform numbers over their sum, and equal within the blocks of a p-symmetric family."""
    for part in _parts(family):
        if isinstance(part, PSymmetric):
            for block in map(np.array, part.blocks):
                weights = weights.at[:, block].set(weights[:, block[:1]])
    return normalised(subset_sums(weights))


def _start(family: Family, fractions: jax.Array, moves: Moves, retraction: Retraction) -> jax.Array:
    mu = _additive_start(fractions[: family.n].T, family)
    # In an intersection, the last part with a strategy of its own gives the start its character.
    usable = [(part, own) for part in _parts(family) if (own := _own_strategy(part)) not in (None, _unchanged)]
    if usable:
        part, strategy = usable[-1]
        mu = strategy(fractions[family.n :].T, mu, part)
    columns = mu.T
    if retraction is not None:
        inside, plane = retraction
        departure = plane.along(mu - inside.centre[None]).T
        reach = inside.reach(departure).max(axis=0, keepdims=True)
        columns = inside.centre[:, None] + departure * (_TOWARDS_BOUNDARY / jnp.maximum(reach, _TOWARDS_BOUNDARY))
    # Twins may have been rounded apart, having been summed in different orders.
    columns = jnp.where((moves.move_of < moves.count)[:, None], columns[moves.subset_of[moves.move_of]], columns)
    return exactly_monotone(columns).T


def _generate(
    moves: Moves, retraction: Retraction, steps: ArrayLike, keys: jax.Array, family: Family, move: str, dtype: np.dtype
) -> jax.Array:
    def step(number: jax.Array, mu: jax.Array) -> jax.Array:
        return RULES[move](moves, mu, *random_choices(keys, number, moves, dtype))

    def on_accelerator(mu: jax.Array) -> jax.Array:
        is_suited = isinstance(steps, int) and suits_one_kernel(moves, dtype)
        return moved_in_one_kernel(moves, mu, keys, move, steps) if is_suited else in_passes(mu)

    start = _start(family, uniforms(keys, Step.START, 2 * family.n + 3, dtype), moves, retraction)
    in_passes = partial(jax.lax.fori_loop, 0, steps, step)
    return by_backend(start, cpu=in_passes, accelerator=on_accelerator)


def generate_rows(family: Family, dtype: np.dtype, move: str, steps: int, draws: Draws, *, exactly: bool) -> jax.Array:
    """With `exactly`, a row has the same last bits in a batch of any size, at some cost to small ones."""
    moves = moves_of(family, dtype)
    task = move_task(bind(_generate, family=family, move=move, dtype=dtype), moves, steps + 1, bit_exact=exactly)
    shared = {"moves": moves, "retraction": _retraction(family, dtype)}
    return run(replace(task, counts=(("steps", steps),)), shared=shared, draws=draws)


@array_function
def from_additive(
    key: jax.Array,
    family: Family,
    shape: Shape = (),
    *,
    steps: int,
    move: str = "walk",
    dtype: DTypeLike = None,
    progress: bool = False,
) -> jax.Array:
    r"""Wu and Beliakov's generator. Its measures are diverse but NOT uniform; for that, use `sample`.

    It draws an additive measure $\nu(A) = \sum_{i \in A} w_i$, whose weights are uniform numbers over their sum. It
    takes that into the family by the paper's strategy, and makes `steps` moves on random sets. Use it to reproduce the
    paper, or for measures that are a few moves from additive ones.

    Args:
        key: A JAX PRNG key.
        family: The family to draw from, on n criteria.
        shape: The batch shape, or a number of measures.
        steps: How many moves each measure makes. A refused walk counts as a step.
        move: `"walk"` or `"adjust"`, after the functions of those names.
        dtype: float32 or float64. The default is that of `jax.random`.
        progress: Whether to show a bar on standard error.

    Returns:
        Members of the family, of shape `(*shape, 2**n)`.

    Examples:
        >>> import fmjax, jax
        >>> family = fmjax.Supermodular(3)
        >>> mu = fmjax.from_additive(jax.random.key(0), family, 5, steps=10)
        >>> mu.shape, bool(family.contains(mu).all())
        ((5, 8), True)
    """
    key, family, shape, dtype = as_key(key), as_family(family), as_shape(shape), as_dtype(dtype)
    steps, move = as_integer(steps, "steps", 0, MOST_SWEEPS), as_choice(move, "move", tuple(RULES))
    require_room(shape, 1 << min(family.n, 100), dtype, device_of(key))
    with showing_progress(progress):
        return generate_rows(family, dtype, move, steps, Draws(key_words(key), shape), exactly=False)
