"""Whether measures meet a description, and where they do not."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fmjax._core.lattice import subset_label
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Task
from fmjax._geometry.conditions import Condition
from fmjax._geometry.description import Description
from fmjax._geometry.linear_map import LinearMap, linear_map
from fmjax._numerics.arrays import as_tables
from fmjax._process.cache import cached

_VALUES_PER_CHUNK = 1 << 20


class _Kind(NamedTuple):
    equality: bool
    alternatives: int


def _shortfall(condition: Condition | _Kind, sides: Any) -> Any:
    """How far each demand is from being met, given the rows' values as (rows, measures)."""
    missing = abs(sides) if condition.equality else -sides
    if condition.alternatives == 1:
        return missing
    return missing.reshape(-1, condition.alternatives, missing.shape[-1]).min(axis=1)


def _chunks(description: Description, measures: np.ndarray) -> Iterator[np.ndarray]:
    length = max(1, _VALUES_PER_CHUNK // max(c.matrix.shape[0] for c in description.all_conditions))
    for start in range(0, len(measures), length):
        yield np.ascontiguousarray(measures[start : start + length].T, dtype=np.float64)


def contains(description: Description, measures: np.ndarray, atol: float) -> np.ndarray:
    """One bool per row of `measures`, computed in float64 whatever their dtype."""
    verdicts = [np.zeros(0, bool)]
    for columns in _chunks(description, measures):
        inside = np.isfinite(columns).all(axis=0) & (abs(columns[0]) <= atol) & (abs(columns[-1] - 1) <= atol)
        for condition in description.all_conditions:
            inside &= (_shortfall(condition, condition.matrix @ columns) <= atol).all(axis=0)
        verdicts.append(inside)
    return np.concatenate(verdicts)


def _block_contains(maps: tuple[LinearMap, ...], mu: jax.Array, kinds: tuple[_Kind, ...], atol: float) -> jax.Array:
    inside = jnp.isfinite(mu).all(axis=1) & (abs(mu[:, 0]) <= atol) & (abs(mu[:, -1] - 1) <= atol)
    for kind, sides in zip(kinds, maps, strict=True):
        inside &= (_shortfall(kind, sides(mu.T)) <= atol).all(axis=0)
    return inside


@cached
def _on_device(description: Description, dtype: np.dtype) -> tuple[tuple[LinearMap, ...], tuple[_Kind, ...]]:
    conditions = [condition for condition in description.all_conditions if condition.matrix.shape[0]]
    kinds = tuple(_Kind(condition.equality, condition.alternatives) for condition in conditions)
    return as_tables(tuple(linear_map(condition.matrix) for condition in conditions), dtype), kinds


def fault(description: Description, mu: np.ndarray, atol: float) -> str | None:
    """Where one measure breaks the description, in words, or None if it does not."""
    mu = np.asarray(mu, np.float64)
    for subset in np.flatnonzero(~np.isfinite(mu)).tolist():
        return f"mu({subset_label(subset)}) is {mu[subset]}"
    for subset, required in ((0, 0), (len(mu) - 1, 1)):
        if abs(mu[subset] - required) > atol:
            return f"mu({subset_label(subset)}) is {mu[subset]:.9g} and must be {required}"
    for condition in description.all_conditions:
        sides = condition.matrix @ mu
        shortfall = _shortfall(condition, sides[:, None])[:, 0]
        if shortfall.max(initial=0) > atol:
            first = int(shortfall.argmax()) * condition.alternatives
            row = first + int(sides[first : first + condition.alternatives].argmax())
            demand = "0" if condition.equality else "at least 0"
            return f"it breaks {condition.name}: {condition.spell(row)} is {sides[row]:.6g} and must be {demand}"
    return None


class Judge(NamedTuple):
    """Judges dense measures."""

    description: Description

    def on_host(self, measures: np.ndarray, atol: float) -> np.ndarray:
        return contains(self.description, measures, atol)

    def on_device(self, mu: jax.Array, atol: float) -> jax.Array:
        """For a traced or a split batch, in the measures' own precision."""
        maps, kinds = _on_device(self.description, np.dtype(mu.dtype))
        task = Task(_block_contains, max(len(sides.place) for sides in maps), (kinds, atol), fewest=LANES // 2)
        return run(task, jax.lax.stop_gradient(mu), shared=(maps,))

    def fault(self, mu: np.ndarray, atol: float) -> str | None:
        return fault(self.description, mu, atol)
