"""A polytope seen from inside: its analytic centre, members far from that, and a frame for JAX code that must land
inside.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg, sparse

from fmjax._families.description import Description
from fmjax._families.membership import LinearMap, linear_map
from fmjax._families.polytope import Polytope
from fmjax._measures.games import PlanningSpace
from fmjax._measures.space import Matrix
from fmjax._runtime.arrays import Table, static, tables
from fmjax._runtime.cache import cached
from fmjax._runtime.process import one_blas_thread

# The analytic centre of a polytope, and the ellipsoid that its Hessian gives.

_MOST_NEWTON_STEPS = 300
_CLOSE_ENOUGH = 1e-3
# Beyond this spread of the slacks, the normal equations lose the wide directions to rounding.
_WIDEST_SAFE_SPREAD = 1e5


class Ellipsoid(NamedTuple):
    """The points `centre + axes @ z` with |z| <= 1. `axes` is upper triangular."""

    centre: np.ndarray
    axes: np.ndarray


def _hessian_root(rows: sparse.csr_array, slack: np.ndarray) -> np.ndarray:
    scaled = sparse.diags_array(1 / slack) @ rows
    if slack.max() > _WIDEST_SAFE_SPREAD * slack.min():
        return np.asarray(np.linalg.qr(scaled.toarray(), mode="r"))
    is_long = np.diff(scaled.indptr) > 0.05 * scaled.shape[1]
    long, short = scaled[np.flatnonzero(is_long)].toarray(), scaled[np.flatnonzero(~is_long)]
    return linalg.cholesky(long.T @ long + (short.T @ short).toarray())


def best_step(relative_change: np.ndarray, emphasis: np.ndarray | float = 1.0) -> float:
    """The t that maximises the sum of emphasis * log(1 + t * relative_change), by bisection."""
    low, high = 0.0, -1 / relative_change.min()
    for _ in range(40):
        middle = (low + high) / 2
        rising = (emphasis * relative_change / (1 + middle * relative_change)).sum() > 0
        low, high = (middle, high) if rising else (low, middle)
    return low


@cached
def inner_ellipsoid(polytope: Polytope) -> Ellipsoid:
    """Newton's method on the logarithmic barrier. The polytope must have at least one dimension."""
    x = polytope.interior
    with one_blas_thread():
        for _ in range(_MOST_NEWTON_STEPS):
            slack = polytope.slack(x)
            root = _hessian_root(polytope.rows, slack)
            pull = linalg.solve_triangular(root, polytope.rows.T @ (1 / slack), trans="T")
            if np.linalg.norm(pull) < _CLOSE_ENOUGH:
                break
            direction = linalg.solve_triangular(root, pull)
            x = x + best_step(polytope.rows @ direction / slack) * direction
        return Ellipsoid(x, linalg.solve_triangular(root, np.eye(len(x))))


# Members of a polytope that lie far from one another in every direction, found without any Markov chain.
# Each starts near the point that maximises a random weighted sum of the logarithms of the slacks. Exponential weights
# would give about the spread of uniform draws, whatever the polytope's shape, and these have a heavier tail. Where the
# facets far outnumber the dimensions, their weights average out. So each point is then thrown outside and pulled back.

_NEWTON_STEPS = 6
_SOLVER_STEPS = (4, 12)
_MOST_PRODUCTS = 2e8
# No Newton step takes more of a slack than this.
_LARGEST_LOSS = 0.6
# In units of a coordinate's room among its facets.
_THROW = 8.0
_RETURN_STEPS = 30
# The share of its usual slack that each facet asks of a point on its way back.
_AIM = 0.3


def random_emphasis(facets: int, dimension: int, count: int) -> np.ndarray:
    """A (facets, count) array of weights.

    Their variance grows as the root of the dimension, and so does the noise in which a slow direction must be found.
    """
    random, boost = np.random.default_rng(0), math.sqrt(dimension)
    boosted = random.random((facets, count)) < 1 / boost
    return 0.25 + random.exponential(size=(facets, count)) * (1 + boost * boosted)


