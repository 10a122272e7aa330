"""Whether k-additive measures are mixtures of some games and meet some conditions, from their coefficients alone."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from fmjax._analysis import coefficients
from fmjax._core.lattice import subset_label
from fmjax._core.layout import Layout
from fmjax._engine.run import run
from fmjax._engine.task import LANES, Task
from fmjax._geometry.conditions import Condition
from fmjax._geometry.spaces import Games

_NUMBERS_PER_CHUNK = 1 << 20


class _Sides(NamedTuple):
    """Some rows, with a column per measure, that must all be at least 0, or be 0."""

    name: str
    values: Any
    equality: bool
    spell: Callable[[int], str]


def _sides(layout: Layout, games: Games, from_values: bool, columns: Any) -> Iterator[_Sides]:
    """The demands of the form. The last entry holds the coefficients, for the conditions to read."""
    m, own = coefficients.low_order_coefficients(layout, columns) if from_values else columns, games.layout
    if from_values:
        beyond = columns - coefficients.expanded(layout, m)
        yield _Sides(f"{layout.k}-additivity", beyond, True, lambda a: f"what it leaves of mu({subset_label(a)})")
    yield _Sides("normalisation", m.sum(axis=0, keepdims=True) - 1, True, lambda _: "mu(N) - 1")
    higher, low = m[own.count :], m[: own.count]
    yield _Sides(f"{own.k}-additivity", higher, True, lambda i: f"the coefficient of {layout.label(own.count + i)}")
    if games.either:
        increments = coefficients.least_increments(own, low)
        yield _Sides("monotonicity", increments, False, lambda i: f"the least that criterion {i + 1} adds to a set")
    else:
        masses, whose = (coefficients.dual_coefficients(own, low), "dual's ") if games.dual else (low, "")
        yield _Sides("total monotonicity", masses, False, lambda i: f"the {whose}coefficient of {own.label(i)}")
    yield _Sides("", m, False, str)


def _inside(rows: Any, mu: Any, layout: Layout, games: Games, from_values: bool, atol: float) -> Any:
    xp = coefficients.module_of(mu)
    *own, (_, m, _, _) = _sides(layout, games, from_values, mu.T)
    stated = rows @ m if xp is np else xp.matmul(rows, m, precision="highest")
    inside = xp.isfinite(mu).all(axis=1) & (stated >= -atol).all(axis=0)
    for sides in own:
        inside &= ((abs(sides.values) if sides.equality else -sides.values) <= atol).all(axis=0)
    return inside


@dataclass(frozen=True, eq=False)
class CompactJudge:
    """Judges coefficients in `layout`, or with `from_values` dense measures that are too large to describe."""

    layout: Layout
    games: Games
    conditions: Sequence[Condition]
    from_values: bool = False

    def _rows(self) -> np.ndarray:
        signed = (sign * c.matrix.toarray() for c in self.conditions for sign in (1, -1)[: 1 + c.equality])
        return np.vstack([np.zeros((0, self.layout.count)), *signed])

    def _settings(self, dtype: np.dtype, atol: float) -> tuple[Layout, Games, bool, float]:
        n, k = self.layout.n, self.layout.k
        if self.from_values and dtype.kind == "f":
            # Rounding in the values of the small sets is magnified on the way to the large ones.
            growth = sum(
                math.comb(n, size) * math.comb(max(n - size - 1, 0), k - size) ** 2 for size in range(1, k + 1)
            )
            atol += float(np.finfo(dtype).eps) * math.sqrt(growth)
        return self.layout, self.games, self.from_values, atol

    def on_host(self, measures: np.ndarray, atol: float) -> np.ndarray:
        rows, length = self._rows(), max(1, _NUMBERS_PER_CHUNK // measures.shape[1])
        chunks = (np.asarray(measures[i : i + length], np.float64) for i in range(0, len(measures), length))
        with np.errstate(invalid="ignore"):
            verdicts = [_inside(rows, chunk, *self._settings(measures.dtype, atol)) for chunk in chunks]
        return np.concatenate([np.zeros(0, bool), *verdicts])

    def on_device(self, mu: jax.Array, atol: float) -> jax.Array:
        task = Task(_inside, 3 * mu.shape[-1], self._settings(np.dtype(mu.dtype), atol), fewest=LANES // 2)
        return run(task, jax.lax.stop_gradient(mu), shared=(self._rows().astype(mu.dtype),))

    def fault(self, mu: np.ndarray, atol: float) -> str | None:
        if not np.isfinite(mu).all():
            return f"it holds {mu[~np.isfinite(mu)][0]}"
        *settings, atol = self._settings(mu.dtype, atol)
        *own, (_, m, _, _) = _sides(*settings, np.asarray(mu, np.float64)[:, None])  # type: ignore[call-arg, arg-type]
        stated = (_Sides(c.name, c.matrix @ m, c.equality, lambda _: "its scaled margin") for c in self.conditions)
        for name, values, equality, spell in (*own, *stated):
            shortfall = abs(values[:, 0]) if equality else -values[:, 0]
            if shortfall.max(initial=0) > atol:
                row, demand = int(shortfall.argmax()), "0" if equality else "at least 0"
                return f"it breaks {name}: {spell(row)} is {values[row, 0]:.6g} and must be {demand}"
        return None
