"""The statements and families that `condition` is given, as one table of rows on a space of measures."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._families.constraints import sides_of
from fmjax._families.family import Family, normal_form, require_convex
from fmjax._families.normal_form import conditions_within
from fmjax._families.statements import Statement
from fmjax._measures.space import MeasureSpace
from fmjax._runtime.arrays import padded_length
from fmjax._runtime.cache import cached
from fmjax._runtime.checks import Array, is_traced
from fmjax._sampling.kernels.metropolis import (
    times,
)

# In units of a row's rounding: the spread below which it is constant, and the finest step that its bound can take.
_CONSTANT, _FINEST = 32, 8


class ConstraintRows(NamedTuple):
    """`rows @ mu >= 0`. An equality is two opposite rows, which are marked."""

    rows: Array
    is_equality: Array


class NormalizedConstraints(NamedTuple):
    """The rows, each divided by its standard deviation under the prior."""

    # Each has a spread of 1, unless it asks nothing and is zero.
    rows: jax.Array
    asks: jax.Array
    # By row, the least change in its bound that rounding does not swamp.
    resolution: jax.Array
    has_bad_number: jax.Array
    has_false_constant: jax.Array
    has_equality: jax.Array


def _of_statement(statement: Statement, space: MeasureSpace) -> list[ConstraintRows]:
    tables, is_equality = sides_of(statement, space)
    return [ConstraintRows(rows, is_equality | np.zeros(len(rows), bool)) for rows in tables]


@cached
def _of_family(family: Family, space: MeasureSpace) -> list[ConstraintRows]:
    require_convex(family, "Membership in condition")
    if family.n != space.n:
        raise ValueError(f"{family} has n = {family.n} and the family has n = {space.n}; they must be equal.")
    inequalities, equalities = conditions_within(normal_form(family), space)
    rows = np.vstack([inequalities, equalities, -equalities])
    largest = abs(rows).max(axis=1)
    asks = largest > 1e-12
    return [ConstraintRows(rows[asks] / largest[asks, None], (np.arange(len(rows)) >= len(inequalities))[asks])]


def constraint_rows(statements: Sequence[Statement | Family], space: MeasureSpace, dtype: np.dtype) -> ConstraintRows:
    """Rows of zeros fill the table out to one of a few lengths, so that one more statement seldom compiles anew."""
    parts: list[ConstraintRows] = []
    for statement in statements:
        if not isinstance(statement, Statement | Family):
            raise TypeError(
                f"condition takes statements such as fmjax.prefer(x, y), and convex families, but got {statement!r}. "
                "Unpack a list with condition(key, family, count, *statements)."
            )
        parts += _of_family(statement, space) if isinstance(statement, Family) else _of_statement(statement, space)
    count = sum(len(part.rows) for part in parts)
    spare = padded_length(count, 16) - count
    rows, marks = zip(*parts, ConstraintRows(np.zeros((spare, space.size)), np.zeros(spare, bool)), strict=True)
    xp = jnp if is_traced(parts) else np
    return ConstraintRows(xp.concatenate(rows).astype(dtype), xp.concatenate(marks))


def normalized(mu: jax.Array, stated: ConstraintRows) -> NormalizedConstraints:
    """`mu` has a uniform draw in each column."""
    is_finite = jnp.isfinite(stated.rows)
    rows = jnp.where(is_finite, stated.rows, 0)
    slack = times(rows, mu)
    spread = slack.std(axis=1)
    # The last term is for values that are zero but for rounding.
    rounding = np.finfo(mu.dtype).eps * (times(abs(rows), abs(mu).mean(axis=1)) + 0.03)
    asks = spread > _CONSTANT * rounding
    scale = asks / jnp.where(asks, spread, 1)
    return NormalizedConstraints(
        rows * scale[:, None],
        asks,
        _FINEST * rounding * scale,
        ~is_finite.all(),
        (~asks & (slack.mean(axis=1) < -_CONSTANT * rounding)).any(),
        (asks & stated.is_equality).any(),
    )
