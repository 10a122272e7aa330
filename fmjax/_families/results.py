"""From a vector in a family's planning space to the measure that a caller gets."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from fmjax._analysis.coefficients import expanded, low_order_coefficients
from fmjax._analysis.compact import Compact, require_expandable
from fmjax._core.checks import default_dtype
from fmjax._core.layout import layout_of
from fmjax._families.combined import compact_order
from fmjax._families.family import Family
from fmjax._geometry.spaces import Games, Values


def wanted_order(family: Family, compact: bool) -> int | None:
    """The k of a compact result, or None for values. It refuses at once what could not be given."""
    if compact:
        return compact_order(family)
    require_expandable(family.n)
    return None


def on_host(space: Values | Games, vector: np.ndarray, order: int | None) -> Any:
    """A member in float64: a `Compact` of this order, or values that are exactly monotone."""
    if isinstance(space, Games):
        vector = space.lift @ vector.clip(0)
        if order:
            return Compact(vector, space.n, order)
        vector = expanded(space.layout, vector[:, None])[:, 0]
    if order:
        return Compact(low_order_coefficients(layout_of(space.n, order), vector[:, None])[:, 0], space.n, order)
    mu = np.concatenate([[0], vector[1:-1].clip(0, 1), [1]])
    for i in range(space.n):
        halves = mu.reshape(-1, 2, 1 << i)
        np.maximum(halves[:, 0], halves[:, 1], out=halves[:, 1])
    return mu


def as_result(space: Values | Games, vector: np.ndarray, order: int | None) -> Any:
    """The same as JAX arrays of the default dtype. Rounding keeps values monotone."""
    member = on_host(space, vector, order)
    if order:
        return Compact(jnp.asarray(member.coefficients, default_dtype()), space.n, order)
    return jnp.asarray(member, default_dtype())
