"""Programs over a family: the range of a linear function, and one member to stand for all."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy import sparse

from fmjax._families.constraints import linear_form
from fmjax._families.family import Family, as_family, normal_form
from fmjax._families.interior import solve_linear_program
from fmjax._families.polytope import Polytope
from fmjax._families.quadratic import minimise_over
from fmjax._families.structure import as_result, quadratic_polytope, result_space, smallest_polytope
from fmjax._measures.space import Matrix, MeasureSpace
from fmjax._measures.values import Values
from fmjax._runtime.checks import Tree, as_choice, default_dtype, is_traced
from fmjax._runtime.limits import MOST_DENSE_CRITERIA
from fmjax._runtime.process import one_blas_thread
from fmjax._runtime.settings import array_function, outside_any_trace

# A linear program over a polytope, with some auxiliary variables.


def minimise_auxiliary(
    polytope: Polytope, rows: Matrix, columns: Matrix, constants: np.ndarray, *, cost: float, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """The point x and the y >= `least` that minimise `cost * sum(y)` with `rows @ x + columns @ y + constants >= 0`."""
    dimension, count = polytope.dimension, columns.shape[1]
    blocks = [[polytope.rows, None, polytope.constants[:, None]], [rows, columns, constants[:, None]]]
    bounds = np.array([(0, 1)] * dimension + [(least, np.inf)] * count + [(1, 1)], float)
    costs = np.r_[np.zeros(dimension), np.full(count, cost), 0]
    solution = solve_linear_program(costs, sparse.block_array(blocks), bounds)
    assert solution is not None
    return solution[:dimension], solution[dimension:-1]


_PROBE_DISTANCES = np.geomspace(0.1, 10, 64)
# As a share of the function's own size. It allows for a function that computes in float32.
_ROUNDING = 1e-6
_CANCELLING = 1e-11
_NUMBERS_PER_CHUNK = 1 << 22


class _Function:
    """A caller's function, as one from a polytope's vectors to a vector. It computes in float64."""

    def __init__(self, function: Callable[[Any], Any], polytope: Polytope, space: MeasureSpace) -> None:
        def as_floats(row: jax.Array) -> Tree:
            return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), function(space.wrap(row)))

        self._planned, self._space = polytope.space, space
        self._of_row = lambda row: ravel_pytree(as_floats(row))[0]
        inside = jnp.asarray(self._rows(polytope.inside[None])[0])
        self.at_inside, self.unflatten = ravel_pytree(as_floats(inside))
        if is_traced(self.at_inside):
            raise TypeError("bounds solves linear programs, so its function must not use traced values.")
        try:
            slopes = np.asarray(jax.jacrev(self._of_row)(inside))
        except jax.errors.JAXTypeError as error:
            raise TypeError("bounds needs a function that JAX can trace. Use jax.numpy, and no Python `if`.") from error
        # Terms that cancel all over the family leave their rounding behind.
        self.noise = _CANCELLING * abs(slopes).sum(axis=1)
        on_measure = self._planned.measure_space.linear_weights(slopes) if space.has_values else slopes
        self.slopes = self._planned.on_vectors(on_measure)

    def _rows(self, vectors: np.ndarray) -> np.ndarray:
        return self._planned.measure_space.convert(self._planned.to_measure(vectors.T), self._space).T

    def __call__(self, vectors: np.ndarray) -> np.ndarray:
        step = max(1, _NUMBERS_PER_CHUNK // max(self._space.size, len(self.slopes)))
        chunks = (self._rows(vectors[start : start + step]) for start in range(0, len(vectors), step))
        return np.concatenate([jax.vmap(self._of_row)(rows) for rows in chunks])


def _probes(polytope: Polytope) -> np.ndarray:
    """Points of the family's plane. Most lie outside the family, so that a kink in a far corner of it shows too."""
    steps = np.random.default_rng(0).normal(size=(len(_PROBE_DISTANCES), polytope.dimension))
    return polytope.inside + (_PROBE_DISTANCES[:, None] * steps) @ polytope.basis.T


def _require_linear(function: _Function, polytope: Polytope, points: np.ndarray) -> np.ndarray:
    """The function at some points, once those values are known to lie on its tangent plane."""
    found, start = function(points), np.asarray(function.at_inside)
    misses = abs(found - start - (points - polytope.inside) @ function.slopes.T).max(axis=0)
    sizes = abs(found).max(axis=0) + polytope.space.largest_sum(function.slopes)
    if not (np.isfinite(misses) & (misses <= _ROUNDING * sizes + function.noise)).all():
        raise ValueError(
            "bounds needs a linear function of the measure, and this one is not. For such a function, the least and "
            "the greatest value over draws from sample give a part of its range."
        )
    return found


def _bounds(function: _Function, polytope: Polytope) -> list[Tree]:
    _require_linear(function, polytope, _probes(polytope))
    largest = abs(function.slopes).max(axis=1, keepdims=True)
    directions = np.unique(function.slopes / np.where(largest > 0, largest, 1), axis=0)
    corners = np.array([polytope.minimiser(sign * own) for own in directions for sign in (1, -1)])
    found = _require_linear(function, polytope, corners)
    ends = jnp.asarray(found.min(axis=0)), jnp.asarray(found.max(axis=0))
    return [jax.tree.map(np.asarray, function.unflatten(end)) for end in ends]


