"""The paper's whole pipeline: an additive start, a strategy that enters the family, and random moves."""

import math
from collections.abc import Callable
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._analysis.from_singletons import normalised, subset_sums
from fmjax._arrays import Table, as_tables, exactly_monotone
from fmjax._checks import DTypeLike, Shape, as_choice, as_dtype, as_integer, as_key, as_shape
from fmjax._families.base import Family, as_family, description_of, polytope_of, split
from fmjax._families.curved import Antibuoyant, Subadditive, Superadditive, Supermodular
from fmjax._families.indexed import Additive, KAdditive, KNonadditive, KNonmodular
from fmjax._families.ordered import KInteractive, KMaxitive, KTolerant, Monotone, PSymmetric
from fmjax._geometry.frame import Frame, along, frame, orthonormal_basis
from fmjax._lattice import subset_sizes
from fmjax._memory import require_room
from fmjax._moves import strategies
from fmjax._moves.layout import Moves, moves_of
from fmjax._moves.steps import MOVE_NAMES, move_rows, random_choices

# A start pulled into a family stops this far along the way from its centre to its boundary.
_REACH = 0.95

# (key, additive measures as rows, family) -> members of the family
Strategy = Callable[..., jax.Array]


def _fractions(key: jax.Array, nu: jax.Array, *each: int) -> jax.Array:
    return jax.random.uniform(key, (len(nu), *each), nu.dtype, 0.05, 0.95)


def _as_it_is(key: jax.Array, nu: jax.Array, family: Family) -> jax.Array:
    return nu


def _supermodular(key: jax.Array, nu: jax.Array, family: Family) -> jax.Array:
    rise_key, total_key = jax.random.split(key)
    etas = jnp.cumsum(_fractions(rise_key, nu, family.n - 1), axis=1)
    total = _fractions(total_key, nu, 1) * strategies.weights_of(nu).min(axis=1, keepdims=True)
    return strategies.lower_by_size(nu, etas * total / etas.sum(axis=1, keepdims=True))


def _antibuoyant(key: jax.Array, nu: jax.Array, family: Family) -> jax.Array:
    return _supermodular(key, jnp.broadcast_to((subset_sizes(family.n) / family.n).astype(nu.dtype), nu.shape), family)


def _superadditive(key: jax.Array, nu: jax.Array, family: Family) -> jax.Array:
    """S3 inside a random set of at most n - 2 criteria, then S1's even cut, which makes it strict."""
    n = family.n
    shuffle_key, size_key, first_key, second_key = jax.random.split(key, 4)
    shuffled = jnp.argsort(jax.random.uniform(shuffle_key, (len(nu), n))).astype(np.int32)
    size = jax.random.randint(size_key, (len(nu), 1), 1, max(2, n - 1))
    subset = jnp.where(jnp.arange(n)[None] < size, 1 << shuffled, 0).sum(axis=1)
    weight = jnp.take_along_axis(nu, 1 << shuffled[:, :1], axis=1)[:, 0]
    mu = strategies.lower_within(nu, subset, shuffled[:, 0], _fractions(first_key, nu) * weight)
    return strategies.lower_evenly(mu, _fractions(second_key, nu) * strategies.weights_of(mu).min(axis=1))


_STRATEGIES: dict[type, Strategy] = {
    **dict.fromkeys((Monotone, Additive, KAdditive, KNonadditive, KNonmodular, PSymmetric), _as_it_is),
    Supermodular: _supermodular,
    Antibuoyant: _antibuoyant,
    Superadditive: _superadditive,
    Subadditive: lambda key, nu, family: 1 - _supermodular(key, nu, family)[:, ::-1],
    KTolerant: lambda key, nu, family: strategies.make_k_tolerant(nu, family.k),
    KInteractive: lambda key, nu, family: strategies.make_k_interactive(nu, family.k, family.K),
    KMaxitive: lambda key, nu, family: strategies.make_k_maxitive(nu, family.k),
}


