"""Whether measures are in a family, in whichever space they are held."""

from typing import Any

import jax
import numpy as np

from fmjax._core.checks import ArrayLike, as_floats, as_real, is_traced, working_dtype
from fmjax._engine.placement import is_split
from fmjax._families.limits import MOST_DENSE_CRITERIA
from fmjax._families.normal_form import NormalForm
from fmjax._families.patterns import MobiusPattern
from fmjax._geometry.membership import Membership
from fmjax._process.cache import cached
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.measures import unwrap
from fmjax._spaces.values import Values

_DEFAULT_ATOL = {4: 1e-5, 8: 1e-9}


@cached
def membership_of(form: NormalForm, held: MeasureSpace) -> Membership:
    """Values are tested as they are where the family's conditions can be listed, and all else as mixtures of games."""
    pattern = form.pattern
    games = pattern and (pattern & MobiusPattern(held.k)).games(form.n)
    is_named = len(form.parts) == 1 and not form.statements
    is_listed = form.n <= (form.parts[0].demand._max_n if is_named else MOST_DENSE_CRITERIA)
    if not games or (held.has_values and is_listed):
        return Membership(held, Values(form.n), form.on_values().description.all_conditions)
    return Membership(held, games, form.statement_conditions(games.measure_space))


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
