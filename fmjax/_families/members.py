"""Whether measures are in a family, in whichever space they are held."""

from typing import Any

import jax
import numpy as np
from scipy import sparse

from fmjax._core.checks import ArrayLike, as_floats, as_real, is_traced, working_dtype
from fmjax._engine.placement import is_split
from fmjax._families.limits import MOST_DENSE_CRITERIA, require_dense_size
from fmjax._families.normal_form import NormalForm
from fmjax._families.patterns import MobiusPattern
from fmjax._geometry.membership import Membership
from fmjax._process.cache import cached
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.conditions import Condition
from fmjax._spaces.measures import unwrap
from fmjax._spaces.values import Values

_DEFAULT_ATOL = {4: 1e-5, 8: 1e-9}


@cached
def membership_of(form: NormalForm, held: MeasureSpace) -> Membership:
    """Values are tested as they are where the family's conditions can be listed, and all else as mixtures of games."""
    pattern = form.pattern
    games = pattern and (pattern & MobiusPattern(held.k)).games(form.n)
    is_named = len(form.parts) == 1 and not form.statements
    is_listed = form.n <= (form.parts[0].constraint._max_n if is_named else MOST_DENSE_CRITERIA)
    if not games or (held.has_values and is_listed):
        return Membership(held, Values(form.n), form.on_values().description.all_conditions)
    return Membership(held, games, form.statement_conditions(games.measure_space))


def conditions_within(form: NormalForm, held: MeasureSpace) -> tuple[np.ndarray, np.ndarray]:
    """The inequalities and the equalities, as dense rows, by which a fuzzy measure in `held` is in a convex family."""
    pattern = form.pattern
    games = None if held.has_values else pattern and (pattern & MobiusPattern(held.k)).games(form.n)
    if games:
        count, coefficients = games.layout.count, sparse.eye_array(held.size, format="csr")
        signs = coefficients[: 0 if games.signed_pairs else count]
        own = (
            Condition("", held.dual_weights(signs) if games.dual else signs),
            Condition("", coefficients[count:], True),
        )
        tables = [(c.matrix.toarray(), c.equality) for c in (*own, *form.statement_conditions(held))]
    else:
        require_dense_size(form.n, "Membership of such a family")
        conditions = form.on_values().description.conditions
        tables = [(held.linear_weights(c.matrix.toarray()), c.equality) for c in conditions]
    inequalities, equalities = (
        np.vstack([np.zeros((0, held.size)), *(rows for rows, equality in tables if equality == wanted)])
        for wanted in (False, True)
    )
    return inequalities, equalities


def _arguments(form: NormalForm, mu: ArrayLike, atol: float | None) -> tuple[Membership, Any, float]:
    held, array = unwrap(mu, form.n)
    atol = _DEFAULT_ATOL[working_dtype(array).itemsize] if atol is None else as_real(atol, "atol", 0)
    return membership_of(form, held), array, atol


def contains(form: NormalForm, mu: ArrayLike, atol: float | None) -> jax.Array:
    membership, array, atol = _arguments(form, mu, atol)
    if is_traced(array) or is_split(array):
        return membership.on_device(as_floats(array, "mu"), atol)
    rows = np.asarray(array).reshape(-1, array.shape[-1])
    return jax.device_put(membership.on_host(rows, atol).reshape(array.shape[:-1]))


def check(form: NormalForm, mu: ArrayLike, atol: float | None, name: str) -> None:
    membership, array, atol = _arguments(form, mu, atol)
    if is_traced(array):
        raise TypeError("check needs concrete values. Inside jit, vmap or scan, use contains.")
    rows, batch = np.asarray(array).reshape(-1, array.shape[-1]), array.shape[:-1]
    outside = np.flatnonzero(~membership.on_host(rows, atol))
    if not len(outside):
        return
    fault = f"is not in {name}: {membership.fault(rows[outside[0]], atol)}."
    if not batch:
        raise ValueError(f"mu {fault}")
    index = ", ".join(map(str, np.unravel_index(outside[0], batch)))
    raise ValueError(f"mu[{index}] {fault} In all, {len(outside)} of {len(rows)} measures fail.")
