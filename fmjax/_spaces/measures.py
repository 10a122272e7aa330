"""From whatever a caller passes as measures to a space and an array, and from one space to another."""

from collections.abc import Callable
from typing import Any

import jax

from fmjax._core.checks import ArrayLike, as_floats, as_integer, as_real_array, criteria_count, is_traced, or_nan
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Task, bind
from fmjax._process.settings import array_function
from fmjax._spaces.base import MeasureSpace
from fmjax._spaces.coefficients import Coefficients
from fmjax._spaces.compact import Compact
from fmjax._spaces.values import Values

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


def per_measure(function: Callable[..., Any], space: MeasureSpace, rows: Any, *, footprint: int = 0) -> Any:
    """`function(block, space=space)` on every block of a batch. `footprint` counts what it adds to the space's own."""
    task = Task(bind(function, space=space), footprint=space.footprint + footprint, fewest_rows=LANES // 2)
    return run(task, as_floats(rows, "mu"))


def _convert_block(rows: jax.Array, space: MeasureSpace, target: MeasureSpace) -> jax.Array:
    return space.convert(rows.T, target).T


def converted(rows: Any, space: MeasureSpace, target: MeasureSpace) -> jax.Array:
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