@array_function
def bounds(family: Family, function: Callable[[Any], Any]) -> tuple[Any, Any]:
    r"""The least and the greatest value of a linear function over all members of a family.

    $$\min_{\mu \in F} f(\mu), \qquad \max_{\mu \in F} f(\mu)$$

    Use it for what the statements leave open, such as each `shapley` value or the lead of one alternative over another.
    It solves two linear programs for each number, and so reaches the corners that draws never do.

    Args:
        family: A convex family, with or without statements.
        function: A JAX function of one measure that gives an array, or a pytree of arrays. It may add a constant. It
            gets values of shape `(2**n,)`, or past 12 criteria a `Compact`.

    Returns:
        `(low, high)`, each in the form of the function's result. Every number has its own extremes.

    Raises:
        ValueError: If the family is not convex, or the function is not linear. That is tested at 64 points inside and
            outside the family, and at every extreme that is found.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Additive(2).where(fmjax.more_important(0, 1, ratio=3))
        >>> low, high = fmjax.bounds(family, fmjax.shapley)
        >>> low.tolist(), high.tolist()
        ([0.75, 0.0], [1.0, 0.25])
    """
    polytope, dtype = smallest_polytope(as_family(family), "bounds"), default_dtype()
    if not callable(function):
        raise TypeError(f"function must be a function of one measure, such as fmjax.shapley, but got {function!r}.")
    space = Values(family.n) if family.n <= MOST_DENSE_CRITERIA else polytope.space.measure_space
    with jax.enable_x64(True):
        ends = outside_any_trace(lambda: _bounds(_Function(function, polytope, space), polytope))
    # Adding zero turns -0.0 into 0.0.
    low, high = jax.tree.map(lambda end: jnp.asarray(end + 0.0, dtype), ends)
    return low, high


# The widest margin is given up by this share, which leaves the second program some room.
_MARGIN_GIVEN_UP = 1e-9


def _with_widest_margin(family: Family, polytope: Polytope) -> Polytope:
    """The members whose least lead, beyond the stated margins, is the largest."""
    preferences = [own for own, of_dual in normal_form(family).statements if own.kind == "prefer" and not of_dual]
    forms = [linear_form(statement, polytope.space) for statement in preferences]
    if not forms:
        raise ValueError("rule='margin' widens the leads of `prefer` statements, and this family has none.")
    leads, margins = np.array([form[0] for form in forms]), np.array([form[1] for form in forms], float)
    scale = max(abs(leads).max(), abs(margins).max()) or 1
    rows, constants = sparse.csr_array(leads @ polytope.basis / scale), (leads @ polytope.offset - margins) / scale
    x, least_lead = minimise_auxiliary(polytope, rows, -np.ones((len(forms), 1)), constants, cost=-1, least=-1)
    constants = np.append(polytope.constants, constants - least_lead + _MARGIN_GIVEN_UP)
    return replace(polytope, rows=sparse.vstack([polytope.rows, rows], "csr"), constants=constants, interior=x)


def representative_vector(family: Family, rule: str) -> tuple[Polytope, np.ndarray]:
    polytope = quadratic_polytope(family, "representative")
    with one_blas_thread():
        chosen = _with_widest_margin(family, polytope) if rule == "margin" else polytope
        return polytope, minimise_over(chosen, polytope.space.squared_increments(), np.zeros(len(polytope.offset))).x


@array_function
def representative(family: Family, rule: str = "variance", *, compact: bool = False) -> Any:
    r"""One member of a convex family, chosen by a rule.

    The rule `"variance"` gives the member of least `variance`, which is the most even one. The rule `"margin"` first
    makes the least lead in the family's statements `prefer(x, y, margin)` as wide as it can be,

    $$\max_\mu \, \min_j \, \bigl(C_\mu(x_j) - C_\mu(y_j) - \text{margin}_j\bigr),$$

    and among such members takes the one of least variance. These are kappalab's `mini.var.capa.ident` and
    `lin.prog.capa.ident`. Use it when one measure must stand for all that meet the statements.

    Args:
        family: A convex family on n criteria.
        rule: `"variance"` or `"margin"`.
        compact: Whether to return a `Compact`. The family must then be k-additive by construction.

    Returns:
        A measure of shape `(2**n,)`, or a `Compact`.

    Raises:
        ValueError: If the family is not convex, or the rule is `"margin"` and there is no `prefer` statement.

    Examples:
        >>> import fmjax
        >>> family = fmjax.Additive(2).where(fmjax.value_between([0], 0.6, 0.9))
        >>> [round(value, 3) for value in fmjax.representative(family).tolist()]
        [0.0, 0.6, 0.4, 1.0]
    """
    rule, space = as_choice(rule, "rule", ("variance", "margin")), result_space(family, compact)
    polytope, vector = representative_vector(family, rule)
    return as_result(polytope.space, vector, space)