def _own_strategy(family: Family) -> Strategy | None:
    """The paper's way into this family or into its dual, if it has one."""
    if type(family) in _STRATEGIES:
        return _STRATEGIES[type(family)]
    if len(split(family)[0]) == 1 and (of_dual := _STRATEGIES.get(type(family.dual()))):
        return lambda key, nu, family: 1 - of_dual(key, nu, family.dual())[:, ::-1]
    return None


@lru_cache(maxsize=16)
def _funnel(family: Family, dtype: np.dtype) -> tuple[Frame, Table] | None:
    """What pulls a start into a family that no strategy reaches."""
    if _own_strategy(family):
        return None
    polytope = polytope_of(family)
    return as_tables((frame(description_of(family), polytope, dtype), orthonormal_basis(polytope)), dtype)


def _additive_start(key: jax.Array, family: Family, count: int, dtype: np.dtype) -> jax.Array:
    """Weights are uniform numbers over their sum, and equal within the blocks of a p-symmetric family."""
    weights = 1 - jax.random.uniform(key, (count, family.n), dtype)
    for part in split(family)[0]:
        for block in map(np.array, part.blocks) if isinstance(part, PSymmetric) else ():
            weights = weights.at[:, block].set(weights[:, block[:1]])
    return normalised(subset_sums(weights))


@jax.jit(static_argnums=(0, 1, 2, 3))
def _generate(
    family: Family,
    shape: tuple[int, ...],
    dtype: np.dtype,
    move: str,
    key: jax.Array,
    moves: Moves,
    funnel: tuple[Frame, Table] | None,
    steps: int,
) -> jax.Array:
    start_key, strategy_key, move_key = jax.random.split(key, 3)
    count = math.prod(shape)
    mu = _additive_start(start_key, family, count, dtype)
    # In an intersection, the last part with a strategy of its own gives the start its character.
    usable = [(part, own) for part in split(family)[0] if (own := _own_strategy(part)) not in (None, _as_it_is)]
    for part, strategy in usable[-1:]:
        mu = strategy(strategy_key, mu, part)
    columns = mu.T
    if funnel is not None:
        inside, plane = funnel
        departure = along(plane, columns - inside.centre[:, None])
        reach = inside.reach(departure).max(axis=0, keepdims=True)
        columns = inside.centre[:, None] + departure * (_REACH / jnp.maximum(reach, _REACH))
    # Twins may have been rounded apart, having been summed in different orders.
    columns = jnp.where((moves.move_of < moves.count)[:, None], columns[moves.subset_of[moves.move_of]], columns)

    def step(number: jax.Array, mu: jax.Array) -> jax.Array:
        return move_rows(move, moves, mu, *random_choices(jax.random.fold_in(move_key, number), moves, count, dtype))

    return jax.lax.fori_loop(0, steps, step, exactly_monotone(columns).T).reshape(*shape, 1 << family.n)


def from_additive(
    key: jax.Array, family: Family, shape: Shape = (), *, steps: int, move: str = "walk", dtype: DTypeLike = None
) -> jax.Array:
    """Wu and Beliakov's generator. Its measures are diverse but NOT uniform; for that, use `sample`.

    It draws an additive measure, takes it into the family by the paper's strategy, and makes `steps` moves on
    random sets. `move` is "walk" or "adjust". A refused walk counts as a step.
    """
    key, family, shape, dtype = as_key(key), as_family(family), as_shape(shape), as_dtype(dtype)
    steps, move = as_integer(steps, "steps", 0, (1 << 31) - 1), as_choice(move, "move", MOVE_NAMES)
    require_room(family.n, shape, dtype)
    if not math.prod(shape):
        return jnp.zeros((*shape, 1 << family.n), dtype)
    return _generate(family, shape, dtype, move, key, moves_of(family, dtype), _funnel(family, dtype), steps)
