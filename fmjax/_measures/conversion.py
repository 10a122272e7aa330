"""From whatever a caller passes as measures to a space and an array, and from one space to another."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from fmjax._measures.compact import Coefficients, Compact, require_expandable
from fmjax._measures.space import MeasureSpace
from fmjax._measures.values import Values
from fmjax._runtime.checks import (
    Array,
    ArrayLike,
    as_floats,
    as_integer,
    as_real_array,
    criteria_count,
    is_traced,
    or_nan,
)
from fmjax._runtime.memory import require_memory
from fmjax._runtime.messages import option
from fmjax._runtime.run import run
from fmjax._runtime.settings import array_function
from fmjax._runtime.subsets import layout_of, over_subsets, subset_sizes
from fmjax._runtime.task import LANES, Task, bind

# How far a value may be from its k-additive part, as a share of the largest value, for rounding to explain it.
_ROUNDING = 1e-4


def unwrap(mu: ArrayLike, n: int | None = None, name: str = "mu") -> tuple[MeasureSpace, Any]:
    """The space that measures are held in, and their array, left where it is and in its own precision."""
    if not isinstance(mu, Compact):
        array = as_real_array(mu, name)
        return Values(criteria_count(array.shape, name, n)), array
    if n not in (None, mu.n):
        raise ValueError(f"{name} has n = {mu.n}, but must match n = {n}.")
    return Coefficients(mu.n, mu.k), mu.coefficients


def per_measure(function: Callable[..., Any], space: MeasureSpace, rows: Array, *, footprint: int = 0) -> Any:
    """`function(block, space=space)` on every block of a batch. `footprint` counts what it adds to the space's own."""
    task = Task(bind(function, space=space), footprint=space.footprint + footprint, fewest_rows=LANES // 2)
    return run(task, as_floats(rows, "mu"))


def _convert_block(rows: jax.Array, space: MeasureSpace, target: MeasureSpace) -> jax.Array:
    return space.convert(rows.T, target).T


def converted(rows: Array, space: MeasureSpace, target: MeasureSpace) -> jax.Array:
    if space == target:
        return as_floats(rows, "mu")
    return per_measure(bind(_convert_block, target=target), space, rows, footprint=2 * max(space.size, target.size))


@array_function
def to_compact(mu: ArrayLike, k: int) -> Compact:
    r"""k-additive measures in compact form: their Moebius coefficients on the sets of 1 to k criteria.

    $$m(A) = \sum_{B \subseteq A} (-1)^{|A| - |B|} \mu(B)$$

    Use it to store such measures in less room, or to change the k of a `Compact`. `Compact.dense` is the way back.

    Args:
        mu: Measures of shape `(..., 2**n)`, or a `Compact` of any n, which is not expanded.
        k: The size of the largest sets that keep a coefficient, from 1 to n.

    Returns:
        A `Compact` with the batch shape of `mu`.

    Raises:
        ValueError: If a measure is not k-additive, beyond what rounding explains. Inside a JAX transformation its
            coefficients are NaN instead.

    Examples:
        >>> import fmjax
        >>> fmjax.to_compact([0, 0.25, 0.75, 1], k=1).coefficients.tolist()
        [0.25, 0.75]
    """
    space, rows = unwrap(mu)
    target = Coefficients(space.n, as_integer(k, "k", 1, space.n))
    coefficients = converted(rows, space, target)
    if space.size > target.size and rows.size:
        changes = space.largest_change(as_floats(rows, "mu"), converted(coefficients, target, space))
        fits = changes[..., None] <= _ROUNDING
        coefficients = or_nan(coefficients, fits)
        if not is_traced(fits) and not fits.all():
            amount = "" if is_traced(changes) else f" by {changes.max():.2g}"
            raise ValueError(
                f"mu is not {k}-additive: without its larger Moebius coefficients a value would change{amount}. "
                f"Use a larger k, or take the nearest such measure with project(KAdditive(n, {k}), mu)."
            )
    return target.wrap(coefficients)


# Between compact and dense NumPy measures, computed in float64 whatever JAX is set to.

_NUMBERS_PER_CHUNK = 1 << 20


def values_of(mu: Compact, atol: float) -> np.ndarray:
    """Dense measures in the coefficients' own precision. Totals and overshoots within `atol` of 1 become 1."""
    require_expandable(mu.n)
    space, coefficients = unwrap(mu)
    rows = np.asarray(coefficients).reshape(-1, space.size)
    require_memory(len(rows) * rows.itemsize << mu.n, "The dense form of these measures", f"Use {option('compact')}.")
    values, step = np.empty((len(rows), 1 << mu.n), rows.dtype), max(1, _NUMBERS_PER_CHUNK >> mu.n)
    for start in range(0, len(rows), step):
        values[start : start + step] = space.to_values(rows[start : start + step].T).T
    values[abs(values[:, -1] - 1) <= atol, -1] = 1
    values[(values > 1) & (values <= 1 + atol)] = 1
    return values.reshape(*mu.shape, 1 << mu.n)


def coefficients_of(values: np.ndarray, atol: float) -> Compact:
    """At the lowest k that changes no coefficient and no value by more than `atol`."""
    n, m = values.shape[-1].bit_length() - 1, over_subsets(values, -1)
    largest = abs(m).reshape(-1, 1 << n).max(axis=0, initial=0)
    k = int(subset_sizes(n)[largest > atol].max(initial=1))
    while k < n and abs(over_subsets(m * (subset_sizes(n) > k), 1)).max(initial=0) > atol:
        k += 1
    return Compact(m[..., layout_of(n, k).bitmasks].astype(values.dtype), n, k)