def _towards_weighted_centres(rows: Matrix, constants: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A few rough Newton steps, for a point in each column."""
    emphasis, squares = random_emphasis(len(constants), *x.shape), rows.T**2
    solver_steps = int(np.clip(_MOST_PRODUCTS / (rows.size * x.shape[1] * _NEWTON_STEPS), *_SOLVER_STEPS))

    def newton_step(slack: np.ndarray) -> np.ndarray:
        """By conjugate gradients, which a few thin bands cost only a few more steps."""
        curvature, residual = emphasis / slack**2, rows.T @ (emphasis / slack)
        diagonal, step, direction, before = squares @ curvature, np.zeros_like(x), np.zeros_like(x), 1.0
        for _ in range(solver_steps):
            size = (residual**2 / diagonal).sum(axis=0) + 1e-30
            direction = residual / diagonal + size / before * direction
            response = rows.T @ (curvature * (rows @ direction))
            length = size / ((direction * response).sum(axis=0) + 1e-15)
            step, residual, before = step + length * direction, residual - length * response, size
        return step

    for _ in range(_NEWTON_STEPS):
        slack = rows @ x + constants
        step = newton_step(slack)
        x = x + step / np.maximum(1, -(rows @ step / slack).min(axis=0) / _LARGEST_LOSS)
    return x


def _thrown_and_pulled_back(rows: Matrix, constants: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each point goes nine tenths of the way to where a descent on the shortfalls brings it, or to the first facet."""
    slack, squares = rows @ x + constants, rows**2
    usual = slack.mean(axis=1, keepdims=True)
    room = (squares.T @ usual**-2) ** -0.5
    stiffness = 1 / (squares @ room**2)
    far = x + _THROW * len(x) ** 0.25 * room * np.random.default_rng(1).normal(size=x.shape)
    shortfall, direction, before = _AIM * usual - constants - rows @ far, np.zeros_like(x), 1.0
    for _ in range(_RETURN_STEPS):
        pressing = stiffness * (shortfall > 0)
        pull = room * (rows.T @ (pressing * shortfall))
        size = (pull**2).sum(axis=0) + 1e-30
        direction = room * pull + np.minimum(size / before, 0.9) * direction
        change = rows @ direction
        length = (pull * direction / room).sum(axis=0) / (np.einsum("wp,wp,wp->p", pressing, change, change) + 1e-30)
        far, shortfall, before = far + length * direction, shortfall - length * change, size
    return x + 0.9 * (far - x) / np.maximum(1, (rows @ (x - far) / slack).max(axis=0))


def scattered_points(rows: Matrix, constants: np.ndarray, inside: np.ndarray, count: int) -> np.ndarray:
    """`count` points, as rows, that have `rows @ x + constants > 0` as `inside` does. `rows` may be sparse."""
    centres = _towards_weighted_centres(rows, constants[:, None], np.tile(inside[:, None], count))
    return _thrown_and_pulled_back(rows, constants[:, None], centres).T


_MOST_PLAIN_TERMS = 32
_GRID = 512


@tables
class Frame:
    """Members are `centre + axes @ z`, for the z that reach no facet. They are in `space.measure_space`."""

    centre: Table
    axes: Table
    facets: LinearMap
    space: PlanningSpace = static()

    def reach(self, departures: jax.Array) -> jax.Array:
        """The share of the way to each facet that `centre + departures` has gone. Measures are columns."""
        return jnp.concatenate([self.facets @ departures, self.space.unlisted_reach(self.centre, departures)])


def frame(description: Description, polytope: Polytope, dtype: np.dtype) -> Frame:
    """The axes are those of the inner ellipsoid. The facets act on whole measures, where their weights are small."""
    space = polytope.space
    centre, axes = inner_ellipsoid(polytope) if polytope.dimension else (np.zeros(0), np.zeros((0, 0)))
    mu, inequalities = space.to_measure(polytope.measure(centre)), space.facets_on_measures(description.inequalities())
    # A facet nearer than rounding can resolve is moved out that far, or noise would pass for reaching it.
    slack = np.maximum(inequalities @ mu, 8 * np.finfo(dtype).eps)
    facets = linear_map(sparse.diags_array(-1 / slack) @ inequalities)
    return Frame(mu, space.to_measure(polytope.basis) @ axes, facets, space)


def orthonormal_basis(polytope: Polytope) -> np.ndarray:
    """Columns that span the family's directions. A constant value's row is exactly zero."""
    basis = np.linalg.qr(polytope.basis.toarray())[0]
    return basis * (np.diff(polytope.basis.indptr) > 0)[:, None]


@tables
class Plane:
    """The family's equalities, as one member and an orthonormal basis."""

    anchor: Table
    basis: Table
    # For a long basis: its rounding to a coarse grid, beside what that leaves.
    split_basis: Table

    def along(self, departures: jax.Array) -> jax.Array:
        """The part of some departures, as rows, that lies in the plane."""
        times = partial(jnp.matmul, precision="highest")
        weights = times(departures, self.basis)
        if self.split_basis is None:
            return times(weights, self.basis.T)
        # Rounding in long sums would leave the span, and an equality adds it up over as many as 2**n values.
        # Factors on a coarse grid multiply and add exactly, and what is left is too small to matter.
        coarse = jnp.round(weights * _GRID) / _GRID
        rest = times(jnp.concatenate([weights - coarse, weights], axis=1), self.split_basis)
        return times(coarse, self.split_basis[: weights.shape[1]]) + rest


def plane_of(polytope: Polytope) -> Plane:
    basis = orthonormal_basis(polytope)
    coarse = np.round(basis * _GRID) / _GRID
    return Plane(
        polytope.inside,
        basis,
        np.vstack([coarse.T, (basis - coarse).T]) if basis.shape[1] > _MOST_PLAIN_TERMS else None,
    )
