"""Whether measures are in a family, by their values or by their compact coefficients."""

from typing import Any

import jax
import numpy as np

from fmjax._analysis.compact import Compact
from fmjax._core.checks import ArrayLike, as_floats, as_real, as_real_array, criteria_count, is_traced, working_dtype
from fmjax._engine.meshes import is_split
from fmjax._families.family import Family
from fmjax._families.forms import Form
from fmjax._families.geometry import MOST_DENSE_CRITERIA, description_of, games_of
from fmjax._geometry.compact_membership import CompactJudge
from fmjax._geometry.membership import Judge
from fmjax._geometry.spaces import Coefficients
from fmjax._process.cache import cached

_DEFAULT_ATOL = {4: 1e-5, 8: 1e-9}


@cached
def compact_judge(family: Family, k: int, from_values: bool) -> CompactJudge | None:
    """For measures of order k, if the family can be told without listing subsets."""
    form = family._form()
    if form is None or (games := (form & Form(k)).games(family.n)) is None:
        return None
    space = Coefficients(family.n, k)
    return CompactJudge(space.layout, games, family._compact_conditions(space), from_values)


def _to_judge(family: Family, mu: ArrayLike, atol: float | None) -> tuple[Judge | CompactJudge, Any, float]:
    judge: Judge | CompactJudge | None = None
    if isinstance(mu, Compact):
        if mu.n != family.n:
            raise ValueError(f"mu has n = {mu.n}, but {family} has n = {family.n}.")
        judge = compact_judge(family, mu.k, False)
    array = mu.coefficients if judge else as_real_array(mu, "mu")
    if judge is None:
        criteria_count(array.shape, "mu", family.n)
        if family.n > getattr(family, "_max_n", MOST_DENSE_CRITERIA) and (games := games_of(family)):
            judge = compact_judge(family, games.k, True)
    atol = _DEFAULT_ATOL[working_dtype(array).itemsize] if atol is None else as_real(atol, "atol", 0)
    return judge or Judge(description_of(family)), array, atol


def contains(family: Family, mu: ArrayLike, atol: float | None) -> jax.Array:
    judge, array, atol = _to_judge(family, mu, atol)
    if is_traced(array) or is_split(array):
        return judge.on_device(as_floats(array, "mu"), atol)
    return jax.device_put(judge.on_host(np.asarray(array).reshape(-1, array.shape[-1]), atol).reshape(array.shape[:-1]))


def check(family: Family, mu: ArrayLike, atol: float | None) -> None:
    judge, array, atol = _to_judge(family, mu, atol)
    if is_traced(array):
        raise TypeError("check needs concrete values. Inside jit, vmap or scan, use contains.")
    measures, batch = np.asarray(array).reshape(-1, array.shape[-1]), array.shape[:-1]
    if len(outside := np.flatnonzero(~judge.on_host(measures, atol))):
        index = ", ".join(str(i) for i in np.unravel_index(outside[0], batch))
        reason = judge.fault(measures[outside[0]], atol)
        tally = f" In all, {len(outside)} of {len(measures)} measures fail." if batch else ""
        raise ValueError(f"{f'mu[{index}]' if batch else 'mu'} is not in {family}: {reason}.{tally}")
