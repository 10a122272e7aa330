"""Maps from all of R^d onto the inside of a convex family. Users store theta, so they must never change."""

from dataclasses import replace
from itertools import accumulate
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg

from fmjax._families.centre import Frame, frame
from fmjax._families.family import Family, normal_form
from fmjax._families.polytope import Order, Polytope, order_by_inclusion
from fmjax._families.structure import dense_polytope, description_of, result_space
from fmjax._measures.formulas import sum_over_neighbours
from fmjax._measures.games import Games
from fmjax._measures.space import MeasureSpace
from fmjax._measures.values import Values
from fmjax._runtime.arrays import Table, as_tables, neighbour_table, rows_at, static, tables
from fmjax._runtime.cache import cached
from fmjax._runtime.checks import ArrayLike, as_choice, as_floats
from fmjax._runtime.limits import MOST_DENSE_CRITERIA, MOST_GAUGED_COEFFICIENTS
from fmjax._runtime.process import one_blas_thread
from fmjax._runtime.run import run
from fmjax._runtime.settings import array_function
from fmjax._runtime.subsets import subset_sizes
from fmjax._runtime.task import LANES, Task, bind
from fmjax._sampling.kernels.values import Embedding, embedding_of

# Maps in which each facet has a parameter of its own, so that training can near many facets at once.
# Users store theta, so they must never change.


@tables
class Sigmoids:
    """Size by size, each free value goes a sigmoid of the way from the largest value below it to the most it can be."""

    space: MeasureSpace = static()
    # By size, the rows that bound each value, among a zero and the values of the smaller sizes.
    below: tuple[Table, ...]
    floor: Table
    greatest: Table
    embedding: Embedding

    def measures(self, theta: jax.Array) -> jax.Array:
        ends = list(accumulate(table.shape[1] for table in self.below))[:-1]
        parts = (jnp.split(array, ends) for array in (theta, self.floor[:, None], self.greatest[:, None]))
        values = jnp.zeros_like(theta[:1])
        for size, (table, logits, floor, greatest) in enumerate(zip(self.below, *parts, strict=True)):
            # Zero leaves equal steps for this size and those above it.
            share = jax.nn.sigmoid(2 * logits - np.log(len(self.below) - size).item())
            subsets = rows_at(values, table.ravel()).reshape(*table.shape, theta.shape[1])
            low = jnp.maximum(subsets.max(axis=0), floor)
            values = jnp.concatenate([values, low + share * (greatest - low)])
        return self.embedding.measures(values[1:])


def sigmoids(polytope: Polytope, order: Order) -> Sigmoids:
    sizes, below = subset_sizes(polytope.n)[polytope.free], []
    for size in np.unique(sizes):
        own, is_here = np.flatnonzero(sizes == size), sizes[order.upper] == size
        below.append(neighbour_table(order.upper[is_here] - own[0], order.lower[is_here] + 1, len(own), 0))
    embedding = embedding_of(polytope, np.arange(polytope.dimension), np.zeros(polytope.dimension))
    return Sigmoids(Values(polytope.n), tuple(below), order.floor, order.greatest, embedding)


def mixture(games: Games, of_sets: jax.Array, of_pairs: jax.Array) -> jax.Array:
    """Moebius coefficients from weights of any total. Where pairs have signed weights, `of_sets` is for the rest."""
    m = of_sets
    if games.signed_pairs:
        m = jnp.concatenate([m + sum_over_neighbours(jnp.maximum(-of_pairs, 0), games.layout.supersets[0]), of_pairs])
    return m / m.sum(axis=0, keepdims=True)


@tables
class CubedWeights:
    """Weights of games are softplus(theta) cubed. They fall as exp does; if they grew so, one would swamp the rest."""

    games: Games = static()
    space: MeasureSpace = static()

    def centred(self, of_sets: jax.Array) -> jax.Array:
        """A reflection gives one more number, with a sum of zero. A fixed one would make its game slow to train."""
        total, root = of_sets.sum(axis=0, keepdims=True), (len(of_sets) + 1) ** 0.5
        return jnp.concatenate([-total / root, of_sets - total / (root * (root + 1))])

    def measures(self, theta: jax.Array) -> jax.Array:
        games = self.games
        of_sets, of_pairs = jnp.split(theta, [games.n - 1 if games.signed_pairs else len(theta)])
        roots = jax.nn.softplus(self.centred(of_sets)), jax.nn.softplus(of_pairs) / 2, jax.nn.softplus(-of_pairs) / 2
        largest = jax.lax.stop_gradient(jnp.concatenate(roots).max(axis=0, keepdims=True))
        m, both, either = ((own / largest) ** 3 for own in roots)
        return mixture(games, m, both - either)


# How closely the soft maximum follows the true one.
SHARPNESS = 16.0
# Further out than this the result no longer changes, and products could overflow.
_FARTHEST = 1e15


@tables
class Gauge:
    """Goes from the centre along theta, and shrinks the step by how far it would overshoot the facets."""

    frame: Frame
    # The space of the results, and the frame's centre and axes in it unless they are there already.
    space: MeasureSpace = static()
    converted: tuple[Table, Table] | None = None

    def measures(self, theta: jax.Array) -> jax.Array:
        centre, departure = self.frame.centre[:, None], jnp.matmul(self.frame.axes, theta, precision="highest")
        reach = jnp.pad(self.frame.reach(departure), ((0, 1), (0, 0)), constant_values=1)
        overshoot = jax.nn.logsumexp(SHARPNESS * reach, axis=0, keepdims=True) / SHARPNESS
        if self.converted:
            centre, departure = self.converted[0], jnp.matmul(self.converted[1], theta, precision="highest")
        return centre + departure / overshoot


@tables
class Softmax:
    """For games without statements: their weights are exp(theta), and a pair's signed weight is theta itself."""

    games: Games = static()
    space: MeasureSpace = static()

    def measures(self, theta: jax.Array) -> jax.Array:
        games = self.games
        count = games.n - 1 if games.signed_pairs else len(theta)
        exponents = jnp.pad(theta[:count], ((1, 0), (0, 0)))
        largest = jax.lax.stop_gradient(exponents.max(axis=0, keepdims=True))
        return mixture(games, jnp.exp(exponents - largest), theta[count:] * jnp.exp(-largest))


Mapping = Gauge | Softmax | Sigmoids | CubedWeights


def _map_on_values(family: Family, dtype: np.dtype, target: MeasureSpace) -> Gauge:
    polytope = dense_polytope(family, "from_unconstrained")
    own = frame(description_of(family), polytope, dtype)
    if target == own.space:
        return Gauge(own, target)
    # Converting the tables in float64 loses fewer digits than converting each result would.
    return Gauge(own, target, (target.from_values(own.centre[:, None]), target.from_values(own.axes)))


def _map_on_games(family: Family, dtype: np.dtype, games: Games, kind: str) -> Gauge | Softmax:
    form = normal_form(family)
    if not form.statements:
        return Softmax(games, games.measure_space)
    if (count := games.layout.count) > MOST_GAUGED_COEFFICIENTS:
        raise ValueError(
            f"Under statements, from_unconstrained takes up to {MOST_GAUGED_COEFFICIENTS:,} Moebius coefficients, "
            f"which is n = 64 at k = 2, but this family has {count:,}. Without statements it takes any compact "
            "family."
        )
    own = frame(form.description, form.polytope, dtype)
    # The weights may have more directions than the measures have, so some independent coefficients pick the axes.
    directions = (games.lift @ form.polytope.basis).toarray()
    # Rounding settles ties among the pivots, and differs by processor. Unequal scales leave no ties, but would change
    # the thetas that users have stored for the gauge.
    if kind == "logits":
        directions *= np.exp(np.linspace(0, -1, count))[:, None]
    independent = np.sort(linalg.qr(directions.T, mode="r", pivoting=True)[1][: form.dimension])
    rotation, triangle = np.linalg.qr(own.axes[independent].T)
    return Gauge(replace(own, axes=own.axes @ (rotation * np.sign(np.diag(triangle)))), games.measure_space)


def _logits(family: Family) -> Mapping | None:
    """None for a family that has no such map."""
    form = normal_form(family)
    if games := form.games:
        return None if form.statements else CubedWeights(games, games.measure_space)
    order = order_by_inclusion(form.polytope) if form.is_convex else None
    return None if order is None else sigmoids(form.polytope, order)


def has_logits(family: Family) -> bool:
    return _logits(family) is not None


@cached
def map_of(family: Family, dtype: np.dtype, target: MeasureSpace, kind: str) -> tuple[Mapping, Task]:
    """The family's map, and the task that applies it."""
    games = normal_form(family).games if family.n > MOST_DENSE_CRITERIA else None
    with one_blas_thread():
        mapping = _logits(family) if kind == "logits" else None
        if mapping is None:
            mapping = _map_on_games(family, dtype, games, kind) if games else _map_on_values(family, dtype, target)
    footprint = 8 * target.size if games and target == mapping.space else family.n << family.n
    task = Task(bind(_members, target=target), footprint=footprint, fewest_rows=LANES if games else 8 * LANES)
    return as_tables(mapping, dtype), task


def _members(rows: jax.Array, mapping: Mapping, target: MeasureSpace) -> jax.Array:
    excess = jnp.maximum(abs(rows).max(axis=1, initial=0) / _FARTHEST, 1)
    mu = mapping.space.convert(mapping.measures(rows.T / jax.lax.stop_gradient(excess)[None]), target)
    # Tidying is a matter of rounding, so the value takes it and the derivative does not.
    constant = jax.lax.stop_gradient(mu)
    mu = target.tidied(constant) + (mu - constant)
    # A plausibility's coefficients cancel, so the dual is taken last.
    is_dual = isinstance(mapping, Softmax | CubedWeights) and mapping.games.dual
    return (target.dual(mu) if is_dual else mu).T


def as_theta(theta: ArrayLike, family: Family) -> jax.Array:
    theta, dimension = as_floats(theta, "theta"), normal_form(family).dimension
    if theta.shape[-1:] != (dimension,):
        raise ValueError(
            f"theta must have {dimension} entries on its last axis, the dimension of {family}, "
            f"but has shape {theta.shape}."
        )
    return theta


@array_function
def from_unconstrained(family: Family, theta: ArrayLike, *, compact: bool = False, kind: str | None = None) -> Any:
    r"""Map any real vector to a member of a convex family, one to one.

    Use it to train a measure inside a JAX model: the measure is valid at every step of any optimiser. Give
    `kind="logits"`, which trains far better. Later releases keep the measure that a theta gives, so theta can be
    stored, with its kind.

    With "logits", a value of a general measure goes a sigmoid of the way from its largest subset's value to 1:

    $$\mu(A) = \ell + (1 - \ell) \, \sigma\bigl(2\theta_A - \ln(n - |A|)\bigr), \quad \ell = \max_{B \subset A} \mu(B)$$

    Tolerant, intolerant, interactive and p-symmetric families are mapped alike, also under `value_between`. In an
    additive, 2-additive, belief or plausibility family with no statements, each game's weight is
    $\operatorname{softplus}(\theta)^3$. Both maps have kinks. Most other families take the gauge under either kind:

    $$\mu = c + \frac{A\theta}{r(A\theta)}$$

    Here $c$ is the family's analytic centre and $A$ holds the axes of its inner ellipsoid. $r(v)$ is a soft maximum of
    1 and the share of the way to each facet that $v$ goes. So the gauge is smooth, zero gives the centre, standard
    normal values give typical members, and the boundary is the limit as $\theta$ grows. Past 12 criteria, "gauge" maps
    a family without statements by a softmax over its games instead, with a kink where an interaction changes sign.
    Under statements, its axes there can differ between processors, so that case has no default kind.

    Args:
        family: a convex family, with or without statements.
        theta: real numbers of shape `(..., family.dimension)`.
        compact: give the same measures as a `Compact`. The family must be k-additive by construction.
        kind: "gauge", the default, or "logits". One theta gives different measures under the two.

    Returns:
        Members of shape `(..., 2**n)` in theta's precision, or a `Compact` of batch shape `(...)`.

    Raises:
        ValueError: if the family is not convex or is too large, or theta's last axis is not its dimension.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Monotone(2)
        >>> print(fmjax.from_unconstrained(family, [0.0, 0.0]).round(2))
        [0.  0.5 0.5 1. ]
        >>> print(family.contains(fmjax.from_unconstrained(family, [50.0, -3.0], kind="logits")))
        True
    """
    theta, target = as_floats(theta, "theta"), result_space(family, compact)
    if kind is None and family.n > MOST_DENSE_CRITERIA and normal_form(family).statements:
        raise ValueError(
            f"Past {MOST_DENSE_CRITERIA} criteria and under statements, give the kind. With kind='logits' a theta "
            "gives one measure everywhere. kind='gauge' serves one that was trained with no kind, on its machine."
        )
    kind = as_choice(kind or "gauge", "kind", ("gauge", "logits"))
    mapping, task = map_of(family, np.dtype(theta.dtype), target, kind)
    theta = as_theta(theta, family)
    return target.wrap(run(task, theta, shared={"mapping": mapping}))
